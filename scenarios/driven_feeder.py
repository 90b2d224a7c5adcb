"""A controller of your own drives a feeder's battery, PV system and a setting of the battery.

python driven_feeder.py

The battery takes what the farm's roof would feed back. Once it is full, the roof is capped.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import mosaik
import mosaik_api_v3
from mosaik.starters import PythonStarter

STEP_S, EXPORT_LIMIT_MW = 900, 0.01
SYNTHETIC_FARM = """
New Circuit.farm bus1=street basekv=0.4 mvasc3=5 mvasc1=5
New Line.lane bus1=street bus2=farm r1=0.2 x1=0.05 r0=0.8 x0=0.2 normamps=100
New Loadshape.sun npts=24 interval=1
~ mult=[0 0 0 0 0 0 .2 .4 .6 .8 .9 1 1 .9 .8 .6 .4 .2 0 0 0 0 0 0]
New Load.barn phases=1 bus1=farm.1 kv=0.23 kw=3 pf=0.95
New PVSystem.roof bus1=farm kv=0.4 pmpp=30 kva=30 daily=sun
New Storage.battery bus1=farm kv=0.4 kwrated=20 kwhrated=60 %stored=20
Set VoltageBases=[0.4]
CalcVoltageBases
"""
ATTRS = ["roof_mw", "barn_mw", "soc_pct", "unbalance_pct", "battery_mw", "cap_mw", "reserve_pct"]
log = []


class Controller(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ATTRS}
        super().__init__({"type": "time-based", "models": {"Controller": model}})

    def create(self, num, model):
        return [{"eid": "farm", "type": model}]

    def step(self, time, inputs, max_advance):
        last = {attr: sum(senders.values()) for attr, senders in inputs["farm"].items()}
        surplus_mw, full = last["roof_mw"] - last["barn_mw"], last["soc_pct"] > 99
        self.out = {
            "battery_mw": min(EXPORT_LIMIT_MW - surplus_mw, max(-surplus_mw, 0)),  # fed in
            "cap_mw": last["barn_mw"] + EXPORT_LIMIT_MW if full else 1.0,
            "reserve_pct": 80 if time > 18 * 3600 else 20,  # keep some for a power cut at night
        }
        log.append(last)
        return time + STEP_S

    def get_data(self, outputs):
        return {"farm": self.out}


config = {"Feeder": {"python": "mosaik_nctc.simulators:Feeder"}}
with (
    TemporaryDirectory() as folder,
    mosaik.World(config, skip_greetings=True, configure_logging=False) as world,
):
    (master := Path(folder) / "Master.dss").write_text(SYNTHETIC_FARM)
    feeder = world.start("Feeder", step_size=STEP_S)
    named = {e.extra_info["name"]: e for e in feeder.Grid(dss=master).children}
    reserve = feeder.Property(name="storage.battery.%reserve")
    controller = world.start(PythonStarter(Controller), sim_id="Controller").Controller()

    world.connect(controller, named["battery"], ("battery_mw", "P_set[MW]"))
    world.connect(controller, named["roof"], ("cap_mw", "P_set[MW]"))
    world.connect(controller, reserve, ("reserve_pct", "value_set"))
    measured = {"roof": "P[MW]", "barn": "P[MW]", "battery": "soc[%]", "farm": "unbalance[%]"}
    for (name, output), attr in zip(measured.items(), ATTRS, strict=False):
        world.connect(
            named[name], controller, (output, attr), time_shifted=True, initial_data={output: 0}
        )
    world.run(until=24 * 3600, print_progress=False)

for hour in range(3, 24, 2):
    print(f"{hour:02}:00", *(f"{k}={v:.3f}" for k, v in sorted(log[hour * 4].items())))

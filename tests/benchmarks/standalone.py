"""`Feeder` alone in mosaik on IEEE 8500, given power at load buses and asked for their voltage."""

import bare
import mosaik_api_v3
import numpy as np
from measuring import SHARED, apart, compared, measured, median, scenario_file

MASTER = SHARED / "feeders" / "ieee8500" / "Master.dss"
STEPS, LOAD_SCALE = 96, 0.55


def _power_kw(buses):
    """Steps by buses: a synthetic daily swing, with some noise."""
    swing = 1 - np.cos(np.arange(STEPS) * 2 * np.pi / STEPS)
    return swing[:, None] * np.random.default_rng(1).uniform(0.5, 1.5, (STEPS, buses))


class Houses(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["P[MW]", "Vm[pu]"]}
        super().__init__({"type": "time-based", "models": {"House": model}})

    def create(self, num, model):
        self._rows = (_power_kw(num) / 1e3).tolist()
        return [{"eid": str(number), "type": model} for number in range(num)]

    def step(self, time, inputs, max_advance):
        self._row, Houses.heard = self._rows[time // 900], inputs
        return time + 900

    def get_data(self, outputs):
        return {eid: {"P[MW]": self._row[int(eid)]} for eid in outputs}


def _bare(count):
    dss = bare.compiled(MASTER)
    buses = []
    for load in dss.Loads:
        buses.append(dss.CktElement.BusNames()[0].split(".")[0])
        kvar = load.kvar()
        load.kW(LOAD_SCALE * load.kW())
        load.kvar(LOAD_SCALE * kvar)
    buses = list(dict.fromkeys(buses))[:count]
    legs = [f"{bus}.{leg}" for bus in buses for leg in (1, 2)]
    names = [f"house{number}" for number in range(len(legs))]
    for name, leg in zip(names, legs, strict=True):
        bare.add_load(dss, name, leg, 1, 0.12)
    p_kw = _power_kw(len(buses)).repeat(2, axis=1) / 2
    cost, v_pu = bare.bare_day(dss, names, p_kw, 0 * p_kw)
    return cost, buses, (v_pu[f"{buses[0]}.1"] + v_pu[f"{buses[0]}.2"]) / 2


def _in_mosaik(names):
    import mosaik

    config = {
        "Feeder": {"python": "mosaik_nctc.simulators:Feeder"},
        "Houses": {"python": f"{__name__}:Houses"},
    }
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        grid = world.start("Feeder", step_size=900).Grid(dss=MASTER, load_scale=LOAD_SCALE)
        buses = {e.extra_info["name"]: e for e in grid.children if e.type == "Bus"}
        houses, meters = (world.start("Houses").House.create(len(names)) for _ in range(2))
        for name, house, meter in zip(names, houses, meters, strict=True):
            world.connect(house, buses[name], ("P[MW]", "P_load[MW]"))
            world.connect(buses[name], meter, "Vm[pu]")
        with measured() as cost:
            world.run(900 * STEPS, print_progress=False)
    (v_pu,) = Houses.heard["0"]["Vm[pu]"].values()
    return cost, v_pu


def feeder_alone(small, folder):
    scenario_file("ieee8500")
    for count in (10,) if small else (10, None):
        floors, ours = [], []
        for _ in range(1 if small else 3):
            floor, buses, bare_pu = apart(_bare, count)
            cost, v_pu = apart(_in_mosaik, buses)
            assert abs(v_pu - bare_pu) < 0.01  # a regulator may rest a tap apart
            floors.append(floor)
            ours.append(cost)
        what = f"{len(buses):,} buses in and out / a bare day"
        yield compared(what, median(ours), median(floors), most=1.3)

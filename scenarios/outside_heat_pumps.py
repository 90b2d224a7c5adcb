"""mosaik-heatpump's heat pumps in the market. Each fills a buffer, from which a house draws a
synthetic, steady heat demand. mosaik-heatpump needs an older numpy, so it gets its own Python.

python -m venv pumps && pumps/bin/pip install mosaik-heatpump
python outside_heat_pumps.py FOLDER pumps/bin/python [STRATEGY]
"""

import sys

import mosaik
import mosaik_api_v3

import mosaik_nctc

out, python, strategy = [*sys.argv[1:], "transactive"][:3]
STEP_S, HOUSE_KW, BUFFER_KWH = 3600, 5.0, 30.0  # of heat
COP, PUMP_KW = 3.4, 3.2  # from the pump's data, at the temperatures below
TEMPERATURES = {"heat_source_T": 2.0, "T_amb": 2.0, "cond_in_T": 40.0}
PUMP = {"calc_mode": "hplib", "hp_model": "Generic", "heat_source": "air", "P_th": 12000}
PUMP |= {"heat_source_T": 0, "cons_T": 45}
PUMP["hp_limits"] = {"heat_source_T_min": -20, "heat_source_T_max": 35, "heatload_min": 0}
PUMP["hp_limits"] |= {"cons_T_min": 25, "cons_T_max": 60}


def state(heat_kwh):
    """The market counts in kWh from the grid."""
    heat = {"stored_kwh": heat_kwh, "capacity_kwh": BUFFER_KWH, "use_kw": HOUSE_KW}
    return {attr: value / COP for attr, value in heat.items()} | TEMPERATURES


FIRST = state(BUFFER_KWH / 2)


class Buffers(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["Q_Supplied", *FIRST]}
        super().__init__({"type": "time-based", "models": {"Buffer": model}})

    def create(self, num, model):
        self.heat_kwh = {f"buffer{k}": BUFFER_KWH / 2 for k in range(num)}
        return [{"eid": eid, "type": model} for eid in self.heat_kwh]

    def step(self, time, inputs, max_advance):
        for eid, attrs in inputs.items():
            supplied_kw = sum(attrs["Q_Supplied"].values()) / 1e3
            self.heat_kwh[eid] += (supplied_kw - HOUSE_KW) * STEP_S / 3600
        return time + STEP_S

    def get_data(self, outputs):
        return {eid: state(self.heat_kwh[eid]) for eid in outputs}


SIM_CONFIG = {
    "Pumps": {"cmd": f"{python} -m mosaik_components.heatpump.Heat_Pump_mosaik %(addr)s"},
    "Buffers": {"python": "__main__:Buffers"},
}
north = {"name": "north", "outside_loads": {"count": 35, "loads": ["house*"], "max_kw": PUMP_KW}}
scenario = mosaik_nctc.load_scenario(
    "four-wire", {"strategy": strategy, "time.step_minutes": STEP_S // 60, "aggregator": [north]}
)

with mosaik.World(
    SIM_CONFIG, {"start_timeout": 120}, skip_greetings=True, configure_logging=False
) as world:
    parties = mosaik_nctc.add_to_world(world, scenario, out)
    count = len(parties.outside)
    pumps = world.start("Pumps", step_size=STEP_S).HeatPump.create(count, params=PUMP)
    buffers = world.start("Buffers").Buffer.create(count)
    for name, pump, buffer in zip(parties.outside, pumps, buffers, strict=True):
        device, meter = parties.outside[name], parties.meters[name]
        for attr, value in FIRST.items():
            to = pump if attr in TEMPERATURES else device
            world.connect(buffer, to, attr, time_shifted=True, initial_data={attr: value})
        world.connect(device, pump, ("award_kw", "Q_Demand"), transform=lambda kw: 1e3 * COP * kw)
        world.connect(pump, meter, ("P_Required", "p_kw"), transform=lambda w: w / 1e3)
        world.connect(pump, buffer, "Q_Supplied")
    world.run(until=parties.until, print_progress=False)

summary = mosaik_nctc.open_results(out).summary
print(f"{summary['violation_steps']} violations, social cost {summary['social_cost']:.2f}: {out}")

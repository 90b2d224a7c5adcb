"""One mosaik script for two engines. Only the simulator's entry and the `Grid` line differ.

python drive.py pandapower > pandapower.json
"""

import json
import sys
from math import hypot
from pathlib import Path

import mosaik
import mosaik_api_v3

ENGINES = {
    "pandapower": "mosaik_components.pandapower:Simulator",
    "opendss": "mosaik_nctc.simulators:Feeder",
}
# Per step: no power, a load that sinks the lane under 0.9 pu, an export over 1.05 pu, and a mix.
POWERS = {
    ("lane", "P_load[MW]", 0): [0, 0.09, 0, 0.02],
    ("lane", "P_load[MW]", 1): [0, 0.06, 0, 0.01],
    ("lane", "Q_load[MVar]", 0): [0, 0.03, 0, -0.01],
    ("lane", "P_gen[MW]", 0): [0, 0, 0.16, 0.05],
    ("street", "Q_gen[MVar]", 0): [0, 0, 0.02, 0.04],
    ("hill", "P_gen[MW]", 0): [0, 0, 2.0, 0.5],
    ("grid", "P_load[MW]", 0): [0, 0, 0, 0.3],
}
READ = {
    "Bus": ["Vm[pu]", "Va[deg]", "P[MW]", "Q[MVar]"],
    "Load": ["P[MW]", "Q[MVar]"],
    "StaticGen": ["P[MW]", "Q[MVar]"],
    "ExternalGrid": ["P[MW]", "Q[MVar]"],
    "Line": ["I[kA]", "loading[%]"],
}
readings = {}


class Bench(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": ["key"], "attrs": ["value"]}
        super().__init__({"type": "time-based", "models": {"Port": model}})
        self.keys = {}

    def create(self, num, model, key):
        self.keys[eid := str(len(self.keys))] = key
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = time // 900
        for eid, attrs in inputs.items():
            readings.setdefault(self.keys[eid], []).extend(map(float, attrs["value"].values()))
        return time + 900

    def get_data(self, outputs):
        return {eid: {"value": POWERS[self.keys[eid]][self.now]} for eid in outputs}


def pandapower_net():
    import pandapower as pp

    net = pp.create_empty_network(f_hz=50)
    kv = {"grid": 20, "hill": 20, "station": 0.4, "street": 0.4, "lane": 0.4}
    grid, hill, station, street, lane = (pp.create_bus(net, v, name) for name, v in kv.items())
    pp.create_ext_grid(net, grid, 1.02, name="source")
    pp.create_line_from_parameters(net, grid, hill, 8, 0.32, 0.12, 250, 0.25, name="mv")
    pp.create_transformer_from_parameters(
        net, hill, station, 0.4, 20, 0.4, 1.2, hypot(1.2, 4), 0, 0, shift_degree=30
    )
    pp.create_line_from_parameters(net, station, street, 0.25, 0.206, 0.08, 0, 0.27, name="street")
    pp.create_line_from_parameters(net, street, lane, 0.2, 0.206, 0.08, 0, 0.27, name="lane")
    pp.create_load(net, hill, 0.9, 0.3, name="mill")
    pp.create_load(net, street, 0.06, 0.015, name="homes")
    pp.create_sgen(net, lane, 0.01, 0.002, name="roof")
    return net


def drive(engine):
    config = {"Grid": {"python": ENGINES[engine]}, "Bench": {"python": f"{__name__}:Bench"}}
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        simulator = world.start("Grid", step_size=900)
        if engine == "pandapower":
            grid = simulator.Grid(net=pandapower_net())
        else:
            grid = simulator.Grid(dss=Path(__file__).with_name("Master.dss"))
        info = simulator.get_extra_info()
        named = {(e.type, e.extra_info["name"]): e for e in grid.children if e.type in READ}
        sources, meters = world.start("Bench"), world.start("Bench")
        for key in POWERS:
            world.connect(sources.Port(key=key), named["Bus", key[0]], ("value", key[1]))
        facts = {}
        for (kind, name), entity in named.items():
            related = [
                info[n.partition(".")[2]]
                for n in world.entity_graph[entity.full_id]
                if n.startswith(f"{entity.sid}.Bus")
            ]
            facts[f"{kind} {name}"] = {
                "eid": entity.eid,
                "buses": sorted(bus["name"] for bus in related),
                "kv": entity.extra_info.get("nominal voltage [kV]"),
                "bus": entity.extra_info.get("bus") if kind in ("Load", "StaticGen") else None,
            }
            for attr in READ[kind]:
                world.connect(entity, meters.Port(key=f"{kind} {name} {attr}"), (attr, "value"))
        world.run(until=3600, print_progress=False)
    return {"facts": facts, "readings": readings}


if __name__ == "__main__":
    print(json.dumps(drive(sys.argv[1]), indent=1, sort_keys=True))

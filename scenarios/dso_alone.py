"""Our DSO alone, between aggregators and a coordinator of one's own. Those two use nothing of
mosaik-nctc, only docs/messages.md. Each car needs a synthetic 20 kWh between 18:00 and 07:00.

python dso_alone.py [FOLDER]    writes each aggregator's power per connection and step
"""

import json
import sys
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np

import mosaik_nctc

NEED_KWH, HOME = 20.0, slice(6, 19)  # in hourly steps from noon


class Party(mosaik_api_v3.Simulator):
    """One entity, which answers what it hears. It is told of no more than `setup` and prices."""

    def __init__(self, *attrs):
        model = {"public": True, "params": ["setup", "price"], "attrs": list(attrs)}
        super().__init__({"type": "event-based", "models": {"Party": model}})

    def create(self, num, model, setup, price=None):
        self.setup, self.energy_price = setup, price
        return [{"eid": "own", "type": model}]

    def get_data(self, outputs):
        return {"own": self.said}


class Aggregator(Party):
    def __init__(self):
        super().__init__("signal", "offer")

    def step(self, time, inputs, max_advance):
        self.now, self.said = time, {}
        match next(iter(inputs.get("own", {}).get("signal", {}).values()), None):
            case None if time == 0:
                self.open()
            case {"phase": "round", "quote": {"price": price, "stiffness": stiffness}}:
                price = np.array(price)[self.at]
                rise = (price - self.price) / self.stiffness
                self.anchor_kw = 1.6 * self.plan_kw - 0.6 * self.anchor_kw - self.max_kw * rise
                self.price, self.stiffness = price, stiffness
                self.plan()
            case {"phase": "commit"}:
                self.propose("commit")
            case None | {"phase": "agreed"}:
                self.request(self.planned_kw[:, time])
            case {"phase": "cap", "cap_kw": cap_kw}:
                self.request(np.minimum(self.power_kw, cap_kw))
            case {"phase": "go"}:
                drawn = zip(self.setup["contracts"]["connections"], self.power_kw, strict=True)
                own = RESULTS.setdefault(self.setup["aggregator"], {})
                for (connection, kw), plan_kw in zip(drawn, self.planned_kw, strict=True):
                    own.setdefault(connection, {"plan_kw": list(plan_kw), "p_kw": []})
                    own[connection]["p_kw"].append(kw)
                return time + 1

    def open(self):
        contracts = self.setup["contracts"]
        self.at, self.max_kw = np.array(contracts["connection"]), np.c_[contracts["max_kw"]]
        self.member = np.eye(len(contracts["connections"]))[self.at].T
        self.price = self.anchor_kw = np.zeros((len(self.at), len(self.energy_price)))
        self.stiffness = 0.1 * self.setup["price_level"]
        self.plan()
        self.anchor_kw = self.plan_kw

    def plan(self):
        """Each car moves from its anchor towards cheap hours, and is lifted to its need."""
        wish_kw = self.anchor_kw - self.max_kw * (self.energy_price + self.price) / self.stiffness
        self.plan_kw = np.zeros_like(wish_kw)
        low, high = np.full((2, len(wish_kw), 1), [[[-1e6]], [[1e6]]])
        for _ in range(60):
            lift_kw = (low + high) / 2
            self.plan_kw[:, HOME] = np.clip(wish_kw[:, HOME] + lift_kw, 0, self.max_kw)
            short = self.plan_kw.sum(1, keepdims=True) < NEED_KWH
            low, high = np.where(short, lift_kw, low), np.where(short, high, lift_kw)
        self.planned_kw = self.member @ self.plan_kw
        self.propose("plan")

    def propose(self, phase):
        proposal = {
            "connections": self.setup["contracts"]["connections"],
            "size_kw": (self.member @ self.max_kw[:, 0]).tolist(),
            "power_kw": self.planned_kw.tolist(),
        }
        self.offer(phase, proposal=proposal)

    def request(self, power_kw):
        self.power_kw = power_kw.tolist()
        self.offer("dispatch", request={"power_kw": self.power_kw, "firm_kw": self.power_kw})

    def offer(self, phase, **content):
        name = self.setup["aggregator"]
        self.said = {"offer": {"step": self.now, "aggregator": name, "phase": phase, **content}}


class Coordinator(Party):
    """It has an output for the DSO, and one for each aggregator."""

    def __init__(self):
        super().__init__("offer", "answer", "dso", "north", "south")
        self.price, self.last_kw = 0.0, None

    def step(self, time, inputs, max_advance):
        offers = {offer["aggregator"]: offer for offer in inputs["own"]["offer"].values()}
        (answer,) = inputs["own"]["answer"].values()
        match answer:
            case {"reply": reply}:
                said = self.judge({name: own["proposal"] for name, own in offers.items()}, reply)
            case {"grants": grants}:
                said = {name: {"phase": "agreed", "grant": grants[name]} for name in offers}
            case {"caps_kw": caps_kw}:
                said = {name: {"phase": "cap", "cap_kw": caps_kw[name]} for name in offers}
            case _:
                said = {name: {"phase": "go"} for name in offers}
        self.said = {name: signal | {"step": time} for name, signal in said.items()}

    def judge(self, proposals, reply):
        accepted_kw, rows = np.array(reply["accepted_kw"]), {"dso": slice(None)}
        offered_kw, size_kw = np.zeros_like(accepted_kw), np.zeros(len(accepted_kw))
        for name, proposal in proposals.items():
            rows[name] = [reply["connections"].index(own) for own in proposal["connections"]]
            offered_kw[rows[name]] += proposal["power_kw"]
            size_kw[rows[name]] += proposal["size_kw"]
        if self.last_kw is None:
            self.last_kw, self.stiffness = offered_kw, 0.1 * self.setup["price_level"]
        mismatch_kw = 1.6 * offered_kw - 0.6 * self.last_kw - accepted_kw
        self.price = self.price + self.stiffness * mismatch_kw / size_kw[:, None]
        self.last_kw, self.stiffness = accepted_kw, 0.5 * self.setup["price_level"]
        return {
            name: {
                "phase": "commit" if reply["ac_ok"] else "round",
                "quote": {"price": self.price[own].tolist(), "stiffness": self.stiffness},
            }
            for name, own in rows.items()
        }


RESULTS = {}
SIM_CONFIG = {name: {"python": f"__main__:{name}"} for name in ("Aggregator", "Coordinator")}
scenario = mosaik_nctc.load_scenario(
    "four-wire", {"time.step_minutes": 60, "forecast.perfect": True}
)

with mosaik.World(
    SIM_CONFIG,
    time_resolution=3600,
    max_loop_iterations=1000,
    skip_greetings=True,
    configure_logging=False,
) as world:
    with world.group():
        dso = mosaik_nctc.add_party(world, scenario, "DSO")
        coordinator = world.start("Coordinator").Party(setup=dso.setups["north"])
        for name, setup in dso.setups.items():
            own = world.start("Aggregator").Party(setup=setup, price=dso.planning_prices[0])
            world.set_initial_event(own.sid)
            world.connect(own, dso.entity, "offer")
            world.connect(own, coordinator, "offer")
            world.connect(coordinator, own, (name, "signal"), weak=True)
    world.connect(dso.entity, coordinator, "answer")
    world.connect(coordinator, dso.entity, ("dso", "signal"), weak=True)
    world.run(until=dso.until, print_progress=False)

out = Path(sys.argv[1] if len(sys.argv) > 1 else "dso-alone")
out.mkdir(exist_ok=True)
(out / "power.json").write_text(json.dumps(RESULTS))
drawn_kwh = sum(sum(at["p_kw"]) for own in RESULTS.values() for at in own.values())
print(f"The DSO let the cars draw {drawn_kwh:.1f} kWh: {out}")

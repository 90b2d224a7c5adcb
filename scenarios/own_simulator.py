"""An aggregator of one's own, as a separate mosaik simulator that uses nothing of mosaik-nctc.
It negotiates for its EVs, then follows the plan.
docs/messages.md describes what it hears and says.

python own_simulator.py [FOLDER]    runs a study, which starts this file again as the simulator
"""

import sys

import mosaik_api_v3
import numpy as np

MODEL = {
    "public": True,
    "params": ["setup"],
    "attrs": ["bid", "prices", "signal", "offer", "award"],
}


class PlanFollower(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "event-based", "models": {"Aggregator": MODEL}})

    def create(self, num, model, setup):
        self.name, self.hours = setup["aggregator"], setup["step_hours"]
        self.price_level = setup["price_level"]
        self.connections = setup["contracts"]["connections"]
        self.place = np.array(setup["contracts"]["connection"])
        self.max_kw = np.array(setup["contracts"]["max_kw"])
        return [{"eid": "own", "type": model}]

    def step(self, time, inputs, max_advance):
        heard = {attr: next(iter(senders.values())) for attr, senders in inputs["own"].items()}
        if "bid" in heard:
            self.now, self.bids = heard["bid"]["step"], heard["bid"]["bids"]["ev"]
            if "outlook" in heard["bid"]:
                self.first = self.now
                self.plan(heard["bid"]["outlook"]["ev"], heard["prices"]["planning"])
                self.propose("plan")
            else:
                self.dispatch()
            return
        match heard["signal"]:
            case {"phase": "round", "quote": quote}:
                self.revise(np.array(quote["price"])[self.place[self.device]], quote["stiffness"])
                self.propose("plan")
            case {"phase": "commit"}:
                self.propose("commit")
            case {"phase": "agreed"}:
                self.dispatch()
            case {"phase": "cap", "cap_kw": cap_kw}:
                share = np.array(cap_kw) / np.maximum(self.total(self.at, self.power_kw), 1e-12)
                self.power_kw = self.power_kw * np.minimum(share, 1)[self.place[self.at]]
                self.request()
            case {"phase": "go"}:
                award = {"step": self.now, "power_kw": {"ev": self.power_kw.tolist()}}
                self.said = {"award": award}

    def get_data(self, outputs):
        return {"own": self.said}

    def total(self, devices, values):
        per_connection = np.zeros((len(self.connections), *values.shape[1:]))
        np.add.at(per_connection, self.place[devices], values)
        return per_connection

    def plan(self, sessions, energy_price):
        self.device, self.energy_price = np.array(sessions["device"], int), np.array(energy_price)
        comes, goes = np.array(sessions["arrival_hours"]), np.array(sessions["departure_hours"])
        edges = np.clip(
            self.hours * np.arange(len(energy_price) + 1), comes[:, None], goes[:, None]
        )
        self.rating_kw = self.max_kw[self.device, None]
        self.most_kw = self.rating_kw * np.diff(edges) / self.hours
        self.need_kwh = np.minimum(sessions["need_kwh"], self.hours * self.most_kw.sum(1))
        self.anchor_kw = self.network_price = 0 * self.most_kw
        self.stiffness = 0.1 * self.price_level
        self.fill(self.energy_price, 0.01 * self.price_level)
        self.anchor_kw = self.plan_kw

    def revise(self, network_price, stiffness):
        """One round of ADMM, as docs/messages.md sets it out."""
        rise = (network_price - self.network_price) / self.stiffness
        self.anchor_kw = 1.6 * self.plan_kw - 0.6 * self.anchor_kw - self.rating_kw * rise
        self.network_price, self.stiffness = network_price, stiffness
        self.fill(self.energy_price + network_price, stiffness)

    def fill(self, price, stiffness):
        """Move each session's plan from its anchor towards cheap slots, and meet its need."""
        wish_kw = self.anchor_kw - self.rating_kw * price / stiffness
        low, high = -wish_kw.max(1), self.most_kw.max(1) - wish_kw.min(1)
        for _ in range(60):
            lift_kw = (low + high) / 2
            self.plan_kw = np.clip(wish_kw + lift_kw[:, None], 0, self.most_kw)
            short = self.hours * self.plan_kw.sum(1) < self.need_kwh
            low, high = np.where(short, lift_kw, low), np.where(short, high, lift_kw)

    def dispatch(self):
        """Follow the plan, and give what it lacks at the last moment."""
        bids = {key: np.array(values) for key, values in self.bids.items()}
        self.at = bids["device"].astype(int)
        planned_kw = np.bincount(
            self.device, self.plan_kw[:, self.now - self.first], len(self.place)
        )
        later_kwh = self.max_kw[self.at] * np.maximum(bids["departure_hours"] - self.hours, 0)
        urgent_kw = (bids["need_kwh"] - later_kwh) / self.hours
        self.power_kw = np.minimum(np.maximum(planned_kw[self.at], urgent_kw), bids["target_kw"])
        self.request()

    def propose(self, phase):
        size_kw = self.total(np.arange(len(self.max_kw)), self.max_kw).tolist()
        power_kw = self.total(self.device, self.plan_kw).tolist()
        proposal = {"connections": self.connections, "size_kw": size_kw, "power_kw": power_kw}
        self.offer(phase, proposal=proposal)

    def request(self):
        power_kw = self.total(self.at, self.power_kw).tolist()
        self.offer("dispatch", request={"power_kw": power_kw, "firm_kw": power_kw})

    def offer(self, phase, **content):
        self.said = {
            "offer": {"step": self.now, "aggregator": self.name, "phase": phase, **content}
        }


if __name__ == "__main__" and "--simulate" in sys.argv:
    sys.argv.remove("--simulate")
    mosaik_api_v3.start_simulation(PlanFollower(), configure_logging=False)
elif __name__ == "__main__":
    import mosaik_nctc

    own = {"start": "%(python)s %(file)s --simulate %(addr)s", "file": __file__}
    scenario = mosaik_nctc.load_scenario(
        "danish-lv", {"time.step_minutes": 60, "aggregator.fo1.simulator": own}
    )
    summary = mosaik_nctc.run(scenario, *sys.argv[1:2]).summary
    print(f"{summary['violation_steps']} violations, {summary['unmet_kwh']:.1f} kWh unmet")

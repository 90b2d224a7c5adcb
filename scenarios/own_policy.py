"""An aggregator of one's own, as a small class. It negotiates like the built-in one, but lets
every car that is nearly full finish at once.

python own_policy.py [FOLDER]
"""

import sys

import numpy as np

import mosaik_nctc


class FinishFirst:
    def __init__(self, within_kwh):
        self.within_kwh = within_kwh

    def dispatch(self, view):
        nearly_full = np.array(view.bids["ev"]["need_kwh"]) <= self.within_kwh
        return np.where(nearly_full, view.target_kw, view.default_kw)


if __name__ == "__main__":
    policy = {"file": __file__, "name": "FinishFirst", "options": {"within_kwh": 6}}
    scenario = mosaik_nctc.load_scenario(
        "danish-lv", {"time.step_minutes": 60, "aggregator.fo1.policy": policy}
    )
    summary = mosaik_nctc.run(scenario, *sys.argv[1:2]).summary
    print(f"{summary['violation_steps']} violations, {summary['unmet_kwh']:.1f} kWh unmet")

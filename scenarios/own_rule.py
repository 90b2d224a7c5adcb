"""A negotiation of one's own, against the built-in `admm` on the same ten seeds.

python own_rule.py [SEEDS [FOLDER]]
"""

import sys

import numpy as np

import mosaik_nctc


class RisingPrice(mosaik_nctc.Rule):
    """The price rises wherever a limit is passed, until the plans hold."""

    def __init__(self, stiffness=0.3):
        self.stiffness = stiffness  # in price levels

    def negotiate(self, day, offered_kw):
        stiffness, price = self.stiffness * day.price_level, day.network_price.copy()
        broken = [t for t, own in enumerate(day.network) if not own.check(offered_kw[:, t]).holds]
        if not broken:
            return None
        for slot in broken:
            limits = day.network[slot].limits(offered_kw[:, slot])
            worst = np.argmin(limits.headroom / limits.span)
            (row,) = limits.rows(worst)
            # The rise that would just mend this limit, if every device gave way.
            price[:, slot] -= stiffness * row * limits.headroom[worst] / (row**2 @ day.draw_kw)
        return {"price": price, "stiffness": stiffness}

    def assumptions(self):
        return ["RisingPrice never lowers a price, and does not price losses."]


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    out = sys.argv[2] if sys.argv[2:] else None
    scenario = mosaik_nctc.load_scenario("four-wire", {"time.step_minutes": 60})
    # The strategy `day_ahead` is `admm`. A rule that negotiates takes its place, and no more.
    compared = mosaik_nctc.compare(scenario, [RisingPrice(), "day_ahead"], seeds, out)
    print(compared.verdict)
    print(compared.standings.set_index("strategy").filter(like="cost").round(2).to_string())
    figures = ["rounds", "violation_steps", "unmet_kwh", "wholesale_cost", "loss_cost"]
    print(compared.table.groupby("strategy")[figures].mean().round(2))

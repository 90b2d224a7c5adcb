"""What a run cost everyone together. Payments between the parties do not count."""

import pandas as pd

from mosaik_nctc._wire import Json

PARTS = ("wholesale_cost", "waiting_cost", "shortfall_cost", "loss_cost", "wear_cost")


class OwnerCosts:
    """Adds up the table `owner_costs`. Its `state` is plain JSON, and is saved with each day."""

    def __init__(self, state: Json | None) -> None:
        sums = dict.fromkeys(("waiting_cost", "wear_cost", "price_sum"), 0.0)
        self.state: Json = state or {"steps": 0, "stored_kwh": {}, **sums}

    def add_day(self, costs: pd.DataFrame, day_ahead_price: "pd.Series[float]") -> None:
        state = self.state
        state["steps"] += len(day_ahead_price)
        state["price_sum"] += float(day_ahead_price.sum())
        for key in ("waiting_cost", "wear_cost"):
            state[key] += float(costs[key].sum())
        stored_kwh = costs.groupby("kind").stored_kwh.sum()
        state["stored_kwh"] = {str(kind): float(kwh) for kind, kwh in stored_kwh.items()}

    def figures(self, steps: int) -> Json:
        """None unless all of these steps were counted."""
        state = self.state
        figures = {key: state[key] for key in ("waiting_cost", "wear_cost", "stored_kwh")}
        mean_price = state["price_sum"] / max(steps, 1)
        figures["stored_worth"] = mean_price * sum(state["stored_kwh"].values())
        return figures if state["steps"] == steps else dict.fromkeys(figures)


def with_social_cost(summary: Json) -> Json:
    """The summary with `shortfall_cost`, and `social_cost` if all its parts are known."""
    summary = summary | {
        "shortfall_cost": summary["unmet_kwh"] * summary["unmet_value_per_kwh"]
        + summary["discomfort_kh"] * summary["cold_value_per_kh"]
    }
    if summary["waiting_cost"] is None:
        return summary | {"social_cost": None}
    return summary | {"social_cost": sum(summary[key] for key in PARTS) - summary["stored_worth"]}

"""Who gained and who paid: statements, fairness by location, and the split of a gain."""

import numpy as np
import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.results.verdict import end_apart
from mosaik_nctc.settlement.ledger import DSO

NEAR_TO_FAR = ("nearest third", "middle third", "farthest third")


def statements(ledger: pd.DataFrame, devices: pd.DataFrame, aggregators: list[str]) -> pd.DataFrame:
    """One row per aggregator, the DSO and each owner: what it received under each item."""
    received, paid = (
        ledger.groupby([side, "item"]).amount.sum().rename_axis(["party", "item"])
        for side in ("payee", "payer")
    )
    roles = (
        dict.fromkeys(aggregators, "aggregator")
        | {DSO: "dso"}
        | dict.fromkeys(devices.device, "owner")
    )
    table = (
        received.sub(paid, fill_value=0).unstack(fill_value=0).reindex(list(roles), fill_value=0.0)
    )
    table["total"] = table.sum(axis=1)
    table.insert(0, "role", list(roles.values()))
    return table.rename_axis(index="party", columns=None).reset_index()


def fairness(
    devices: pd.DataFrame,
    connections: pd.DataFrame,
    sessions: pd.DataFrame,
    statements: pd.DataFrame,
    dispatch: pd.DataFrame,
    schedule: pd.DataFrame,
) -> pd.DataFrame:
    """One row per EV, from the electrically nearest to the farthest."""
    table = devices.loc[devices.kind == "ev", ["device", "aggregator", "connection_name"]]
    table = table.rename(columns={"connection_name": "connection"}).merge(connections, how="left")
    table = table.set_index("device")
    ended = sessions[sessions.ended]
    delivered_kwh = (
        sessions.groupby("device").delivered_kwh.sum().reindex(table.index, fill_value=0.0)
    )
    drawn_kwh = delivered_kwh.replace(0, np.nan)
    network_price = schedule.assign(price=schedule.congestion_price + schedule.loss_price)
    drawn = dispatch.merge(table.reset_index()).merge(
        network_price[["time", "aggregator", "connection", "price"]]
    )
    short_kwh = (ended.requested_kwh - ended.delivered_kwh).clip(lower=0).round(6)
    table = table.assign(
        delivered_kwh=delivered_kwh,
        paid_per_kwh=-statements.set_index("party").total / drawn_kwh,
        network_price=(drawn.price * drawn.p_kw).groupby(drawn.device).sum()
        / drawn.groupby("device").p_kw.sum(),
        delay_hours=(sessions.delay_hours * sessions.delivered_kwh).groupby(sessions.device).sum()
        / drawn_kwh,
        unmet_kwh=short_kwh.groupby(ended.device).sum().reindex(table.index, fill_value=0.0),
    )
    return table.sort_values("sag_pu_per_kw", kind="stable").reset_index()


def by_distance(fairness: pd.DataFrame) -> pd.DataFrame:
    """The mean owner in each third of the electrical distance. Equal distances stay together."""
    fairness = fairness.dropna(subset="sag_pu_per_kw")  # the DSO has none for independent customers
    below = fairness.sag_pu_per_kw.round(12).rank(method="min") - 1
    third = (3 * below // max(len(fairness), 1)).astype(int)
    groups = fairness.select_dtypes("number").groupby(third)
    table = groups.mean()
    table.insert(0, "evs", groups.size())
    return table.rename(index=dict(enumerate(NEAR_TO_FAR)))


def gains(summary: Json, baseline: Json) -> dict[str, float] | None:
    """What each side is better off than in the baseline. The DSO buys the feeder's losses.

    None if one run leaves much more charging undone at its end, which would pass for a saving.
    """
    if end_apart([summary, baseline]):
        return None
    split = {
        "owners": baseline["owners_paid"] - summary["owners_paid"],
        "aggregators": summary["aggregator_profit"] - baseline["aggregator_profit"],
        "dso": summary["dso_income"]
        - summary["loss_cost"]
        - baseline["dso_income"]
        + baseline["loss_cost"],
    }
    return split | {"total": sum(split.values())}

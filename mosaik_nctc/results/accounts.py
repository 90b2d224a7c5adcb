"""Who gained and who paid: statements, fairness by location, and the split of a gain."""

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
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


def by_side(statements: pd.DataFrame, owners: str) -> pd.DataFrame:
    """Parties by items, with all owners in one row of this name."""
    sides = statements.party.where(statements.role != "owner", owners)
    return statements.drop(columns=["party", "role"]).groupby(sides, sort=False).sum()


def fairness(
    summary: Json,
    devices: pd.DataFrame,
    connections: pd.DataFrame,
    sessions: pd.DataFrame,
    statements: pd.DataFrame,
) -> pd.DataFrame:
    """One row per EV, from the electrically nearest to the farthest.

    A car that has fed in more than it drew has no price per kWh.
    """
    table = devices.loc[devices.kind == "ev", ["device", "aggregator", "connection_name"]]
    table = table.rename(columns={"connection_name": "connection"}).merge(connections, how="left")
    table = table.set_index("device")

    def per_ev(values: "pd.Series[float]") -> "pd.Series[float]":
        return values.groupby(sessions.device).sum().reindex(table.index, fill_value=0.0)

    received = statements.set_index("party").reindex(
        index=table.index, columns=["charging", "total"]
    )
    delivered_kwh = billed_kwh = per_ev(sessions.delivered_kwh)
    if not summary["complete"]:  # the ledger has the cars still plugged in, and `sessions` not
        billed_kwh = -received.charging / summary["base_price_per_kwh"]
    charged_kwh = sessions.delivered_kwh.clip(lower=0)
    short_kwh = (sessions.requested_kwh - sessions.delivered_kwh).clip(lower=0).round(6)
    table = table.assign(
        delivered_kwh=delivered_kwh,
        paid_per_kwh=-received.total / _if_drawn(billed_kwh),
        delay_hours=per_ev(sessions.delay_hours * charged_kwh) / _if_drawn(per_ev(charged_kwh)),
        unmet_kwh=per_ev(short_kwh.where(sessions.ended, 0.0)),
    )
    return table.sort_values("sag_pu_per_kw", kind="stable").reset_index()


def with_network_price(
    fairness: pd.DataFrame, dispatch: pd.DataFrame, schedule: pd.DataFrame
) -> pd.DataFrame:
    """Adds the mean congestion and loss price on each EV's energy. It joins the largest tables."""
    prices = schedule.assign(price=schedule.congestion_price + schedule.loss_price)
    drawn = dispatch.merge(fairness[["device", "aggregator", "connection"]]).merge(
        prices[["time", "aggregator", "connection", "price"]]
    )
    sums = drawn.assign(paid=drawn.price * drawn.p_kw).groupby("device")[["paid", "p_kw"]].sum()
    table, after = fairness.copy(), list(fairness).index("paid_per_kwh") + 1
    table.insert(after, "network_price", table.device.map(sums.paid / _if_drawn(sums.p_kw)))
    return table


def _if_drawn(energy: "pd.Series[float]") -> "pd.Series[float]":
    return energy.where(energy > 0)


def by_distance(fairness: pd.DataFrame) -> pd.DataFrame:
    """The mean owner in each third of the electrical distance. Equal distances stay together."""
    fairness = fairness.dropna(subset="sag_pu_per_kw")  # the DSO has none for independent customers
    below = fairness.sag_pu_per_kw.round(12).rank(method="min") - 1
    third = (3 * below // max(len(fairness), 1)).astype(int)
    groups = fairness.select_dtypes("number").groupby(third)
    table = groups.mean()
    table.insert(0, "evs", groups.size())
    return table.rename(index=dict(enumerate(NEAR_TO_FAR)))


def outcomes(summary: Json) -> dict[str, float]:
    """What the run left each side with, in money and in kind. They add up to −`social_cost`.

    Owners pay for what cars and houses hold, so it is worth the base price to them. The rest of
    its worth, and all of the batteries', is the aggregators'. The DSO buys the feeder's losses.
    """
    billed_kwh = sum(kwh for kind, kwh in summary["stored_kwh"].items() if KINDS[kind].bill)
    owners_hold = billed_kwh * summary["base_price_per_kwh"]
    borne = summary["waiting_cost"] + summary["shortfall_cost"] + summary["wear_cost"]
    return {
        "owners": owners_hold - summary["owners_paid"] - borne,
        "aggregators": summary["aggregator_profit"] + summary["stored_worth"] - owners_hold,
        "dso": summary["dso_income"] - summary["loss_cost"],
    }


def gains(summary: Json, baseline: Json) -> dict[str, float] | None:
    """Each side's gain over the baseline run, and their `total`: the fall in `social_cost`.

    None if either run has no social cost.
    """
    if summary.get("social_cost") is None or baseline.get("social_cost") is None:
        return None
    before = outcomes(baseline)
    split = {side: own - before[side] for side, own in outcomes(summary).items()}
    return split | {"total": sum(split.values())}

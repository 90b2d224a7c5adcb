"""A run's figures of agreement and money."""

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.report.charts import (
    ALL_ZERO,
    BLUE,
    NothingToShowError,
    Panel,
    bar_chart,
    bars,
    chart,
    literal,
    numbers,
    series,
    x_axis,
)
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.settlement.ledger import DAY_AHEAD_MARKET, DSO, REGULATING_MARKET

MOST_NEGOTIATIONS, MOST_AGGREGATORS = 4, 4
PARTY_NAMES = {
    DSO: "DSO",
    DAY_AHEAD_MARKET: "day-ahead market",
    REGULATING_MARKET: "regulating market",
}
LOG_AXIS = {"type": "log", "exponentformat": "power", "dtick": 1}


def convergence(subject: Subject) -> Json:
    rounds = subject.results.rounds
    if rounds.empty:
        raise NothingToShowError("Nothing was negotiated in rounds.")
    lengths = rounds.groupby("time").size()
    days = lengths.nlargest(MOST_NEGOTIATIONS).index.sort_values()

    def panel(title: str, column: str) -> Panel:
        shown = (rounds[rounds.time == day] for day in days)
        traces = [
            series(
                k + 2,
                f"{own.time.iloc[0]:%Y-%m-%d}",
                own["round"].tolist(),
                own[column].where(own[column] > 0),
                "lines+markers",
            )
            for k, own in enumerate(shown)
        ]
        for trace in traces:
            trace["marker"]["size"] = 4
        return Panel(title, traces, axis=LOG_AXIS)

    panels = [
        panel("Largest mismatch, kW", "mismatch_kw"),
        panel(f"Price change, {subject.currency}/kWh", "price_change"),
    ]
    some = f": the {len(days)} longest of {len(lengths):,}" if len(days) < len(lengths) else ""
    return chart(f"Convergence of the negotiation{some}", x_axis("Round"), panels)


def payments(subject: Subject) -> Json:
    """Net sums over the run. Owners are taken together, and so are many aggregators."""
    names = list(subject.summary["aggregators"])
    party = PARTY_NAMES | {n: n if len(names) <= MOST_AGGREGATORS else "aggregators" for n in names}
    sums = subject.payments
    sides = [sums[side].map(party).fillna("owners") for side in ("payer", "payee")]
    net = sums.groupby([*sides, "item"]).amount.sum().reset_index()
    net = net[net.amount.abs() >= 0.005].sort_values("amount", key=abs, ascending=False)
    if net.empty:
        raise NothingToShowError("Nobody paid anything.")
    labels = [
        f"{' → '.join((payer, payee) if amount > 0 else (payee, payer))}: {item.replace('_', ' ')}"
        for payer, payee, item, amount in net.itertuples(index=False)
    ]
    trace = bars(labels, net.amount.abs(), BLUE, ",.2f")
    return bar_chart("Who paid whom", f"Net over the run, {subject.currency}", trace)


def owners(subject: Subject) -> Json:
    table = subject.fairness
    few = table.aggregator.nunique() <= MOST_AGGREGATORS
    groups = table.groupby(table.aggregator.where(pd.Series(few, table.index), "All aggregators"))

    def panel(title: str, column: str) -> Panel:
        traces = [
            series(2 * k, str(name), numbers(own.sag_pu_per_kw), own[column].round(4))
            | {"text": list(map(literal, own.device))}
            for k, (name, own) in enumerate(groups)
        ]
        return Panel(title, traces, axis={} if table[column].round(4).any() else ALL_ZERO)

    panels = [
        panel(f"Paid, {subject.currency}/kWh", "paid_per_kwh"),
        panel("Delay, hours", "delay_hours"),
        panel("Unmet, kWh", "unmet_kwh"),
    ]
    axis = x_axis("Electrical distance: the fall of the owner's voltage, pu per kW drawn")
    return chart("EV owners' outcomes by distance", axis, panels, 140)

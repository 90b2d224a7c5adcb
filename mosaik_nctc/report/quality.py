"""The report of `quality`: the verdict, customers' voltages, and the transformer's temperature."""

from collections import Counter
from pathlib import Path

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Panel,
    chart,
    line,
    literal,
    numbers,
    x_axis,
)
from mosaik_nctc.report.page import KeyFigure, Page, enumerated, marked
from mosaik_nctc.report.periods import Periods, instants_s

QUALITY, INTERVALS = "quality.json", "intervals.parquet"
FAULTS = {"under_voltage": "low voltage", "over_voltage": "high voltage", "unbalance": "unbalance"}
MOST_ROWS = 25


def verdict(found: Json) -> list[str]:
    customers, failing, title = (
        found["customers"],
        found["failing_customers"],
        found["standard_title"],
    )
    title += " range A" * (found["standard"] == "ansi")
    if failing:
        why = Counter(fault for customer in customers for fault in customer["faults"])
        reasons = enumerated([f"{count:,} for {FAULTS[fault]}" for fault, count in why.items()])
        answer = (
            f"{title} fails at {failing:,} of {counted(len(customers), 'customer')}: {reasons}."
        )
    else:
        answer = f"{title} holds at every customer, {len(customers):,} in all."
    lowest, highest = _extremes(customers)
    lines = [
        answer,
        *["That only indicates the verdict: see the notes."] * found["indicative"],
        f"{_means(found).capitalize()} reach from {lowest['lowest_mean_v']:,.1f} V at "
        f"{lowest['customer']} to {highest['highest_mean_v']:,.1f} V at {highest['customer']}.",
    ]
    if found["transformers"]:
        name, own = next(iter(found["transformers"].items()))
        lines.append(
            f"The hot spot of {name}{', the hottest,' * (len(found['transformers']) > 1)} reaches "
            f"{own['hot_spot_c']:.0f} °C, and its paper ages by {_hours(own['ageing_hours'])} "
            f"hours in the run's {found['hours']:g}."
        )
    limits = (
        f"The devices break the scenario's own limits in {found['violation_steps']:,} of "
        f"{counted(found['steps'], 'step')}"
    )
    if found["minutes"] < found["step_minutes"] and found["violation_steps"]:
        limits += (
            f", for {counted(found['violation_minutes'], 'minute')} in all. The run's "
            f"{found['step_minutes']}-minute means hid {found['hidden_violation_steps']:,} of "
            "those steps"
        )
    return [*lines, f"{limits}."]


def _extremes(customers: list[Json]) -> tuple[Json, Json]:
    return (
        min(customers, key=lambda own: own["lowest_mean_v"] / own["nominal_v"]),
        max(customers, key=lambda own: own["highest_mean_v"] / own["nominal_v"]),
    )


def _means(found: Json) -> str:
    return "ten-minute means" if found["minutes"] <= 10 else f"{found['minutes']}-minute means"


def _hours(hours: float) -> str:
    return (
        f"{hours:,.0f}" if 100 <= hours < 1e7 else f"{hours:.2g}" if hours < 1 else f"{hours:.3g}"
    )


def customer_rows(found: Json, most: int | None = None) -> list[list[str]]:
    head = "Customer;Verdict;Lowest mean, V;Highest mean, V;Means outside, %;Unbalance, %"
    rows = [
        [
            own["customer"],
            marked(
                (", ".join(FAULTS[fault] for fault in own["faults"]) or "passes")
                + {"B": ", in range B", "outside": ", past range B"}.get(own["range"], ""),
                own["passes"],
            ),
            f"{own['lowest_mean_v']:,.1f}",
            f"{own['highest_mean_v']:,.1f}",
            f"{own['outside_pct']:.1f}",
            "-" if own["unbalance_pct"] is None else f"{own['unbalance_pct']:.2f}",
        ]
        for own in found["customers"][:most]
    ]
    return [head.split(";"), *rows]


def transformer_rows(found: Json, most: int | None = None) -> list[list[str]]:
    head = "Transformer;Hot spot, °C;Ageing, hours;Peak, kVA;Nameplate, kVA;Busiest phase, %"
    rows = [
        [
            name.removeprefix("transformer."),
            f"{own['hot_spot_c']:.1f}",
            _hours(own["ageing_hours"]),
            f"{own['peak_kva']:,.0f}",
            f"{own['nameplate_kva']:,g}",
            f"{own['peak_phase_pct']:.0f}",
        ]
        for name, own in list(found["transformers"].items())[:most]
    ]
    return [head.split(";"), *rows]


def _key_figures(found: Json) -> list[KeyFigure]:
    lowest, highest = _extremes(found["customers"])
    failing, everyone = found["failing_customers"], len(found["customers"])
    figures = [
        KeyFigure("Customers who fail", f"{failing:,}", f"of {everyone:,}"),
        KeyFigure("Lowest mean", f"{lowest['lowest_mean_v']:,.1f} V", lowest["customer"]),
        KeyFigure("Highest mean", f"{highest['highest_mean_v']:,.1f} V", highest["customer"]),
    ]
    for name, own in list(found["transformers"].items())[:1]:
        nameplate = f"nameplate {own['nameplate_kva']:,g} kVA"
        figures.append(KeyFigure("Hot spot", f"{own['hot_spot_c']:.0f} °C", name))
        figures.append(KeyFigure("Its peak", f"{own['peak_kva']:,.0f} kVA", nameplate))
    return figures


def quality_page(folder: Path, found: Json) -> Page:
    table = pd.read_parquet(folder / INTERVALS)
    periods = Periods(instants_s(table.time), 60 * found["minutes"], found["zone"])
    about = f"{found['hours']:g} hours, solved again in {found['minutes']}-minute intervals."
    about += f" The run's folder: {found['run']}."
    title = f"Voltage quality and transformers: {found.get('scenario') or found['run']}"
    answer, *rest = verdict(found)
    page = Page(title, about, [answer, " ".join(rest)], _key_figures(found))
    nominal_v = Counter(own["nominal_v"] for own in found["customers"])
    shown_v = nominal_v.most_common(1)[0][0]
    floor_v, ceiling_v = (shown_v * share for share in found["usual_range_pu"])
    least_v, most_v = (shown_v * share for share in found["widest_range_pu"])
    limits = {f"{volts:,.4g} V": volts for volts in (least_v, floor_v, ceiling_v)}
    if found["standard"] == "ansi":
        terms = (
            f"Range A is from {floor_v:,.1f} to {ceiling_v:,.1f} V, and range B from "
            f"{least_v:,.1f} to {most_v:,.1f} V."
        )
    else:
        terms = (
            f"In each week, 95% of the means must lie from {floor_v:,.4g} to {ceiling_v:,.4g} V, "
            f"and all from {least_v:,.4g} to {most_v:,.4g} V. Unbalance may pass 2% in 5% of them."
        )
    if len(nominal_v) > 1:
        terms += f" Other voltage levels are scaled to {shown_v:,.4g} V."
    page.figure(
        _by_customer(found, shown_v, limits),
        f"Each bar reaches from the lowest to the highest of a customer's {_means(found)}. {terms}",
    )
    if found["transformers"]:
        page.figure(
            _temperature(next(iter(found["transformers"])), table, periods),
            "At 98 °C the paper ages at its normal rate, and twice as fast with each 6 K more.",
        )
        page.table(
            "Transformers",
            transformer_rows(found, MOST_ROWS),
            "The hottest first. The busiest phase is its highest current over the nameplate's."
            + _more(found["transformers"]),
        )
    lines = [
        line(name, periods.points(table, shown_v * table[column], how), colour)  # type: ignore[arg-type]
        for name, column, how, colour in (
            ("Highest", "highest_share", "max", ORANGE),
            ("Lowest", "lowest_share", "min", BLUE),
        )
    ]
    page.figure(
        chart("Voltage over time", periods.axis("extremes"), [Panel("Volts", lines, limits)]),
        f"Of all customers, in each {found['minutes']}-minute interval.",
    )
    page.table(
        "Customers",
        customer_rows(found, max(MOST_ROWS, found["failing_customers"])),
        "The worst first, with all who fail. Means outside are those of the worst week. "
        "Unbalance is the highest mean, which is not what the standard judges."
        + _more(found["customers"]),
        left=2,
    )
    page.notes("Notes", found["notes"])
    return page


def _more(rows: list[Json] | Json) -> str:
    return f" {QUALITY} lists all {len(rows):,}." * (len(rows) > MOST_ROWS)


def _by_customer(found: Json, shown_v: float, limits: dict[str, float]) -> Json:
    table = pd.DataFrame(found["customers"])
    table["low_v"] = shown_v * table.lowest_mean_v / table.nominal_v
    table["high_v"] = shown_v * table.highest_mean_v / table.nominal_v
    table = table.sort_values("low_v", ignore_index=True)
    traces = [
        {
            "type": "bar",
            "name": name,
            "x": (rows.index + 1).tolist(),
            "width": 0.8,
            "base": numbers(rows.low_v),
            "y": numbers((rows.high_v - rows.low_v).clip(lower=shown_v / 1000)),
            "hovertext": [
                f"{literal(own.customer)}: {own.lowest_mean_v:,.1f} to {own.highest_mean_v:,.1f} V"
                for own in rows.itertuples()
            ],
            "hoverinfo": "text",
            "marker": {"color": colour, "pattern": {"shape": shape, "solidity": 0.8}},
        }
        for name, passes, colour, shape in (("Fails", False, RED, "/"), ("Passes", True, BLUE, ""))
        if len(rows := table[table.passes == passes])
    ]
    reach = min(table.low_v.min(), *limits.values()), max(table.high_v.max(), *limits.values())
    room = (reach[1] - reach[0]) / 12
    panel = Panel("Volts", traces, limits, {"range": [reach[0] - room, reach[1] + room]})
    title = f"Customers' voltages against {found['standard_title']}"
    figure = chart(title, x_axis("Customers, by their lowest voltage"), [panel])
    figure["layout"] |= {"barmode": "overlay", "showlegend": True}
    return figure


def _temperature(name: str, table: pd.DataFrame, periods: Periods) -> Json:
    def highest(label: str, column: str, colour: str, dash: str = "solid") -> Json:
        return line(label, periods.points(table, table[column], "max"), colour, dash)

    heat = [
        highest("Hot spot", "hot_spot_c", RED),
        highest("Top oil", "top_oil_c", ORANGE, "dash"),
        highest("Air", "air_c", GREY, "dot"),
    ]
    panels = [
        Panel("°C", heat, {"98 °C": 98}),
        Panel("% of nameplate", [highest("Busiest phase", "phase_load_pct", BLUE)], {"100%": 100}),
    ]
    return chart(f"Temperature of {name}", periods.axis("highest"), panels)

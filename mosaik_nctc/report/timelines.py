"""A run's figures over time."""

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.report.charts import (
    ALL_ZERO,
    BLACK,
    BLUE,
    DIVERGING,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    NothingToShowError,
    Panel,
    area,
    chart,
    line,
    literal,
    numbers,
    style_of,
)
from mosaik_nctc.report.periods import How, Periods
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.results.stored_run import pieces

KIND_NAMES = {"ev": "EVs", "heat_pump": "Heat pumps", "battery": "Batteries", "pv": "PV"}
KIND_NAMES |= {"outside_load": "Outside loads", "outside_battery": "Outside batteries"}
PRICE_ROWS, PRICE_PERIODS = 60, 400
FAINT_PRICE = 1e-3
"""In price levels: a congestion price under this is what is left of the negotiation's steps."""


def voltage_limits(subject: Subject) -> tuple[dict[str, float], dict[str, float]]:
    floor, ceiling = subject.grid["v_min_pu"], subject.grid["v_max_pu"]
    return {f"Floor {floor:g} pu": floor}, {f"Ceiling {ceiling:g} pu": ceiling}


def loading_panel(subject: Subject, traces: list[Json]) -> Panel:
    limit = subject.grid["max_loading_pct"]
    return Panel(
        "Highest loading, %", traces, {f"Limit {limit:g}%": limit}, {"rangemode": "tozero"}
    )


def cap_limit(subject: Subject) -> dict[str, float]:
    cap_kw = subject.grid.get("flexible_cap_kw")
    return {f"Cap {cap_kw:g} kW": cap_kw} if cap_kw else {}


def price_line(subject: Subject, periods: Periods) -> Json:
    market = subject.results.market.drop_duplicates("time")
    return line("Day-ahead price", periods.points(market, market.day_ahead_price), BLACK)


def voltage(subject: Subject) -> Json:
    periods, steps = subject.periods(), subject.steps
    floor, ceiling = voltage_limits(subject)
    traces = [
        line("Lowest customer", periods.points(steps, steps.v_min_pu, "min"), BLUE),
        area("Highest customer", periods.points(steps, steps.v_max_pu, "max"), SKY, "next"),
        *_broken(subject, periods, "under_voltage", "v_min_pu"),
        *_broken(subject, periods, "over_voltage", "v_max_pu"),
    ]
    panel = Panel("Customer voltage, pu", traces, floor | ceiling)
    return chart("Voltage band against its limits", periods.axis("extremes"), [panel])


def loading(subject: Subject) -> Json:
    periods, steps = subject.periods(), subject.steps
    highest = periods.points(steps, steps.max_loading_pct, "max")
    traces = [
        line("Most loaded line or transformer", highest, BLUE),
        *_broken(subject, periods, "loading", "max_loading_pct"),
    ]
    panel = loading_panel(subject, traces)
    return chart("Loading against its limit", periods.axis("extremes"), [panel], 200)


def _broken(subject: Subject, periods: Periods, limit: str, column: str) -> list[Json]:
    days = pieces(subject.results, "limits", ["time", "stage", "limit"])
    times = pd.concat(
        day.time[(day.stage == "violation") & (day.limit == limit)].drop_duplicates()
        for day in days
    )
    rows = subject.steps[subject.steps.time.isin(times)]
    if rows.empty:
        return []
    worst = periods.reduce(rows, rows[column], "min" if limit == "under_voltage" else "max")
    marker = {"color": RED, "symbol": "x", "size": 7}
    dots = {"type": "scatter", "mode": "markers", "name": "Broken by the devices", "marker": marker}
    return [dots | periods.grid | {"y": numbers(worst)}]


def load(subject: Subject) -> Json:
    periods, steps, market = subject.periods(), subject.steps, subject.results.market
    total_kw = steps.base_kw + steps.flexible_kw
    power = [
        area("Base load", periods.points(steps, steps.base_kw), GREY, "zero"),
        area("With the devices", periods.points(steps, total_kw), BLUE, "next"),
    ]
    prices = [price_line(subject, periods)]
    by_step = market.groupby("time", as_index=False).mean(numeric_only=True)
    if not np.allclose(by_step.regulating_price, by_step.day_ahead_price):
        regulating = periods.points(by_step, by_step.regulating_price)
        prices.append(line("Regulating price", regulating, ORANGE, "dash"))
    if market.clearing_price.abs().max() > 0:
        paid = periods.points(by_step, by_step.clearing_price)
        prices.append(line("Clearing price, mean of the aggregators", paid, PURPLE, "dot"))
    panels = [Panel("Load, kW", power), Panel(f"Price, {subject.currency}/kWh", prices)]
    return chart("Base and flexible load against price", periods.axis("means"), panels)


def power(subject: Subject) -> Json:
    periods, market = subject.periods(), subject.results.market

    def kw(column: str) -> Json:
        return periods.points(market, market[column] * 3600 / subject.step_s)

    traces = [
        area("Real", kw("consumed_kwh"), BLUE, "zero"),
        line("Agreed a day ahead", kw("bought_kwh"), BLACK, "dash"),
        line("Own plan, blind to the network", kw("own_kwh"), RED, "dot"),
    ]
    panel = Panel("All aggregators, kW", traces, cap_limit(subject))
    return chart("Own, agreed and real power", periods.axis("means"), [panel])


def prices(subject: Subject) -> Json:
    periods = subject.periods(PRICE_PERIODS)
    order = list(subject.results.connections.sort_values("sag_pu_per_kw").connection)
    rows = min(len(order), PRICE_ROWS)
    row = {name: rank * rows // len(order) for rank, name in enumerate(order)}
    schedule = subject.pieces("schedule", "connection", "congestion_price")
    price = periods.matrix(schedule, "connection", "congestion_price", row, "extreme")
    reach = require_congestion(subject, price)
    members: list[list[str]] = [[] for _ in range(rows)]
    for name, own in row.items():
        members[own].append(name)
    heat = {
        "type": "heatmap",
        "x0": periods.middle,
        "dx": periods.grid["dx"],
        "y": [literal(own[0] + f" and {len(own) - 1} more" * (len(own) > 1)) for own in members],
        "z": [numbers(own) for own in price.T],
        "zmin": -reach,
        "zmax": reach,
        "colorscale": DIVERGING,
        "colorbar": colour_bar(f"Congestion price, {subject.currency}/kWh"),
        "hovertemplate": "%{y}<br>%{x}<br>%{z}<extra></extra>",
        "showlegend": False,
    }
    title = "Connection, the farthest on top" + " (extremes)" * (rows < len(order))
    panel = Panel(title, [heat], axis={"type": "category"})
    figure = chart("Congestion prices by place and time", periods.axis("extremes"), [panel], 360)
    figure["layout"]["hovermode"] = "closest"
    return figure


def require_congestion(subject: Subject, price: Matrix) -> float:
    """The largest of these congestion prices, if any is worth a colour."""
    reach = float(np.abs(np.nan_to_num(price)).max(initial=0))
    if reach < FAINT_PRICE * subject.summary["price_level_per_kwh"]:
        raise NothingToShowError("No connection had a congestion price.")
    return reach


def colour_bar(title: str) -> Json:
    return {"title": {"text": literal(title), "side": "right"}, "thickness": 14, "outlinewidth": 0}


def devices(subject: Subject) -> Json:
    periods, table = subject.periods(), subject.results.devices
    if table.empty:
        raise NothingToShowError("The run has no devices.")
    codes, kinds = pd.factorize(table.kind)
    kind_of = dict(zip(table.device, codes.tolist(), strict=True))
    dispatch = subject.pieces("dispatch", "device", "p_kw")
    power_kw = periods.matrix(dispatch, "device", "p_kw", kind_of, "mean")
    traces = [
        line(KIND_NAMES.get(kind, kind), periods.staircase(own), *style_of(number)[::2])
        for number, (kind, own) in enumerate(zip(kinds, power_kw.T, strict=True))
    ]
    panel = Panel("Power, kW (negative: fed in)", traces)
    return chart("Power by kind of device", periods.axis("means"), [panel])


def states(subject: Subject) -> Json:
    periods, panels = subject.periods(), []
    everyone = dict.fromkeys(subject.results.devices.device, 0)

    def over(column: str, how: How) -> Vector:
        rows = pieces(subject.results, "states", ["time", "device", column])
        return periods.matrix(rows, "device", column, everyone, how)[:, 0]

    bands = (
        ("temperature_c", "Indoors, °C", "Coldest house", "Warmest house", RED, ORANGE),
        ("soc_pct", "State of charge, %", "Emptiest battery", "Fullest battery", BLUE, SKY),
    )
    for column, title, lowest, highest, dark, light in bands:
        if np.isfinite(low := over(column, "min")).any():
            upper = area(highest, periods.staircase(over(column, "max")), light, "next")
            panels.append(Panel(title, [line(lowest, periods.staircase(low), dark), upper]))
    if (subject.results.devices.kind == "pv").any():
        cut_kw = over("curtailed_kw", "mean").round(3)
        cut = area("Curtailed PV", periods.staircase(cut_kw), GREEN, "zero")
        panels.append(Panel("Curtailed, kW", [cut], axis={} if np.nansum(cut_kw) else ALL_ZERO))
    if not panels:
        raise NothingToShowError("The run has no heat pumps, batteries or PV.")
    axis = periods.axis("extremes, and mean power,")
    return chart("Houses, batteries and curtailment, as each step ends", axis, panels)

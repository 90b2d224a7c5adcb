"""The report of a validation."""

from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.report.charts import (
    Panel,
    chart,
    line,
    literal,
    mark_x,
    numbers,
    series,
    style_of,
    x_axis,
)
from mosaik_nctc.report.page import Page, enumerated
from mosaik_nctc.report.periods import Periods, instants_s
from mosaik_nctc.results.validation_scores import NEAR_PU

MARGIN = "day_ahead.voltage_margin_pu"
VOLTAGE_BANDS = 60
WORST_CONNECTIONS = 15
ERROR = "Largest error, pu"
FROM_ZERO = {"rangemode": "tozero"}
MODELS = {
    "flat": "Linearised at no load.",
    "admittance": "At the step's base load, by the network's admittances alone.",
    "tangent": "At the step's base load, with the loads' own answer to a sag.",
    "refreshed": "At the day's plan, on the DSO's forecast of the base load.",
}


def score_rows(summary: Json) -> list[list[str]]:
    """The models side by side, as text. A dash stands where there was nothing to measure."""
    labels = {
        "max_error_pu": "Largest error, pu",
        "max_error_at_binding_pu": "  where a voltage limit bound the plan",
        "max_error_at_capped_pu": "  where the DSO capped for one",
        "rms_error_pu": "RMS error, pu",
        "worst_optimism_pu": "Worst optimism, pu",
        "margin_pu": "Margin that would have been enough, pu",
        "missed_violations": f"Violations missed, of {summary['violating_points']} points",
        "missed_steps": f"Violation steps passed as safe, of {summary['violating_steps']}",
        "false_alarms": "False alarms, points",
    }

    def text(value: float | None) -> str:
        return "-" if value is None else f"{value:.5f}" if isinstance(value, float) else str(value)

    rows = [
        [label, *(text(figures[key]) for figures in summary["models"].values())]
        for key, label in labels.items()
    ]
    return [["", *summary["models"]], *rows]


def _enough_pu(model: Json) -> str:
    """Rounded up, and to a value that the key takes."""
    return f"{max(ceil(model['margin_pu'] * 1e4), 1) / 1e4:.4f}"


def _margin(summary: Json) -> list[str]:
    """`refreshed` is the model that the DSO plans with."""
    models, planned = summary["models"], summary.get("voltage_margin_pu")
    if (needed := models["refreshed"]["margin_pu"]) is None:
        return [
            f"This run cannot tell what {MARGIN} must be: no voltage came within {NEAR_PU} pu of "
            "a limit. Validate a run with more devices."
        ]
    line = f"A margin of {_enough_pu(models['refreshed'])} pu would have been enough. "
    line += f"Its key is {MARGIN}."
    if planned is not None:
        line += f" The scenario has {planned:g}: {'too little' if planned < needed else 'enough'}."
    others = [f"{_enough_pu(own)} pu for {n}" for n, own in models.items() if n != "refreshed"]
    return [
        f"{line} That is for refreshed, the model that admm plans with, and for this run's "
        f"dispatch. The other models need {enumerated(others)}."
    ]


def _sentences(summary: Json) -> list[str]:
    models = summary["models"]
    best, *_, worst = sorted(models, key=lambda name: models[name]["max_error_pu"])
    lines = [
        f"The estimates nearest to OpenDSS are those of {best}, off by at most "
        f"{models[best]['max_error_pu']:.5f} pu. Those of {worst} are off by up to "
        f"{models[worst]['max_error_pu']:.5f} pu."
    ]
    if not (broken := summary["violating_points"]):
        return [*lines, "No voltage limit broke, so no violation could be missed."]
    missed = ", ".join(
        f"{name} missed {own['missed_violations']:,}" for name, own in models.items()
    )
    return [*lines, f"Of {broken:,} points that broke a limit, {missed}."]


def validation_page(folder: Path, summary: Json) -> Page:
    def table(name: str) -> pd.DataFrame:
        return pd.read_parquet(folder / f"{name}.parquet")

    title = f"Linear voltage estimates against OpenDSS: {summary['scenario']}"
    page = Page(title, summary["notes"][0], [*_margin(summary), " ".join(_sentences(summary))])
    page.table("The models' scores", score_rows(summary), " ".join(summary["notes"][1:]))
    page.notes("The models", (f"{n}: {MODELS[n]}" for n in summary["models"] if n in MODELS))
    page.figure(_by_voltage(table("points"), summary), "Above zero, the estimate is too high.")
    page.figure(_by_time(table("by_time"), summary["zone"]))
    levels, phases, places = map(table, ("by_loading", "by_phase", "by_connection"))
    middle_kw = (levels.source_from_kw + levels.source_to_kw) / 2
    axis = x_axis("Power at the source, kW (middle of the band)")
    page.figure(_errors("Error by loading level", levels, middle_kw, axis, "lines+markers"))
    page.figure(_errors("Error by phase", phases, phases.phase.astype(str), x_axis("Phase")))
    names = places.connection.astype(str).map(literal)
    order = list(places.max_error_pu.groupby(names).max().nlargest(WORST_CONNECTIONS).index)
    axis = x_axis("Connection", type="category", categoryorder="array", categoryarray=order)
    axis |= {"tickangle": 90, "dtick": 1}
    page.figure(_errors("Error at the worst connections", places[names.isin(order)], names, axis))
    page.notes("Assumed", summary["assumptions"])
    return page


def _errors(
    title: str, table: pd.DataFrame, x: "pd.Series[Any]", axis: Json, mode: str = "markers"
) -> Json:
    traces = [
        series(number, str(model), x[rows.index].tolist(), rows.max_error_pu, mode)
        for number, (model, rows) in enumerate(table.groupby("model", sort=False))
    ]
    return chart(title, axis, [Panel(ERROR, traces, axis=FROM_ZERO)])


def _by_time(table: pd.DataFrame, zone: str) -> Json:
    """One's own estimates may cover only some steps."""
    times_s = np.unique(instants_s(table.time))
    step_s = int(np.gcd.reduce(np.append(np.diff(times_s), 3600)))
    periods = Periods(np.arange(times_s[0], times_s[-1] + 1, step_s), step_s, zone)
    traces = [
        line(str(model), periods.points(rows, rows.max_error_pu, "max"), *style_of(number)[::2])
        for number, (model, rows) in enumerate(table.groupby("model", sort=False))
    ]
    return chart("Error by time", periods.axis("extremes"), [Panel(ERROR, traces, axis=FROM_ZERO)])


def _by_voltage(points: pd.DataFrame, summary: Json) -> Json:
    """Of the points in each narrow band of voltage, the two extremes stand for all."""
    v_pu, traces = points.opendss_pu, []
    band = pd.cut(v_pu, VOLTAGE_BANDS)
    for number, model in enumerate(summary["models"]):
        error_pu = points[f"{model}_pu"] - v_pu
        bands = error_pu.groupby(band, observed=True)
        shown = np.union1d(bands.idxmin(), bands.idxmax())
        traces.append(series(number, model, numbers(v_pu[shown]), error_pu[shown]))
    axis = x_axis("OpenDSS's voltage, pu (the extreme errors at each voltage)")
    figure = chart("Error by voltage", axis, [Panel("Estimate minus OpenDSS, pu", traces)])
    for label, name in (("Floor", "v_min_pu"), ("Ceiling", "v_max_pu")):
        if v_pu.min() - 0.02 < summary[name] < v_pu.max() + 0.02:
            mark_x(figure, f"{label} {summary[name]:g} pu", summary[name])
    return figure

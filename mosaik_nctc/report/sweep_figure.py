"""The figure of a sweep."""

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.report.charts import (
    ALL_ZERO,
    BLACK,
    STYLES,
    Panel,
    chart,
    literal,
    numbers,
    series,
    style_of,
    x_axis,
)
from mosaik_nctc.report.sweep import FIGURES, PARTS, label_of, shown_figures
from mosaik_nctc.report.sweep_marks import LIMIT_COLUMNS

TOPICS = {
    "Outcomes": [key for key in FIGURES if key not in PARTS],
    "The network": ["violation_steps", *LIMIT_COLUMNS],
    "Customers and cost": [
        "customers_outside_limits",
        "unmet_kwh",
        "discomfort_kh",
        "curtailed_kwh",
        "social_cost",
        "energy_cost",
    ],
}
"""A report has the last two, so that each fits a sheet of paper."""
LIMIT_LABELS = {
    "v_min_pu": "Floor {:g} pu",
    "v_max_pu": "Ceiling {:g} pu",
    "max_loading_pct": "Limit {:g}%",
}


def outcomes(
    cases: pd.DataFrame, varied_keys: list[str], topic: str = "Outcomes"
) -> tuple[Json, str]:
    """Against the key with most values, a number if one is. The other keys make the lines."""
    done = cases[cases.status == "done"]
    varied = {key: cases[key].unique() for key in varied_keys}
    labels = {
        key: label
        for key, (label, _) in shown_figures(cases).items()
        if key in TOPICS[topic] and (not key.endswith("_cost") or done.currency.nunique() == 1)
    }

    def is_number(key: str) -> bool:
        return bool(pd.to_numeric(pd.Series(varied[key]), errors="coerce").notna().all())

    keys = [key for key in varied if key != "seed" and len(varied[key]) > 1] or ["seed"]
    across = max(keys, key=lambda key: (is_number(key), len(varied[key])))
    others = [key for key in keys if key != across]
    names = done.apply(lambda case: label_of(case, others) or "All cases", axis=1)
    groups = list(done.groupby(names, sort=False))
    numeric = is_number(across)

    x = pd.to_numeric(done[across]) if numeric else done[across].map(literal)

    def trace(number: int, name: str, own: pd.DataFrame, column: str) -> Json:
        by_x = own[column].groupby(x, sort=numeric).agg(["mean", "min", "max"])
        mode = "lines+markers" if numeric else "markers"
        up, down = numbers(by_x["max"] - by_x["mean"]), numbers(by_x["mean"] - by_x["min"])
        spread = {"array": up, "arrayminus": down, "thickness": 1, "color": style_of(number)[0]}
        drawn = series(number, name, by_x.index.tolist(), by_x["mean"], mode)
        fails = own.passes.eq(False).groupby(x, sort=numeric).any()
        symbol = drawn["marker"]["symbol"]
        drawn["marker"]["symbol"] = [symbol + "-open" * failed for failed in fails]
        drawn["marker"] |= {"size": 9, "line": {"width": [1.5 * failed for failed in fails]}}
        drawn["text"] = ["fails" if failed else "" for failed in fails]
        return drawn | {"error_y": spread} if len(own) > len(by_x) else drawn

    def panel(column: str, label: str) -> Panel:
        traces = [trace(k, str(n), own, column) for k, (n, own) in enumerate(groups[: len(STYLES)])]
        limits = {}
        if column in LIMIT_COLUMNS:
            bounds = pd.DataFrame({"x": x, "y": done[LIMIT_COLUMNS[column]]}).dropna()
            if bounds.y.nunique() > 1 and bounds.groupby("x").y.nunique().max() == 1:
                traces.append(_own_limits(bounds.drop_duplicates()))
            else:
                limits = {LIMIT_LABELS[column].format(y): y for y in bounds.y.unique().tolist()}
        return Panel(label, traces, limits, {} if done[column].any() else ALL_ZERO)

    panels = [panel(column, label) for column, label in labels.items()]
    axis = x_axis(across, type="linear" if numeric else "category")
    caption = "Of the cases that finished. At a hollow point, a case fails."
    if across != "seed" and len(varied["seed"]) > 1:
        caption += " A point is the mean over the seeds, and its bar their range."
    if len(groups) > len(STYLES):
        caption += f" Only the first {len(STYLES)} of {len(groups):,} combinations are drawn."
    return chart(f"{topic} by {across}", axis, panels, 140), caption


def _own_limits(bounds: pd.DataFrame) -> Json:
    """Where the limit itself is what varies."""
    marker = {"symbol": "line-ew-open", "size": 22, "color": BLACK}
    return series(0, "Each case's limit", bounds.x.tolist(), bounds.y) | {"marker": marker}

"""The report of a sweep."""

from contextlib import suppress
from math import inf
from pathlib import Path
from typing import Any

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import (
    ALL_ZERO,
    STYLES,
    Panel,
    chart,
    literal,
    numbers,
    series,
    style_of,
    x_axis,
)
from mosaik_nctc.report.page import Page, Rows
from mosaik_nctc.results.network_verdict import INHERITED, LIMITS
from mosaik_nctc.results.reader import read_summary
from mosaik_nctc.results.verdict import (
    COLD_KH,
    CURTAILED_KWH,
    UNMET_KWH,
    outstanding_warning,
)

SWEEP, CASES = "sweep.json", "sweep.csv"
EARLIER = "earlier_version"
MOST_ROWS = 300
FIGURES = {
    "outside_steps": ("Outside limits, steps", ",.0f"),
    "customers_outside_limits": ("Customers outside", ",.0f"),
    "violation_steps": ("Violations, steps", ",.0f"),
    "v_min_pu": ("Lowest voltage, pu", ".4f"),
    "max_loading_pct": ("Highest loading, %", ".1f"),
    "unmet_kwh": ("Unmet, kWh", ",.1f"),
    "discomfort_kh": ("Rooms too cold, K·h", ",.2f"),
    "curtailed_kwh": ("PV curtailed, kWh", ",.1f"),
    "wholesale_cost": ("Wholesale, {}", "z,.2f"),
    "waiting_cost": ("Waiting, {}", "z,.2f"),
    "shortfall_cost": ("Shortfall, {}", "z,.2f"),
    "social_cost": ("Social cost, {}", "z,.2f"),
    "energy_cost": ("Energy at day-ahead prices, {}", "z,.2f"),
}
PARTS = ("wholesale_cost", "waiting_cost", "shortfall_cost")
SHOWN_ABOVE = {
    "outside_steps": 0,
    "customers_outside_limits": 0,
    "discomfort_kh": COLD_KH,
    "curtailed_kwh": CURTAILED_KWH,
    "waiting_cost": 0.005,
    "shortfall_cost": 0.005,
}


def as_cases(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """The columns that the report reads, with the varied keys as text and figures as numbers."""
    sums = [*FIGURES, "open_kwh", "delivered_kwh", "inherited_violation_steps"]
    cases = table.reindex(
        columns=[*keys, "status", "failure", "currency", "violated", "folder", EARLIER, *sums]
    )
    cases[sums], cases[keys] = cases[sums].apply(pd.to_numeric), cases[keys].astype(str)
    return cases


def shown_figures(cases: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """The label and format of each figure that tells something of these cases."""
    done = cases[cases.status == "done"]
    money = list(done.currency.unique())
    return {
        key: (label.format(money[0] if len(money) == 1 else "each in its currency"), style)
        for key, (label, style) in FIGURES.items()
        if done[key].max() > SHOWN_ABOVE.get(key, -inf)
        and (key != "energy_cost" or done.social_cost.isna().any())  # version 0.1.0 has no other
    }


def earlier_version(count: int) -> list[str]:
    """A warning, if that many cases are kept from the version that judged limits differently."""
    return [
        f"Version 0.1.0 ran {counted(count, 'case')}, marked in the column `{EARLIER}`. It judged "
        "loading at first terminals only, and later corrections are missing from its figures. "
        "Pass --force to run all with this version."
    ] * bool(count)


def sweep_page(folder: Path, about: Json) -> Page:
    keys = list(about["varied"])
    cases = as_cases(pd.read_csv(folder / CASES, dtype=str, keep_default_na=False), keys)
    done, shown = cases[cases.status == "done"], shown_figures(cases)
    fixed = "".join(f" Set for all: {key}={value}." for key, value in about["set"].items())
    varied = "; ".join(f"{key} ({counted(len(v), 'value')})" for key, v in about["varied"].items())
    page = Page(f"Sweep: {about['scenario']}", f"Varied: {varied}.{fixed}", _sentences(cases, done))
    if len(done):
        page.figure(*outcomes(cases, keys))
    some = f"The first {MOST_ROWS} of {len(cases):,}. " * (len(cases) > MOST_ROWS)
    caption = f"{some}{CASES} has every figure, and names each case's results folder."
    page.table("Cases", case_rows(cases.head(MOST_ROWS), keys, shown), caption, len(keys) + 1)
    failed = cases[cases.failure != ""].head(MOST_ROWS)
    page.notes(
        "Failures", (f"{_label(case, keys)}: {case.failure}" for _, case in failed.iterrows())
    )
    if len(done):
        with suppress(InputError):  # the cases' folders may have been removed to save room
            first = read_summary(folder / done.folder.iloc[0])
            page.notes(f"Assumed, for {_label(done.iloc[0], keys)}", first["assumptions"])
    return page


def _label(case: "pd.Series[Any]", keys: list[str]) -> str:
    return ", ".join(f"{key}={case[key]}" for key in keys)


def network_states(done: list[Json]) -> list[str]:
    """In how many of the finished cases the network was outside its limits, whoever caused it."""
    if not done or any(pd.isna(case["outside_steps"]) for case in done):  # an earlier version's
        return []
    cases = counted(len(done), "finished case")
    if not (outside := sum(case["outside_steps"] > 0 for case in done)):
        return [f"The network stayed within its voltage limits and ratings in {cases}."]
    steps = counted(int(max(case["outside_steps"] for case in done)), "step")
    line = f"The network was outside its limits in {outside:,} of {cases}: in up to {steps}"
    customers = [case["customers_outside_limits"] for case in done]
    if any(map(pd.isna, customers)):  # an earlier version did not count them
        return [f"{line}."]
    most = counted(int(max(customers)), "customer")
    return [f"{line}, with up to {most} outside the voltage limits."]


def _sentences(cases: pd.DataFrame, done: pd.DataFrame) -> list[str]:
    lines = [f"{len(done):,} of {counted(len(cases), 'case')} finished."]
    if done.empty:
        return lines
    lines += network_states([dict(case) for _, case in done.iterrows()])
    held = done.violation_steps == 0
    served = held & (done.unmet_kwh <= UNMET_KWH) & ~(done.discomfort_kh > COLD_KH)
    lines.append(
        f"The devices caused no violation in {counted(int(held.sum()), 'case')}, and in "
        f"{served.sum():,} of these everyone was served too."
    )
    if not held.all():
        first = done.violated[~held].value_counts()
        limit, _, element = str(first.index[0]).partition(" ")
        lines.append(
            f"In {first.iloc[0]:,} of the {counted(int(first.sum()), 'other')}, no limit broke "
            f"more often than {LIMITS[limit].format(element)}."
        )
    if done.currency.nunique() == 1 and done.social_cost.notna().all():
        span = f"{done.social_cost.min():z,.2f} to {done.social_cost.max():z,.2f}"
        lines.append(f"The social cost was {span} {done.currency.iloc[0]}.")
    lines += outstanding_warning(done.open_kwh, done.delivered_kwh)
    if inherited := int((done.inherited_violation_steps > 0).sum()):
        lines.append(f"In {counted(inherited, 'case')}, {INHERITED}.")
    return lines + earlier_version(int((done[EARLIER] == "True").sum()))


def outcomes(cases: pd.DataFrame, varied_keys: list[str]) -> tuple[Json, str]:
    """Against the key with most values, a number if one is. The other keys make the lines."""
    done = cases[cases.status == "done"]
    varied = {key: cases[key].unique() for key in varied_keys}
    labels = {
        key: label
        for key, (label, _) in shown_figures(cases).items()
        if key not in PARTS and (not key.endswith("_cost") or done.currency.nunique() == 1)
    }

    def is_number(key: str) -> bool:
        return bool(pd.to_numeric(pd.Series(varied[key]), errors="coerce").notna().all())

    keys = [key for key in varied if key != "seed" and len(varied[key]) > 1] or ["seed"]
    across = max(keys, key=lambda key: (is_number(key), len(varied[key])))
    others = [key for key in keys if key != across]
    names = done.apply(lambda case: _label(case, others) or "All cases", axis=1)
    groups = list(done.groupby(names, sort=False))
    numeric = is_number(across)

    def trace(number: int, name: str, own: pd.DataFrame, column: str) -> Json:
        x = pd.to_numeric(own[across]) if numeric else own[across].map(literal)
        by_x = own[column].groupby(x, sort=numeric).agg(["mean", "min", "max"])
        mode = "lines+markers" if numeric else "markers"
        up, down = numbers(by_x["max"] - by_x["mean"]), numbers(by_x["mean"] - by_x["min"])
        spread = {"array": up, "arrayminus": down, "thickness": 1, "color": style_of(number)[0]}
        drawn = series(number, name, by_x.index.tolist(), by_x["mean"], mode)
        return drawn | {"error_y": spread} if len(own) > len(by_x) else drawn

    def panel(column: str, label: str) -> Panel:
        traces = [trace(k, str(n), own, column) for k, (n, own) in enumerate(groups[: len(STYLES)])]
        return Panel(label, traces, axis={} if done[column].any() else ALL_ZERO)

    panels = [panel(column, label) for column, label in labels.items()]
    axis = x_axis(across, type="linear" if numeric else "category")
    caption = "Of the cases that finished."
    if across != "seed" and len(varied["seed"]) > 1:
        caption += " A point is the mean over the seeds, and its bar their range."
    if len(groups) > len(STYLES):
        caption += f" Only the first {len(STYLES)} of {len(groups):,} combinations are drawn."
    return chart(f"Outcomes by {across}", axis, panels, 140), caption


def case_rows(cases: pd.DataFrame, keys: list[str], shown: dict[str, tuple[str, str]]) -> Rows:
    body = (
        [
            *case[[*keys, "status"]],
            *(
                "-" if pd.isna(case[k]) else format(case[k], style)
                for k, (_, style) in shown.items()
            ),
        ]
        for _, case in cases.iterrows()
    )
    return [[*keys, "Status", *(label for label, _ in shown.values())], *body]

"""A sweep's cases, as rows and in words."""

from math import inf
from typing import Any

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.page import Rows, marked
from mosaik_nctc.report.sweep_marks import LIMIT_COLUMNS
from mosaik_nctc.results.criteria import FAULTS
from mosaik_nctc.results.verdict import COLD_KH, CURTAILED_KWH

SWEEP, CASES = "sweep.json", "sweep.csv"
EARLIER = "earlier_version"
LINKS = (
    "Each row links to its run's report, or until mosaik-nctc report DIR --runs has written "
    "those, to its folder."
)
FIGURES = {
    "outside_steps": ("Outside limits, steps", ",.0f"),
    "customers_outside_limits": ("Customers outside", ",.0f"),
    "violation_steps": ("Violations, steps", ",.0f"),
    "v_min_pu": ("Lowest voltage, pu", ".4f"),
    "v_max_pu": ("Highest voltage, pu", ".4f"),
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
NEAR_CEILING_PU = 0.02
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
    sums += LIMIT_COLUMNS.values()
    texts = ["status", "failure", "currency", "passes", "faults", "broke", "folder", EARLIER]
    cases = table.reindex(columns=[*keys, *texts, *sums])
    cases["passes"] = cases.passes.astype(str).map({"True": True, "False": False})
    cases[["faults", "broke"]] = cases[["faults", "broke"]].astype(object).fillna("")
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
        and (key != "v_max_pu" or (done.v_max_pu > done.ceiling_pu - NEAR_CEILING_PU).any())
        and (key != "energy_cost" or done.social_cost.isna().any())  # version 0.1.0 has no other
    }


def page_figures(cases: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """Without the parts of the social cost, so that a row fits on a sheet."""
    return {key: own for key, own in shown_figures(cases).items() if key not in PARTS}


def earlier_version(count: int) -> list[str]:
    """A warning, if that many cases are kept from the version that judged limits differently."""
    return [
        f"Version 0.1.0 ran {counted(count, 'case')}, marked in the column `{EARLIER}`. It judged "
        "loading at first terminals only, and later corrections are missing from its figures. "
        "Pass --force to run all with this version."
    ] * bool(count)


def label_of(case: "pd.Series[Any]", keys: list[str]) -> str:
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


def _result(case: "pd.Series[Any]") -> str:
    if case.status != "done":
        return marked(case.status.replace("_", " "), False)
    if pd.isna(case.passes):
        return "not judged"
    faults = ", ".join(FAULTS[fault] for fault in case.faults.split())
    return marked("passes" if case.passes else f"fails: {faults}", case.passes)


def case_rows(cases: pd.DataFrame, keys: list[str], shown: dict[str, tuple[str, str]]) -> Rows:
    body = (
        [
            *case[keys],
            _result(case),
            *(
                "-" if pd.isna(case[k]) else format(case[k], style)
                for k, (_, style) in shown.items()
            ),
        ]
        for _, case in cases.iterrows()
    )
    return [[*keys, "Result", *(label for label, _ in shown.values())], *body]

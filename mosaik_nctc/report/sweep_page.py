"""The report of a sweep."""

import tomllib
from contextlib import suppress
from pathlib import Path

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report import sweep
from mosaik_nctc.report.page import KeyFigure, Page, enumerated, run_link, scenario_name
from mosaik_nctc.report.sweep_figure import TOPICS, outcomes
from mosaik_nctc.report.sweep_marks import marks, terms
from mosaik_nctc.results.criteria import FAULTS
from mosaik_nctc.results.legacy import with_network_state
from mosaik_nctc.results.network_verdict import INHERITED
from mosaik_nctc.results.parts import SCENARIO
from mosaik_nctc.results.reader import read_summary
from mosaik_nctc.results.verdict import outstanding_warning

MOST_ROWS, MOST_NAMED = 300, 8
KINDS = {
    "under_voltage": "the voltage floor",
    "over_voltage": "the voltage ceiling",
    "loading": "a rating",
    "flexible_cap": "their cap",
}


def sweep_page(folder: Path, about: Json) -> Page:
    keys = list(about["varied"])
    table = pd.read_csv(folder / sweep.CASES, dtype=str, keep_default_na=False)
    table, told = (table, about["terms"]) if "terms" in about else _judged_now(folder, table)
    cases = sweep.as_cases(table, keys)
    done = cases[cases.status == "done"]
    fixed = "".join(f" Set for all: {key}={value}." for key, value in about["set"].items())
    varied = "; ".join(f"{key} ({counted(len(v), 'value')})" for key, v in about["varied"].items())
    page = Page(
        f"Sweep: {scenario_name(about, folder)}",
        " ".join([f"Varied: {varied}.{fixed}", *told]),
        _verdict(cases, done, keys),
        _key_figures(done),
    )
    for topic in list(TOPICS)[1:] if len(done) else ():
        page.figure(*outcomes(cases, keys, topic))
    head, *rows = sweep.case_rows(cases.head(MOST_ROWS), keys, sweep.page_figures(cases))
    runs = enumerate(zip(cases.folder, rows, strict=False), 1)
    linked = [[run_link(str(number), folder, run), *row] for number, (run, row) in runs]
    some = f"The first {MOST_ROWS} of {len(cases):,}. " * (len(cases) > MOST_ROWS)
    caption = f"{some}{sweep.CASES} has every figure. {sweep.LINKS}"
    page.table("Cases", [["Case", *head], *linked], caption, len(keys) + 2)
    failed = cases[cases.failure != ""].head(MOST_ROWS)
    page.notes(
        "Why cases did not finish",
        (f"{sweep.label_of(case, keys)}: {case.failure}" for _, case in failed.iterrows()),
    )
    if len(done):
        with suppress(InputError):  # the cases' folders may have been removed to save room
            first = read_summary(folder / done.folder.iloc[0])
            page.notes(f"Assumed, for {sweep.label_of(done.iloc[0], keys)}", first["assumptions"])
    return page


def _judged_now(folder: Path, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Version 0.1.0 judged no case. Those whose folders are still there can be."""
    runs = {}
    for row, name in table.folder[table.status == "done"].items():
        with suppress(InputError, OSError):
            summary = with_network_state(folder / name, read_summary(folder / name))
            runs[row] = summary, tomllib.loads((folder / name / SCENARIO).read_text("utf-8"))
    judged = pd.DataFrame([marks(*run) for run in runs.values()], list(runs))
    return table.join(judged), terms(runs.values())


def _counts(cells: "pd.Series[str]", words: dict[str, str]) -> list[str]:
    """In how many cases each of the cells' words stands, the most first."""
    counts = cells.str.split().explode().value_counts()
    return [f"{words[str(key)]} in {counted(count, 'case')}" for key, count in counts.items()]


def _verdict(cases: pd.DataFrame, done: pd.DataFrame, keys: list[str]) -> list[str]:
    passed, failed = (int(done.passes.eq(mark).sum()) for mark in (True, False))
    everyone = counted(len(cases), "case")
    if not passed + failed:
        lines = [f"{len(done):,} of {everyone} finished."]
    else:
        lines = [f"{passed:,} of {everyone} passed."]
    safe = [
        f"{key}={value}"
        for key in keys
        for value, passes in cases.passes.eq(True).groupby(cases[key], sort=False).all().items()
        if passes and key != "seed"
    ]
    if 0 < len(safe) <= MOST_NAMED and passed < len(cases):
        lines.append(f"Every case passed that had {' or '.join(safe)}.")
    if failed:
        lines.append(f"{failed:,} failed, with {enumerated(_counts(done.faults, FAULTS))}.")
    if broke := _counts(done.broke, KINDS):
        lines.append(f"The devices broke {enumerated(broke)}.")
    if len(done) < len(cases):
        lines.append(f"{len(cases) - len(done):,} did not finish.")
    if unjudged := len(done) - passed - failed:
        lines.append(f"{unjudged:,} cannot be judged, since their folders are gone.")
    more = sweep.network_states([dict(case) for _, case in done.iterrows()])
    more += outstanding_warning(done.open_kwh, done.delivered_kwh)
    if inherited := int((done.inherited_violation_steps > 0).sum()):
        more.append(f"In {counted(inherited, 'case')}, {INHERITED}.")
    more += sweep.earlier_version(int((done[sweep.EARLIER] == "True").sum()))
    return [" ".join(own) for own in (lines, more) if own]


def _key_figures(done: pd.DataFrame) -> list[KeyFigure]:
    if done.empty:
        return []
    figures = [
        KeyFigure("Lowest voltage", f"{done.v_min_pu.min():.4f} pu", "in any case"),
        KeyFigure("Highest loading", f"{done.max_loading_pct.max():.1f}%", "in any case"),
    ]
    if done.currency.nunique() == 1 and done.social_cost.notna().all():
        span = f"{done.social_cost.min():z,.2f} to {done.social_cost.max():z,.2f}"
        figures.append(KeyFigure("Social cost", span, done.currency.iloc[0]))
    return figures

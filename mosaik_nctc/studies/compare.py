"""The strategies, side by side on the same inputs and seeds."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.report.comparison import COMPARISON, GAINS
from mosaik_nctc.report.comparison_seeds import assumed_over_seeds, notes_over_seeds, run_folder
from mosaik_nctc.report.page import REPORT
from mosaik_nctc.report.study_plots import ComparisonPlots
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.parts import SUMMARY
from mosaik_nctc.results.reader import Results, open_results, read_summary
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.draft import Draft
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.simulation.results_folder import require_free
from mosaik_nctc.simulation.run import Progress, run_locked
from mosaik_nctc.studies.arguments import (
    chosen_strategies,
    naming_arguments,
    out_folder,
    whole_number,
)
from mosaik_nctc.studies.summary_row import summary_row

BASELINE = "uncontrolled"
Runs = dict[tuple[str, int], Results]
"""By strategy and seed."""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` gives."""

    table: pd.DataFrame
    """A row per `strategy` and `seed`: its `status`, the summary's figures, and the gains."""
    notes: list[str]
    """What the figures would otherwise hide, and what the runs assumed."""
    runs: Runs
    """Each run's `Results`, as `runs["transactive", 1]`."""

    @property
    def plot(self) -> ComparisonPlots:
        return ComparisonPlots(self.table, self.runs)

    def __repr__(self) -> str:
        return f"<Comparison of {len(self.runs)} runs: see .table, .notes, .plot and .runs>"


def compare(
    scenario: ScenarioLike,
    strategies: Iterable[str] | None = None,
    seeds: int = 1,
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run each of `strategies`, or else all, on the same `seeds` seeds from the scenario's own.

    Gains are in the scenario's currency, over `uncontrolled` on the same seed. A run that does not
    converge stops no other: it logs a warning, and its row has a `failure` and no figures. `out`
    gets each run's folder and a report, and `force` overwrites earlier ones.

    ```
    table = compare("danish-lv", ["uncontrolled", "transactive"], seeds=5).table
    print(table.groupby("strategy").gain_total.describe())
    ```
    """
    with naming_arguments():
        names, count = chosen_strategies(strategies, "strategies"), whole_number("seeds", seeds)
        runs = run_strategies(
            load_scenario(scenario), names, count, out_folder(out), force, progress
        )
    entries = summaries(runs)
    for failure in failures(entries):
        logging.getLogger("mosaik_nctc").warning(failure)
    notes = [*notes_over_seeds(entries), *assumed_over_seeds(entries)]
    return Comparison(pd.DataFrame(map(_row, entries)), notes, runs)


def run_strategies(
    scenario: Scenario,
    strategies: Sequence[str],
    seeds: int,
    out: Path | None,
    force: bool,
    progress: Progress | None,
) -> Runs:
    scenario = _noting_fixed_seeds(scenario) if seeds > 1 else scenario
    scenarios = {
        (name, seed): with_strategy(load_scenario(scenario, {"seed": seed}), name)
        for name in strategies
        for seed in range(scenario.seed, scenario.seed + seeds)
    }
    if out is None:
        scratch = ScratchFolder()
        try:
            runs = _run_each(scenarios, scratch.path, force, progress, kept=False)
        except BaseException:
            scratch.remove()
            raise
        return {key: scratch.kept_by(results) for key, results in runs.items()}
    with FolderLock(out):
        require_free(out, force)
        runs = _run_each(scenarios, out, force, progress, kept=True)
        write_json(out / COMPARISON, as_stored(summaries(runs)))
        write_report(out)
    return runs


def _noting_fixed_seeds(scenario: Scenario) -> Scenario:
    draft = Draft.of(scenario)
    if fixed := [f"seeds.{purpose}" for purpose in draft.document.get("seeds", ())]:
        draft.notes.append(f"The same on every seed of this comparison: {', '.join(fixed)}.")
    return draft.checked()


@pooled_engines()
def _run_each(
    scenarios: dict[tuple[str, int], Scenario],
    root: Path,
    force: bool,
    progress: Progress | None,
    kept: bool,
) -> Runs:
    """With several seeds, the runs get no reports of their own, at some 5 MB each."""
    several = len({seed for _, seed in scenarios}) > 1
    folders = {key: root / run_folder(*key, several) for key in scenarios}
    for folder in folders.values():
        FolderLock(folder).release()  # a busy one is refused before anything is replaced
    for name in (COMPARISON, REPORT):
        (root / name).unlink(missing_ok=True)
    runs: Runs = {}

    def advance(done: int, total: int) -> None:
        if progress:
            progress(len(runs) * total + done, len(scenarios) * total)

    for key, folder in folders.items():
        with FolderLock(folder) as lock:
            try:
                runs[key] = run_locked(
                    scenarios[key], lock, force, advance, reported=kept and not several, kept=kept
                )
            except ConvergenceError:
                if not (folder / SUMMARY).exists() or read_summary(folder)["complete"]:
                    raise  # it failed before it began, so what the folder holds is not its own
                runs[key] = open_results(folder)
    return runs


def summaries(runs: Runs) -> list[Json]:
    """Each run's summary, with its `strategy`, its `seed` and its `gain` over the baseline."""
    entries = []
    for (strategy, seed), run in runs.items():
        baseline, gain = runs.get((BASELINE, seed)), None
        if baseline and baseline.summary["complete"] and run.summary["complete"]:
            gain = gains(run.summary, baseline.summary)
        entries.append({"strategy": strategy, "seed": seed, **run.summary, "gain": gain})
    return entries


def as_stored(entries: list[Json]) -> Any:
    """As `compare.json` has them: a list, or for a single seed a table by strategy."""
    if len({entry["seed"] for entry in entries}) > 1:
        return entries
    return {
        entry["strategy"]: {k: v for k, v in entry.items() if k not in ("strategy", "seed")}
        for entry in entries
    }


def failures(entries: list[Json]) -> list[str]:
    label = "{strategy}, seed {seed}" if len({e["seed"] for e in entries}) > 1 else "{strategy}"
    return [f"{label.format_map(e)}: {e['failure']}" for e in entries if e["failure"]]


def _row(entry: Json) -> Json:
    """Figures over part of a run would be read as if they were over all of it."""
    done, gain = entry["complete"], entry["gain"] or {}
    return (
        {key: entry[key] for key in ("strategy", "seed")}
        | {"status": "done" if done else "not_converged"}
        | (summary_row(entry) if done else {})
        | {f"gain_{side}": gain.get(side, float("nan")) for side in GAINS}
        | {"failure": entry["failure"] or ""}
    )

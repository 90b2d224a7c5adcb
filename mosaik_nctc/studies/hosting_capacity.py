"""Hosting capacity: the most EVs that each strategy serves, over random placements."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.report.capacity import ANSWER, cautions, meaning, network_states
from mosaik_nctc.report.study_plots import CapacityPlots
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.arguments import (
    chosen_strategies,
    naming_arguments,
    out_folder,
    whole_number,
    without_flags,
)
from mosaik_nctc.studies.batch.workers import WorkerSettings, start_workers
from mosaik_nctc.studies.capacity_search import CapacitySearch, SearchSettings

COLUMNS = (
    "evs",
    "median_evs",
    "highest_evs",
    "at_least",
    "monotone",
    "seed",
    "reason",
    "limit",
    "element",
    "default_rating",
)


@dataclass(frozen=True, eq=False, repr=False)
class HostingCapacity:
    """What `capacity` gives."""

    table: pd.DataFrame
    """A row per `strategy`: the `evs` of its worst placement, and why one more fails."""
    notes: list[str]
    """What the counts mean, and what they would otherwise hide."""
    summary: dict[str, Json]
    """By strategy, as in `capacity.json`: every placement and every run."""

    @property
    def plot(self) -> CapacityPlots:
        return CapacityPlots(self.summary)

    def __repr__(self) -> str:
        return f"<HostingCapacity under {', '.join(self.summary)}: see .table, .notes and .plot>"


def capacity(
    scenario: ScenarioLike,
    strategies: Iterable[str] | None = None,
    *,
    placements: int = 3,
    max_unmet_pct: float = 0.5,
    checks: int = 2,
    max_evs: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> HostingCapacity:
    """Find the most EVs that each strategy serves in each of `placements` seeds, up to `max_evs`.

    A count is served if no step has a violation and at most `max_unmet_pct` per cent of the EVs'
    energy goes unmet. The `checks` counts below each answer are run too. It takes about ten runs
    per strategy and placement, on `workers` processes (one per core) or a Dask `scheduler`.

    ```
    print(capacity("danish-lv", ["uncontrolled"], placements=10).table.evs)
    ```
    """
    with naming_arguments():
        settings = SearchSettings(
            chosen_strategies(strategies, "strategies"),
            whole_number("placements", placements),
            max_unmet_pct,
            whole_number("checks", checks, least=0),
            None if max_evs is None else whole_number("max_evs", max_evs),
        )
        answers = find_capacity(
            load_scenario(scenario),
            settings,
            out_folder(out),
            force,
            WorkerSettings(workers, scheduler),
        )
    rows = [
        {"strategy": name} | {key: own[key] for key in COLUMNS} for name, own in answers.items()
    ]
    notes = [*network_states(answers), *meaning(answers), *cautions(answers)]
    return HostingCapacity(pd.DataFrame(rows), list(map(without_flags, notes)), answers)


def find_capacity(
    scenario: Scenario,
    settings: SearchSettings,
    out: Path | None,
    force: bool,
    where: WorkerSettings,
    on_trial: Callable[[str, int, Json], None] = lambda *_: None,
) -> dict[str, Json]:
    """Each strategy's answer, as `out` gets it in `capacity.json`."""
    search = CapacitySearch(scenario, settings)
    with FolderLock(out) if out else nullcontext():
        if out and not force and contents(out):
            raise InputError(f"{out} is not an empty folder. Choose another, or pass --force.")
        with start_workers(where, scenario.rules or ()) as workers:
            answers = search.find(workers, on_trial)
        if out:
            write_json(out / ANSWER, answers)
            write_report(out)
    return answers

"""A sweep: every combination of some values of a scenario's keys, as one table."""

import logging
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from typing import Any

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc.report.study_plots import SweepPlots
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.strategies import STRATEGY
from mosaik_nctc.studies.arguments import naming_arguments, out_folder, whole_number, without_flags
from mosaik_nctc.studies.batch.workers import WorkerSettings
from mosaik_nctc.studies.entrants import with_own_rules
from mosaik_nctc.studies.sweep_cases import CaseGrid
from mosaik_nctc.studies.variations import variations_of


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """What `sweep` gives."""

    table: pd.DataFrame
    """A row per case: the varied keys, `seed`, `status`, the summary's figures and `failure`."""
    notes: list[str]
    """What the figures would otherwise hide."""
    plot: SweepPlots

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.table)} cases: see .table, .notes and .plot>"


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]],
    seeds: int = 1,
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Sweep:
    """Run every combination of the values in `vary`, on `seeds` seeds from the scenario's own.

    `vary` maps dotted keys, or "strategy", to lists of values. A case that fails stops no other:
    it logs a warning, and its row has a `failure` and no figures. `out` keeps each case's results,
    and those that it already holds are not run again, unless with `force`. The cases run on
    `workers` processes (one per core), or on a Dask `scheduler`.

    ```
    table = sweep("danish-lv", {"grid.v_min_pu": [0.90, 0.92]}, seeds=3).table
    print(table.groupby("grid.v_min_pu").unmet_kwh.mean())
    ```
    """
    log = logging.getLogger("mosaik_nctc")
    with naming_arguments():
        folder, count = out_folder(out), whole_number("seeds", seeds)
        where = WorkerSettings(workers, scheduler)
        if isinstance(vary, Mapping) and STRATEGY in vary:
            base = load_scenario(scenario)
            loaded, named = with_own_rules(base, vary[STRATEGY], "vary['strategy']")
            scenario, vary = scenario if loaded is base else loaded, {**vary, STRATEGY: named}
        varied = variations_of(vary, load_scenario(scenario), None if count == 1 else count)
        with FolderLock(folder) if folder else nullcontext():
            grid = CaseGrid(scenario, {}, varied, folder, force)
            for line in grid.not_kept():
                log.warning(line)
            grid.run(where)
        failed = {c.label: c.outcome for c in grid.cases if c.outcome and not c.figures}
        if sum(one.status == "bad_input" for one in failed.values()) == len(grid.cases):
            raise InputError(next(iter(failed.values())).failure)
    for line in [*(f"{name}: {one.failure}" for name, one in failed.items()), *grid.versions()]:
        log.warning(without_flags(line))
    notes = [without_flags(line) for line in grid.notes()]
    return Sweep(grid.table(), notes, SweepPlots(pd.DataFrame(grid.rows()), list(varied)))

"""Hosting capacity: the most devices that each strategy serves, over random placements."""

from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.report.capacity import ANSWER, cautions, crowding, meaning, network_states
from mosaik_nctc.report.study_plots import CapacityPlots
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.criteria import Criteria
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, as_document
from mosaik_nctc.studies.arguments import (
    naming_arguments,
    out_folder,
    whole_number,
    without_flags,
)
from mosaik_nctc.studies.batch.workers import WorkerSettings, start_workers
from mosaik_nctc.studies.capacity_search import CapacitySearch, OnTrial, SearchSettings
from mosaik_nctc.studies.entrants import Entrants, chosen_strategies, with_own_rules

COLUMNS = ("at_least", "monotone", "seed", "reason", "limit", "element", "default_rating")


@dataclass(frozen=True, eq=False, repr=False)
class HostingCapacity:
    """What `capacity` gives."""

    table: pd.DataFrame
    """A row per `strategy`: its `evs`, `heat_pumps` or `pv`, and why one more fails."""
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
    strategies: Entrants | None = None,
    *,
    device: str = "evs",
    placements: int = 3,
    max_violation_pct: float | None = None,
    max_unmet_pct: float = Criteria.max_unmet_pct,
    max_cold_kh: float = Criteria.max_cold_kh,
    max_curtailed_pct: float = Criteria.max_curtailed_pct,
    checks: int | None = None,
    max_count: int | None = None,
    max_evs: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> HostingCapacity:
    """Find the most "evs", "heat_pumps" or "pv" (the `device`) that each strategy serves in each
    of `placements` seeds, up to `max_count`, which for EVs is also called `max_evs`.

    A count is served if at most `max_violation_pct` per cent of the steps have a violation (by
    default `dso.risk_pct`, or else none), `max_unmet_pct` of the EVs' energy goes unmet, rooms
    are `max_cold_kh` kelvin-hours too cold per house and day, and `max_curtailed_pct` of the PV's
    energy is curtailed. The `checks` counts below each answer are run too: by default two, or
    none if placements are nested. It takes five to ten runs per strategy and placement, on
    `workers` processes (one per core) or a Dask `scheduler`.

    ```
    print(capacity("danish-lv", ["uncontrolled"], placements=10).table.evs)
    ```
    """
    with naming_arguments():
        loaded, named = with_own_rules(load_scenario(scenario), strategies, "strategies")
        criteria = Criteria.of(
            as_document(loaded), max_violation_pct, max_unmet_pct, max_cold_kh, max_curtailed_pct
        )
        if max_evs is not None and (max_count is not None or device != "evs"):
            raise InputError("max_evs is max_count for EVs. Pass only max_count.")
        name, most = ("max_count", max_count) if max_evs is None else ("max_evs", max_evs)
        settings = SearchSettings(
            chosen_strategies(named, "strategies", loaded),
            device,
            whole_number("placements", placements),
            criteria,
            None if checks is None else whole_number("checks", checks, least=0),
            None if most is None else whole_number(name, most),
        )
        where = WorkerSettings(workers, scheduler)
        answers = find_capacity(loaded, settings, out_folder(out), force, where)
    columns = [device, f"median_{device}", f"highest_{device}", *COLUMNS]
    rows = [
        {"strategy": name} | {key: own[key] for key in columns} for name, own in answers.items()
    ]
    notes = [*network_states(answers), *crowding(answers), *meaning(answers), *cautions(answers)]
    return HostingCapacity(pd.DataFrame(rows), list(map(without_flags, notes)), answers)


def find_capacity(
    scenario: Scenario,
    settings: SearchSettings,
    out: Path | None,
    force: bool,
    where: WorkerSettings,
    on_trial: OnTrial = lambda *_: None,
) -> dict[str, Json]:
    """Each strategy's answer, as `out` gets it in `capacity.json`."""
    search = CapacitySearch(scenario, settings)
    with FolderLock(out) if out else nullcontext():
        if out and not force and contents(out):
            raise InputError(f"{out} is not an empty folder. Choose another, or pass --force.")
        with start_workers(where) as workers:
            answers = search.find(workers, on_trial)
        if out:
            write_json(out / ANSWER, answers)
            write_report(out)
    return answers

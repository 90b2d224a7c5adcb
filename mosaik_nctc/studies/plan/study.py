"""`plan`: runs the searches of all uptakes and strategies side by side, and writes the answer."""

import gc
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TypeVar

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.engine_pool import current_pool, pooled_engines
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.topology import outline
from mosaik_nctc.report.page import REPORT
from mosaik_nctc.report.plan import PLAN, PlanPlots
from mosaik_nctc.report.plan_verdict import cautions, verdict
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.verdict import assumed_under
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.scenario.schema import Scenario, source_of
from mosaik_nctc.scenario.strategies import strategies_of
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.studies.arguments import naming_arguments, out_folder
from mosaik_nctc.studies.batch.job import JobPacker
from mosaik_nctc.studies.batch.workers import WorkerSettings, start_workers
from mosaik_nctc.studies.entrants import chosen_strategies
from mosaik_nctc.studies.plan.cases import Cases, Street
from mosaik_nctc.studies.plan.catalogue import catalogue_of
from mosaik_nctc.studies.plan.choice import contenders, recommendation
from mosaik_nctc.studies.plan.entries import entry_of, hardest_case, with_year
from mosaik_nctc.studies.plan.periods import Calendar
from mosaik_nctc.studies.plan.runs import Order, Runs
from mosaik_nctc.studies.plan.search import Search
from mosaik_nctc.studies.plan.upgrades import Offers
from mosaik_nctc.studies.plan.year import read_year, span_days

FORMAT = 1
NESTED = 'Devices are placed by "households", so that a higher uptake keeps those of a lower one.'
RISK = (
    "dso.risk_pct tunes the DSO's margins, but a plan allows no step outside a limit, unlike "
    "compare and capacity. So a strategy that takes that risk may be charged for upgrades."
)
T = TypeVar("T")
Task = Generator[list[Order], list[Json], T]


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What `plan` gives."""

    table: pd.DataFrame
    """A row per uptake and strategy, with the keys of `plan --json`."""
    verdict: list[str]
    """The recommendation, after any warning that it rests on a default rating."""
    notes: list[str]
    """What the figures would otherwise hide."""
    plot: PlanPlots

    def __repr__(self) -> str:
        return f"<Plan of {len(self.table)} entries: see .verdict, .table, .notes and .plot>"


def plan(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Plan:
    """For each uptake and strategy of the scenario's `[plan]`, find the cheapest upgrades that
    carry it through a year, and its yearly cost.

    `out` keeps the report and every run's figures. Those that it already holds are not run again,
    unless with `force`. Without it, each entry's `folder` lasts as long as the result. The runs go
    to `workers` processes (one per core), or to a Dask `scheduler`.

    ```
    found = plan("growing-street")
    print(*found.verdict, found.table[["uptake_pct", "strategy", "annual_total"]], sep="\\n")
    ```
    """
    with naming_arguments():
        folder, where = out_folder(out), WorkerSettings(workers, scheduler)
        scratch = None if folder else ScratchFolder()
        folder = scratch.path if scratch else Path(folder or "")
        answer = make_plan(load_scenario(scenario), folder, force, where, reported=not scratch)
    table = pd.DataFrame(with_paths(answer, folder))
    found = Plan(table, verdict(answer), cautions(answer), PlanPlots(answer))
    return scratch.kept_by(found) if scratch else found


def with_paths(answer: Json, out: Path) -> list[Json]:
    """The entries, with folders that open from anywhere."""
    return [own | {"folder": str(out.resolve() / own["folder"])} for own in answer["entries"]]


class Planner:
    """All that the entries share. Every input is checked here, before any run."""

    def __init__(self, scenario: Scenario) -> None:
        self.settings = settings = scenario.plan or PlanSettings()
        # Each period takes the price level of the year's start, as one run of that year would.
        prices = prepare(scenario).prices
        fixed = {"plan": None, "placement": "households", "output.detailed": True}
        self.base = base = load_scenario(scenario, fixed | {"prices.level_per_kwh": prices.level})
        self._notes = [NESTED] * (scenario.placement != "households")
        self.currency, self._packer = prices.currency, JobPacker()
        try:
            strategies = chosen_strategies(
                settings.strategies, "plan.strategies", base, as_released=False
            )
            self.catalogue = catalogue_of(settings, prices.currency)
            survey = current_pool().survey(base.grid)
            stretches, self._gap = read_year(base, settings, survey)
            calendar = Calendar(base, settings, stretches)
            self.streets = [
                Street(base, pct, settings.placements, calendar) for pct in settings.uptake_pct
            ]
        except InputError as error:
            text = str(error).removeprefix(f"{source_of(base)}: ")
            raise InputError(f"{source_of(base)}: {text}") from None
        self._stretches, self.periods = len(stretches), calendar.periods
        with Circuit(base.grid) as circuit:
            self.offers, self._outline = Offers(circuit, settings, self.catalogue), outline(circuit)
        self.cases = [
            Cases(street, strategy, settings, survey)
            for street in self.streets
            for strategy in strategies
        ]
        self.cautions = [RISK] * any(own.base.dso and own.base.dso.risk_pct for own in self.cases)

    def _orders(self, scenarios: list[Scenario]) -> list[Order]:
        """Without notes, which change no figure."""
        jobs = (self._packer.pack(own, own.output.detailed) for own in scenarios)
        return [Order(replace(job, notes=())) for job in jobs]

    def task(self, search: Search, out: Path, tell: Callable[[Json], None]) -> Task[Json]:
        """One entry: its search, and then its hardest period once more, for the folder."""
        steps, cases = search.run(), search.cases
        try:
            scenarios = next(steps)
            while True:
                scenarios = steps.send((yield self._orders(scenarios)))
        except StopIteration as end:
            works = end.value
        entry, hardest = entry_of(search, works, self.catalogue), hardest_case(search, works)
        job = self._packer.pack(cases.scenario(hardest, works), True)
        name = "".join(letter if letter.isalnum() else "_" for letter in cases.strategy)
        folder = f"hardest/{cases.street.uptake_pct:g}-{name}-{Order(job).key[:8]}"
        (record,) = yield [Order(job, out / folder)]
        tell(entry)
        return entry | {"folder": folder, "assumptions": record.get("assumptions", [])}

    def years(
        self, street: Street, found: dict[Search, Json], tell: Callable[[Json], None]
    ) -> Task[list[Json]]:
        """One uptake's entries, after the whole years that the choice needs. Each that is run may
        change who contends."""
        entries = {own: entry for own, entry in found.items() if own.cases.street is street}
        which = self.settings.whole_year if street.estimator.sampled else "none"
        while which != "none":
            wanted = [own for own in entries.values() if own["passes"]]
            if which == "contenders":
                wanted = contenders(wanted, street.estimator)
            if not (due := [entry for entry in wanted if not entry["whole_year"]]):
                break
            search = next(own for own in entries if entries[own] is due[0])
            months = yield self._orders(search.cases.year(search.works))
            entries[search] = with_year(due[0], months, street.estimator)
            tell(entries[search])
        return list(entries.values())

    def answer(self, entries: list[Json]) -> Json:
        settings, days = self.settings, span_days(self.base, self.settings)
        assumed = assumed_under({own["strategy"]: own for own in entries})
        entries = [{k: v for k, v in own.items() if k != "assumptions"} for own in entries]
        by_uptake = [
            [own for own in entries if own["uptake_pct"] == u] for u in settings.uptake_pct
        ]
        described = strategies_of(self.base)
        return {
            "format": FORMAT,
            "complete": True,
            "scenario": source_of(self.base),
            "currency": self.currency,
            "settings": settings.model_dump(mode="json"),
            "recommendations": [
                recommendation(own, street.estimator, settings.annuity)
                for own, street in zip(by_uptake, self.streets, strict=True)
            ],
            "strategies": {own["strategy"]: described[own["strategy"]] for own in entries},
            "entries": entries,
            "periods": [{"start": own.start.isoformat(), "kind": own.kind} for own in self.periods],
            "days": days,
            "covered_days": self._stretches * settings.period_days,
            "first_gap": self._gap,
            "illustrations": self.catalogue.caution,
            "cautions": self.cautions,
            "assumptions": self._notes + assumed,
            "map": self._outline.encode(),
        }


def make_plan(
    scenario: Scenario,
    out: Path,
    force: bool,
    where: WorkerSettings,
    on_entry: Callable[[Json], None] = lambda _: None,
    reported: bool = True,
) -> Json:
    with ExitStack() as cleanup:
        cleanup.enter_context(pooled_engines())
        planner = Planner(scenario)
        cleanup.enter_context(FolderLock(out))
        if not force and not (out / PLAN).exists() and contents(out):
            raise InputError(f"{out} holds files of no plan. Choose another, or pass --force.")
        searches = [Search(cases, planner.offers) for cases in planner.cases]
        for search in searches:
            cleanup.callback(search.screen.circuit.close)
        # An engine that a thread of the pool collects may crash. These outlive the pool.
        gc.collect()
        workers = cleanup.enter_context(start_workers(where))
        if not (out / PLAN).exists():  # an earlier answer stays until there is a new one
            write_json(out / PLAN, {"format": FORMAT, "complete": False})
        runs = Runs(workers, out, force)
        tasks = [planner.task(search, out, on_entry) for search in searches]
        found = dict(zip(searches, _drive(tasks, runs), strict=True))
        years = _drive([planner.years(own, found, on_entry) for own in planner.streets], runs)
        answer = planner.answer([entry for entries in years for entry in entries])
        (out / REPORT).unlink(missing_ok=True)
        write_json(out / PLAN, answer)
        if reported:
            for folder in (out / entry["folder"] for entry in answer["entries"]):
                if folder.exists() and not (folder / REPORT).exists():
                    write_report(folder)
            write_report(out)
    return answer


def _drive(tasks: Sequence[Task[T]], runs: Runs) -> list[T]:
    """The tasks take turns in this thread, since OpenDSS crashes in one of a pool."""
    entries: dict[Task[T], T] = {}
    waiting: dict[Task[T], list[Future[Json]]] = {}

    def advance(task: Task[T], records: list[Json] | None) -> None:
        try:
            orders = next(task) if records is None else task.send(records)
        except StopIteration as end:
            entries[task] = end.value
        else:
            waiting[task] = [runs.start(order) for order in orders]

    for task in reversed(tasks):  # the highest uptake takes longest
        advance(task, None)
    while waiting:
        pending = [own for futures in waiting.values() for own in futures if not own.done()]
        if not (ready := [t for t, own in waiting.items() if all(f.done() for f in own)]):
            wait(pending, return_when=FIRST_COMPLETED)
        for task in ready:
            advance(task, [future.result() for future in waiting.pop(task)])
    return [entries[task] for task in tasks]

"""`Simulation`: a scenario that its caller steps, and may steer."""

import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.engine_pool import EnginePool
from mosaik_nctc.grid.opendss.environment import require_safe_thread
from mosaik_nctc.parties.policy import DispatchView, checked_power_kw
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.reader import Results, open_results
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.writer import mark_failed
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import source_of
from mosaik_nctc.simulation.launch import needs_mosaik
from mosaik_nctc.simulation.loop import Loop
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.results_folder import claim_locked
from mosaik_nctc.simulation.setups import setups


@dataclass(frozen=True)
class Observation:
    """A step before it is dispatched."""

    step: int
    time: datetime
    aggregators: dict[str, DispatchView]
    """By name: the bids, the prices, and as `default_kw` what the aggregator would award."""


@dataclass(frozen=True)
class StepResult:
    """A step after its power flow and its settlement."""

    step: int
    time: datetime
    feeder: dict[str, Any]
    """Its row of the table `feeder`, such as `v_min_pu` and `violation`."""
    power_kw: dict[str, float]
    """What each device drew, by name."""
    profit: dict[str, float]
    """What each aggregator received less what it paid, by name."""


class Simulation:
    """A scenario's parties in one process, without mosaik. Left alone, it gives `run`'s tables.

    ```
    simulation = Simulation("danish-lv")
    while not simulation.done:
        view = simulation.observe().aggregators["fo1"]
        simulation.step({"fo1": 0.9 * view.default_kw})
    print(simulation.results().summary["unmet_kwh"])
    ```

    The results go to `out`, or else to a folder that lasts as long as they are used. `force`
    overwrites earlier results. Raises `InputError` or `ConvergenceError`, after which only
    `results` and `reset` work.
    """

    def __init__(
        self, scenario: ScenarioLike, out: str | PathLike[str] | None = None, *, force: bool = False
    ) -> None:
        self._scenario = scenario = load_scenario(scenario)
        if key := needs_mosaik(scenario):
            raise InputError(
                f"{source_of(scenario)}: {key} needs mosaik, and a Simulation has none. Remove "
                "the key, or use `run`."
            )
        self._out, self._threads = out, ThreadpoolController()
        self._engines = EnginePool()
        weakref.finalize(self, self._engines.close)
        with self._engines.shared():
            self._prepared = prepare(scenario)
            self._start(force)

    def _start(self, force: bool) -> None:
        self._scratch = ScratchFolder() if self._out is None else None
        folder = self._scratch.path if self._scratch else Path(self._out or "")
        with ExitStack() as cleanup:
            lock = cleanup.enter_context(FolderLock(folder))
            start = claim_locked(lock, self._prepared, force)
            self._loop = Loop(
                setups(self._prepared, lock.folder, start), list(self._prepared.devices)
            )
            cleanup.callback(self._loop.close)
            self._close = weakref.finalize(self, cleanup.pop_all().close)
        self._folder, self._opened, self._steered = lock.folder, False, set[str]()

    @property
    def done(self) -> bool:
        return self._loop.step == self._loop.steps

    def observe(self) -> Observation:
        """The coming step's bids and prices. As a day begins, it is negotiated first."""
        self._open()
        views = {name: deepcopy(own.view()) for name, own in self._loop.aggregators.items()}
        return Observation(self._loop.step, self._time(), views)

    def step(self, actions: Mapping[str, Any] | None = None) -> StepResult:
        """Dispatch the coming step. `actions` holds, by aggregator, the kW for each of its bids,
        in place of `default_kw`. The DSO may cap them, and devices draw what they can of them."""
        self._open()
        loop, step, time = self._loop, self._loop.step, self._time()
        instead_kw = {name: self._checked(name, action) for name, action in (actions or {}).items()}
        for name in sorted(set(instead_kw) - self._steered):
            self._steered.add(name)
            loop.recorder.assume(
                f"Aggregator {name} was steered by a Simulation's caller, which scenario.toml does "
                "not describe."
            )
        with self._running():
            records, self._opened = loop.close_step(instead_kw), False
        if self.done:
            self._finish()
        return StepResult(
            step=step,
            time=time,
            feeder={key: cells[0] for key, cells in records["Feeder"]["tables"]["feeder"].items()},
            power_kw={
                name: power_kw
                for own in loop.fleets.values()
                for name, power_kw in zip(
                    own.setup.contracts.names, own.device_kw.tolist(), strict=True
                )
            },
            profit=_income(records, list(loop.aggregators)),
        )

    def reset(self, seed: int | None = None) -> None:
        """Start again, with this `seed` in place of the scenario's or else with the last one.

        What was written to `out` is overwritten.
        """
        require_safe_thread()
        with self._engines.shared():
            if seed is not None:
                self._prepared = prepare(load_scenario(self._scenario, {"seed": seed}))
            self._close()
            self._start(force=True)

    def results(self) -> Results:
        """Those of the finished planning days."""
        results = open_results(self._folder)
        return self._scratch.kept_by(results) if self._scratch else results

    def _open(self) -> None:
        require_safe_thread()
        if not self._close.alive:
            ended = "is done" if self.done else "has failed"
            raise InputError(f"This Simulation {ended}. Call results(), or reset().")
        if not self._opened:
            with self._running():
                self._loop.open_step()
            self._opened = True

    def _time(self) -> datetime:
        axis = self._prepared.axis
        return datetime.fromtimestamp(axis.time_s(self._loop.step), axis.zone)

    def _checked(self, name: str, action: Any) -> Vector:
        steered = {n: a for n, a in self._loop.aggregators.items() if not a.setup.independent}
        if name not in steered:
            raise InputError(
                f"actions: there is no aggregator {name!r} to steer."
                f"{did_you_mean(str(name), steered)} Name one of: {', '.join(steered)}."
            )
        own = steered[name]
        return checked_power_kw(f"actions[{name!r}] holds", action, own.view(), own.rating_kw)

    @contextmanager
    def _running(self) -> Iterator[None]:
        """A step that fails part-way cannot be taken again, so it ends the run."""
        try:
            with self._threads.limit(limits=1):  # more threads would change the last digits
                yield
        except BaseException as error:
            if isinstance(error, InputError):
                mark_failed(self._folder, str(error))
            self._close()
            raise

    def _finish(self) -> None:
        try:
            if self._out is not None:
                write_report(self._folder)
        finally:
            self._close()


def _income(records: dict[str, Json], parties: list[str]) -> dict[str, float]:
    income = dict.fromkeys(parties, 0.0)
    for ledger in filter(None, (record["tables"].get("ledger") for record in records.values())):
        for side, sign in (("payee", 1), ("payer", -1)):
            for party, amount in zip(ledger[side], ledger["amount"], strict=True):
                if party in income:
                    income[party] += sign * amount
    return income

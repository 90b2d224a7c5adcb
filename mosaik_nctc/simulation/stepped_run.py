"""The plain loop with its folder and its engines, for a caller who takes each step itself."""

import weakref
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

from threadpoolctl import ThreadpoolController

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._interrupts import interruptible
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.engine_pool import EnginePool
from mosaik_nctc.grid.opendss.environment import require_safe_thread
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.reader import Results, open_results
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.writer import mark_failed
from mosaik_nctc.scenario.schema import Scenario, source_of
from mosaik_nctc.simulation.launch import needs_mosaik, refuse_outside_devices
from mosaik_nctc.simulation.loop import Loop
from mosaik_nctc.simulation.prepare import PreparedRun, prepare
from mosaik_nctc.simulation.results_folder import claim_locked
from mosaik_nctc.simulation.setups import setups


class SteppedRun:
    """What `Simulation` and `gym.AggregatorEnv` are made of."""

    def __init__(self, scenario: Scenario, out: str | PathLike[str] | None, force: bool) -> None:
        self._out, self._threads = out, ThreadpoolController()
        self._engines = EnginePool()
        weakref.finalize(self, self._engines.close)
        self._start(self.prepare(scenario), force)

    def prepare(self, scenario: Scenario) -> PreparedRun:
        """For `restart`. The run that is under way is not touched."""
        refuse_outside_devices(scenario)
        if key := needs_mosaik(scenario):
            raise InputError(
                f"{source_of(scenario)}: {key} needs mosaik, and a Simulation has none. Remove "
                "the key, or use `run`."
            )
        require_safe_thread()
        with self._engines.shared():
            return prepare(scenario)

    def restart(self, prepared: PreparedRun) -> None:
        require_safe_thread()
        self._end()
        self._start(prepared, force=True)

    def _start(self, prepared: PreparedRun, force: bool) -> None:
        self.prepared = prepared
        self._scratch = ScratchFolder() if self._out is None else None
        folder = self._scratch.path if self._scratch else Path(self._out or "")
        with self._engines.shared(), ExitStack() as cleanup:
            lock = cleanup.enter_context(FolderLock(folder))
            start = claim_locked(lock, prepared, force)
            self.loop = Loop(setups(prepared, lock.folder, start), list(prepared.devices))
            cleanup.callback(self.loop.close)
            self._end = weakref.finalize(self, cleanup.pop_all().close)
        self._folder, self._opened, self._steered = lock.folder, False, set[str]()

    @property
    def done(self) -> bool:
        return self.loop.step == self.loop.steps

    def open_step(self) -> None:
        """Unless the coming step is open already."""
        require_safe_thread()
        if not self._end.alive:
            ended = "is done" if self.done else "has failed"
            raise InputError(f"This Simulation {ended}. Call results(), or reset().")
        if not self._opened:
            with self._running():
                self.loop.open_step()
            self._opened = True

    def close_step(self, instead_kw: Mapping[str, Vector]) -> dict[str, Json]:
        """See `Loop.close_step`."""
        self.open_step()
        for name in sorted(set(instead_kw) - self._steered):
            self._steered.add(name)
            self.loop.recorder.assume(
                f"Aggregator {name} was steered by a Simulation's caller, which scenario.toml does "
                "not describe."
            )
        with self._running():
            records, self._opened = self.loop.close_step(instead_kw), False
        if self.done:
            self._finish()
        return records

    def results(self) -> Results:
        results = open_results(self._folder)
        return self._scratch.kept_by(results) if self._scratch else results

    def close(self) -> None:
        self._end()
        self._engines.close()

    @contextmanager
    def _running(self) -> Iterator[None]:
        """A step that fails part-way cannot be taken again, so it ends the run."""
        try:
            # More threads would change the last digits.
            with interruptible(), self._threads.limit(limits=1):
                yield
        except BaseException as error:
            if isinstance(error, InputError):
                mark_failed(self._folder, str(error))
            self._end()
            raise

    def _finish(self) -> None:
        try:
            if self._out is not None:
                write_report(self._folder)
        finally:
            self._end()


def income(records: dict[str, Json], parties: list[str]) -> dict[str, float]:
    """What each received less what it paid in this step, whoever booked it."""
    net = dict.fromkeys(parties, 0.0)
    for ledger in filter(None, (record["tables"].get("ledger") for record in records.values())):
        for side, sign in (("payee", 1), ("payer", -1)):
            for party, amount in zip(ledger[side], ledger["amount"], strict=True):
                if party in net:
                    net[party] += sign * amount
    return net

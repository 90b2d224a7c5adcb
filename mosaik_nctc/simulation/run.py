"""Runs one scenario from its start or its last finished day to its end."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from os import PathLike
from pathlib import Path

from threadpoolctl import threadpool_limits

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._interrupts import interruptible
from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.parts import SUMMARY
from mosaik_nctc.results.reader import Results, open_results
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.writer import mark_failed
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.simulation.launch import needs_mosaik, refuse_outside_devices
from mosaik_nctc.simulation.loop import Loop
from mosaik_nctc.simulation.mosaik_world import run_world
from mosaik_nctc.simulation.prepare import PreparedRun, prepare
from mosaik_nctc.simulation.results_folder import claim_locked, require_free
from mosaik_nctc.simulation.setups import Start, setups

Progress = Callable[[int, int], None]


def run(
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Run a scenario and write its results and report to `out`, or keep them with the `Results`.

    `force` overwrites earlier results, and `resume` goes on after their last finished day.
    `progress` is called with the steps done and their total. Raises `InputError` or
    `ConvergenceError`; once the simulation has begun, the results so far are kept.
    """
    scenario = load_scenario(scenario)
    if out is not None:
        with FolderLock(Path(out)) as lock:
            require_free(Path(out), force, resume)
            return run_locked(scenario, lock, force, progress, resume=resume, on_mosaik=True)
    if resume:
        raise InputError("There is nothing to resume without a results folder. Name it as `out`.")
    scratch = ScratchFolder()
    try:
        with FolderLock(scratch.path) as lock:
            results = run_locked(
                scenario, lock, force, progress, reported=False, kept=False, on_mosaik=True
            )
    except BaseException:
        scratch.remove()
        raise
    return scratch.kept_by(results)


def run_unreported(
    scenario: ScenarioLike, out: Path, force: bool = False, progress: Progress | None = None
) -> Results:
    """For a folder that nobody opens by itself, where a report would only take room."""
    with FolderLock(out) as lock:
        return run_locked(load_scenario(scenario), lock, force, progress, reported=False)


@interruptible()
def run_locked(
    scenario: Scenario,
    lock: FolderLock,
    force: bool,
    progress: Progress | None,
    *,
    resume: bool = False,
    reported: bool = True,
    kept: bool = True,
    on_mosaik: bool = False,
) -> Results:
    """Run into a folder that the caller has locked. It is `kept` unless it is a temporary one.

    The plain loop gives the same tables as mosaik, and is taken where no party is remote.
    """
    folder = lock.folder
    with ExitStack() as last, pooled_engines():  # the engines go before the report is drawn
        refuse_outside_devices(scenario)
        prepared = prepare(scenario)
        start = claim_locked(lock, prepared, force, resume)
        if reported:
            last.enter_context(_reporting(folder))
        if start.step < prepared.axis.steps:
            with _marked_if_failed(folder, kept):
                _simulate(prepared, folder, start, progress, on_mosaik)
    return open_results(folder)


@contextmanager
def _reporting(folder: Path) -> Iterator[None]:
    """A failed run gets a report too, unless that would hide its error."""
    try:
        yield
    except (InputError, ConvergenceError):
        with suppress(InputError, OSError):
            write_report(folder)
        raise
    write_report(folder)


@contextmanager
def _marked_if_failed(folder: Path, kept: bool) -> Iterator[None]:
    """The Recorder itself marks a run that did not converge."""
    try:
        with interruptible():
            yield
    except InputError as error:
        mark_failed(folder, str(error))
        if kept and (folder / SUMMARY).exists():
            error.add_note(f"The finished days are in {folder}, marked as incomplete.")
        raise


def _simulate(
    prepared: PreparedRun, folder: Path, start: Start, progress: Progress | None, on_mosaik: bool
) -> None:
    def on_step(steps_done: int) -> None:
        if progress:
            progress(steps_done, prepared.axis.steps)

    # The matrices are small: more threads only slow them, and change the last digits.
    with threadpool_limits(1):
        if on_mosaik or needs_mosaik(prepared.scenario):
            return run_world(prepared, folder, start, on_step)
        with closing(Loop(setups(prepared, folder, start), list(prepared.devices))) as loop:
            loop.run(on_step)

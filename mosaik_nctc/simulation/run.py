"""Runs one scenario in a mosaik world of its own."""

import asyncio
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from os import PathLike
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp

import mosaik
from threadpoolctl import threadpool_limits

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.parts import SUMMARY
from mosaik_nctc.results.reader import Results, open_results
from mosaik_nctc.results.writer import mark_failed
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.simulation.mosaik_world import loop_iterations, wire
from mosaik_nctc.simulation.prepare import Study, prepare
from mosaik_nctc.simulation.results_folder import claim_locked, require_free
from mosaik_nctc.simulation.setups import Start
from mosaik_nctc.simulation.wall_clock import Pace, ticks_per_step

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
            return run_locked(scenario, lock, force, progress, resume=resume)
    if resume:
        raise InputError("There is nothing to resume without a results folder. Name it as `out`.")
    folder = Path(mkdtemp(prefix="mosaik-nctc-"))
    try:
        with FolderLock(folder) as lock:
            results = run_locked(scenario, lock, force, progress, reported=False, kept=False)
    except BaseException:
        rmtree(folder, ignore_errors=True)
        raise
    weakref.finalize(results, rmtree, folder, ignore_errors=True)
    return results


def run_unreported(
    scenario: ScenarioLike, out: Path, force: bool = False, progress: Progress | None = None
) -> Results:
    """For a folder that nobody opens by itself, where a report would only take room."""
    with FolderLock(out) as lock:
        return run_locked(load_scenario(scenario), lock, force, progress, reported=False)


def run_locked(
    scenario: Scenario,
    lock: FolderLock,
    force: bool,
    progress: Progress | None,
    *,
    resume: bool = False,
    reported: bool = True,
    kept: bool = True,
) -> Results:
    """Run into a folder that the caller has locked. It is `kept` unless it is a temporary one."""
    study, folder = prepare(scenario), lock.folder
    start = claim_locked(lock, study, force, resume)
    with _reporting(folder) if reported else nullcontext():
        if start.step < study.axis.steps:
            with _marking(folder, kept):
                simulate(study, folder, start, progress)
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
def _marking(folder: Path, kept: bool) -> Iterator[None]:
    """The Recorder itself marks a run that did not converge."""
    try:
        yield
    except InputError as error:
        mark_failed(folder, str(error))
        if kept and (folder / SUMMARY).exists():
            error.add_note(f"The finished days are in {folder}, marked as incomplete.")
        raise


def simulate(study: Study, folder: Path, start: Start, progress: Progress | None) -> None:
    outer = asyncio._get_running_loop()
    if outer is None:
        return _simulate(study, folder, start, progress)
    # In a notebook, this thread's event loop is taken, and mosaik needs one of its own. So that
    # loop is set aside. A new thread could crash OpenDSS: see grid.environment.
    asyncio._set_running_loop(None)
    try:
        return _simulate(study, folder, start, progress)
    finally:
        asyncio.set_event_loop(outer)
        asyncio._set_running_loop(outer)


def _simulate(study: Study, folder: Path, start: Start, progress: Progress | None) -> None:
    axis, rt_factor = study.axis, study.scenario.parties.rt_factor
    ticks, done = ticks_per_step(axis.step_s, rt_factor), start.step
    pace = Pace(axis.step_s, rt_factor)

    def on_step(steps_done: int) -> None:
        nonlocal done
        done = steps_done
        pace.step_done()
        if progress:
            progress(done, axis.steps)

    world = mosaik.World(
        time_resolution=axis.step_s / ticks,
        cache=False,
        max_loop_iterations=loop_iterations(study.scenario),
        skip_greetings=True,
        configure_logging=False,
    )
    # The matrices are small: more threads only slow them, and change the last digits.
    with threadpool_limits(1), ExitStack() as cleanup, world:
        wire(world, study, folder, start, on_step, cleanup, own_world=True)
        try:
            with pace.kept():
                world.run(ticks * (axis.steps - start.step), rt_factor, print_progress=False)
        finally:
            _cancel_tasks(world.loop)
    if done < axis.steps:  # mosaik swallows an interrupt that comes between two steps
        raise KeyboardInterrupt


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """After an error, mosaik leaves the other simulators waiting, and asyncio would complain."""
    if tasks := asyncio.all_tasks(loop):
        for task in tasks:
            task.cancel()
        loop.run_until_complete(asyncio.gather(*tasks, return_exceptions=True))

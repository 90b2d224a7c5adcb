"""Runs each strategy on each seed into a folder of its own, and goes on after a stop."""

from concurrent.futures import as_completed
from pathlib import Path

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.report.comparison import COMPARISON
from mosaik_nctc.report.comparison_seeds import run_folder
from mosaik_nctc.report.page import REPORT
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.parts import SCENARIO, SUMMARY
from mosaik_nctc.results.reader import Results, open_results, read_summary
from mosaik_nctc.results.writer import draft_path
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.results_folder import require_free
from mosaik_nctc.simulation.resume import AGAIN, saved_start
from mosaik_nctc.simulation.run import Progress
from mosaik_nctc.studies.batch.folder_job import FolderJob
from mosaik_nctc.studies.batch.job import Outcome, shared_party
from mosaik_nctc.studies.batch.workers import WorkerSettings, start_workers

Key = tuple[str, int]
"""A strategy and a seed."""
Runs = dict[Key, Results]


@pooled_engines()
def run_each(
    scenarios: dict[Key, Scenario],
    root: Path,
    *,
    force: bool,
    kept: bool,
    workers: int | None,
    progress: Progress | None,
) -> Runs:
    """Several seeds run on all cores, and get no reports of their own, at some 5 MB each."""
    several = len({seed for _, seed in scenarios}) > 1
    jobs = {
        key: FolderJob(own, root / run_folder(*key, several), force, kept and not several, kept)
        for key, own in scenarios.items()
    }
    if force or not _goes_on(root, [job.folder for job in jobs.values()]):
        require_free(root, force)
    for job in jobs.values():
        with FolderLock(job.folder):  # a busy one is refused before anything is replaced
            if not force:
                _require_same_run(job)
    for name in (COMPARISON, REPORT):
        (root / name).unlink(missing_ok=True)
    steps = {key: TimeAxis(own.time).steps for key, own in scenarios.items()}
    runs: Runs = {}

    def advance(done: int = 0, _: int = 0) -> None:
        if progress:
            progress(sum(steps[key] for key in runs) + done, sum(steps.values()))

    if workers is None and (not several or any(map(shared_party, scenarios.values()))):
        workers = 1
    if workers == 1:
        for key, job in jobs.items():
            runs[key] = _results(key, job, job.run(progress=advance))
        return runs
    if refusal := next(filter(None, map(shared_party, scenarios.values())), None):
        raise InputError(f"{refusal} Or pass --workers 1.")
    with start_workers(WorkerSettings(workers, None)) as pool:
        started = {pool.start(pool.run, job): key for key, job in jobs.items()}
        for future in as_completed(started):
            key = started[future]
            runs[key] = _results(key, jobs[key], future.result())
            advance()
    return {key: runs[key] for key in jobs}


def _goes_on(root: Path, folders: list[Path]) -> bool:
    """Whether `root` holds a part of these runs and nothing else. A whole comparison is no part."""
    own = [root / name for name in (COMPARISON, REPORT)]
    parents = {folder.parent for folder in folders} | {root}
    found = {path for parent in parents if parent.is_dir() for path in contents(parent)}
    whole = own[0].exists() and found >= set(folders)
    return (
        not whole
        and found <= {*folders, *parents, *own, *map(draft_path, own)}
        and (bool(found & set(folders)) or not found & set(own))
    )


def _require_same_run(job: FolderJob) -> None:
    require_free(job.folder, force=False, resume=True if (job.folder / SCENARIO).exists() else None)
    if (job.folder / SUMMARY).exists() and "checksums" not in read_summary(job.folder):
        raise InputError(
            f"Version 0.1.0 wrote {job.folder}. Choose another folder, or pass --force."
        )
    if (job.folder / SCENARIO).exists():
        try:
            saved_start(job.folder, prepare(job.scenario))
        except InputError as error:
            raise InputError(str(error).replace(AGAIN, "pass --force to start again")) from None


def _results(key: Key, job: FolderJob, outcome: Outcome) -> Results:
    if outcome.status == "bad_input":
        raise InputError(outcome.failure)
    if not outcome.summary:
        raise ConvergenceError(f"{key[0]}, seed {key[1]}: {outcome.failure}")
    return open_results(job.folder)

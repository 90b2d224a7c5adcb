"""The strategies, side by side on the same inputs."""

from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json
from mosaik_nctc.report.comparison import COMPARISON
from mosaik_nctc.report.page import REPORT
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.schema import Scenario, negotiates
from mosaik_nctc.simulation.results_folder import require_free
from mosaik_nctc.simulation.run import Progress, run_locked

STRATEGIES = ("uncontrolled", "price_only", "day_ahead", "transactive")


def with_strategy(scenario: Scenario, strategy: str) -> Scenario:
    """Negotiated strategies use the scenario's own method, or else `admm`, and its `dso_check`."""
    negotiated = strategy in ("day_ahead", "transactive")
    method = scenario.day_ahead.method if negotiates(scenario) else "admm"
    real_time = {"uncontrolled": "uncontrolled", "transactive": "market"}.get(strategy, "schedule")
    overrides = {
        "day_ahead.method": method if negotiated else "price_only",
        "real_time.method": real_time,
        "real_time.dso_check": scenario.real_time.dso_check if negotiated else None,
    }
    return load_scenario(scenario, overrides)


def compare_strategies(
    scenario: Scenario, out: Path | None, force: bool, progress: Progress
) -> dict[str, Json]:
    """Each strategy's summary, with its `gain` over the first. One that fails stops no other."""
    with ExitStack() as held:
        folder = out or Path(held.enter_context(TemporaryDirectory(prefix="mosaik-nctc-")))
        held.enter_context(FolderLock(folder))
        require_free(folder, force)
        locks = {name: held.enter_context(FolderLock(folder / name)) for name in STRATEGIES}
        for name in (COMPARISON, REPORT):
            (folder / name).unlink(missing_ok=True)
        summaries = _run_each(scenario, locks, force, progress, reported=out is not None)
        if out:
            write_json(out / COMPARISON, summaries)
            write_report(out)
    return summaries


def _run_each(
    scenario: Scenario,
    locks: dict[str, FolderLock],
    force: bool,
    progress: Progress,
    reported: bool,
) -> dict[str, Json]:
    summaries: dict[str, Json] = {}

    def advance(done: int, total: int) -> None:
        progress(len(summaries) * total + done, len(STRATEGIES) * total)

    for strategy, lock in locks.items():
        with suppress(ConvergenceError):
            run_locked(with_strategy(scenario, strategy), lock, force, advance, reported=reported)
        summaries[strategy] = open_results(lock.folder).summary
    baseline = summaries[STRATEGIES[0]]
    for summary in summaries.values():
        summary["gain"] = (
            gains(summary, baseline) if summary["complete"] and baseline["complete"] else None
        )
    return summaries

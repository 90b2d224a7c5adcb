"""A run that a process on this machine writes straight to its folder, and so can be resumed."""

from dataclasses import dataclass
from pathlib import Path

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.parts import SUMMARY
from mosaik_nctc.results.reader import read_summary
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.simulation.run import Progress, run_locked
from mosaik_nctc.studies.batch.job import Outcome


@dataclass(frozen=True)
class FolderJob:
    scenario: Scenario
    folder: Path
    force: bool
    """Otherwise it goes on from what the folder holds."""
    reported: bool
    kept: bool

    def run(self, scratch: Path | None = None, progress: Progress | None = None) -> Outcome:
        """Without a summary, it left no results of its own."""
        try:
            with FolderLock(self.folder) as lock:
                results = run_locked(
                    self.scenario,
                    lock,
                    self.force,
                    progress,
                    resume=not self.force,
                    reported=self.reported,
                    kept=self.kept,
                )
        except InputError as error:
            return Outcome("bad_input", "\n".join([str(error), *getattr(error, "__notes__", ())]))
        except ConvergenceError as error:
            summary = read_summary(self.folder) if (self.folder / SUMMARY).exists() else None
            began = summary and not summary["complete"]
            return Outcome("not_converged", str(error), summary if began else None)
        return Outcome("done", summary=results.summary)

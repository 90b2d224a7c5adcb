"""Runs a grid of cases, keeps each one's results folder, and tabulates their summaries."""

import csv
import io
from collections.abc import Callable, Mapping
from concurrent.futures import Future, as_completed
from dataclasses import dataclass, replace
from pathlib import Path
from shutil import rmtree

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.parts import FILE_CHECKSUMS, DamageError, checksum
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.writer import draft_path, write_json, write_whole
from mosaik_nctc.studies.batch.job import Job, JobPacker, Outcome
from mosaik_nctc.studies.batch.workers import Workers
from mosaik_nctc.studies.variations import Varied, case_scenario, cases

FORMAT = 1
TABLE, ABOUT, CASES = "sweep.csv", "sweep.json", "cases"
NO_FIGURES = ("format", "finished_days", "earlier_version_steps")


@dataclass
class Case:
    values: dict[str, str]
    job: Job | None = None
    """Absent if its settings were refused."""
    outcome: Outcome | None = None
    kept: bool = False
    """An earlier call finished it."""
    damage: str = ""
    """Why the folder that an earlier call left cannot be used."""

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.values.items())

    @property
    def figures(self) -> Json:
        """Empty unless it is done: those over part of a run would be read as if over all of it."""
        outcome = self.outcome
        return (outcome.summary or {}) if outcome and outcome.status == "done" else {}

    @property
    def folder(self) -> str:
        return f"{CASES}/{self.job.fingerprint}" if self.job else ""


class Sweep:
    def __init__(
        self, name: str, fixed: Mapping[str, object], varied: Varied, out: Path, force: bool
    ) -> None:
        """With `force`, finished cases run again, and the folder may hold other files.

        The caller holds the lock on `out`.
        """
        if not force and out.is_dir() and not (out / ABOUT).exists() and contents(out):
            raise InputError(f"{out} holds files of no sweep. Choose another, or pass --force.")
        self._out, self._varied = out, varied
        self._about = {"scenario": Path(name).name, "set": {k: str(v) for k, v in fixed.items()}}
        self.cases = [Case(values) for values in cases(varied)]
        packer = JobPacker()
        for case in self.cases:
            try:
                case.job = packer.pack(case_scenario(name, fixed, case.values), True)
            except InputError as error:
                case.outcome = Outcome("bad_input", str(error))
            if case.job and not force:
                self._recall(case)
        if not any(case.job for case in self.cases):
            raise InputError(self.cases[0].outcome and self.cases[0].outcome.failure)

    def _recall(self, case: Case) -> None:
        """A case without checksums is of a version that judged the limits differently."""
        try:
            summary = open_results(self._out / case.folder).summary
        except InputError as error:
            case.damage = error.finding if isinstance(error, DamageError) else ""
            return
        if summary["complete"] and "checksums" in summary:
            case.outcome, case.kept = Outcome("done", summary=summary), True

    def run(self, workers: Workers, on_case: Callable[[Case], None]) -> None:
        """The table is written even if this is interrupted, with the cases left as `not_run`."""
        (self._out / CASES).mkdir(parents=True, exist_ok=True)
        self.write()
        alike: dict[str, list[Case]] = {}
        for case in self.cases:
            if not case.outcome:
                alike.setdefault(case.folder, []).append(case)
        started: dict[Future[Outcome], list[Case]] = {
            workers.start(self._run_one, workers, same[0]): same for same in alike.values()
        }
        try:
            for future in as_completed(started):
                for case in started[future]:
                    case.outcome = future.result()
                    on_case(case)
        finally:
            self.write()

    def _run_one(self, workers: Workers, case: Case) -> Outcome:
        assert case.job
        outcome = workers.run(case.job)
        if outcome.folder:
            folder = self._out / case.folder
            draft = draft_path(folder)
            rmtree(draft, ignore_errors=True)
            for name, content in outcome.folder.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
            if folder.exists():  # out of sight first, so that half of it never counts as a case
                FolderLock(folder).release()  # refuses while a run is writing there
                folder.rename(draft / "replaced")
                rmtree(draft / "replaced")
            draft.rename(folder)
        return replace(outcome, folder=None)

    def write(self) -> None:
        rows = [_row(case) for case in self.cases]
        last = ["folder", "failure"]
        columns = [*dict.fromkeys(key for row in rows for key in row if key not in last), *last]
        text = io.StringIO()
        table = csv.DictWriter(text, columns, lineterminator="\n")
        table.writeheader()
        table.writerows(rows)
        content = text.getvalue().encode()
        about = {**self._about, "varied": self._varied, FILE_CHECKSUMS: {TABLE: checksum(content)}}
        write_json(self._out / ABOUT, {"format": FORMAT, **about})
        write_whole(self._out / TABLE, lambda draft: draft.write_bytes(content))


def _row(case: Case) -> Json:
    outcome = case.outcome
    row: Json = {**case.values, "status": outcome.status if outcome else "not_run"}
    if not outcome:
        return row
    if summary := case.figures:
        for key, value in summary.items():
            if isinstance(value, int | float) and key not in NO_FIGURES:
                row[key] = value
        row["currency"] = summary["currency"]
        for key in ("violated", "binding"):
            row[key] = next((f"{one['limit']} {one['element']}" for one in summary[key]), "")
    return row | {"folder": case.folder if outcome.summary else "", "failure": outcome.failure}

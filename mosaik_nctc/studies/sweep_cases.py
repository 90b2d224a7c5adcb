"""Runs a grid of cases, keeps each one's results folder, and tabulates their summaries."""

import csv
import io
from collections.abc import Callable, Mapping
from concurrent.futures import Future, as_completed
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from shutil import rmtree

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.report.sweep import CASES as TABLE
from mosaik_nctc.report.sweep import EARLIER, SWEEP, earlier_version
from mosaik_nctc.report.sweep_marks import marks, terms
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock, contents
from mosaik_nctc.results.parts import FILE_CHECKSUMS, checksum
from mosaik_nctc.results.scratch import write_files
from mosaik_nctc.results.verdict import outstanding_warning
from mosaik_nctc.results.writer import draft_path, write_json, write_whole
from mosaik_nctc.scenario.load import ScenarioLike
from mosaik_nctc.studies.batch.job import Job, JobPacker, Outcome
from mosaik_nctc.studies.batch.workers import Workers, WorkerSettings, start_workers
from mosaik_nctc.studies.idle_variations import without_effect
from mosaik_nctc.studies.kept_cases import KeptCase, KeptCases
from mosaik_nctc.studies.summary_row import summary_row
from mosaik_nctc.studies.variations import Varied, case_scenario, cases

FORMAT = 1
FOLDERS = "cases"


@dataclass
class Case:
    labels: dict[str, str]
    """Of its values, by key."""
    job: Job | None = None
    """Absent if its settings were refused."""
    outcome: Outcome | None = None
    kept: KeptCase | None = None
    """What an earlier call finished."""
    not_kept: str = ""
    """Why the folder that an earlier call left cannot be used."""

    @property
    def label(self) -> str:
        return " ".join(f"{key}={label}" for key, label in self.labels.items())

    @property
    def figures(self) -> Json:
        """Empty unless it is done: those over part of a run would be read as if over all of it."""
        outcome = self.outcome
        return (outcome.summary or {}) if outcome and outcome.status == "done" else {}

    @property
    def folder(self) -> str:
        if not self.job:
            return ""
        return f"{FOLDERS}/{self.kept.name if self.kept else self.job.fingerprint}"

    @property
    def earlier_version(self) -> bool:
        return bool(self.kept and self.kept.earlier_version)


class CaseGrid:
    def __init__(
        self,
        scenario: ScenarioLike,
        fixed: Mapping[str, object],
        varied: Varied,
        out: Path | None,
        force: bool,
    ) -> None:
        """With `force`, finished cases run again, and the folder may hold other files.

        The caller holds the lock on `out`. Without one, only the summaries are kept.
        """
        if out and not force and not (out / SWEEP).exists() and contents(out):
            raise InputError(f"{out} holds files of no sweep. Choose another, or pass --force.")
        self._out, self._varied = out, varied
        self.cases = [Case(labels) for labels in cases(varied)]
        packer, kept = JobPacker(), KeptCases(out / FOLDERS) if out and not force else None
        for case in self.cases:
            values = {key: varied[key][label] for key, label in case.labels.items()}
            try:
                case.job = packer.pack(case_scenario(scenario, fixed, values), bool(out))
            except InputError as error:
                case.outcome = Outcome("bad_input", str(error))
            if case.job and kept:
                case.kept, case.not_kept = kept.find(case.job)
            if case.kept:
                case.outcome = Outcome("done", summary=case.kept.summary)
        if not (job := next((case.job for case in self.cases if case.job), None)):
            raise InputError(self.cases[0].outcome and self.cases[0].outcome.failure)
        self._about = {
            "scenario": Path(scenario).name if isinstance(scenario, str | PathLike) else job.source,
            "set": {key: str(value) for key, value in fixed.items()},
            "varied": {key: list(values) for key, values in varied.items()},
        }

    def not_kept(self) -> list[str]:
        return [f"{case.not_kept} Its case runs again." for case in self.cases if case.not_kept]

    def versions(self) -> list[str]:
        """A warning, if the table holds figures of an earlier version."""
        return earlier_version(sum(case.earlier_version for case in self.cases))

    def notes(self) -> list[str]:
        """What the table's figures would otherwise hide."""
        done = [case.figures for case in self.cases if case.figures]
        due_kwh = [own.get("open_kwh", 0) for own in done]
        return [
            *outstanding_warning(due_kwh, [own["delivered_kwh"] for own in done]),
            *self.versions(),
            *without_effect([(case.labels, case.figures) for case in self.cases if case.figures]),
        ]

    def run(self, where: WorkerSettings, on_case: Callable[[Case], None] = lambda _: None) -> None:
        """The table is written even if this is interrupted, with the cases left as `not_run`."""
        alike: dict[str, list[Case]] = {}
        for case in self.cases:
            if not case.outcome:
                alike.setdefault(case.folder, []).append(case)
        with start_workers(where) as workers:
            self._write()
            started: dict[Future[Outcome], list[Case]] = {
                workers.start(self._run_one, workers, same[0]): same for same in alike.values()
            }
            try:
                for future in as_completed(started):
                    for case in started[future]:
                        case.outcome = future.result()
                        on_case(case)
            finally:
                self._write()
        if self._out:
            write_report(self._out)

    def _run_one(self, workers: Workers, case: Case) -> Outcome:
        assert case.job
        outcome = workers.run(case.job)
        if self._out and outcome.folder:
            folder = self._out / case.folder
            draft = draft_path(folder)
            rmtree(draft, ignore_errors=True)
            write_files(draft, outcome.folder)
            if folder.exists():  # out of sight first, so that half of it never counts as a case
                FolderLock(folder).release()  # refuses while a run is writing there
                folder.rename(draft / "replaced")
                rmtree(draft / "replaced")
            draft.rename(folder)
        return replace(outcome, folder=None)

    def rows(self) -> list[Json]:
        """The varied keys hold their values' labels. The rows share their columns."""
        marked = any(case.earlier_version for case in self.cases)
        rows = [_row(case) for case in self.cases]
        last = {EARLIER: marked, "folder": bool(self._out), "failure": True}
        columns = [*dict.fromkeys(key for row in rows for key in row if key not in last)]
        columns += [key for key, wanted in last.items() if wanted]
        return [{key: row.get(key) for key in columns} for row in rows]

    def table(self) -> pd.DataFrame:
        """The varied keys hold their values, but for lists, tables and other objects."""

        def cell(key: str, label: str) -> object:
            value = self._varied[key][label]
            return value if pd.api.types.is_scalar(value) else label

        return pd.DataFrame(
            row | {key: cell(key, row[key]) for key in self._varied} for row in self.rows()
        )

    def _write(self) -> None:
        if not self._out:
            return
        (self._out / FOLDERS).mkdir(parents=True, exist_ok=True)
        rows, text = self.rows(), io.StringIO()
        table = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
        table.writeheader()
        table.writerows(rows)
        content = text.getvalue().encode()
        done = [
            (case.figures, case.job.document) for case in self.cases if case.job and case.figures
        ]
        about = {"format": FORMAT, **self._about, "terms": terms(done)}
        about |= {FILE_CHECKSUMS: {TABLE: checksum(content)}}
        write_json(self._out / SWEEP, about)
        write_whole(self._out / TABLE, lambda draft: draft.write_bytes(content))


def _row(case: Case) -> Json:
    outcome = case.outcome
    row: Json = {**case.labels, "status": outcome.status if outcome else "not_run"}
    if not outcome:
        return row
    return (
        row
        | (summary_row(case.figures) if case.figures else {})
        | (marks(case.figures, case.job.document) if case.job and case.figures else {})
        | {EARLIER: case.earlier_version, "folder": case.folder if outcome.summary else ""}
        | {"failure": outcome.failure}
    )

"""The real runs of a plan. What each showed is kept, so that a stopped plan goes on."""

import json
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from hashlib import sha256
from pathlib import Path
from shutil import rmtree

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.parts import json_checksum
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.scratch import write_files
from mosaik_nctc.results.writer import draft_path, write_whole
from mosaik_nctc.studies.batch.job import Job, Outcome
from mosaik_nctc.studies.batch.workers import Workers
from mosaik_nctc.studies.plan.records import record_of

RUNS = "runs"


@dataclass(frozen=True)
class Order:
    job: Job
    folder: Path | None = None
    """Where its results are to be kept."""

    @property
    def key(self) -> str:
        """The same only for the same record. The job's notes become assumptions in it."""
        return sha256(json.dumps([self.job.fingerprint, self.job.notes]).encode()).hexdigest()[:16]

    def run(self, scratch: Path) -> Outcome:
        """In a worker. The record stands in for the summary, so that little travels back."""
        outcome = self.job.run(scratch)
        return replace(
            outcome, summary=record_of(outcome), folder=outcome.folder if self.folder else None
        )


class Runs:
    def __init__(self, workers: Workers, out: Path, force: bool) -> None:
        self._workers, self._root, self._force = workers, out / RUNS, force
        self._started: dict[tuple[str, Path | None], Future[Json]] = {}

    def start(self, order: Order) -> Future[Json]:
        """Two uptakes may round to the same devices, and must not write one file at once."""
        if (key := (order.key, order.folder)) not in self._started:
            self._started[key] = self._workers.start(self._record, order)
        return self._started[key]

    def _record(self, order: Order) -> Json:
        """Any thread may call this."""
        path = self._root / f"{order.key}.json"
        if not self._force and (kept := _kept(path, order.folder)):
            return kept
        outcome = self._workers.run(order)
        if outcome.status == "crashed":
            raise InputError(f"A run crashed: {outcome.failure} Start the plan again to go on.")
        if outcome.status == "bad_input":
            raise InputError(outcome.failure)
        record = outcome.summary or {}
        if order.folder and outcome.folder:
            rmtree(draft := draft_path(order.folder), ignore_errors=True)
            write_files(draft, outcome.folder)
            rmtree(order.folder, ignore_errors=True)
            draft.rename(order.folder)
        path.parent.mkdir(exist_ok=True)
        text = json.dumps({"record": record, "checksum": json_checksum(record)})
        write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))
        return record


def _kept(path: Path, folder: Path | None) -> Json | None:
    with suppress(OSError, ValueError, LookupError, TypeError, InputError):
        stored = json.loads(path.read_text(encoding="utf-8"))
        if folder:
            open_results(folder)
        if stored["checksum"] == json_checksum(stored["record"]):
            return dict(stored["record"])
    return None

"""Writes a results folder as the run goes, one part per table and day.

All files of a day are written as drafts and only then renamed, the summary last. So a full disk
shows nothing of the day, and a day counts once the summary's `finished_days` includes it.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.results.parts import (
    CHECKPOINT,
    NO_PART,
    SUMMARY,
    checksum,
    json_checksum,
    part_path,
)
from mosaik_nctc.results.session_account import SessionAccount
from mosaik_nctc.results.social_cost import with_social_cost
from mosaik_nctc.results.tables import FORMAT, TABLES
from mosaik_nctc.results.tally import Tally

# As Python objects, rows take several times the memory. This many are packed into columns.
PACK_ROWS = 50_000
NO_TIME = np.timedelta64(0, "us")


def draft_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.draft")  # Parquet readers pass over dot files


def _write_draft(path: Path, write: Callable[[Path], object]) -> None:
    try:
        write(draft_path(path))
    except OSError as error:
        with suppress(OSError):
            draft_path(path).unlink()
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    _write_draft(path, write)
    draft_path(path).replace(path)


def _save_json(content: Json, path: Path) -> None:
    text = json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n"
    path.write_text(text, encoding="utf-8")


def _save_table(table: pa.Table, path: Path) -> None:
    with path.open("wb") as file:  # Python's own errors name their cause plainly
        parquet.write_table(table, file, compression="zstd")


def write_json(path: Path, content: Json) -> None:
    write_whole(path, partial(_save_json, content))


def mark_failed(folder: Path, message: str) -> None:
    """Say in the summary why the run stopped. It never raises, so the first error is the one seen.

    Where the disk is full, the summary keeps its `complete = false` and gets no message.
    """
    with suppress(OSError, ValueError):
        summary = json.loads((folder / SUMMARY).read_text(encoding="utf-8"))
        write_json(folder / SUMMARY, summary | {"complete": False, "failure": message})


class Writer:
    def __init__(
        self,
        folder: Path,
        zone: str,
        detailed: bool,
        tally: Tally,
        replayed: SessionAccount,
        about: Json,
    ) -> None:
        """`about` is the part of the summary that is known before the run."""
        self._folder, self._detailed, self._tally, self._about = folder, detailed, tally, about
        self._replayed = replayed
        self._schemas = {name: table.schema(zone) for name, table in TABLES.items()}
        self._rows: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
        self._packed: dict[str, list[pa.Table]] = defaultdict(list)

    def begin(self, day: int, checksums: dict[str, str]) -> None:
        """Drop what a broken run left of this day, and make the folder open from the start.

        `checksums` are those of the days before it.
        """
        self._checksums = {name: checksums.get(name, "").split() for name in TABLES}
        for name, schema in self._schemas.items():
            if day == 0 or name not in checksums:  # an earlier version lacked the table
                path = part_path(self._folder, name, 0)
                path.parent.mkdir(parents=True, exist_ok=True)
                write_whole(path, partial(_save_table, schema.empty_table()))
                self._checksums[name] = [checksum(path.read_bytes()), *[NO_PART] * day][:day]
        write_json(self._folder / SUMMARY, self._summary(day, complete=False, failure=None))
        self.discard_drafts()
        if day > 0:
            for name in TABLES:
                part_path(self._folder, name, day).unlink(missing_ok=True)

    def discard_drafts(self) -> None:
        with suppress(OSError):
            drafts = [draft_path(self._folder / name) for name in (SUMMARY, CHECKPOINT)]
            for draft in [*drafts, *self._folder.glob("*.parquet/.day-*.draft")]:
                draft.unlink(missing_ok=True)

    def add(self, time_s: int, tables: Tables) -> None:
        """Rows without a `time` column get this one. Times are seconds since 1970 UTC."""
        self._tally.network.add_readings(tables)
        for name, columns in tables.items():
            if TABLES[name].detailed and not self._detailed:
                continue
            count = len(next(iter(columns.values())))
            for column in self._schemas[name].names:
                values = (
                    [time_s] * count
                    if column == "time" and column not in columns
                    else columns[column]
                )
                self._rows[name][column] += values
            if len(self._rows[name][column]) >= PACK_ROWS:
                self._pack(name)

    def end_day(
        self, day: int, states: Json | None, complete: bool, failure: Json | None = None
    ) -> None:
        """Without the parties' `states`, the day is unfinished and a resumed run does it again."""
        frames = {}
        drafted = []

        def draft(path: Path, write: Callable[[Path], object]) -> Path:
            _write_draft(path, write)
            drafted.append(path)
            return draft_path(path)

        for name in TABLES:  # one at a time: a town's tables take hundreds of MB each
            table, written = self._table(name), NO_PART
            if not TABLES[name].detailed:
                frames[name] = table.to_pandas(use_threads=False)
            if len(table) or day == 0:
                part = draft(part_path(self._folder, name, day), partial(_save_table, table))
                written = checksum(part.read_bytes())
            self._checksums[name].append(written)
            del table
            pa.default_memory_pool().release_unused()
        self._tally.add(frames, whole_day=states is not None)
        self._replayed.add(frames["sessions"])
        days = day if states is None else day + 1
        if states is not None and not complete:
            own = {
                "tally": self._tally.state,
                "replayed": self._replayed.state,
                "checksums": self._joined_checksums(),
            }
            checkpoint: Json = {"days": days, "parties": states | {"Recorder": own}}
            checkpoint["checksum"] = json_checksum(checkpoint)
            draft(self._folder / CHECKPOINT, partial(_save_json, checkpoint))
        draft(self._folder / SUMMARY, partial(_save_json, self._summary(days, complete, failure)))
        for path in drafted:
            draft_path(path).replace(path)

    def _pack(self, name: str) -> None:
        schema, rows = self._schemas[name], self._rows[name]
        columns = [
            pa.array(1_000_000 * np.array(rows[field.name], np.int64), field.type)
            if pa.types.is_timestamp(field.type)
            else pa.array(rows[field.name], field.type)
            for field in schema
        ]
        self._packed[name].append(pa.table(columns, schema=schema))
        del self._rows[name]

    def _table(self, name: str) -> pa.Table:
        """Takes all rows since the last call."""
        self._pack(name)
        table = pa.concat_tables(self._packed.pop(name))
        if "time" in table.schema.names and (np.diff(table["time"].to_numpy()) < NO_TIME).any():
            return table.sort_by("time")
        return table

    def _joined_checksums(self) -> dict[str, str]:
        return {name: " ".join(days) for name, days in self._checksums.items()}

    def _summary(self, days: int, complete: bool, failure: Json | None) -> Json:
        return {
            "format": FORMAT,
            "complete": complete,
            "converged": not (failure and failure["unconverged"]),
            "failure": failure and failure["message"],
            "finished_days": days,
            **with_social_cost(self._tally.figures() | self._about),
            "recorded_sessions": self._replayed.figures(),
            "tables": list(TABLES),
            "checksums": self._joined_checksums(),
        }

"""Writes a results folder as the run goes, one part per table and day.

A day counts once the checkpoint names it. Every file appears whole or not at all.
"""

import json
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as parquet

from mosaik_nctc._wire import Json
from mosaik_nctc.devices.roles import Tables
from mosaik_nctc.results.tables import FORMAT, TABLES
from mosaik_nctc.results.tally import Tally

SUMMARY, CHECKPOINT, SCENARIO = "summary.json", "checkpoint.json", "scenario.toml"


def write_whole(path: Path, write: Callable[[Path], object]) -> None:
    draft = path.with_name(f".{path.name}.draft")  # Parquet readers pass over dot files
    write(draft)
    draft.replace(path)


def write_json(path: Path, content: Json) -> None:
    text = json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n"
    write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))


def part_path(folder: Path, table: str, day: int) -> Path:
    return folder / f"{table}.parquet" / f"day-{day:05}.parquet"


class Writer:
    def __init__(self, folder: Path, zone: str, detailed: bool, tally: Tally, about: Json) -> None:
        """`about` is the part of the summary that is known before the run."""
        self._folder, self._detailed, self._tally, self._about = folder, detailed, tally, about
        self._schemas = {name: table.schema(zone) for name, table in TABLES.items()}
        self._rows: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))

    def begin(self, day: int) -> None:
        """Drop what a broken run left of this day, and make the folder open from the start."""
        for name, schema in self._schemas.items():
            path = part_path(self._folder, name, day)
            path.parent.mkdir(parents=True, exist_ok=True)
            self._write_part(path, schema.empty_table())
        self._write_summary(complete=False, failure=None)

    def add(self, time_s: int, tables: Tables) -> None:
        """Rows without a `time` column get this one. Times are seconds since 1970 UTC."""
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

    def end_day(
        self, day: int, states: Json | None, complete: bool, failure: Json | None = None
    ) -> None:
        """Without the parties' `states`, the day is unfinished and a resumed run does it again."""
        tables = {name: self._table(name) for name in TABLES}
        self._rows.clear()
        for name, table in tables.items():
            if len(table) or day == 0:
                self._write_part(part_path(self._folder, name, day), table)
        self._tally.add({n: t.to_pandas() for n, t in tables.items() if not TABLES[n].detailed})
        if states is not None:
            checkpoint = {"days": day + 1, "parties": states, "tally": self._tally.state}
            write_json(self._folder / CHECKPOINT, checkpoint)
        self._write_summary(complete, failure)

    def _table(self, name: str) -> pa.Table:
        schema, rows = self._schemas[name], self._rows[name]
        columns = [
            pa.array(1_000_000 * np.array(rows[field.name], np.int64), field.type)
            if pa.types.is_timestamp(field.type)
            else pa.array(rows[field.name], field.type)
            for field in schema
        ]
        table = pa.table(columns, schema=schema)
        return table.sort_by("time") if "time" in schema.names else table

    @staticmethod
    def _write_part(path: Path, table: pa.Table) -> None:
        write_whole(path, lambda draft: parquet.write_table(table, draft, compression="zstd"))

    def _write_summary(self, complete: bool, failure: Json | None) -> None:
        summary = {
            "format": FORMAT,
            "complete": complete,
            "converged": not (failure and failure["unconverged"]),
            "failure": failure and failure["message"],
            **self._tally.figures(),
            **self._about,
        }
        write_json(self._folder / SUMMARY, summary)

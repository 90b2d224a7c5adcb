"""The files of a results folder, and the checksums that show whether its tables are whole.

A table's checksums are one CRC-32 for each day, joined by spaces. A day without rows has no part,
and a dash in its place.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from zlib import crc32

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json

SUMMARY, CHECKPOINT, SCENARIO = "summary.json", "checkpoint.json", "scenario.toml"
NO_PART = "-"
# The key under which the JSON file of a sweep or validation lists the tables beside it.
FILE_CHECKSUMS = "file_checksums"


class DamageError(InputError):
    """A file is not what was written. `finding` says which and how, without the cure."""

    def __init__(self, path: Path, fault: str, restore: str = "Restore it from a copy") -> None:
        self.finding, self.restore = f"{path} {fault}.", restore
        super().__init__(f"{self.finding} {restore}, or run the study again with --force.")

    def __reduce__(self) -> tuple[type[InputError], tuple[str]]:
        return InputError, (str(self),)


def checksum(content: bytes) -> str:
    return f"{crc32(content):08x}"


def json_checksum(content: Json) -> str:
    return checksum(json.dumps(content).encode())


def part_path(folder: Path, table: str, day: int) -> Path:
    return folder / f"{table}.parquet" / f"day-{day:05}.parquet"


def stored_days(summary: Json) -> int:
    """The days in the tables. One that did not converge is there up to its failure."""
    return int(summary["finished_days"]) + (not summary["converged"])


def read_file(path: Path, expected: str | None = None) -> bytes:
    """The file's content, if it has the `expected` checksum."""
    try:
        content = path.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        raise DamageError(path, "is missing") from None
    except OSError as error:
        raise DamageError(path, f"cannot be read: {error.strerror}") from None
    if expected is not None and checksum(content) != expected:
        raise DamageError(path, "is damaged or replaced: it is not the file that was written")
    return content


def listed_parts(folder: Path, table: str, checksums: str) -> Iterator[tuple[Path, str]]:
    for day, expected in enumerate(checksums.split()):
        if expected != NO_PART:
            yield part_path(folder, table, day), expected


def checksums_as_found(folder: Path, table: str, days: int) -> str:
    paths = (part_path(folder, table, day) for day in range(days))
    return " ".join(checksum(read_file(path)) if path.exists() else NO_PART for path in paths)


def require_no_other_parts(folder: Path, table: str, own: set[Path], open_days: range) -> None:
    """Any Parquet reader would add another file's rows. `open_days` may be half written."""
    for path in sorted((folder / f"{table}.parquet").glob("[!._]*")):
        day = path.name.removeprefix("day-").removesuffix(".parquet")
        if path not in own and not (day.isdecimal() and int(day) in open_days):
            raise DamageError(path, "is no part of this run's table", "Move it out of the folder")


def require_whole(folder: Path, checksums: dict[str, str], open_days: range) -> None:
    for table, own in checksums.items():
        parts = dict(listed_parts(folder, table, own))
        for path, expected in parts.items():
            read_file(path, expected)
        require_no_other_parts(folder, table, set(parts), open_days)

"""Cells and column names, freed of the differences that carry no meaning."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosaik_nctc._arrays import Integers

# A number that the file stores as a number stays one, so no decimal mark applies to it.
Cell: TypeAlias = str | float
Cells: TypeAlias = NDArray[np.object_]
Row: TypeAlias = tuple[int, tuple[Cell, ...]]

_BLANKS = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none"}
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
_CAMEL_JOINT = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
_EXACT_INTEGERS = 2**53


def clean(text: str) -> str:
    """Text without outer spaces, invisible characters or full-width forms."""
    text = unicodedata.normalize("NFKC", _INVISIBLE.sub("", text)).strip()
    # Exporters write ="123", so that a spreadsheet keeps a long number as text.
    return text[2:-1] if text.startswith('="') and text[2:-1].isdigit() else text


def to_cell(value: object) -> Cell:
    """A typed value of a workbook, JSON or Parquet file. Dates become ISO 8601 text."""
    match value:
        case None | list() | dict():
            return ""
        case bool():
            return str(value)
        case int() if abs(value) > _EXACT_INTEGERS:
            return str(value)
        case int() | float() | Decimal():
            return "" if value != value else float(value)
        case datetime():
            # A spreadsheet's sums of hours fall short of midnight by a few microseconds.
            rounded = value + timedelta(seconds=0.5) if value.microsecond else value
            return rounded.isoformat(timespec="seconds").removesuffix("T00:00:00")
        case date() | time():
            return value.isoformat()
        case timedelta() if timedelta() <= value <= timedelta(days=1):
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return clean(str(value))


def as_text(cell: Cell) -> str:
    """A cell as a name: the number 12.0 is "12"."""
    return cell if isinstance(cell, str) else repr(float(cell)).removesuffix(".0")


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty or holds one of the usual marks for no value."""
    return isinstance(cell, str) and cell.lower() in _BLANKS


def distinct(cells: Cells) -> tuple[Integers, list[Cell]]:
    """Each cell's index into the distinct cells, and those in order of first appearance."""
    codes, values = pd.factorize(cells.ravel())
    return codes.astype(np.int64).reshape(cells.shape), list(values)


def key(name: str) -> str:
    """A name as it is compared: its letters and digits, in lower case."""
    return "".join(filter(str.isalnum, clean(name).casefold()))


def words(name: str) -> list[str]:
    """The lower-case words of a name, however they are joined."""
    return re.findall(r"[^\W_]+", _CAMEL_JOINT.sub(" ", name).casefold())


def with_whole_units(name: str) -> str:
    """A name in which "kilowatt-hours" is "kWh", and so is a "k Wh" that a tool has split."""
    name = re.sub(r"(?i)(k)ilowatts?|(m)egawatts?", r"\1\2W", name)
    name = re.sub(r"(?i)(?<=[km]w)[ _-]?hours?", "h", name)
    return re.sub(r"(?i)(?<![^\W_])([km])[ _.-](wh?|varh?)(?![^\W_])", r"\1\2", name)


def quoted(cell: Cell) -> str:
    """A cell as a message shows it."""
    text = as_text(cell)
    return repr(text if len(text) <= 80 else text[:77] + "...")


def listed(names: Iterable[str]) -> str:
    """Names as a message shows them."""
    first = list(islice(names, 21))
    return ", ".join(map(quoted, first[:20])) + (" and more" if len(first) > 20 else "")


def counted(count: int, noun: str = "row") -> str:
    """A count with its noun, in the singular or plural."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

"""Numbers with either decimal mark. The columns read together must agree on the mark."""

import math
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix
from mosaik_nctc.inputs.readers.tables.cells import Cell, distinct, is_blank, quoted
from mosaik_nctc.inputs.readers.tables.table import Table

# Far above any price, power or energy, and far below where sums overflow.
_LARGEST = 1e15


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} '\u2019]\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_PLAIN = {
    ".": str.maketrans("", "", ", '\u2019"),
    ",": str.maketrans(",", ".", ". '\u2019"),
}


def parse_number(cell: Cell, mark: str) -> float:
    """The value of a cell under this decimal mark, or NaN if it has none."""
    if isinstance(cell, str):
        text = cell.replace("−", "-").replace("–", "-")
        if text.startswith("(") and text.endswith(")"):
            text = "-" + text[1:-1]
        elif text.endswith("-"):
            text = "-" + text[:-1]
        if not _GRAMMARS[mark].fullmatch(text):
            return math.nan
        cell = float(text.translate(_PLAIN[mark]))
    return cell if abs(cell) < _LARGEST else math.nan


def looks_like_number(cell: Cell) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(not math.isnan(parse_number(cell, mark)) for mark in _GRAMMARS)


def holds_numbers(table: Table, column: int) -> bool:
    """By its first two values, so that one spoilt cell is refused and does not hide its column."""
    values = (cell for cell in table.cells[:, column] if not is_blank(cell))
    return any(map(looks_like_number, islice(values, 2)))


def read_numbers(table: Table, columns: Sequence[int], decimal: str | None) -> Matrix:
    """These columns as rows by columns of numbers, with NaN where a cell is blank."""
    codes, cells = distinct(table.cells[:, list(columns)])
    point, comma = (np.array([parse_number(cell, mark) for cell in cells]) for mark in ".,")
    filled = np.array([not is_blank(cell) for cell in cells], dtype=bool)

    def first(kind: Mask) -> tuple[int, int]:
        row, index = np.argwhere(kind[codes])[0]
        return int(row), columns[index]

    def refuse(kind: Mask, cause: str) -> None:
        if kind.any():
            column = first(kind)[1]
            table.refuse(kind[codes[:, columns.index(column)]], column, cause)

    refuse(
        filled & np.isnan(point) & np.isnan(comma),
        "is not a number. Write the number alone, with any unit in the header, or leave it empty.",
    )
    needs_point, needs_comma = filled & np.isnan(comma), filled & np.isnan(point)
    if decimal is not None:
        refuse(
            needs_comma if decimal == "." else needs_point,
            f"is not a number with the decimal mark {decimal!r}. Mend it, or change decimal.",
        )
    elif needs_point.any() and needs_comma.any():
        rare, usual = sorted((needs_point, needs_comma), key=lambda kind: int(kind[codes].sum()))
        row, column = first(usual)
        other = f"{quoted(table.cells[row, column])} at {table.place(row)}"
        refuse(rare, f"has another decimal mark than {other}. Use one mark throughout.")
    elif needs_point.any() or needs_comma.any():
        decimal = "." if needs_point.any() else ","
    else:
        # Of the two readings of 1.234, the smaller takes its mark as the decimal one.
        settled = (np.abs(point) < np.abs(comma)) & table.point_is_decimal
        refuse(
            filled & (point != comma) & ~settled,
            'may have a decimal mark or a mark between thousands. Set decimal to "." or ",".',
        )
    numbers: Matrix = (comma if decimal == "," else point)[codes]
    return numbers

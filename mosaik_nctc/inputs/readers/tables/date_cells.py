"""Columns of dates as they are written: their spellings, and the order of day and month."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from mosaik_nctc._arrays import Integers, Mask
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.cells import Cell, Cells, as_text, distinct, is_blank
from mosaik_nctc.inputs.readers.tables.dates import (
    UTC_CLOCK,
    Spelling,
    parse_clock_s,
    parse_date,
    split_range,
)
from mosaik_nctc.inputs.readers.tables.table import Table


@dataclass(frozen=True)
class TimeColumn:
    """The cells that spell a time, and the column that they came from."""

    column: int
    cells: Cells
    clock_s: Integers | None = None
    """The time of day, where that is given apart from the date."""
    date_name: str = ""
    """The name of the column of dates in that case, which may state the zone."""
    counted_s: int = 0
    """The length of the day's intervals, where the file only numbers them."""

    @classmethod
    def of(cls, table: Table, column: int) -> Self:
        return cls(column, table.cells[:, column])

    def refuse(self, table: Table, rows: Mask, cause: str) -> None:
        table.refuse(rows, self.column, cause, self.cells)


def holds_dates(table: Table, column: int) -> bool:
    """Whether a column holds dates in any spelling, numbers too, or ranges of them."""
    return parse_date(split_range(table.first(column))[0]) is not None


def holds_days(table: Table, column: int) -> bool:
    """Whether no cell of a column has both a date and a time after midnight."""
    spellings = (parse_date(split_range(cell)[0]) for cell in distinct(table.cells[:, column])[1])
    return all(spelling is None or spelling.second == 0 for spelling in spellings)


def holds_clocks(table: Table, column: int) -> bool:
    """Whether a column holds times of day, or ranges of them, without dates."""
    return parse_clock_s(split_range(table.first(column))[0]) is not None


def with_clocks(
    table: Table, dates: TimeColumn, column: int, clocks: Cells, *, whole_days: bool = True
) -> TimeColumn:
    """The times that dates and these times of day give together."""
    if whole_days:
        codes, days = distinct(dates.cells)
        timed = np.array([bool((own := parse_date(day)) and own.second) for day in days])[codes]
        dates.refuse(table, timed, "has a time of day, though another column has that too.")
    codes, cells = distinct(clocks)
    seconds = [parse_clock_s(cell) for cell in cells]
    blank = np.array([is_blank(cell) for cell in cells])[codes]
    unread = np.array([second is None for second in seconds])[codes]
    table.refuse(unread & ~blank, column, "is not a time of day. Write it like 17:30.")
    clock_s = np.array([second or 0 for second in seconds], dtype=np.int64)[codes]
    in_utc = any(UTC_CLOCK.match(as_text(cell)) for cell in cells)
    name = "UTC" if in_utc else dates.date_name or table.names[dates.column]
    return TimeColumn(column, np.where(blank, "", dates.cells), clock_s, name)


def ends_after(table: Table, start: TimeColumn, column: int, cells: Cells) -> TimeColumn:
    """Ends that are whole times, or times of day that follow the start."""
    if not holds_clocks(replace(table, cells=cells[:, None]), 0):
        return TimeColumn(column, cells)
    last = with_clocks(table, start, column, cells, whole_days=False)
    codes, starts = distinct(start.cells)
    in_cell_s = np.array([own.second if (own := parse_date(s)) else 0 for s in starts])[codes]
    start_s = in_cell_s + (0 if start.clock_s is None else start.clock_s)
    assert last.clock_s is not None
    # An end up to an hour before its start is the autumn clock change, not the next day.
    next_day = (last.clock_s == 0) | (last.clock_s < start_s - HOUR_S)
    return replace(last, clock_s=last.clock_s + DAY_S * next_day - in_cell_s)


def read_spellings(table: Table, column: TimeColumn) -> tuple[Integers, list[Spelling | None]]:
    """Each row's index into the distinct spellings, and those; None for a blank."""
    codes, cells = distinct(column.cells)
    spellings = [parse_date(cell) for cell in cells]
    unread = np.array([not s and not is_blank(c) for s, c in zip(spellings, cells, strict=True)])
    column.refuse(table, unread[codes], "is not a date and time. Write it like 2024-10-15 17:30.")
    if any(s and not s.zone and _is_number(c) for s, c in zip(spellings, cells, strict=True)):
        table.notes.append("Read numbers as a spreadsheet's dates, which count days from 1900.")
    return codes, spellings


def _is_number(cell: Cell) -> bool:
    return bool(re.fullmatch(r"\d{5}(?:[.,]\d*)?", as_text(cell)))


def day_comes_first(
    table: Table,
    columns: Sequence[TimeColumn],
    spelt: Sequence[tuple[Integers, list[Spelling | None]]],
    date_order: str,
) -> bool:
    """The order that the dates show, or else their heading, or else their publisher."""
    heading = f"{table.names[columns[0].column]} {columns[0].date_name}".lower()
    if stated := re.search(r"\b(?:dd?\W+mm?|mm?\W+dd?)\W+y", heading):
        date_order = f"{stated[0][0]}-/."
    open_dates = [s for _, spellings in spelt for s in spellings if s and s.order_mark]
    days, months = any(s.day > 12 for s in open_dates), any(s.month > 12 for s in open_dates)
    for column, (codes, spellings) in zip(columns, spelt, strict=True):
        year_may_lead = [bool(s and s.short_year and s.order_mark == "-") for s in spellings]
        column.refuse(
            table,
            np.array(year_may_lead)[codes],
            "may begin with the year. Write the year in full, or set day_first if it is last.",
        )
        if not days and not months:
            either = [
                bool(s and s.order_mark not in date_order and s.day != s.month) for s in spellings
            ]
            column.refuse(
                table,
                np.array(either)[codes],
                "may have the day or the month first, and no other date shows which. "
                "Set day_first to true or false.",
            )
    return days or not (months or date_order.startswith("m"))

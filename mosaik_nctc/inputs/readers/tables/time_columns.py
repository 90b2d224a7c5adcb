"""Which columns of a series hold each row's start and end."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.cells import Cells, distinct, words
from mosaik_nctc.inputs.readers.tables.date_cells import (
    TimeColumn,
    holds_clocks,
    holds_dates,
    holds_days,
    with_clocks,
)
from mosaik_nctc.inputs.readers.tables.dates import (
    looks_like_date,
    parse_date,
    split_ranges,
)
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number, read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_names import (
    BOOKKEEPING,
    PARTS,
    is_end_name,
    is_time_name,
    stem,
)
from mosaik_nctc.inputs.readers.tables.time_zones import header_label, header_zone


@dataclass(frozen=True)
class TimeColumns:
    """A series' times. Without an end, `stamp` marks either end of each row's interval."""

    stamp: TimeColumn
    end: TimeColumn | None
    named_end: bool
    """Whether the name of the stamp's column says that it holds ends."""
    used_columns: frozenset[int]
    """Every column that is about time, whether it was read or not."""


@dataclass(frozen=True)
class _Candidates:
    """The columns that are about time, by what they hold."""

    named: list[int]
    dates: list[int]
    clocks: list[int]
    ends: set[int]
    parts: dict[str, int]
    every: set[int]
    """All of those but the parts, which may as well be values."""

    def starts(self, columns: list[int]) -> list[int]:
        return [column for column in columns if column not in self.ends] or columns


def find_time_columns(table: Table, layout: SeriesFormat) -> TimeColumns:
    """Find the times by the settings, else by the columns' names, else by their cells."""
    end = table.named(layout.end_column, "end_column") if layout.end_column else None
    stamp = table.named(layout.time_column, "time_column") if layout.time_column else None
    found = _candidates(table, end)
    parts, clocks = found.parts, found.starts(found.clocks)
    split = {"year", "month", "day"} <= parts.keys() and not found.dates
    if split and stamp in (None, *parts.values(), *found.clocks):
        days = TimeColumn(parts["day"], _joined_dates(table, parts))
        clock = _partner(table, days.column, [], clocks)
    else:
        stamp = _stamp(table, found) if stamp is None else stamp
        date, clock = _date_and_clock(table, stamp, found.starts(found.dates), clocks)
        days = TimeColumn.of(table, date)
    marked = days.column if clock is None else clock
    used = frozenset({*found.every, days.column, marked})
    if clock is None and (split or holds_days(table, days.column)):
        repeats = len(distinct(days.cells)[1]) < len(table)
        number = parts.get("hour", parts.get("period") if repeats else None)
        if number is not None:
            first = _numbered(table, days, number, parts.get("minute"), layout)
            is_end = is_end_name(table.names[number])
            return TimeColumns(first, None, is_end, used | set(parts.values()))
    cells, range_ends = split_ranges(table.cells[:, marked])
    first = TimeColumn(marked, cells) if clock is None else with_clocks(table, days, clock, cells)
    last = _end(table, found, first, days.column, end)
    if last is None and (range_ends != "").any():
        last = _end_of(table, first, marked, range_ends)
    return TimeColumns(
        first, last, marked in found.ends, used.union(parts.values() if split else ())
    )


def _candidates(table: Table, end: int | None) -> _Candidates:
    every = range(len(table.names))
    named = [column for column in every if is_time_name(table.names[column])]
    dated = [column for column in every if looks_like_date(table.first(column))]
    dates = [column for column in named if holds_dates(table, column)]
    dates = dates or [c for c in dated if not BOOKKEEPING.search(stem(table.names[c]))] or dated
    parts = _parts(table)
    clocks = [column for column in every if holds_clocks(table, column)]
    clocks = [column for column in clocks if column in named] or clocks * ("hour" not in parts)
    ends = {c for c in {*named, *dated, *clocks} if is_end_name(table.names[c])}
    ends |= set() if end is None else {end}
    return _Candidates(named, dates, clocks, ends, parts, {*named, *dated, *ends})


def _stamp(table: Table, found: _Candidates) -> int:
    if len(found.named) != 1 and not any(holds_dates(table, c) for c in range(len(table.names))):
        raise table.fault("has no column of dates. Add one, with times like 2024-10-15 17:30.")
    columns = _clearest(table, found.starts(found.dates) or found.named)
    return table.only(columns, "the time", "time_column")


def _parts(table: Table) -> dict[str, int]:
    """The columns of numbers that give a part of the time, such as the month."""
    return {
        part: column
        for column, name in reversed(list(enumerate(table.names)))
        for part, form in PARTS.items()
        if form.fullmatch(stem(name))
        and looks_like_number(table.first(column))
        and not holds_dates(table, column)
    }


def _clearest(table: Table, columns: list[int]) -> list[int]:
    """Of columns that give one time in several ways, the least ambiguous."""
    if len(columns) < 2:
        return columns
    columns = [column for column in columns if not holds_days(table, column)] or columns
    names = {column: table.names[column] for column in columns}
    columns = (
        [column for column in columns if header_label(names[column]) == "utc"]
        or [column for column in columns if header_zone(names[column])]
        or [column for column in columns if "start" in words(names[column])]
        or columns
    )
    spelt = [parse_date(table.first(column)) for column in columns]
    instants = {own and own.zone and own.clock_s(day_first=True) for own in spelt}
    same = len(instants) == 1 and all(instants) and all(s and s.zone == "z" for s in spelt)
    return columns[:1] if same else columns


def _partner(table: Table, column: int, rivals: list[int], partners: list[int]) -> int | None:
    """The clock of a date or the date of a clock. Equally many of each pair off in order."""
    if column in rivals and len(rivals) == len(partners):
        return partners[rivals.index(column)]
    if not partners:
        return None
    if holds_clocks(table, column):
        return table.only(partners, "the date", None)
    return table.only(partners, "the time of day", "time_column")


def _date_and_clock(
    table: Table, column: int, dates: list[int], clocks: list[int]
) -> tuple[int, int | None]:
    if not holds_clocks(table, column):
        return column, _partner(table, column, dates, clocks) if holds_days(table, column) else None
    date = _partner(table, column, clocks, dates)
    if date is None:
        raise table.fault("holds times of day without dates. Add a column of dates.", column=column)
    return date, column


def _end(
    table: Table, found: _Candidates, start: TimeColumn, start_date: int, column: int | None
) -> TimeColumn | None:
    """The column of ends, if any, with its own date or clock where another column has that."""
    dates = [c for c in found.dates if c != start_date]
    clocks = [c for c in found.clocks if c != start.column]
    if column is None:
        ends = sorted(found.ends - {start_date, start.column})
        ends = [c for c in ends if c in clocks] or [c for c in ends if holds_dates(table, c)]
        if not ends:
            return None
        column = table.only(_clearest(table, ends), "the end", "end_column")
    if start.clock_s is not None and len(dates) == len(clocks) == 1:
        date, clock = (dates[0], column) if holds_clocks(table, column) else (column, clocks[0])
        if holds_days(table, date):
            return with_clocks(table, TimeColumn.of(table, date), clock, table.cells[:, clock])
    return _end_of(table, start, column, table.cells[:, column])


def _end_of(table: Table, start: TimeColumn, column: int, cells: Cells) -> TimeColumn:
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


def _whole_numbers(table: Table, column: int, most: int, what: str) -> Vector:
    numbers = read_numbers(table, [column], None)[:, 0]
    odd = (numbers % 1 > 0) | (numbers < 0) | (numbers > most)
    table.refuse(odd, column, f"is no {what}. Write a whole number up to {most}.")
    return numbers


def _joined_dates(table: Table, parts: dict[str, int]) -> Cells:
    year, month, day = (
        _whole_numbers(table, parts[part], most, part)
        for part, most in (("year", 2199), ("month", 12), ("day", 31))
    )
    numbers, codes = np.unique(
        np.nan_to_num(10_000 * year + 100 * month + day), return_inverse=True
    )
    texts = [f"{n // 10_000}-{n // 100 % 100}-{n % 100}" if n else "" for n in map(int, numbers)]
    return np.array(texts, dtype=object)[codes]


def _numbered(
    table: Table, days: TimeColumn, column: int, minute: int | None, layout: SeriesFormat
) -> TimeColumn:
    """Times from the hour's number, or from that of the day's interval, counted from 1."""
    name = table.names[column]
    hourly = bool(PARTS["hour"].fullmatch(stem(name)))
    numbers = _whole_numbers(table, column, 25 if hourly else 1500, "hour" if hourly else "period")
    minutes = 0 if minute is None else _whole_numbers(table, minute, 60, "minute")
    cells = np.where(np.isnan(numbers + minutes), "", days.cells)
    clock_s = np.nan_to_num(HOUR_S * numbers + 60 * minutes).astype(np.int64)
    times = TimeColumn(column, cells, clock_s, table.names[days.column])
    first, last = int(np.nanmin(numbers)), int(np.nanmax(numbers))
    if hourly:
        starts = layout.stamp == "start" or re.search("begin|start", stem(name))
        if first == 0 or starts or (minute is not None and last < 24):
            return times
        if minute is not None:
            raise table.fault("counts from 1, beside minutes. Count from 0.", column=column)
        if last < 24 and not layout.stamp and not is_end_name(name):
            raise table.fault(
                f"counts hours from {first} to {last}, which does not show whether hour 1 begins "
                'or ends at 01:00. Set stamp to "start" or "end".',
                column=column,
            )
    fitting = [s for s in (3600, 1800, 900, 600, 300) if abs(last * s - DAY_S) <= HOUR_S]
    if not (hourly or layout.step_minutes or fitting):
        raise table.fault(
            f"counts to {last}, which is no whole day. Set step_minutes.", None, column
        )
    step_s = HOUR_S if hourly else round(60 * (layout.step_minutes or fitting[0] / 60))
    clock_s = np.nan_to_num(step_s * (numbers - min(first, 1))).astype(np.int64)
    return replace(times, clock_s=clock_s, counted_s=step_s)

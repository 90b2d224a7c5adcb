"""Which columns of a series hold each row's start and end."""

from dataclasses import dataclass

from mosaik_nctc.inputs.readers.tables.cells import distinct, words
from mosaik_nctc.inputs.readers.tables.date_cells import (
    TimeColumn,
    ends_after,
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
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_names import (
    BOOKKEEPING,
    is_end_name,
    is_time_name,
    stem,
)
from mosaik_nctc.inputs.readers.tables.time_parts import (
    ask_for_counter,
    find_parts,
    hold_a_date,
    holds_counts,
    joined_dates,
    numbered_times,
    within_hours,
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
    split = not found.dates and hold_a_date(parts)
    counter = stamp if stamp is not None and holds_counts(table, stamp) else None
    if split and stamp in (None, counter, *found.clocks):
        days = joined_dates(table, parts)
        clock = _partner(table, days.column, [], clocks)
    else:
        stamp = _stamp(table, found) if stamp is None or stamp == counter else stamp
        date, clock = _date_and_clock(table, stamp, found.starts(found.dates), clocks)
        days = TimeColumn.of(table, date)
    marked = days.column if clock is None else clock
    used = frozenset({*found.every, days.column, marked})
    untimed = clock is None and (split or holds_days(table, days.column))
    repeats = untimed and len(distinct(days.cells)[1]) < len(table)
    number = parts.get("hour", parts.get("period") if repeats else None)
    if counter is not None and (counter not in parts.values() or counter == parts.get("period")):
        number = counter
    if untimed and number is not None:
        first = numbered_times(table, days, number, parts.get("minute"), layout)
        if parts.get("period", number) != number:
            first = within_hours(table, first, parts["period"])
        is_end = is_end_name(table.names[number])
        return TimeColumns(first, None, is_end, used | {number, *parts.values()})
    if counter is not None and not split:
        table.idle("time_column", "another column gives the time of day")
    used |= set(parts.values() if split else ())
    cells, range_ends = split_ranges(table.cells[:, marked])
    first = TimeColumn(marked, cells) if clock is None else with_clocks(table, days, clock, cells)
    last = _end(table, found, first, days.column, end)
    if last is None and (range_ends != "").any():
        last = ends_after(table, first, marked, range_ends)
    if last is None and repeats and (layout.step_minutes or 0) < 1440:
        ask_for_counter(table, days, used)
    return TimeColumns(first, last, marked in found.ends, used)


def _candidates(table: Table, end: int | None) -> _Candidates:
    every = range(len(table.names))
    named = [column for column in every if is_time_name(table.names[column])]
    dated = [column for column in every if looks_like_date(table.first(column))]
    dates = [column for column in named if holds_dates(table, column)]
    parts = find_parts(table)
    clocks = [column for column in every if holds_clocks(table, column)]
    clocks = [column for column in clocks if column in named] or clocks * ("hour" not in parts)
    others = [c for c in dated if not BOOKKEEPING.search(stem(table.names[c]))]
    # A column of days gives way to one with their times, whatever that is called.
    if not (clocks or {"hour", "period"} & set(parts)) and all(holds_days(table, c) for c in dates):
        dates = [c for c in others if not holds_days(table, c)] * bool(dates) or dates
    dates = dates or others or dated
    ends = {c for c in {*named, *dated, *clocks} if is_end_name(table.names[c])}
    ends |= set() if end is None else {end}
    return _Candidates(named, dates, clocks, ends, parts, {*named, *dated, *ends})


def _stamp(table: Table, found: _Candidates) -> int:
    if len(found.named) != 1 and not any(holds_dates(table, c) for c in range(len(table.names))):
        raise table.fault("has no column of dates. Add one, with times like 2024-10-15 17:30.")
    columns = _clearest(table, found.starts(found.dates) or found.named)
    return table.only(columns, "the time", "time_column")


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
    return ends_after(table, start, column, table.cells[:, column])

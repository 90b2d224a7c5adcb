"""Which columns of a series hold each row's start and end."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.readers.tables.cells import Cells, as_text, distinct, is_blank, key, words
from mosaik_nctc.inputs.readers.tables.date_cells import TimeColumn, holds_clocks, with_clocks
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date, parse_date, split_range
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_zones import header_label, header_zone

_NOUN = (
    "(?:date|time|stamp|hours?|period|interval|delivery|valid|local|reading|datum|zeit|uhrzeit|"
    "stempel|dato|tid|tidspunkt|mtu|isp|imbalancesettlement|balancing|unit(?=$)|of|day)"
)
_START = re.compile(f"{_NOUN}*(?:start|starts|begin|beginning|from|von|anfang|fra)?{_NOUN}*")
_END = re.compile(f"{_NOUN}*(?:end|ends|ending|to|until|bis|ende|til|slut){_NOUN}*")
_ZONE_WORDS = re.compile(r"^(?:utc|gmt|cet|cest)|(?:utc|gmt|cetcest|cet|cest|dk)$")


@dataclass(frozen=True)
class TimeColumns:
    """A series' times. Without an end, `stamp` marks either end of each row's interval."""

    stamp: TimeColumn
    end: TimeColumn | None
    stamp_is_end: bool
    used_columns: frozenset[int]
    """Every column that is about time, whether it was read or not."""


def stem(name: str) -> str:
    """The key of a time column's name, without its zone or brackets."""
    return _ZONE_WORDS.sub("", key(re.sub(r"[\[(].*", "", name)))


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds a series' times."""
    text = stem(name)
    named = 0 < len(text) < 40 and text not in ("unit", "of", "reading", "valid", "balancing")
    return named and bool(_START.fullmatch(text) or _END.fullmatch(text))


def find_time_columns(table: Table, layout: SeriesFormat) -> TimeColumns:
    """Find the times by the settings, else by the columns' names, else by their cells."""
    every = range(len(table.names))
    named = [column for column in every if is_time_name(table.names[column])]
    dated = [column for column in every if looks_like_date(table.first(column))]
    dates = [column for column in named if _holds_dates(table, column)] or dated
    clocks = [column for column in named if holds_clocks(table, column)]
    ends = {c for c in {*named, *dated} if _is_end_name(table.names[c])}
    end = table.named(layout.end_column, "end_column") if layout.end_column else None
    ends |= set() if end is None else {end}
    starts = [column for column in dates if column not in ends]
    if layout.time_column:
        stamp = table.named(layout.time_column, "time_column")
    else:
        stamp = table.only(_clearest(table, starts or dates or named), "the time", "time_column")
    used_columns = {*named, *dated, *ends, stamp}
    date, clock = stamp, None
    if holds_clocks(table, stamp):
        date, clock = table.only(starts, "the date", None), stamp
    elif _holds_days(table, stamp):
        hours = [
            c for c in named if stem(table.names[c]) in ("hour", "hours", "time") and c not in dates
        ]
        beside = [column for column in clocks if column not in ends] or clocks or hours
        clock = table.only(beside, "the time of day", "time_column") if beside else None
    marked = stamp if clock is None else clock
    others = [column for column in sorted(ends) if column != marked and table.first(column) != ""]
    if end is None and others:
        timed = [column for column in others if column in clocks] or others
        end = table.only(_clearest(table, timed), "the end", "end_column")
    first, last = _read_cells(table, date, clock, end)
    is_end = layout.stamp == "end" or (layout.stamp is None and marked in ends)
    return TimeColumns(first, last, is_end and last is None, frozenset(used_columns))


def _is_end_name(name: str) -> bool:
    return bool({"end", "ending"} & set(words(name)) or _END.fullmatch(stem(name)[:40]))


def _holds_dates(table: Table, column: int) -> bool:
    return parse_date(split_range(table.first(column))[0]) is not None


def _holds_days(table: Table, column: int) -> bool:
    spellings = (parse_date(split_range(cell)[0]) for cell in distinct(table.cells[:, column])[1])
    return all(spelling is None or spelling.second == 0 for spelling in spellings)


def _clearest(table: Table, columns: list[int]) -> list[int]:
    """Of columns that give one time in several ways, the least ambiguous."""
    if len(columns) < 2:
        return columns
    columns = [column for column in columns if not _holds_days(table, column)] or columns
    names = {column: table.names[column] for column in columns}
    return (
        [column for column in columns if header_label(names[column]) == "utc"]
        or [column for column in columns if header_zone(names[column])]
        or [column for column in columns if "start" in words(names[column])]
        or columns
    )


def _read_cells(
    table: Table, date: int, clock: int | None, end: int | None
) -> tuple[TimeColumn, TimeColumn | None]:
    column = date if clock is None else clock
    starts, ends = _split(table.cells[:, column])
    if clock is None:
        first = TimeColumn(date, starts)
    elif holds_clocks(table, clock):
        first = with_clocks(table, date, clock, starts)
    else:
        return with_clocks(table, date, clock, _numbered_hours(table, clock)), None
    if end is not None:
        column, ends = end, table.cells[:, end]
    elif (ends == "").all():
        return first, None
    if first.clock_s is None or not holds_clocks(table, column):
        return first, TimeColumn(column, ends)
    last = with_clocks(table, date, column, ends)
    assert last.clock_s is not None
    # An end up to an hour before its start is the autumn clock change, not the next day.
    next_day = (last.clock_s == 0) | (last.clock_s < first.clock_s - 3600)
    return first, replace(last, clock_s=last.clock_s + DAY_S * next_day)


def _split(cells: Cells) -> tuple[Cells, Cells]:
    codes, values = distinct(cells)
    halves = np.array([split_range(value) for value in values], dtype=object)[codes]
    return halves[:, 0], halves[:, 1]


def _numbered_hours(table: Table, column: int) -> Cells:
    hours = ["" if is_blank(cell) else as_text(cell) for cell in table.cells[:, column]]
    if not {"0", "00"} & set(hours):
        raise table.fault(
            "holds neither times of day nor hours counted from 0. Write each start like 17:00.",
            column=column,
        )
    return np.array([f"{hour}:00" if hour else "" for hour in hours], dtype=object)

"""Times that are given as numbers: a year, a month, a day, an hour or a day's interval."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.cells import listed
from mosaik_nctc.inputs.readers.tables.date_cells import (
    TimeColumn,
    holds_dates,
)
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number, read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_names import (
    PARTS,
    is_end_name,
    stem,
)


def holds_counts(table: Table, column: int) -> bool:
    """Whether a column holds small whole numbers, as of a day's intervals or of 1730 for 17:30."""
    return bool(table.values(column)) and all(
        re.fullmatch(r"\d{1,4}(?:\.0)?", text) for text in table.values(column)
    )


def ask_for_counter(table: Table, days: TimeColumn, used: frozenset[int]) -> None:
    """Such numbers may as well be those of meters, so they are never taken unasked."""
    first_day = table.take(days.cells == days.cells[0])

    def rises(column: int) -> bool:
        numbers = list(map(float, first_day.values(column)))
        evenly = len(set(Counter(first_day.texts(column)).values())) == 1
        return len(numbers) > 1 and numbers[0] < 2 and numbers == sorted(numbers) and evenly

    free = [column for column in range(len(table.names)) if column not in used]
    counters = [table.labels()[c] for c in free if holds_counts(table, c) and rises(c)]
    if counters:
        raise table.fault(
            f"has several rows a day, but no time of day. Set time_column to {listed(counters)} "
            "if that gives it, or set step_minutes to 1440 if each row is a whole day's."
        )


def find_parts(table: Table) -> dict[str, int]:
    """The columns of numbers that give a part of the time, such as the month."""
    return {
        part: column
        for column, name in reversed(list(enumerate(table.names)))
        for part, form in PARTS.items()
        if form.fullmatch(stem(name))
        and looks_like_number(table.first(column))
        and not holds_dates(table, column)
    }


def _whole_numbers(table: Table, column: int, most: int, what: str) -> Vector:
    numbers = read_numbers(table, [column], None)[:, 0]
    odd = (numbers % 1 > 0) | (numbers < 0) | (numbers > most)
    table.refuse(odd, column, f"is no {what}. Write a whole number up to {most}.")
    return numbers


def hold_a_date(parts: dict[str, int]) -> bool:
    return "year" in parts and ({"month", "day"} <= parts.keys() or "day of the year" in parts)


def joined_dates(table: Table, parts: dict[str, int]) -> TimeColumn:
    year = _whole_numbers(table, parts["year"], 2199, "year")
    if {"month", "day"} <= parts.keys():
        column = parts["day"]
        month = _whole_numbers(table, parts["month"], 12, "month")
        day = _whole_numbers(table, column, 31, "day")
    else:
        column = parts["day of the year"]
        count = _whole_numbers(table, column, 366, "day of the year")
        first = np.nan_to_num(year - 1970).astype(np.int64).astype("datetime64[Y]")
        dates = pd.DatetimeIndex(first + np.nan_to_num(count - 1).astype("timedelta64[D]"))
        table.refuse(
            np.isfinite(year + count) & (dates.year != year), column, "is not in its year."
        )
        month, day = dates.month.to_numpy(), np.where(np.isnan(count), np.nan, dates.day)
    numbers, codes = np.unique(
        np.nan_to_num(10_000 * year + 100 * month + day), return_inverse=True
    )
    texts = [f"{n // 10_000}-{n // 100 % 100}-{n % 100}" if n else "" for n in map(int, numbers)]
    return TimeColumn(column, np.array(texts, dtype=object)[codes])


def numbered_times(
    table: Table, days: TimeColumn, column: int, minute: int | None, layout: SeriesFormat
) -> TimeColumn:
    """Times from the hour's number, or from that of the day's interval, counted from 1."""
    name = table.names[column]
    written = read_numbers(table, [column], None)[:, 0]
    if 100 <= np.nanmax(written) <= 2400 and not (written % 100 >= 60).any():  # 1730 is 17:30.
        clock_s = np.nan_to_num(written // 100 * HOUR_S + written % 100 * 60).astype(np.int64)
        cells = np.where(np.isnan(written), "", days.cells)
        return TimeColumn(column, cells, clock_s, table.names[days.column])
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


def within_hours(table: Table, hours: TimeColumn, column: int) -> TimeColumn:
    """The times of each hour's intervals, if the column numbers those, and not a tariff's."""
    assert hours.clock_s is not None
    numbers = np.nan_to_num(read_numbers(table, [column], None)[:, 0], nan=1)
    count = pd.Series(numbers).groupby([hours.cells, hours.clock_s]).nunique().max()
    if count not in (2, 4, 6, 12) or set(numbers) != set(range(1, count + 1)):
        return hours
    step_s = HOUR_S // int(count)
    clock_s = hours.clock_s + step_s * (numbers.astype(np.int64) - 1)
    return replace(hours, clock_s=clock_s, counted_s=hours.counted_s and step_s)

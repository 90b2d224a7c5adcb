"""Columns of dates and times as instants, on the clock that the file or a setting names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosaik_nctc._arrays import Integers, Mask
from mosaik_nctc.inputs.clock import DAY_S, is_zone, offsets_at, readings
from mosaik_nctc.inputs.readers.tables import time_zones
from mosaik_nctc.inputs.readers.tables.cells import Cells, distinct, words
from mosaik_nctc.inputs.readers.tables.date_cells import (
    TimeColumn,
    day_comes_first,
    read_spellings,
    refuse_times,
)
from mosaik_nctc.inputs.readers.tables.dates import (
    Spelling,
)
from mosaik_nctc.inputs.readers.tables.formats import DatedFormat
from mosaik_nctc.inputs.readers.tables.table import Table

ZONE_KEYS = ("timezone", "tz")


@dataclass(frozen=True)
class TimeConventions:
    """What is known of a file's times from outside it: its publisher, or the scenario."""

    zone: str | None = None
    day_first_marks: str = ""
    """Dates with one of these marks have the day first."""


@dataclass(frozen=True)
class Instants:
    """Times in UTC, each by the offset before and by the offset after a clock change near it."""

    given: Mask
    clock_s: Integers
    first_s: Integers
    second_s: Integers
    at_2400: Mask
    zone: str | None
    """The zone of the times that were not written with an offset."""

    @property
    def repeated(self) -> Mask:
        """The times that the clock shows twice."""
        return self.first_s < self.second_s

    @property
    def skipped(self) -> Mask:
        """The times that the clock never shows."""
        return self.first_s > self.second_s


def read_instants(
    table: Table, columns: Sequence[TimeColumn], layout: DatedFormat, conventions: TimeConventions
) -> list[Instants]:
    """Read columns that share one order of day and month."""
    spelt = [read_spellings(table, column) for column in columns]
    day_first = layout.day_first
    if day_first is None:
        day_first = day_comes_first(table, columns, spelt, conventions.day_first_marks)
    if any(s and s.order_mark for _, spellings in spelt for s in spellings):
        table.notes.append(f"Read dates with the {'day' if day_first else 'month'} first.")
    # A zone that one header states holds for its neighbour too, as in "Start (UTC)" and "End".
    names = [table.names[column.column] for column in columns]
    around = names + [column.date_name for column in columns]
    stating = [
        name for name in around if time_zones.header_zone(name) or time_zones.header_label(name)
    ]
    moments = []
    for column, name, (codes, spellings) in zip(columns, names, spelt, strict=True):
        heading = name if name in stating or not stating else stating[0]
        clock = _on_own_clock(table, column, codes, spellings, day_first)
        labels = np.array([s.zone if s else "" for s in spellings], dtype=object)[codes]
        moments.append(_in_utc(table, column.column, heading, clock, labels, layout, conventions))
    return moments


def stated_zone(table: Table) -> str | None:
    """The one IANA zone that a column of zones names, if it does."""
    column = table.optional(ZONE_KEYS, "the time zone")
    names = [] if column is None else table.values(column)
    return names[0] if len(names) == 1 and is_zone(names[0]) else None


def _on_own_clock(
    table: Table,
    column: TimeColumn,
    codes: Integers,
    spellings: list[Spelling | None],
    day_first: bool,
) -> Instants:
    seconds = [s.clock_s(day_first=day_first) if s else 0 for s in spellings]
    impossible = np.array([second is None for second in seconds])[codes]
    cause = "is not a date of the calendar between 1900 and 2199."
    if any(s and s.order_mark for s in spellings):
        order = "day" if day_first else "month"
        cause = f"is no date with the {order} first. Write all dates one way, or set day_first."
    refuse_times(table, column, impossible, cause)
    given = np.array([s is not None for s in spellings])[codes]
    clock_s = np.array(seconds, dtype=np.int64)[codes]
    of_day_s = np.array([s.second if s else 0 for s in spellings], dtype=np.int64)[codes]
    if column.clock_s is not None:
        refuse_times(
            table, column, of_day_s > 0, "has a time of day already, beside this column's."
        )
        clock_s, of_day_s = clock_s + column.clock_s, column.clock_s
    return Instants(given, clock_s, clock_s, clock_s, of_day_s == DAY_S, None)


def _in_utc(
    table: Table,
    column: int,
    heading: str,
    clock: Instants,
    labels: Cells,
    layout: DatedFormat,
    conventions: TimeConventions,
) -> Instants:
    labels = np.where(labels == "", _unwritten_labels(table, column, heading), labels)
    codes, kinds = distinct(np.where(clock.given, labels, "utc"))
    utc_s = clock.clock_s.copy()
    local = np.zeros(len(table), dtype=bool)
    for code, label in enumerate(map(str, kinds)):
        rows = codes == code
        offset_s = _fixed_offset_s(table, column, label, clock.clock_s, rows, layout)
        if offset_s is None:
            local |= rows
        else:
            utc_s[rows] -= offset_s
    if not local.any():
        table.notes.append("Read times with the offset from UTC that the file states.")
        return replace(clock, first_s=utc_s, second_s=utc_s)
    mixed = bool((clock.given & ~local).any())
    zone = _zone(table, column, heading, local, mixed, layout, conventions)
    table.notes.append(f"Read times on the clock of {zone}.")
    first_s, second_s = utc_s, utc_s.copy()
    first_s[local], second_s[local] = readings(clock.clock_s[local], zone)
    return replace(clock, first_s=first_s, second_s=second_s, zone=zone)


def _unwritten_labels(table: Table, column: int, heading: str) -> Cells | str:
    """The offsets of cells that have none: the header's, or those in a column of zones."""
    if time_zones.header_zone(heading) or time_zones.header_label(heading):
        return time_zones.header_label(heading)
    own = "".join(words(table.names[column])[:1])
    beside = table.called([f"{own}timezone", *ZONE_KEYS, "utcoffset"])
    if len(beside) != 1 or stated_zone(table):
        return ""
    return np.array([text.lower() for text in table.texts(beside[0])], dtype=object)


def _fixed_offset_s(
    table: Table, column: int, label: str, clock_s: Integers, rows: Mask, layout: DatedFormat
) -> int | None:
    """The offset that a label stands for, or None where the zone has to decide."""
    offset_s = time_zones.offset_s(label)
    if label and offset_s is None and not layout.zone:
        table.refuse(rows, column, f"is in the unknown zone {label.upper()!r}. Set zone.")
    if offset_s is None or label not in time_zones.ABBREVIATIONS:
        return offset_s
    # People write CET all year, and mean either the clock on the wall or UTC+1.
    zone, utc_s = time_zones.ABBREVIATIONS[label][1], clock_s - offset_s
    in_season = [offsets_at(utc_s - lag_s, zone) == offset_s for lag_s in (0, 1)]
    out_of_season = rows & ~in_season[0] & ~in_season[1]
    if layout.zone:
        return None if out_of_season.any() else offset_s
    table.refuse(
        out_of_season,
        column,
        f'is marked {label.upper()}, which clocks did not show then. Set zone to "{zone}" if the '
        f'times follow the clock changes, or to "Etc/GMT{-offset_s // 3600:+}" if they do not.',
    )
    return offset_s


def _zone(
    table: Table,
    column: int,
    heading: str,
    local: Mask,
    mixed: bool,
    layout: DatedFormat,
    conventions: TimeConventions,
) -> str:
    # ACN-Data's column of zones names the site's, while its times are in GMT.
    zone = time_zones.header_zone(heading) or (None if mixed else stated_zone(table)) or layout.zone
    if zone is None:
        if mixed:
            table.refuse(local, column, "has no offset from UTC, though other rows do. Set zone.")
        if hint := re.search(r"\b(?:UTC|GMT|time ?zone)\b", table.title, re.IGNORECASE):
            raise table.fault(f"the text above the header mentions {hint[0]!r}. Set zone.")
        zone = conventions.zone
    if zone is None:
        raise table.fault(
            'the times have no zone. Set zone, for example to "Europe/Copenhagen" or "UTC".',
            column=column,
        )
    if not is_zone(zone):
        raise table.fault(
            f'{zone!r} is not a time zone. Set zone to a name such as "Europe/Copenhagen" or "UTC".'
        )
    return zone

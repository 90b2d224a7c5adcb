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
)
from mosaik_nctc.inputs.readers.tables.dates import Spelling
from mosaik_nctc.inputs.readers.tables.formats import DatedFormat
from mosaik_nctc.inputs.readers.tables.publishers import publisher_of
from mosaik_nctc.inputs.readers.tables.swapped_dates import seem_swapped, swap_days
from mosaik_nctc.inputs.readers.tables.table import Table

ZONE_KEYS = ("timezone", "tz")
_ZONE_CELL = re.compile("(?i)UTC|GMT|[CE]ES?T|MES?Z")  # EST is also Estonia, and WEST a region.


@dataclass(frozen=True)
class Instants:
    """Times in UTC, each by the offset before and by the offset after a clock change near it."""

    given: Mask
    clock_s: Integers
    first_s: Integers
    second_s: Integers
    of_day_s: Integers
    """Since the midnight of the date as written: 24:00 is 86,400."""
    zone: str | None = None
    """The zone of the times that were not written with an offset."""
    zone_is_open: bool = False
    """Whether the file leaves that zone to the setting."""

    @property
    def repeated(self) -> Mask:
        """The times that the clock shows twice."""
        return self.first_s < self.second_s

    @property
    def skipped(self) -> Mask:
        """The times that the clock never shows."""
        return self.first_s > self.second_s


def read_instants(
    table: Table, columns: Sequence[TimeColumn], layout: DatedFormat, zone: str | None = None
) -> list[Instants]:
    """Read columns that share one order of day and month. `zone` is the scenario's."""
    if (name := layout.zone or zone) and not is_zone(name):
        raise table.fault(f'{name!r} is not a time zone. Set zone to one such as "Europe/Oslo".')
    publisher = publisher_of(table)
    spelt = [read_spellings(table, column) for column in columns]
    day_first = layout.day_first
    if day_first is None:
        day_first = day_comes_first(table, columns, spelt, publisher.date_order)
    if any(s and s.order_mark for _, spellings in spelt for s in spellings):
        table.notes.append(f"Read dates with the {'day' if day_first else 'month'} first.")
    elif layout.day_first is not None:
        table.idle("day_first", "every date shows its order")
    # A zone that one header states holds for its neighbour too, as in "Start (UTC)" and "End".
    names = [table.names[column.column] for column in columns]
    around = names + [column.date_name for column in columns]
    stating = [
        name for name in around if time_zones.header_zone(name) or time_zones.header_label(name)
    ]
    moments = []
    for column, name, (codes, spellings) in zip(columns, names, spelt, strict=True):
        heading = name if name in stating or not stating else stating[0]
        clock = _on_own_clock(table, column, codes, spellings, day_first, layout)
        labels = np.array([s.zone if s else "" for s in spellings], dtype=object)[codes]
        default = zone or publisher.zone
        moments.append(_in_utc(table, column.column, heading, clock, labels, layout, default))
    own = moments[0]
    if own.zone_is_open and not layout.zone and own.zone != publisher.zone:
        table.assume(f"the times are on the scenario's clock, {own.zone}", "set zone")
    if layout.zone and not own.zone_is_open:
        early_s, late_s = readings(own.clock_s, layout.zone)
        if (own.given & (own.first_s != early_s) & (own.first_s != late_s)).any():
            table.notes.append("The file states its own clock, so zone does not move its times.")
    return moments


def stated_zone(table: Table) -> str | None:
    """The one IANA zone that a column of zones or a fact names, if it does."""
    column = table.optional(ZONE_KEYS, "the time zone")
    names = [table.facts.get("timezone", "")] if column is None else table.values(column)
    return names[0] if len(names) == 1 and is_zone(names[0]) else None


def _on_own_clock(
    table: Table,
    column: TimeColumn,
    codes: Integers,
    spellings: list[Spelling | None],
    day_first: bool,
    layout: DatedFormat,
) -> Instants:
    seconds = [s.clock_s(day_first=day_first) if s else 0 for s in spellings]
    impossible = np.array([second is None for second in seconds])[codes]
    cause = "is not a date of the calendar between 1900 and 2199."
    if any(s and s.order_mark for s in spellings):
        cure = "Mend it" if layout.day_first is None else "Mend it, or change day_first"
        cause = f"is no date with the {'day' if day_first else 'month'} first. {cure}."
    column.refuse(table, impossible, cause)
    given = np.array([s is not None for s in spellings])[codes]
    of_day_s = np.array([s.second if s else 0 for s in spellings], dtype=np.int64)[codes]
    days = (np.array(seconds, dtype=np.int64)[codes] - of_day_s) // DAY_S
    moved = given & (swap_days(days) != days)
    kinds = {(bool(s.order_mark), max(s.day, s.month) > 12) for s in spellings if s}
    half_converted = kinds == {(True, True), (False, False)}
    if layout.swapped_dates:
        days = swap_days(days)
        table.note("Changed", moved, "by swapping day and month back")
    elif layout.swapped_dates is None and seem_swapped(days[given], half_converted=half_converted):
        column.refuse(
            table,
            moved,
            "seems to have day and month swapped, as have the other dates up to the 12th. Set "
            "swapped_dates to true to swap them back, or to false to read them as written.",
        )
    of_day_s = of_day_s + (0 if column.clock_s is None else column.clock_s)
    clock_s = days * DAY_S + of_day_s
    return Instants(given, clock_s, clock_s, clock_s, of_day_s)


def _in_utc(
    table: Table,
    column: int,
    heading: str,
    clock: Instants,
    labels: Cells,
    layout: DatedFormat,
    default_zone: str | None,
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
    # ACN-Data's column of zones names the site's, while its times are in GMT.
    stated = time_zones.header_zone(heading) or (None if mixed else stated_zone(table))
    zone = stated or layout.zone or _default_zone(table, column, local, mixed, default_zone)
    table.notes.append(f"Read times on the clock of {zone}.")
    first_s, second_s = utc_s, utc_s.copy()
    first_s[local], second_s[local] = readings(clock.clock_s[local], zone)
    return replace(clock, first_s=first_s, second_s=second_s, zone=zone, zone_is_open=not stated)


def _unwritten_labels(table: Table, column: int, heading: str) -> Cells | str:
    """The offsets of cells that have none: the header's, a column's, or that above the header."""
    label = time_zones.header_label(heading)
    if time_zones.header_zone(heading) or label not in ("", "lst"):
        return label
    own = "".join(words(table.names[column])[:1])
    beside = table.called([f"{own}timezone", *ZONE_KEYS, "utcoffset"])
    if not beside and (zones := table.saying(_ZONE_CELL)):  # A start and an end may each have one.
        beside = [next((zone for zone in zones if zone > column), zones[-1])]
    if len(beside) != 1 or stated_zone(table):
        return time_zones.fact_label(table.facts) or label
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


def _default_zone(table: Table, column: int, local: Mask, mixed: bool, zone: str | None) -> str:
    if mixed:
        table.refuse(local, column, "has no offset from UTC, though other rows do. Set zone.")
    if hint := re.search(r"\b(?:UTC|GMT|LST|time ?zone)\b", table.title, re.IGNORECASE):
        raise table.fault(f"the text above the header mentions {hint[0]!r}. Set zone.")
    if zone is None:
        raise table.fault(
            'the times have no zone. Set zone, for example to "Europe/Copenhagen" or "UTC".',
            column=column,
        )
    return zone

"""The interval in UTC that each row of a series covers."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Mask, Matrix
from mosaik_nctc.inputs.clock import DAY_S, readings
from mosaik_nctc.inputs.readers.tables.cells import counted, listed
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.interval_ends import lengths_s, marks_end, stated_ends
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_columns import TimeColumns
from mosaik_nctc.inputs.readers.tables.timestamps import Instants, read_instants


@dataclass(frozen=True)
class Intervals:
    """The rows that count, sorted by series and then by time."""

    rows: Integers
    start_s: Integers
    end_s: Integers
    offset_s: Integers
    """Of the file's clock from UTC, for every row of the table."""
    marks_end: bool
    """Whether the file gives the ends, alone or with the starts."""
    assumed: dict[str, str]
    """By each of "zone" and "stamp" that would move these times: what they were taken as."""


def read_intervals(
    table: Table,
    times: TimeColumns,
    values: Matrix,
    layout: SeriesFormat,
    zone: str | None = None,
    series: Integers | None = None,
    series_setting: str | None = None,
) -> Intervals:
    """Place the rows that have any of `values`, so that none overlaps another of its `series`.

    `series_setting` can name a column that tells several series apart.
    """
    series = np.zeros(len(table), dtype=np.int64) if series is None else series
    filled: Mask = np.isfinite(values).sum(axis=1) > 0
    columns = [times.stamp] if times.end is None else [times.stamp, times.end]
    stamp, *end = read_instants(table, columns, layout, zone)
    column, counted_s = times.stamp.column, times.stamp.counted_s
    table.refuse(
        filled & ~stamp.given, column, "is no time, but its row has a value. Add the time."
    )
    lone = not end and not counted_s
    is_end = lone and marks_end(table, times, stamp, layout)
    if counted_s:
        stamp = _counted_from_midnight(stamp, counted_s)
    elif is_end:
        stamp = _as_ends(stamp, series)
    stamp_s, placed = _settle_repeated_hour(stamp, series)
    # An hour that comes twice in autumn shows that the clock does change.
    if stamp.zone_is_open and not (placed & stamp.repeated).any():
        table.refuse(
            stamp.skipped & (np.nan_to_num(values) != 0).any(axis=1),
            column,
            f"is a time that the clock of {stamp.zone} skips. Set zone to the clock that the file "
            'uses, such as "UTC", or "Etc/GMT-1" for UTC+1 all year. If the zone is right, remove '
            "the value.",
        )
    table.note("Dropped", ~filled, "without a value")
    table.note("Dropped", filled & stamp.skipped, "in the hour that the clock skips")
    table.note(
        "Dropped",
        filled & ~placed & ~stamp.skipped,
        "in the hour that the clock repeats, where the order of rows does not show which is meant",
    )
    rows = np.flatnonzero(filled & placed)
    if not len(rows):
        dropped = [note for note in table.notes if note.startswith("Dropped")]
        raise table.fault(" ".join(["has no row with both a time and a value.", *dropped]))
    if lone:
        signed_s = -stamp_s if is_end else stamp_s
        length_s = lengths_s(table, signed_s, placed, filled, layout)
        start_s = stamp_s - length_s * is_end
        end_s = start_s + length_s
    else:
        start_s = stamp_s
        end_s = stated_ends(stamp, stamp_s, end[0]) if end else stamp_s + counted_s
        table.refuse(
            filled & placed & (end_s <= start_s),
            columns[-1].column,
            "gives no end after the row's start. Mend it, or set end_column.",
        )
        if layout.step_minutes and ((end_s - start_s)[rows] != 60 * layout.step_minutes).any():
            table.idle("step_minutes", "the file shows how long each row holds")
        if layout.stamp == "end" and end:
            table.idle("stamp", "each row has its start and its end")
        if counted_s:
            table.notes.append(f"Counted intervals of {counted_s / 60:g} minutes from midnight.")
    rows = rows[np.lexsort((end_s[rows], start_s[rows], series[rows]))]
    assumed = {"zone": f"on the clock of {stamp.zone}"} if stamp.zone_is_open else {}
    if not end:
        ending = is_end or (counted_s and layout.stamp != "start")
        assumed["stamp"] = f"the {'ends' if ending else 'starts'} of their intervals"
    found = Intervals(
        rows, start_s[rows], end_s[rows], stamp.clock_s - stamp_s, is_end or not lone, assumed
    )
    return _without_repeats(table, found, values, series, times, series_setting)


def _as_ends(stamp: Instants, series: Integers) -> Instants:
    """An end at a clock change may be written by the old clock. The reading that fits counts."""
    if stamp.zone is None or not (stamp.skipped | stamp.repeated).any():
        return stamp
    first_s, second_s = readings(stamp.clock_s - 1, stamp.zone)
    old = replace(stamp, first_s=first_s + 1, second_s=second_s + 1)
    return max(stamp, old, key=lambda own: int(_settle_repeated_hour(own, series)[1].sum()))


def _counted_from_midnight(stamp: Instants, step_s: int) -> Instants:
    """Numbers run on through a clock change, unless they count to 24 hours on that day too."""
    if stamp.zone is None:
        return stamp
    midnight_s = stamp.clock_s - stamp.of_day_s
    day_s = pd.Series(stamp.of_day_s).groupby(midnight_s).transform("max").to_numpy() + step_s
    elapsed_s = readings(midnight_s, stamp.zone)[0] + stamp.of_day_s
    first_s, second_s = np.where(day_s == DAY_S, [stamp.first_s, stamp.second_s], elapsed_s)
    return replace(stamp, first_s=first_s, second_s=second_s)


def describe(start_s: Integers, end_s: Integers) -> str:
    """A sentence on what sorted intervals cover."""
    minutes = [f"{length / 60:g}" for length in np.unique(end_s - start_s)]
    lengths = " or ".join(minutes) if len(minutes) < 4 else f"{minutes[0]} to {minutes[-1]}"
    text = (
        f"The file covers {utc_text(start_s[0])} to {utc_text(end_s[-1])} "
        f"in {counted(len(start_s), 'interval')} of {lengths} minutes"
    )
    gaps = np.flatnonzero(start_s[1:] > end_s[:-1])
    if not len(gaps):
        return f"{text}."
    return (
        f"{text}, with {counted(len(gaps), 'gap')}, "
        f"the first from {utc_text(end_s[gaps[0]])} to {utc_text(start_s[gaps[0] + 1])}."
    )


def utc_text(utc_s: int) -> str:
    """An instant as a message shows it."""
    return f"{str(np.datetime64(int(utc_s), 's'))[:16].replace('T', ' ')} UTC"


def _settle_repeated_hour(stamp: Instants, series: Integers) -> tuple[Integers, Mask]:
    """Each row's instant, and whether it has one. The order of rows tells twin times apart."""
    placed = stamp.given & ~stamp.skipped & ~stamp.repeated
    if not stamp.repeated.any():
        return stamp.first_s, placed
    plain = pd.Series(stamp.clock_s[placed]).groupby(series[placed]).diff()
    forward, backward = int((plain > 0).sum()), int((plain < 0).sum())
    if max(forward, backward) <= 4 * min(forward, backward):
        return stamp.first_s, placed
    rows = np.flatnonzero(stamp.repeated)
    twins = pd.Series(rows).groupby([series[rows], stamp.clock_s[rows]])
    later = rows[twins.cumcount(ascending=forward > backward).to_numpy() == 1]
    placed[rows] = twins.transform("size").to_numpy() == 2
    utc_s = stamp.first_s.copy()
    utc_s[later] = stamp.second_s[later]
    return utc_s, placed


def _without_repeats(
    table: Table,
    found: Intervals,
    values: Matrix,
    series: Integers,
    times: TimeColumns,
    series_setting: str | None,
) -> Intervals:
    rows, start_s, end_s = found.rows, found.start_s, found.end_s
    clash = np.flatnonzero((start_s[1:] < end_s[:-1]) & (series[rows[1:]] == series[rows[:-1]]))
    this, other = values[rows[clash + 1]], values[rows[clash]]
    same = ((this == other) | (np.isnan(this) & np.isnan(other))).all(axis=1)
    same &= (start_s[clash + 1] == start_s[clash]) & (end_s[clash + 1] == end_s[clash])
    if not same.all():
        clash = clash[~same]
        index = clash[0]
        pair = table.take(rows[index : index + 2])
        apart = [
            label
            for column, label in enumerate(table.labels())
            if column not in times.used_columns
            and len(pair.values(column)) == 2
            and (table.texts(column)[rows[clash]] != table.texts(column)[rows[clash + 1]]).all()
            and not re.fullmatch(r"-?\d*[.,]\d+", pair.values(column)[0])
            and 2 * len(table.values(column)) <= len(table)
        ]
        cure = "Remove one of them"
        if series_setting and apart:
            cure = f"Set {series_setting} to the column that tells them apart: {listed(apart)}"
        elif apart:
            cure = f"They differ in {listed(apart)}: keep the rows of one kind"
        elif "zone" in found.assumed:
            cure += ", or set zone if the clock changed then"
        raise table.fault(
            f"gives a second value for {utc_text(start_s[index + 1])}, which "
            f"{table.place(rows[index])} covers already. {cure}.",
            rows[index + 1],
        )
    table.note("Dropped", np.isin(np.arange(len(table)), rows[clash + 1]), "given twice")
    rows, start_s, end_s = (np.delete(array, clash + 1) for array in (rows, start_s, end_s))
    return replace(found, rows=rows, start_s=start_s, end_s=end_s)

"""The interval in UTC that each row of a series covers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Mask, Matrix
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_columns import TimeColumns
from mosaik_nctc.inputs.readers.tables.timestamps import Instants, TimeConventions, read_instants

# So many rows in a row at a wider spacing are a coarser resolution; fewer are gaps.
_RESOLUTION_ROWS = 12


@dataclass(frozen=True)
class Intervals:
    """The rows that count, sorted by series and then by time."""

    rows: Integers
    start_s: Integers
    end_s: Integers


def read_intervals(
    table: Table,
    times: TimeColumns,
    values: Matrix,
    layout: SeriesFormat,
    conventions: TimeConventions,
    series: Integers | None = None,
) -> Intervals:
    """Place the rows that have any of `values`, so that none overlaps another of its `series`."""
    series = np.zeros(len(table), dtype=np.int64) if series is None else series
    filled: Mask = np.isfinite(values).sum(axis=1) > 0
    columns = [times.stamp] if times.end is None else [times.stamp, times.end]
    stamp, *end = read_instants(table, columns, layout, conventions)
    column = times.stamp.column
    table.refuse(
        filled & ~stamp.given, column, "is no time, but its row has a value. Add the time."
    )
    table.refuse(
        filled & stamp.skipped,
        column,
        f"is a time that the clock of {stamp.zone} skips. Set zone to the clock that the file "
        'uses, such as "UTC", or "Etc/GMT-1" for UTC+1 all year.',
    )
    if not end and not times.stamp_is_end and layout.stamp is None:
        table.refuse(stamp.at_2400, column, 'suggests that times mark ends. Set stamp to "end".')
    stamp_s, placed = _settle_repeated_hour(stamp, series)
    table.note("Dropped", ~filled, "without a value")
    table.note(
        "Dropped",
        filled & ~placed,
        "in the hour that the clock repeats, where the order of rows does not show which is meant",
    )
    if times.end is not None:
        start_s, end_s = stamp_s, _stated_ends(stamp, stamp_s, end[0])
        table.refuse(
            filled & placed & (end_s <= start_s),
            times.end.column,
            "gives no end after the row's start. Mend it, or set end_column.",
        )
    elif times.stamp_is_end:
        start_s, end_s = stamp_s - _lengths_s(table, -stamp_s, placed, layout), stamp_s
        table.notes.append("Took each time as the end of its interval.")
    else:
        start_s, end_s = stamp_s, stamp_s + _lengths_s(table, stamp_s, placed, layout)
        table.notes.append("Took each time as the start of its interval.")
    rows = np.flatnonzero(filled & placed)
    if not len(rows):
        raise table.fault("has no row with both a time and a value.")
    rows = rows[np.lexsort((end_s[rows], start_s[rows], series[rows]))]
    return _without_repeats(table, Intervals(rows, start_s[rows], end_s[rows]), values, series)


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


def _stated_ends(start: Instants, start_s: Integers, end: Instants) -> Integers:
    """The earliest reading of each end that lies after its start; the start if there is none."""
    end_s = np.where(end.first_s > start_s, end.first_s, end.second_s)
    # Publishers label both of the repeated hours "02:00 - 03:00".
    by_clock_s = start_s + end.clock_s - start.clock_s
    end_s = np.where(start.repeated & (by_clock_s > start_s), np.minimum(end_s, by_clock_s), end_s)
    length_s = end_s - start_s
    # An end written as 00:59 or 00:59:59 includes its last minute or second.
    for last_s in (1, 60):
        end_s = end_s + last_s * ((length_s > 600) & ((length_s + last_s) % 900 == 0))
    return np.where(end.given, end_s, start_s)


def _lengths_s(table: Table, stamp_s: Integers, placed: Mask, layout: SeriesFormat) -> Integers:
    """How long each row holds. A missing row leaves a gap, and does not stretch the one before."""
    stamps = np.unique(stamp_s[placed])
    if not len(stamps):
        return np.zeros_like(stamp_s)
    spacing = np.diff(stamps)
    if layout.step_minutes is not None:
        step_s = round(layout.step_minutes * 60)
        # A day of 23 hours may cut a daily step short, but nothing may cut a shorter one.
        if (spacing < step_s - (HOUR_S if step_s >= DAY_S else 0)).any():
            raise table.fault(
                f"has rows {spacing.min() / 60:g} minutes apart, but step_minutes is "
                f"{layout.step_minutes:g}. Change step_minutes or remove it."
            )
        steps = np.full(len(spacing) + 1, step_s)
    elif not len(spacing) or spacing.min() > HOUR_S:
        raise table.fault(
            "does not show how long each row holds, since no two lie within an hour. "
            "Set step_minutes, or add a column of ends and set end_column."
        )
    else:
        steps = _resolutions_s(spacing)
    steps[:-1] = np.minimum(steps[:-1], spacing)
    lengths: Integers = steps[np.searchsorted(stamps, stamp_s).clip(max=len(stamps) - 1)]
    return lengths


def _resolutions_s(spacing: Integers) -> Integers:
    """The resolution in force at each stamp, in a file that may change it."""
    run = np.cumsum(np.diff(spacing, prepend=0) != 0)
    lasting = (np.bincount(run)[run] >= _RESOLUTION_ROWS) & (spacing <= HOUR_S)
    shown = np.where(lasting | (spacing == spacing.min()), spacing, np.nan)
    return pd.Series(np.append(shown, np.nan)).ffill().bfill().to_numpy().astype(np.int64)


def _without_repeats(table: Table, found: Intervals, values: Matrix, series: Integers) -> Intervals:
    rows, start_s, end_s = found.rows, found.start_s, found.end_s
    clash = np.flatnonzero((start_s[1:] < end_s[:-1]) & (series[rows[1:]] == series[rows[:-1]]))
    this, other = values[rows[clash + 1]], values[rows[clash]]
    same = ((this == other) | (np.isnan(this) & np.isnan(other))).all(axis=1)
    same &= (start_s[clash + 1] == start_s[clash]) & (end_s[clash + 1] == end_s[clash])
    if not same.all():
        index = clash[same.argmin()]
        raise table.fault(
            f"gives a second value for {utc_text(start_s[index + 1])}, which "
            f"{table.place(rows[index])} covers already. Remove one of them, or set zone if the "
            "clock changed then.",
            rows[index + 1],
        )
    table.note("Dropped", np.isin(np.arange(len(table)), rows[clash + 1]), "given twice")
    return Intervals(*(np.delete(array, clash + 1) for array in (rows, start_s, end_s)))

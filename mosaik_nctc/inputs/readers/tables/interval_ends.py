"""Which end of its interval a time marks, and how long each row holds."""

import re
import statistics

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Mask
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.date_cells import holds_clocks
from mosaik_nctc.inputs.readers.tables.dates import parse_clock_s, split_ranges
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.publishers import publisher_of
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_columns import TimeColumns
from mosaik_nctc.inputs.readers.tables.time_names import is_start_name
from mosaik_nctc.inputs.readers.tables.time_zones import header_label
from mosaik_nctc.inputs.readers.tables.timestamps import Instants

# So many rows in a row at a wider spacing are a coarser resolution; fewer are gaps.
_RESOLUTION_ROWS = 12


_TITLE_SAYS_END = re.compile(
    r"(?:end of (?:the )?(?:period|interval)|(?:hour|interval)[ -]ending)(?![: ]*\d)", re.IGNORECASE
)


def marks_end(table: Table, times: TimeColumns, stamp: Instants, layout: SeriesFormat) -> bool:
    """Whether lone times are ends: by the setting, by the file, or by its publisher."""
    publisher, of_day_s = publisher_of(table), stamp.of_day_s[stamp.given]
    clock_s = np.unique(stamp.clock_s[stamp.given])
    step_s = np.diff(clock_s).min(initial=DAY_S)
    whole_days = (clock_s[[0, -1]] % DAY_S).tolist() == [step_s, 0]
    signs = {
        "as its column's name says": times.named_end,
        "as the text above the header says": _TITLE_SAYS_END.search(table.title),
        f"as {publisher.name} writes it": publisher.stamp,
        "as the ranges beside it show": _ends_ranges(table, times.stamp.column, stamp),
        "since days end at 24:00": DAY_S in of_day_s and 0 not in of_day_s,
        "since the times run from just after midnight to midnight": whole_days and step_s < HOUR_S,
    }
    sign = None if layout.stamp else next((text for text, seen in signs.items() if seen), None)
    if not layout.stamp and not sign:
        cause = 'suggests that times mark ends, but 00:00 does not. Set stamp to "start" or "end".'
        table.refuse(stamp.of_day_s == DAY_S, times.stamp.column, cause)
        named = is_start_name(f"{table.names[times.stamp.column]} {times.stamp.date_name}")
        # Whole hours that begin at another time than midnight may be another zone's day.
        first_is_round = clock_s[:1] % (HOUR_S if step_s < HOUR_S else DAY_S) == 0
        if not (named or publisher.name or first_is_round.all()):
            table.assume("each time is the start of its interval", 'set stamp to "end"')
    side = layout.stamp or ("end" if sign else "start")
    table.notes.append(
        f"Took each time as the {side} of its interval{f', {sign}' if sign else ''}."
    )
    return side == "end"


def _ends_ranges(table: Table, column: int, stamp: Instants) -> bool:
    """Whether each time is the end of a range such as 17:00-17:15 in its row, on the same clock."""
    label = header_label(table.names[column])
    for other, name in enumerate(table.names):
        if holds_clocks(table, other) and header_label(name) == label:
            ends_s = [parse_clock_s(end) for end in split_ranges(table.cells[:, other])[1][:48]]
            if None not in ends_s and not ((stamp.of_day_s[:48] - np.array(ends_s)) % DAY_S).any():
                return True
    return False


def stated_ends(start: Instants, start_s: Integers, end: Instants) -> Integers:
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


def lengths_s(
    table: Table, stamp_s: Integers, placed: Mask, filled: Mask, layout: SeriesFormat
) -> Integers:
    """How long each row holds. A missing row leaves a gap, and does not stretch the one before."""
    stamps = np.unique(stamp_s[placed & filled if layout.step_minutes else placed])
    valued = np.isin(stamps, stamp_s[placed & filled])
    if len(stamps) > 1 and not valued.all():
        # An empty row between the beats, as of a meter's event, does not cut a reading short.
        beat_s = statistics.mode(np.diff(stamps).tolist())
        kept = valued | ((stamps - stamps[valued.argmax()]) % beat_s == 0)
        stamps, valued = stamps[kept], valued[kept]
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
    elif 2 <= len(stamps) // 2 >= valued.sum() and not (valued[1:] & valued[:-1]).any():
        raise table.fault(
            "has a value only every few rows, which may hold for them all. Set step_minutes."
        )
    else:
        steps = _resolutions_s(spacing)
        # A logger's clock jitters, which leaves no gap.
        steps[:-1] = np.where(spacing <= 1.1 * steps[:-1], spacing, steps[:-1])
    steps[:-1] = np.minimum(steps[:-1], spacing)
    lengths: Integers = steps[np.searchsorted(stamps, stamp_s).clip(max=len(stamps) - 1)]
    return lengths


def _resolutions_s(spacing: Integers) -> Integers:
    """The resolution in force at each stamp, in a file that may change it."""
    run = np.cumsum(np.diff(spacing, prepend=0) != 0)
    lasting = (np.bincount(run)[run] >= _RESOLUTION_ROWS) & (spacing <= HOUR_S)
    shown = np.where(lasting | (spacing == spacing.min()), spacing, np.nan)
    return pd.Series(np.append(shown, np.nan)).ffill().bfill().to_numpy().astype(np.int64)

"""Meter data, as each load's mean power over intervals on the UTC clock."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Matrix
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.meter_columns import (
    LOAD_KEYS,
    MeterColumn,
    MeterFormat,
    finest_columns,
    load_name,
    long_columns,
    wide_columns,
)
from mosaik_nctc.inputs.readers.meter_registers import NAMELESS, register_rows, split_direction
from mosaik_nctc.inputs.readers.tables.cells import counted, distinct, key, listed, quoted
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.gaps import fill_gaps
from mosaik_nctc.inputs.readers.tables.intervals import (
    Intervals,
    describe,
    read_intervals,
    utc_text,
)
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.size_limits import check_shape
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_columns import find_time_columns
from mosaik_nctc.inputs.readers.tables.time_names import is_time_name
from mosaik_nctc.inputs.readers.tables.units import split_unit

__all__ = ["MeterFormat", "Meters", "read_meters"]

# Consumption does not rise for so many intervals without ever falling, but a register does.
_REGISTER_RISES = 12
# Nor does it rise so many times for each fall, as a register does that is reset every day.
_RISES_PER_RESET = 20
_FEWEST_SLOTS = 23


@dataclass(frozen=True)
class Meters:
    """Power over intervals that are sorted and do not overlap, but may leave gaps."""

    loads: tuple[str, ...]
    """In lower case, as OpenDSS reports them."""
    start_s: Integers
    """UTC, in seconds since 1970."""
    end_s: Integers
    p_kw: Matrix
    """Intervals by loads, positive when consumed. An interval that any load lacks is left out."""
    q_kvar: Matrix | None
    notes: tuple[str, ...]


def read_meters(
    path: Path, *, zone: str | None = None, layout: MeterFormat | None = None, matched: bool = False
) -> Meters:
    """Read meter data. `zone` applies where neither the file nor `layout` names a zone.

    With `matched`, the caller is a run: it refuses any meter that is not a feeder's load, and
    prints what was assumed.
    """
    layout = layout or MeterFormat()
    named = (layout.time_column, layout.end_column, layout.load_column, layout.value_column)
    table = finest_columns(read_table(path, layout, _is_known, named))
    table, registers = register_rows(table, layout.load_column)
    times = find_time_columns(table, layout)
    names = _load_column(table, layout, registers)
    keys = {column for column in (names, registers) if column is not None}
    if keys or layout.value_column or layout.export_column or layout.reactive_column:
        columns = long_columns(table, times.used_columns | keys, layout)
    else:
        settled = matched or bool(layout.rename)
        columns = wide_columns(table, times.used_columns, layout.unit, matched=settled)
    values = read_numbers(table, [column.index for column in columns], layout.decimal)
    series, meters = _meters_of_rows(table, names, registers)
    apart = "load_column" if names is None else None
    found = read_intervals(table, times, values, layout, zone, series, apart)
    _refuse_day_rows(table, found, columns)
    if layout.cumulative:  # A register is read at an instant.
        table.retract("stamp")
    elif not matched:
        _ask_for_stamp(table, found)
    if keys:
        start_s, end_s, values = _widen(path, table, found, values, series, [m for m, _ in meters])
        columns = [replace(c, load=m, sign=c.sign * sign) for c in columns for m, sign in meters]
    else:
        start_s, end_s, values = found.start_s, found.end_s, values[found.rows]
        label = split_unit(table.names[max(columns, key=lambda c: c.sign).index])[0]
        columns = [replace(c, load=c.load or load_name(label) or NAMELESS) for c in columns]
    values, columns = _in_turn(values, _renamed(table, columns, layout.rename))
    start_s, end_s, values = fill_gaps(
        start_s, end_s, values, layout.fill_gaps_minutes, table.notes
    )
    if layout.cumulative:
        read_s = end_s if found.marks_end else start_s
        unbroken = start_s[1:] == end_s[:-1]
        values = _register_steps(table, read_s, values, columns)[unbroken]
        start_s, end_s = read_s[:-1][unbroken], read_s[1:][unbroken]
    elif layout.cumulative is None:
        _refuse_running_totals(table, values, columns)
    whole = _whole_intervals(table, values, start_s, columns)
    return _by_load(table, start_s[whole], end_s[whole], values[whole], columns)


def _by_load(
    table: Table, start_s: Integers, end_s: Integers, values: Matrix, columns: list[MeterColumn]
) -> Meters:
    """Each load's power: what its registers draw, less what they feed in."""
    loads = dict.fromkeys(column.load for column in columns if not column.quantity.is_reactive)
    place = {load: index for index, load in enumerate(loads)}
    hours, power = (end_s - start_s) / 3600, np.zeros((2, len(start_s), len(loads)))
    for column, own in zip(columns, values.T, strict=True):
        unit = column.quantity
        kilo = column.sign * own * unit.to_kilo / (hours if unit.is_energy else 1)
        power[int(unit.is_reactive), :, place[column.load]] += kilo
    units = " and ".join(dict.fromkeys(str(column.quantity) for column in columns))
    notes = [f"Read {counted(len(loads), 'load')} in {units}.", *table.notes]
    if any(column.sign < 0 for column in columns):
        notes.append("Took what a meter feeds in off what it draws.")
    return Meters(
        loads=tuple(loads),
        start_s=start_s,
        end_s=end_s,
        p_kw=power[0],
        q_kvar=power[1] if any(column.quantity.is_reactive for column in columns) else None,
        notes=tuple(dict.fromkeys([*notes, describe(start_s, end_s)])),
    )


def _is_known(name: str) -> bool:
    label, unit = split_unit(name)
    # A bare unit counts for nothing, or a row of units would outweigh the header above it.
    return is_time_name(name) or key(name) in LOAD_KEYS or bool(label and unit)


def _load_column(table: Table, layout: MeterFormat, registers: int | None) -> int | None:
    if layout.load_column:
        if (named := table.named(layout.load_column, "load_column")) != registers:
            return named
        table.idle("load_column", "that column names a meter's registers")
    column = table.optional(LOAD_KEYS, "the load", "load_column")
    if column is None or column == registers:
        return None
    if key(table.names[column]).endswith("id"):
        return column
    # Fractions are the readings of a load that happens to be called "house" or "meter".
    if any(re.fullmatch(r"-?\d+[.,]\d+", v) for v in table.values(column)):
        return None
    return column


def _refuse_day_rows(table: Table, found: Intervals, columns: list[MeterColumn]) -> None:
    at_midnight = (found.start_s + found.offset_s[found.rows]) % DAY_S == 0
    brief = found.end_s - found.start_s < DAY_S / 2
    if len(columns) >= _FEWEST_SLOTS and (at_midnight & brief).all():
        raise table.fault(
            f"has only dates, and {len(columns)} columns that may be a day's intervals. Head them "
            "like 00:00-00:15, or set step_minutes to 1440 if each is a load's whole day."
        )


def _ask_for_stamp(table: Table, found: Intervals) -> None:
    """A portal's hours from 01:00 to 00:00 are ends, but those moved from UTC are starts."""
    of_day_s = (found.start_s + found.offset_s[found.rows])[[0, -1]] % DAY_S
    if of_day_s.tolist() == [HOUR_S, 0] and table.retract("stamp"):
        raise table.fault('runs from 01:00 to 00:00, as ends do. Set stamp to "end" or "start".')


def _meters_of_rows(
    table: Table, names: int | None, registers: int | None
) -> tuple[Integers, list[tuple[str, int]]]:
    """Each row's index into the series, and each series' load and sign."""
    loads, labels = np.zeros(len(table), dtype=np.int64), [NAMELESS]
    if names is not None:
        codes, texts = distinct(table.texts(names))
        table.refuse(table.texts(names) == "", names, "names no load. Name it, or remove the row.")
        merged, found = distinct(np.array([load_name(str(text)) for text in texts], dtype=object))
        loads, labels = merged[codes], list(map(str, found))
    if registers is None:
        return loads, [(label, 1) for label in labels]
    codes, kinds = distinct(table.texts(registers))
    pairs, series = np.unique(loads * len(kinds) + codes, return_inverse=True)
    signs = [split_direction(str(kind))[0] for kind in kinds]
    return series, [(labels[pair // len(kinds)], signs[pair % len(kinds)]) for pair in pairs]


def _renamed(table: Table, columns: list[MeterColumn], rename: dict[str, str]) -> list[MeterColumn]:
    names = {load_name(old): load_name(new) for old, new in rename.items()}
    held = dict.fromkeys(column.load for column in columns)
    if unknown := [name for name in names if name not in held]:
        raise table.fault(f"has no meter {listed(unknown)}, only {listed(held)}. Change rename.")
    return [replace(column, load=names.get(column.load, column.load)) for column in columns]


def _in_turn(values: Matrix, columns: list[MeterColumn]) -> tuple[Matrix, list[MeterColumn]]:
    """Join a load's registers that take turns, as those of day and night do."""
    kinds: dict[MeterColumn, list[int]] = {}
    for index, column in enumerate(columns):
        kinds.setdefault(replace(column, index=0), []).append(index)
    kept = np.ones(len(columns), dtype=bool)
    for own in (own for own in kinds.values() if len(own) > 1):
        given = (~np.isnan(values[:, own])).sum(axis=1)
        if (given > 1).sum() < 0.05 * len(values):
            values[:, own[0]] = np.where(given > 0, np.nansum(values[:, own], axis=1), np.nan)
            kept[own[1:]] = False
    return values[:, kept], [column for column, keep in zip(columns, kept, strict=True) if keep]


def _widen(
    path: Path, table: Table, found: Intervals, values: Matrix, series: Integers, loads: list[str]
) -> tuple[Integers, Integers, Matrix]:
    """Rows of one load each as intervals by loads, the reactive columns after the active."""
    load = series[found.rows]
    start_s, first, interval = np.unique(found.start_s, return_index=True, return_inverse=True)
    end_s = found.end_s[first]
    spacing = pd.Series(found.start_s).groupby(load).diff().groupby(load).min().dropna()
    if spacing.nunique() > 1:
        fine, coarse = (
            loads[spacing.index[int(at)]] for at in (spacing.argmin(), spacing.argmax())
        )
        raise table.fault(
            f"has {quoted(fine)} every {spacing.min() / 60:g} minutes, but {quoted(coarse)} every "
            f"{spacing.max() / 60:g}. Give all loads the same intervals."
        )
    odd = (found.end_s != end_s[interval]) | np.append(start_s[1:] < end_s[:-1], False)[interval]
    if odd.any():
        raise table.fault(
            "covers another interval than other loads do then. Give all loads the same intervals.",
            found.rows[odd.argmax()],
        )
    check_shape(path, len(start_s), len(loads))
    wide = np.full((len(start_s), values.shape[1], len(loads)), np.nan)
    wide[interval, :, load] = values[found.rows]
    return start_s, end_s, wide.reshape(len(start_s), -1)


def _refuse_running_totals(table: Table, values: Matrix, columns: list[MeterColumn]) -> None:
    change = np.diff(values, axis=0)
    rises, falls = (change > 0).sum(axis=0), (change < 0).sum(axis=0)
    for index in np.flatnonzero(rises >= np.maximum(_REGISTER_RISES, _RISES_PER_RESET * falls)):
        if columns[index].quantity.is_energy and not columns[index].quantity.is_reactive:
            but = f", but for {counted(int(falls[index]), 'reset')}" if falls[index] else ""
            raise table.fault(
                f"the energy of {quoted(columns[index].load)} only ever rises{but}, as a "
                "register's running total does. Set cumulative to true or false."
            )


def _register_steps(
    table: Table, read_s: Integers, values: Matrix, columns: list[MeterColumn]
) -> Matrix:
    """The energy between each reading of the registers and the next."""
    steps = np.diff(values, axis=0)
    for column, own in zip(columns, steps.T, strict=True):
        if not column.quantity.is_energy:
            raise table.fault("is a power, not a total. Remove cumulative.", column=column.index)
        if not column.quantity.is_reactive and (own < 0).any():
            raise table.fault(
                f"falls at {utc_text(read_s[(own < 0).argmax() + 1])}, which a running total "
                "cannot. Mend the reading, add the total before a reset to those after it, or "
                "set cumulative to false.",
                column=column.index,
            )
    table.notes.append("Took each energy as the rise from one reading to the next.")
    return steps


def _whole_intervals(
    table: Table, power: Matrix, start_s: Integers, columns: list[MeterColumn]
) -> Integers:
    missing = np.isnan(power)
    partial = missing.any(axis=1)
    note = "It needs two readings in a row."
    if partial.any():
        interval, column = np.argwhere(missing)[0]
        note = (
            f"Dropped {counted(int(partial.sum()), 'interval')} in which a load has no reading "
            f"(first {quoted(columns[column].load)} at {utc_text(start_s[interval])})."
        )
        table.notes.append(note)
    if partial.all():
        raise table.fault(f"has no interval with a reading of every load. {note}")
    return np.flatnonzero(~partial)

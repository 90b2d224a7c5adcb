"""Meter data, as each load's mean power over intervals on the UTC clock."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Matrix
from mosaik_nctc._settings import Flag
from mosaik_nctc.inputs.readers.meter_columns import (
    LOAD_KEYS,
    MeterColumn,
    load_name,
    long_columns,
    wide_columns,
)
from mosaik_nctc.inputs.readers.tables.cells import counted, distinct, key, quoted
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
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
from mosaik_nctc.inputs.readers.tables.time_columns import find_time_columns, is_time_name
from mosaik_nctc.inputs.readers.tables.timestamps import TimeConventions
from mosaik_nctc.inputs.readers.tables.units import split_unit

# Consumption does not rise for so many intervals without ever falling, but a register does.
_REGISTER_RISES = 12
# Nor does it rise so many times for each fall, as a register does that is reset every day.
_RISES_PER_RESET = 20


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


class MeterFormat(SeriesFormat):
    """What a meter file leaves open."""

    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    """The unit of columns whose header gives none: mean power, or energy per interval."""

    load_column: str | None = None
    """The column that names the load, in a file with a row per load and time."""

    value_column: str | None = None
    """The column of active power or energy in such a file."""

    reactive_column: str | None = None
    """The column of reactive power or energy in such a file."""

    cumulative: Flag | None = None
    """Whether energies are a register's running total. Needed where they only ever rise."""


def read_meters(
    path: Path, *, zone: str | None = None, layout: MeterFormat | None = None
) -> Meters:
    """Read meter data. `zone` applies where neither the file nor `layout` names a zone."""
    layout = layout or MeterFormat()
    named = (layout.time_column, layout.end_column, layout.load_column, layout.value_column)
    table = read_table(path, layout, _is_known, named)
    times = find_time_columns(table, layout)
    names = _load_column(table, layout)
    series = None
    if names is None:
        active, reactive = wide_columns(table, times.used_columns, layout.unit)
        loads = [column.load for column in active]
    else:
        active, reactive = long_columns(
            table,
            {*times.used_columns, names},
            layout.value_column,
            layout.reactive_column,
            layout.unit,
        )
        series, loads = _loads_of_rows(table, names)
    columns = active + reactive
    values = read_numbers(table, [column.index for column in columns], layout.decimal)
    found = read_intervals(table, times, values, layout, TimeConventions(zone), series)
    if series is None:
        start_s, end_s, values = found.start_s, found.end_s, values[found.rows]
    else:
        start_s, end_s, values = _widen(path, table, found, values, series, loads)
        columns = [column for column in columns for _ in loads]
    start_s, end_s, values = fill_gaps(
        start_s, end_s, values, layout.fill_gaps_minutes, table.notes
    )
    if layout.cumulative:
        read_s = end_s if times.stamp_is_end or times.end else start_s
        unbroken = start_s[1:] == end_s[:-1]
        values = _register_steps(table, read_s, values, columns)[unbroken]
        start_s, end_s = read_s[:-1][unbroken], read_s[1:][unbroken]
    elif layout.cumulative is None:
        _refuse_registers(table, values, columns, loads)
    hours = (end_s - start_s)[:, None] / 3600
    power = values * [column.quantity.to_kilo for column in columns]
    power /= np.where([column.quantity.is_energy for column in columns], hours, 1.0)
    whole = _whole_intervals(table, power, start_s, loads)
    units = " and ".join(dict.fromkeys(str(column.quantity) for column in columns))
    notes = [f"Read {counted(len(loads), 'load')} in {units}.", *table.notes]
    return Meters(
        loads=tuple(loads),
        start_s=start_s[whole],
        end_s=end_s[whole],
        p_kw=power[whole, : len(loads)],
        q_kvar=power[whole, len(loads) :] if reactive else None,
        notes=tuple(dict.fromkeys([*notes, describe(start_s[whole], end_s[whole])])),
    )


def _is_known(name: str) -> bool:
    label, unit = split_unit(name)
    # A bare unit counts for nothing, or a row of units would outweigh the header above it.
    return is_time_name(name) or key(name) in LOAD_KEYS or bool(label and unit)


def _load_column(table: Table, layout: MeterFormat) -> int | None:
    if layout.load_column:
        return table.named(layout.load_column, "load_column")
    column = table.optional(LOAD_KEYS, "the load")
    # Fractions are the readings of a load that happens to be called "house" or "meter".
    if column is not None and any(re.fullmatch(r"-?\d+[.,]\d+", v) for v in table.values(column)):
        return None
    return column


def _loads_of_rows(table: Table, column: int) -> tuple[Integers, list[str]]:
    codes, labels = distinct(table.texts(column))
    table.refuse(table.texts(column) == "", column, "names no load. Name it, or remove the row.")
    merged, loads = distinct(np.array([load_name(str(label)) for label in labels], dtype=object))
    return merged[codes], list(map(str, loads))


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


def _refuse_registers(
    table: Table, values: Matrix, columns: list[MeterColumn], loads: list[str]
) -> None:
    change = np.diff(values[:, : len(loads)], axis=0)
    rises, falls = (change > 0).sum(axis=0), (change < 0).sum(axis=0)
    for index in np.flatnonzero(rises >= np.maximum(_REGISTER_RISES, _RISES_PER_RESET * falls)):
        if columns[index].quantity.is_energy:
            but = f", but for {counted(int(falls[index]), 'reset')}" if falls[index] else ""
            raise table.fault(
                f"the energy of {quoted(loads[index])} only ever rises{but}, as a register's "
                "running total does. Set cumulative to true or false."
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
                "remove cumulative.",
                column=column.index,
            )
    table.notes.append("Took each energy as the rise from one reading to the next.")
    return steps


def _whole_intervals(table: Table, power: Matrix, start_s: Integers, loads: list[str]) -> Integers:
    missing = np.isnan(power)
    partial = missing.any(axis=1)
    if partial.any():
        interval, column = np.argwhere(missing)[0]
        table.notes.append(
            f"Dropped {counted(int(partial.sum()), 'interval')} in which a load has no reading "
            f"(first {quoted(loads[column % len(loads)])} at {utc_text(start_s[interval])})."
        )
    if partial.all():
        raise table.fault(f"has no interval with a reading of every load. {table.notes[-1]}")
    return np.flatnonzero(~partial)

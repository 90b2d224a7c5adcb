"""Fleet tables: one row per device, with its place on the feeder."""

from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.readers.meter_columns import load_name
from mosaik_nctc.inputs.readers.tables.cells import as_text, counted, is_blank, key, listed
from mosaik_nctc.inputs.readers.tables.dates import parse_clock_s
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.formats import TableFormat
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table

_TEXTS = ("name", "load", "bus")
_POSITIVE = ("charger_kw", "kwh_per_km", "battery_kwh", "response")
_NUMBERS = (*_POSITIVE, "phases", "km_per_day")
_CLOCKS = ("arrival", "departure")
_FIELDS = {key(field): field for field in _TEXTS + _NUMBERS + _CLOCKS} | {
    "device": "name",
    "ev": "name",
    "loadname": "load",
    "busname": "bus",
    "chargerpowerkw": "charger_kw",
    "kmday": "km_per_day",
    "kwhkm": "kwh_per_km",
    "batterycapacitykwh": "battery_kwh",
    "arrivaltime": "arrival",
    "arrivalhhmm": "arrival",
    "departuretime": "departure",
    "departurehhmm": "departure",
}


@dataclass(frozen=True)
class FleetTable:
    """Devices in the order of the file.

    Each has either a load or a bus. An empty cell or an absent column gives None among names and
    NaN among numbers, for which the caller's default holds.
    """

    name: tuple[str | None, ...]
    load: tuple[str | None, ...]
    """In lower case, as OpenDSS reports it."""
    bus: tuple[str | None, ...]
    """In lower case, with any conductors as written: "34.1"."""
    charger_kw: Vector
    phases: Vector
    km_per_day: Vector
    kwh_per_km: Vector
    battery_kwh: Vector
    arrival_hour: Vector
    """On the local clock: 17.5 is 17:30."""
    departure_hour: Vector
    response: Vector
    places: tuple[str, ...]
    """Where each device stands in the file, such as "line 7", for messages."""
    notes: tuple[str, ...]


class FleetFormat(TableFormat):
    """What a fleet table leaves open."""

    ignore_columns: tuple[str, ...] = ()
    """Columns to leave out, though their names are or resemble those of a fleet table."""


def read_fleet(path: Path, *, layout: FleetFormat | None = None) -> FleetTable:
    """Read a table with one row per device."""
    layout = layout or FleetFormat()
    table = read_table(path, layout, lambda name: key(name) in _FIELDS)
    columns = _columns(table, layout)
    name, load, bus = (_texts(table, columns.get(field)) for field in _TEXTS)
    for row, (own_load, own_bus) in enumerate(zip(load, bus, strict=True)):
        if bool(own_load) == bool(own_bus):
            given = "both a load and a bus" if own_load else "neither a load nor a bus"
            raise table.fault(f"names {given}. Give one of them.", row)
    if "name" in columns:
        folded = pd.Series([own.lower() for own in name])
        twice = (folded.duplicated() & (folded != "")).to_numpy()
        table.refuse(twice, columns["name"], "names an earlier device too. Give each its own name.")
    numbers = _numbers(table, columns, layout.decimal)
    read = ", ".join(columns)
    return FleetTable(
        name=tuple(own or None for own in name),
        load=tuple(load_name(own) or None for own in load),
        bus=tuple(own.lower() or None for own in bus),
        charger_kw=numbers["charger_kw"],
        phases=numbers["phases"],
        km_per_day=numbers["km_per_day"],
        kwh_per_km=numbers["kwh_per_km"],
        battery_kwh=numbers["battery_kwh"],
        arrival_hour=_hours(table, columns.get("arrival")),
        departure_hour=_hours(table, columns.get("departure")),
        response=numbers["response"],
        places=tuple(table.place(row) for row in range(len(table))),
        notes=(f"Read {counted(len(table), 'device')} with the columns {read}.", *table.notes),
    )


def _columns(table: Table, layout: FleetFormat) -> dict[str, int]:
    ignored = {table.named(name, "ignore_columns") for name in layout.ignore_columns}
    found: dict[str, list[int]] = {}
    unused = []
    for column, name in enumerate(table.names):
        field = _field(name)
        if field and column not in ignored:
            found.setdefault(field, []).append(column)
            continue
        unused.append(name)
        # A misspelt column would otherwise give every device the default.
        near = get_close_matches(key(name), _FIELDS, n=1, cutoff=0.78)
        if near and column not in ignored and _FIELDS[near[0]] not in map(_field, table.names):
            raise table.fault(
                f"is not a column of a fleet table. Rename it to {_FIELDS[near[0]]!r} if that is "
                "its meaning and unit, or list it in ignore_columns.",
                column=column,
            )
    if not found.keys() & {"load", "bus"}:
        raise table.fault(f"needs a column 'load' or 'bus', but has {listed(table.names)}.")
    if unused:
        table.notes.append(f"Left out the columns {listed(unused)}.")
    return {field: table.only(own, repr(field), None) for field, own in found.items()}


def _field(name: str) -> str | None:
    """The field of a column, whose name may repeat its unit in brackets."""
    label, _, unit = name.replace("(", "[").partition("[")
    field = _FIELDS.get(key(label))
    fits = field and key(unit) in ("", *field.split("_"), key(field.replace("_per_", "")))
    return field if fits else _FIELDS.get(key(name))


def _texts(table: Table, column: int | None) -> list[str]:
    return [""] * len(table) if column is None else list(table.texts(column))


def _numbers(table: Table, columns: dict[str, int], decimal: str | None) -> dict[str, Vector]:
    numbers = {field: np.full(len(table), np.nan) for field in _NUMBERS}
    given = [field for field in _NUMBERS if field in columns]
    values = read_numbers(table, [columns[field] for field in given], decimal)
    for field, own in zip(given, values.T.copy(), strict=True):
        if field == "phases":
            wrong, cause = ~np.isin(own, (1, 2, 3)) & ~np.isnan(own), "must be 1, 2 or 3."
        elif field in _POSITIVE:
            wrong, cause = own <= 0, "must be above zero."
        else:
            wrong, cause = own < 0, "must not be negative."
        table.refuse(wrong, columns[field], cause)
        table.note("Left to the default", np.isnan(own), f"without {field}")
        numbers[field] = own
    return numbers


def _hours(table: Table, column: int | None) -> Vector:
    hours = np.full(len(table), np.nan)
    if column is None:
        return hours
    blank = np.array([is_blank(cell) for cell in table.cells[:, column]])
    for row, cell in enumerate(table.cells[:, column]):
        # 17 is an hour, but 17.30 may be half past or 18 minutes past.
        seconds = parse_clock_s(f"{as_text(cell)}:00" if as_text(cell).isdigit() else cell)
        hours[row] = np.nan if seconds is None else seconds % DAY_S / 3600
    table.refuse(np.isnan(hours) & ~blank, column, "is not a time of day. Write it like 17:30.")
    table.note("Left to the default", blank, f"without {table.names[column]}")
    return hours

"""Makes a fleet of EVs from a charging log, a fleet table, or both."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.ev.learning import Memory
from mosaik_nctc.devices.ev.log_selection import select
from mosaik_nctc.devices.ev.recorded import Log
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.placement import Spot
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.readers.fleets import FleetTable, read_fleet
from mosaik_nctc.inputs.readers.tables.cells import counted, listed

HABIT_COLUMNS = ("km_per_day", "kwh_per_km", "battery_kwh", "arrival_hour", "departure_hour")


@dataclass(frozen=True)
class FleetDescription:
    """What the files say of each EV. Of a fleet that is only counted, they say nothing."""

    names: list[str]
    columns: dict[str, Vector] = field(default_factory=dict)
    spots: list[Spot] | None = None
    log: Log | None = None
    account: Json | None = None
    notes: Notes = field(default_factory=Notes)
    memory: Memory | None = None

    def each(self, column: str, default: float | Vector) -> Vector:
        """Per EV: its cell in the fleet table, or else the default."""
        cells = self.columns.get(column, np.full(len(self.names), np.nan))
        return np.where(np.isnan(cells), default, cells)


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def describe(settings: EVSettings, surroundings: Surroundings) -> FleetDescription:
    notes, log, account, memory = Notes(), None, None, None
    count = len(settings.at) if settings.at is not None else settings.count or 0
    names = _numbered(count)
    if settings.sessions is not None:
        path = Path(settings.sessions)
        with _blaming("sessions"):
            chosen = select(path, settings, surroundings)
        log, account, memory = chosen.log, chosen.account, chosen.memory
        names = names if chosen.names is None else chosen.names
        notes.add_read(path, chosen.read)
        notes.assumed.extend(chosen.assumed)
        if settings.at is not None and count != len(names):
            raise InputError(
                f"at: names {counted(count, 'load')}, but {counted(len(names), 'EV')} charge in "
                f"the run or its history. Name a load for each, in the order {listed(names)}."
            )
    if settings.file is None:
        return FleetDescription(names, log=log, account=account, notes=notes, memory=memory)

    path = Path(settings.file)
    with _blaming("file"):
        table = read_fleet(path, layout=settings.file_format)
        notes.add_read(path, table.notes)
        if log is None:
            names, rows = _names(path, table), np.arange(len(table.name))
            _require_possible_habits(path, table, settings)
        else:
            rows = _rows_of(names, path, table, notes)
    columns = {
        name: getattr(table, name)[rows] for name in ("charger_kw", "response", *HABIT_COLUMNS)
    }
    spots = [_spot(path, table, row) for row in rows.tolist()]
    return FleetDescription(names, columns, spots, log, account, notes, memory)


def _numbered(count: int) -> list[str]:
    return [f"ev{number + 1}" for number in range(count)]


def _spot(path: Path, table: FleetTable, row: int) -> Spot:
    phases = None if np.isnan(table.phases[row]) else int(table.phases[row])
    return Spot(f"{path.name}, {table.places[row]}", table.load[row], table.bus[row], phases)


def _names(path: Path, table: FleetTable) -> list[str]:
    given, numbered = set(table.name), _numbered(len(table.name))
    for name, spare, place in zip(table.name, numbered, table.places, strict=True):
        if name is None and spare in given:
            raise InputError(
                f"{path.name}, {place}: has no name, and another row is called {spare!r}. Name it."
            )
    return [name or spare for name, spare in zip(table.name, numbered, strict=True)]


def _require_possible_habits(path: Path, table: FleetTable, settings: EVSettings) -> None:
    filled = FleetDescription(
        _numbered(len(table.name)), {n: getattr(table, n) for n in HABIT_COLUMNS}
    )
    daily_kwh = filled.each("km_per_day", settings.km_per_day)
    daily_kwh *= filled.each("kwh_per_km", settings.kwh_per_km)
    usable_kwh = filled.each("battery_kwh", settings.battery_kwh) * settings.usable_share
    for row in np.flatnonzero(daily_kwh > usable_kwh * (1 + 1e-9)):
        raise InputError(
            f"{path.name}, {table.places[row]}: km_per_day × kwh_per_km is {daily_kwh[row]:g} "
            f"kWh, more than battery_kwh has between soc_min_pct and soc_max_pct "
            f"({usable_kwh[row]:g}). Correct one of them."
        )
    arrival = filled.each("arrival_hour", settings.arrival_hour)
    departure = filled.each("departure_hour", settings.departure_hour)
    for row in np.flatnonzero(np.isclose(arrival, departure)):
        raise InputError(
            f"{path.name}, {table.places[row]}: arrival equals departure, so the car is never "
            "home. Give the row both times, and let them differ."
        )


def _rows_of(names: list[str], path: Path, table: FleetTable, notes: Notes) -> Integers:
    """Each recorded EV's row. A user's second car, `name#2`, has the row of the first."""
    known = {name.casefold(): row for row, name in enumerate(table.name) if name}
    rows = []
    for name in names:
        row = known.get(name.casefold(), known.get(re.sub(r"#\d+#*$", "", name.casefold())))
        if row is None:
            raise InputError(
                f"{path.name} has no row whose name is {name!r}, an EV of the charging log. "
                f"Add one.{did_you_mean(name, known)}"
            )
        rows.append(row)
    if idle := len(table.name) - len(set(rows)):
        notes.add_read(
            path, [f"Dropped {counted(idle)} without a session in the run or its history."]
        )
    if unused := [name for name in HABIT_COLUMNS if not np.isnan(getattr(table, name)).all()]:
        shown = listed(name.removesuffix("_hour") for name in unused)
        notes.add_read(path, [f"Left out {shown}, since the sessions are recorded."])
    return np.array(rows, np.int64)

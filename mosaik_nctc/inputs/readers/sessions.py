"""Charging logs, as sessions on the UTC clock with an account of every row and kWh."""

import heapq
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Mask, Vector
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.readers.session_columns import (
    CHARGER_KEYS,
    EV_KEYS,
    find_energy,
    find_time,
    is_session_name,
    read_durations_s,
)
from mosaik_nctc.inputs.readers.tables.cells import Cells, counted, key, listed, quoted
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.formats import DatedFormat
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.timestamps import Instants, read_instants, stated_zone

Action = Literal["dropped", "changed", "kept"]

_SHORT_S = 15 * 60
# Each reason's wording in the notes.
_REASONS = {
    "no_arrival": "without an arrival",
    "no_departure": "without a departure",
    "no_energy": "without an energy",
    "negative_energy": "with a negative energy",
    "no_duration": "whose departure is not after the arrival",
    "duplicate": "given twice",
    "no_ev": "without a car or user, now named after the charger or else the row",
    "overlap": "during another session of the same car or user, now on a second car (name#2)",
    "repeated_hour": "with a time that the clock shows twice, read as the earlier that fits",
    "skipped_hour": "with a time that the clock skips, read as if it had not changed yet",
    "short": "shorter than 15 minutes",
    "long": "longer than a day",
}


@dataclass(frozen=True)
class RowCount:
    """The rows of one kind. A row is dropped for one reason, but may be changed for several."""

    action: Action
    reason: str
    rows: int
    energy_kwh: float


@dataclass(frozen=True)
class SessionFile:
    """Charging sessions in order of arrival. Those of one EV do not overlap."""

    ev: tuple[str, ...]
    """The name of each session's EV."""
    arrival_s: Integers
    """UTC, in seconds since 1970."""
    departure_s: Integers
    energy_kwh: Vector
    zone: str | None
    """The clock at the chargers, by which to replay the sessions; None if nothing names it."""
    file_rows: int
    file_kwh: float
    """The energy of all rows: that of the sessions and that of the dropped rows."""
    dropped_arrival_s: Integers
    """Of the dropped rows that have an arrival."""
    dropped_energy_kwh: Vector
    tallies: tuple[RowCount, ...]
    notes: tuple[str, ...]


class SessionFormat(DatedFormat):
    """What a charging log leaves open. The Trondheim and ACN-Data files need none of it."""

    ev_column: str | None = None
    """The column that names the car or its user."""

    arrival_column: str | None = None
    """The column with the time of plugging in."""

    departure_column: str | None = None
    """The column with the time of unplugging."""

    duration_column: str | None = None
    """The column with the length of each stay, in a log without departures."""

    energy_column: str | None = None
    """The column with the energy taken from the grid."""

    unit: Literal["kWh", "Wh"] | None = None
    """The unit of energies whose header gives none."""


def read_sessions(
    path: Path, *, zone: str | None = None, layout: SessionFormat | None = None
) -> SessionFile:
    """Read a charging log. `zone` applies where neither the file nor `layout` names a zone."""
    layout = layout or SessionFormat()
    stay = (layout.arrival_column, layout.departure_column, layout.duration_column)
    table = read_table(
        path, layout, is_session_name, (layout.ev_column, layout.energy_column, *stay)
    )
    times = [find_time(table, "arrival", layout.arrival_column)]
    if layout.duration_column:
        leaving = table.named(layout.duration_column, "duration_column")
        if layout.departure_column:
            table.idle("departure_column", "duration_column gives the departures")
    else:
        times.append(find_time(table, "departure", layout.departure_column, times[0]))
        leaving = times[1].column
    column, unit = find_energy(table, layout.energy_column, layout.unit)
    used = listed(table.names[index] for index in (times[0].column, leaving, column))
    table.notes.insert(0, f"Read the arrival, the departure and the energy in {unit} from {used}.")
    energy_kwh = read_numbers(table, [column], layout.decimal)[:, 0] * unit.to_kilo
    arrival, *left = read_instants(table, times, layout, zone)
    departure = (
        left[0] if left else _later(arrival, read_durations_s(table, leaving, layout.decimal))
    )
    arrival_s = arrival.first_s
    departure_s = np.where(departure.first_s > arrival_s, departure.first_s, departure.second_s)
    ev, unnamed = _evs(table, layout.ev_column)

    account = _Account(table, np.nan_to_num(energy_kwh))
    account.record("dropped", "no_arrival", ~arrival.given)
    account.record("dropped", "no_departure", ~departure.given)
    account.record("dropped", "no_energy", np.isnan(energy_kwh))
    account.record("dropped", "negative_energy", energy_kwh < 0)
    account.record("dropped", "no_duration", departure_s <= arrival_s)
    whole = pd.DataFrame({"ev": ev, "from": arrival_s, "to": departure_s, "kwh": energy_kwh})
    account.record("dropped", "duplicate", whole.duplicated().to_numpy())
    rows = np.flatnonzero(account.kept)
    if not len(rows):
        raise table.fault(f"has no usable session. {' '.join(table.notes)}")
    rows = rows[np.lexsort((departure_s[rows], arrival_s[rows]))]
    separate = ev.copy()
    separate[rows] = _without_overlaps(ev[rows], arrival_s[rows], departure_s[rows])
    if not layout.ev_column:
        _refuse_sites(table, ev, separate, len(rows))
    account.record("changed", "no_ev", unnamed)
    account.record("changed", "overlap", separate != ev)
    account.record("changed", "repeated_hour", arrival.repeated | departure.repeated)
    account.record("changed", "skipped_hour", arrival.skipped | departure.skipped)
    account.record("kept", "short", departure_s - arrival_s < _SHORT_S)
    account.record("kept", "long", departure_s - arrival_s > DAY_S)

    file_kwh = float(np.nansum(energy_kwh))
    table.notes.append(
        f"Of {counted(len(table))} with {file_kwh:,.2f} kWh, {counted(len(rows), 'session')} of "
        f"{counted(len(set(separate[rows])), 'EV')} remain, with {energy_kwh[rows].sum():,.2f} kWh."
    )
    return SessionFile(
        ev=tuple(separate[rows]),
        arrival_s=arrival_s[rows],
        departure_s=departure_s[rows],
        energy_kwh=energy_kwh[rows],
        zone=stated_zone(table) or layout.zone or arrival.zone or zone,
        file_rows=len(table),
        file_kwh=file_kwh,
        dropped_arrival_s=arrival_s[~account.kept & arrival.given],
        dropped_energy_kwh=account.energy_kwh[~account.kept & arrival.given],
        tallies=tuple(account.tallies),
        notes=tuple(dict.fromkeys(table.notes)),
    )


def _later(arrival: Instants, stay_s: Vector) -> Instants:
    end_s = arrival.first_s + np.nan_to_num(stay_s).round().astype(np.int64)
    return replace(arrival, given=~np.isnan(stay_s), first_s=end_s, second_s=end_s)


class _Account:
    """Which rows are still kept, and what became of the others."""

    def __init__(self, table: Table, energy_kwh: Vector) -> None:
        self.table = table
        self.energy_kwh = energy_kwh
        self.kept = np.ones(len(table), dtype=bool)
        self.tallies: list[RowCount] = []

    def record(self, action: Action, reason: str, rows: Mask) -> None:
        rows = rows & self.kept
        if rows.any():
            kwh = float(self.energy_kwh[rows].sum())
            self.tallies.append(RowCount(action, reason, int(rows.sum()), kwh))
            self.table.note(action.capitalize(), rows, f"({kwh:,.2f} kWh) {_REASONS[reason]}")
        if action == "dropped":
            self.kept &= ~rows


def _evs(table: Table, named: str | None) -> tuple[Cells, Mask]:
    """Each row's EV, and the rows that named none."""
    longer = [own for own in map(key, table.names) if own.endswith(("userid", "vehicleid"))]
    column = table.optional([*EV_KEYS, *longer[:1]], "the car", "ev_column", named)
    if column is None:
        table.assume("no column names the car or user", "set ev_column")
        ev = np.full(len(table), "", dtype=object)
    else:
        table.notes.append(f"Told EVs apart by {quoted(table.names[column])}.")
        spelt: dict[str, str] = {}
        names = [spelt.setdefault(name.casefold(), name) for name in table.texts(column)]
        ev = np.array(names, dtype=object)
    unnamed = ev == ""
    charger = table.optional(CHARGER_KEYS, "the charger") if unnamed.any() else None
    chargers = ev if charger is None else table.texts(charger)
    for row in np.flatnonzero(unnamed):
        ev[row] = f"charger-{chargers[row]}" if chargers[row] else f"row-{row + 1}"
    return ev, unnamed


def _refuse_sites(table: Table, ev: Cells, separate: Cells, sessions: int) -> None:
    """A bare "name" may be a site's or its owner's, under which many cars charge at once."""
    column, moved = table.called(EV_KEYS), separate != ev
    crowded = moved.sum() > sessions / 4 and len(set(separate[moved])) > 2 * len(set(ev[moved]))
    if crowded and column and column == table.called(["name"]):
        raise table.fault(
            f"has {quoted(ev[moved.argmax()])} plugged in many times at once. Set ev_column to the "
            "column that names the car, its user or the charger.",
            column=column[0],
        )


def _without_overlaps(ev: Cells, arrival_s: Integers, departure_s: Integers) -> list[str]:
    """Names under which sessions in order of arrival do not overlap.

    A user with two cars plugged in did draw both energies, so neither session is cut or dropped.
    """
    taken = set(ev)
    cars: defaultdict[str, list[str]] = defaultdict(list)
    free: defaultdict[str, list[int]] = defaultdict(list)
    busy: defaultdict[str, list[tuple[int, int]]] = defaultdict(list)
    names = []
    for user, arrives, departs in zip(ev, arrival_s.tolist(), departure_s.tolist(), strict=True):
        while busy[user] and busy[user][0][0] <= arrives:
            heapq.heappush(free[user], heapq.heappop(busy[user])[1])
        car = heapq.heappop(free[user]) if free[user] else len(cars[user])
        if car == len(cars[user]):
            name = f"{user}#{car + 1}" if car else user
            while car and name in taken:
                name += "#"
            taken.add(name)
            cars[user].append(name)
        heapq.heappush(busy[user], (departs, car))
        names.append(cars[user][car])
    return names

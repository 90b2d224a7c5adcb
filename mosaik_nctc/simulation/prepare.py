"""Everything that is read, placed and checked before any simulation starts."""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from hashlib import file_digest
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from platform import python_version
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.placement import Site, place
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.bus_sites import survey_with_buses
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.engine_pool import current_pool
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.prices import Prices, load_prices
from mosaik_nctc.inputs.random_streams import stream
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.mechanisms.inverters import fit_notes
from mosaik_nctc.mechanisms.realtime.integer import require_solver
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.scenario.paths import file_entries
from mosaik_nctc.scenario.schema import (
    Scenario,
    as_document,
    mechanism_of,
    name_of,
    notes_of,
    seed_of,
    source_of,
)
from mosaik_nctc.scenario.size_limits import counted_devices, require_room
from mosaik_nctc.scenario.strategies import strategies_of
from mosaik_nctc.simulation.assumptions import feeder_notes, method_notes, placement_notes
from mosaik_nctc.simulation.dso_notes import dso_notes
from mosaik_nctc.simulation.idle_keys import idle_key_notes

PACKAGES = ("mosaik-nctc", "mosaik", "opendssdirect.py", "numpy", "scipy", "cvxpy")


@dataclass(frozen=True)
class Devices:
    """One aggregator's devices."""

    contracts: Contracts
    private: dict[str, Json]


@dataclass(frozen=True)
class PreparedRun:
    scenario: Scenario
    axis: TimeAxis
    prices: Prices
    base_price: float
    devices: dict[str, Devices]
    connections: list[Connection]
    initial_positions: tuple[float, ...]
    default_rated: list[str]
    about: Json
    """The part of the summary that is known before the run."""
    edit_commands: list[str]
    loads: list[str]

    def devices_table(self) -> Tables:
        known = {connection.name: connection for connection in self.connections}
        table: dict[str, list[Any]] = {name: [] for name in TABLES["devices"].names}
        for aggregator, devices in self.devices.items():
            contracts = devices.contracts
            for device, name in enumerate(contracts.names):
                at = known[contracts.connections[contracts.connection[device]]]
                row = {
                    "device": name,
                    "kind": contracts.kinds[device],
                    "aggregator": aggregator,
                    "bus": at.terminal.conductors,
                    "phases": at.phases,
                    "kv": at.kv,
                    "connection": "delta" if at.delta else "wye",
                    "max_kw": float(contracts.max_kw[device]),
                    "connection_name": at.name,
                    "household": contracts.households[contracts.household[device]],
                }
                for column, value in row.items():
                    table[column].append(value)
        return {"devices": table}


def prepare(scenario: Scenario) -> PreparedRun:
    try:
        return _prepare(scenario)
    except InputError as error:
        raise InputError(f"{source_of(scenario)}: {error}") from None


def _prepare(scenario: Scenario) -> PreparedRun:
    axis = TimeAxis(scenario.time)
    notes = Notes()
    prices = load_prices(
        scenario.prices, axis, seed_of(scenario, "prices"), notes, scenario.forecast.repeats_prices
    )
    base_price = scenario.settlement.base_price(prices.level)
    rosters = make_rosters(scenario, axis, base_price)
    circuit = current_pool().survey(scenario.grid)
    sites, offered = find_sites(circuit, rosters)
    if not sites:
        raise InputError(f"grid.feeder: {circuit.name} has no live load to place devices on.")
    profiles = Profiles(circuit, axis, seed_of(scenario, "behaviour"))
    notes.assumed.extend(feeder_notes(circuit, profiles))
    default_rated = circuit.ratings.default_lines
    files, positions = list(circuit.files), circuit.controls.initial
    if metered := profiles.metered:
        notes.add_read(metered.path, metered.read)
        notes.assumed.extend(metered.assumptions(scenario.forecast))
    devices = place_devices(scenario, rosters, sites, offered)
    if scenario.real_time.dispatch.clears_market and scenario.real_time.solver == "integer":
        require_solver(max(own.contracts.counts.get("ev", 0) for own in devices.values()))
    for roster in rosters.values():
        notes.assumed.extend(roster.notes)
        for name, read in roster.read.items():
            notes.add_read(Path(name), read)
    notes.assumed.extend(placement_notes(scenario, rosters, sites))
    notes.assumed.extend(method_notes(scenario, prices, base_price))
    believed, dso_files = dso_notes(scenario)
    notes.assumed.extend(believed)
    contracts = [own.contracts for own in devices.values()]
    notes.assumed.extend(fit_notes(mechanism_of(scenario), contracts, offered))
    notes.assumed.extend(idle_key_notes(scenario))
    notes.assumed.extend(notes_of(scenario))
    in_force = as_document(scenario)
    in_force.pop("strategies", None)  # the chosen one is there as its keys
    files += dso_files + [Path(table[name]) for _, table, name in file_entries(in_force)]
    used = sorted({name for own in devices.values() for name in own.contracts.connections})
    named = scenario.strategy
    about = {
        "scenario": name_of(scenario),
        "named_strategy": named and {"name": named, "about": strategies_of(scenario)[named]},
        "currency": prices.currency,
        "price_level_per_kwh": prices.level,
        "base_price_per_kwh": base_price,
        **scenario.settlement.values(prices.level),
        "kinds": dict(sum((Counter(own.contracts.counts) for own in devices.values()), Counter())),
        "pv_available_kwh": sum((roster.available_kwh for roster in rosters.values()), 0.0),
        "assumptions": list(dict.fromkeys(notes.assumed)),
        "files_read": notes.read,
        "recorded_sessions": {a: r.account for (a, _), r in rosters.items() if r.account},
        "versions": {
            "python": python_version(),
            **{name: installed_version(name) for name in PACKAGES},
        },
        "input_sha256": {str(path): _sha256(path) for path in dict.fromkeys(files)},
    }
    connections = [offered[name] for name in used]
    return PreparedRun(
        scenario,
        axis,
        prices,
        base_price,
        devices,
        connections,
        positions,
        default_rated,
        about,
        circuit.edit_commands,
        [load.name for load in circuit.loads],
    )


def make_rosters(
    scenario: Scenario, axis: TimeAxis, base_price: float
) -> dict[tuple[str, str], Roster]:
    """By aggregator and kind."""
    require_room(counted_devices(scenario), axis)
    rosters = {}
    for aggregator in scenario.aggregator:
        around = Surroundings(
            aggregator.name,
            seed_of(scenario, "behaviour"),
            axis,
            scenario.forecast,
            base_price,
            scenario.weather,
            seed_of(scenario, "weather"),
            nested=scenario.placement == "households",
            time_value=scenario.settlement.time_value_per_kwh,
        )
        for name, kind in KINDS.items():
            if settings := getattr(aggregator, kind.key):
                try:
                    rosters[aggregator.name, name] = kind.roster(settings, around)
                except InputError as error:
                    if str(error).startswith("weather"):
                        raise
                    raise InputError(f"aggregator.{aggregator.name}.{kind.key}.{error}") from None
    require_room(sum(len(roster.names) for roster in rosters.values()), axis)
    return rosters


def find_sites(
    circuit: Circuit, rosters: dict[tuple[str, str], Roster]
) -> tuple[list[Site], dict[str, Connection]]:
    """The feeder's live loads, and the buses that fleet tables name."""
    return survey_with_buses(circuit, [spot for r in rosters.values() for spot in r.spots or []])


def place_devices(
    scenario: Scenario,
    rosters: dict[tuple[str, str], Roster],
    sites: list[Site],
    offered: dict[str, Connection],
) -> dict[str, Devices]:
    """`offered` gains a connection for each other power factor that is used on it."""

    def key(aggregator: str, kind: str) -> str:
        return f"aggregator.{aggregator}.{KINDS[kind].key}"

    placed: dict[str, list[tuple[Site, str]]] = {}
    for kind in KINDS:
        fleets = {
            key(a, k): (r.placement, len(r.names)) for (a, k), r in rosters.items() if k == kind
        }
        spots = {key(a, k): r.spots for (a, k), r in rosters.items() if r.spots}
        rng = stream(seed_of(scenario, "placement"), "placement", kind)
        placed |= place(fleets, sites, rng, spots, scenario.placement)
    devices = {}
    for aggregator in scenario.aggregator:
        own = {k: r for (a, k), r in rosters.items() if a == aggregator.name and r.names}
        at = [
            offered[name].at_power_factor(roster.placement.power_factor)
            for kind, roster in own.items()
            for _, name in placed[key(aggregator.name, kind)]
        ]
        offered |= {connection.name: connection for connection in at}
        connections, connection = np.unique(
            np.array([c.name for c in at], str), return_inverse=True
        )
        homes = [site.household for kind in own for site, _ in placed[key(aggregator.name, kind)]]
        households, household = np.unique(np.array(homes, str), return_inverse=True)
        contracts = Contracts(
            connections=connections.tolist(),
            counts={kind: len(roster.names) for kind, roster in own.items()},
            names=[f"{aggregator.name}.{name}" for roster in own.values() for name in roster.names],
            connection=connection,
            draw_kw=np.array([kw * KINDS[k].draws for k, r in own.items() for kw in r.max_kw]),
            kvar_per_kw=np.array([c.kvar_per_kw for c in at]),
            feed_kw=np.array([kw for k, r in own.items() for kw in _feed_kw(k, r)]),
            households=households.tolist(),
            household=household,
            max_kw=np.concatenate([np.zeros(0), *(roster.max_kw for roster in own.values())]),
        )
        devices[aggregator.name] = Devices(contracts, {k: r.private for k, r in own.items()})
    return devices


def _feed_kw(kind: str, roster: Roster) -> Vector:
    discharge = roster.private.get("discharge")  # the cars whose owners allow it
    return roster.max_kw * (
        np.array(discharge["depth_kwh"]) > 0 if discharge else KINDS[kind].feeds
    )


@cache
def installed_version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()

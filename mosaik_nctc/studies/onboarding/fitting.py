"""Settings that fit a feeder, found by solving a day of it without devices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from fnmatch import fnmatchcase
from itertools import compress
from math import ceil, floor
from pathlib import Path

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.base_case import Inspection, customer_bases_v, inspect, whole_feeder_loads
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.voltage_bases import VoltageBaseError, voltage_notes
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.synthetic import HOUSEHOLD_PEAK_KW
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

START, ZONE, SEED = datetime(2024, 10, 15, 12), "UTC", 1
LOAD_SCALES = (1.0, 0.75, 0.5, 0.25, 0.1)
HEADROOM_PU = 0.01
# A line that reaches this share of the default rating by itself was never meant to have it.
UNRATED_FROM_PCT = 90
# These two keep a first run short.
MOST_EVS, MANY_LOADS = 300, 500


@dataclass(frozen=True)
class Fit:
    master: Path
    """As it is spelt on the disk."""
    time: TimeSettings
    grid: GridSettings
    found: Inspection
    """Without devices, and with the feeder's own ratings."""
    loads: int
    """Without those that stand for generators and the like."""
    shaped_loads: int
    default_rated_lines: int
    whole_feeder_loads: list[str]
    no_customers: list[str]
    households: int
    evs: int
    notes: list[str]
    """How the script was read."""
    voltage_notes: tuple[str, ...]
    """Those of `notes` that doubt a voltage base or a rated voltage."""
    base_fault: str | None
    """What is wrong with the feeder's own voltage bases."""
    customer_bases_v: list[float]


def fit(master: Path, start: datetime = START, no_customers: Sequence[str] = ()) -> Fit:
    """`no_customers` are patterns for loads that stand for something else, and get no devices."""
    grid, base_fault = GridSettings(feeder=str(master), seasons=True), None
    try:
        circuit = Circuit(grid)
    except VoltageBaseError as error:
        base_fault = error.fault
        grid = grid.model_copy(update={"voltage_bases_kv": error.likely_kv})
        circuit = Circuit(grid)
    with circuit:
        doubts, bases_v = voltage_notes(circuit), customer_bases_v(circuit)
        others = {
            load.name: pattern
            for load in circuit.loads
            for pattern in no_customers
            if fnmatchcase(load.name, pattern)
        }
        whole = [name for name in whole_feeder_loads(circuit) if name not in others]
        draws = [load.p_kw >= 0 and load.name not in others for load in circuit.loads]
        homes_kw = [
            load.p_kw
            for load in compress(circuit.loads, draws)
            if load.p_kw > 0 and load.name not in whole and circuit.is_live(load.terminal)
        ]
        if not homes_kw:
            raise InputError(
                f"{master} has no live load of more than 0 kW to place devices on. Name the "
                "master file, which also reads the loads."
            )
        loads, shaped = sum(draws), int(circuit.load_curves.has_shape[draws].sum())
        minutes = 30 if loads > MANY_LOADS else 15
        time = TimeSettings(start=start, zone=ZONE, days=1, step_minutes=minutes)
        default_rated, notes = set(circuit.ratings.default_lines), circuit.notes
    base_load = "feeder" if 2 * shaped >= loads else "residential"
    grid, found = _highest_solvable_load(
        grid.model_copy(update={"base_load": base_load}), TimeAxis(time)
    )
    lowest_pu, highest_pu = min(found.lowest_pu.values()), max(found.highest_pu.values())
    limits = {
        "v_min_pu": min(grid.v_min_pu, max(floor(100 * (lowest_pu - HEADROOM_PU)) / 100, 0.51)),
        "v_max_pu": max(grid.v_max_pu, ceil(100 * (highest_pu + HEADROOM_PU)) / 100),
        "unrated": sorted(n for n in default_rated if found.loading_pct[n] >= UNRATED_FROM_PCT),
    }
    households = sum(max(1, round(kw / HOUSEHOLD_PEAK_KW)) for kw in homes_kw)
    return Fit(
        master=circuit.files[0],
        time=time,
        grid=grid.model_copy(update=limits),
        found=found,
        loads=loads,
        shaped_loads=shaped,
        default_rated_lines=len(default_rated),
        whole_feeder_loads=whole,
        no_customers=list(dict.fromkeys(others.values())),
        households=households,
        evs=min(ceil(households / 2), MOST_EVS),
        notes=notes,
        voltage_notes=doubts,
        base_fault=base_fault,
        customer_bases_v=bases_v,
    )


def _highest_solvable_load(grid: GridSettings, axis: TimeAxis) -> tuple[GridSettings, Inspection]:
    """The settings with the highest `load_scale` at which the power flow converges."""
    for scale in LOAD_SCALES:
        scaled = grid.model_copy(update={"load_scale": scale})
        with Circuit(scaled) as circuit:
            try:
                return scaled, inspect(circuit, Profiles(circuit, axis, SEED), axis)
            except ConvergenceError as error:
                failure = str(error)
    raise InputError(
        f"{grid.feeder}: {failure}, though that is only {LOAD_SCALES[-1]:.0%} of its load. Check "
        "the units of its loads, load shapes and impedances."
    )

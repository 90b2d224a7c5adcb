"""The power at the source, hour by hour: as a run solves it, and in bare OpenDSS."""

from datetime import datetime

import numpy as np
import opendssdirect

from mosaik_nctc import InputError
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

from .feeders import draw_feeder

HOURS = 48
TOLERANCE_KVA = 0.005


def bare_kva(master, hours=HOURS, step_minutes=60):
    """OpenDSS stamps a value with the end of its step, so its first solve is our first step."""
    opendssdirect.dss.Basic.AllowChangeDir(False)
    dss = opendssdirect.dss.NewContext()
    dss(f'redirect "{master}"')
    dss(f"set mode=daily stepsize={step_minutes}m number=1 tolerance=1e-9 maxiterations=200")
    powers = []
    for _ in range(60 * hours // step_minutes):
        try:
            dss.Solution.Solve()
            solved = dss.Solution.Converged()
        except opendssdirect.DSSException:  # its controls never came to rest
            solved = False
        powers.append(-complex(*dss.Circuit.TotalPower()) if solved else np.nan)
    dss.Basic.ClearAll()
    return np.array(powers)


def run_kva(master, hours=HOURS, step_minutes=60):
    """The powers with idle devices, and the run's notes. As in a run, two circuits take part."""
    grid = GridSettings(feeder=str(master), base_load="feeder")
    start = datetime(2023, 1, 1)
    axis = TimeAxis(TimeSettings(start=start, zone="UTC", hours=hours, step_minutes=step_minutes))
    with Circuit(grid) as circuit:
        profiles = Profiles(circuit, axis, seed=1)
    with Circuit(grid) as circuit:
        flow = PowerFlow(circuit, list(survey(circuit)[1].values()))
        idle_kw, positions, powers = np.zeros(len(flow.connections)), circuit.controls.initial, []
        for demand in profiles.real(0, axis.steps):
            positions = flow.solve(demand, idle_kw, positions, act=True).positions
            powers.append(-complex(*circuit.dss.Circuit.TotalPower()))
        return np.array(powers), circuit.notes


def compare(seed, folder):
    """Gives "matched", "named", "silent", "refused" or "unsolved" (by OpenDSS), and the gap.

    A difference is named only if a note says what was drawn to cause it, and the same feeder
    without that one thing matches. So no note can excuse anything else.
    """
    feeder, master = draw_feeder(seed), folder / f"feeder{seed}.dss"

    def gap_and_notes(script):
        master.write_text(script)
        if np.isnan(expected := bare_kva(master)).any():
            return np.nan, []
        ours, notes = run_kva(master)
        return np.nan_to_num(np.abs(ours - expected), nan=np.inf).max(), notes

    try:
        gap_kva, notes = gap_and_notes(feeder.script())
    except InputError:
        return "refused", np.nan
    if np.isnan(gap_kva):
        return "unsolved", gap_kva
    if gap_kva < TOLERANCE_KVA:
        return "matched", gap_kva
    said = feeder.departures and all(
        any(all(words in note for words in departure.words) for note in notes)
        for departure in feeder.departures
    )
    if said and gap_and_notes(feeder.script(with_departures=False))[0] < TOLERANCE_KVA:
        return "named", gap_kva
    return "silent", gap_kva

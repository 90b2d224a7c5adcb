"""A converted network's power flow against the results that pandapower left in its file."""

import csv
import io
import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings
from mosaik_nctc.studies.onboarding.pandapower.conversion import convert
from mosaik_nctc.studies.onboarding.pandapower.folder import write_files


@dataclass
class Difference:
    """The largest of any bus, and of any line or transformer."""

    voltage_pu: float
    loading_points: float
    angle_degrees: float


def table(path, name):
    text = json.loads(path.read_text(encoding="utf-8"))["_object"].get(name, {}).get("_object")
    return pd.read_json(io.StringIO(text), orient="split") if text else pd.DataFrame()


def drawn(circuit, start, hours, zone="UTC", minutes=60):
    """Each load's kVA in each step of a run."""
    axis = TimeAxis(TimeSettings(start=start, zone=zone, hours=hours, step_minutes=minutes))
    steps = Profiles(circuit, axis, seed=1).real(0, axis.steps)
    names = [load.name for load in circuit.loads]
    return pd.DataFrame([step.p_kw + 1j * step.q_kvar for step in steps], columns=names)


def difference(path, folder, three_phase=False):
    """Every bus and branch that has a result in pandapower must have been converted."""
    files = convert(path).files
    write_files(files, folder)
    rows = csv.DictReader(io.StringIO(files["names.csv"]))
    names = {
        (r["table"], int(r["index"])): r["opendss"] for r in rows if "reactor." not in r["opendss"]
    }
    with Circuit(GridSettings(feeder=str(folder / "Master.dss"))) as circuit:
        circuit.dss.Solution.Solve()
        assert circuit.dss.Solution.Converged()
        volts = circuit.node_volts()
        loading_pct = dict(
            zip(circuit.ratings.elements, circuit.ratings.loading_pct(), strict=True)
        )

    suffix = "_3ph" if three_phase else ""
    pu, degrees, points = [], [], []
    for index, result in table(path, f"res_bus{suffix}").iterrows():
        theirs = result[[f"vm_{p}_pu" for p in "abc"] if three_phase else ["vm_pu"]].astype(float)
        assert theirs.notna().all() == (("bus", index) in names), f"bus {index}"
        if theirs.notna().all():
            bus = names["bus", index].removeprefix("bus.")
            ours = volts[[circuit.node(bus, phase) for phase in (1, 2, 3)]]
            pu += list(np.abs(ours) / 1e3 / circuit.base_kv[bus] - theirs.to_numpy())
            angle = result["va_a_degree" if three_phase else "va_degree"]
            degrees.append(np.angle(ours[0] * np.exp(-1j * np.radians(angle)), deg=True))
    for kind in ("line", "trafo"):
        for index, result in table(path, f"res_{kind}{suffix}").iterrows():
            if result.loading_percent > 1e-6:
                points.append(loading_pct[names[kind, index]] - result.loading_percent)
    assert pu
    return Difference(*(float(np.abs(errors).max(initial=0)) for errors in (pu, points, degrees)))

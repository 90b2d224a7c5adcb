from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.connections import survey
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = {
    "european_lv": "Master.dss",
    "csiro_n": "Master.dss",
    "melbourne_lv": "LVcircuit-master.txt",
    "ieee13": "IEEE13Nodeckt.dss",
    "ieee34": "ieee34Mod1.dss",
    "ieee123": "IEEE123Master.dss",
    "epri_ckt5": "Master_ckt5.dss",
    "ieee8500": "Master.dss",
}
# One phase of this is a source of 230 V behind 0.4 ohm, and nothing else.
TWO_BUSES = f"""
set defaultbasefrequency=50
new circuit.two bus1=source basekv={0.23 * 3**0.5} pu=1 r1=0 x1=1e-9 r0=0 x0=1e-9
new line.cable bus1=source bus2=house r1=0.4 x1=0 r0=0.4 x0=0 c1=0 c0=0 length=1
new load.house bus1=house.1 phases=1 kv=0.23 kw=0 kvar=0
"""
BASES = f"set voltagebases=[{0.23 * 3**0.5}]\ncalcvoltagebases"


@dataclass
class Opened:
    """A feeder with a device on every connection, and its base load from 1 January, 00:00."""

    circuit: Circuit
    model: GridModel
    flow: PowerFlow
    demands: list

    def solve(self, step=0, device_kw=0.0, positions=None, act=False):
        power_kw = np.full(len(self.flow.connections), 1.0) * device_kw
        positions = self.circuit.controls.initial if positions is None else positions
        return self.flow.solve(self.demands[step], power_kw, positions, act)

    def v_pu(self, state, connection):
        return state.v_pu[np.array(self.flow.customers.branch_names) == connection]


@pytest.fixture
def master(request, tmp_path):
    """A feeder's master file by its name, with these lines added after it."""

    def path(name, more=""):
        if name == "two_buses":
            script = f"{TWO_BUSES}\n{more}\n{BASES}\n"
        else:
            if name in PUBLIC:
                file = request.getfixturevalue("shared") / "feeders" / name / PUBLIC[name]
            else:
                own = (ROOT / folder / name for folder in ("opendss_models", "tests/cases/feeders"))
                file = next(filter(Path.is_dir, own)) / "Master.dss"
            if not more:
                return file
            script = f'redirect "{file}"\n{more}\n'
        (tmp_path / f"{name}.dss").write_text(script)
        return tmp_path / f"{name}.dss"

    return path


@pytest.fixture
def opened(master):
    with ExitStack() as stack:

        def open_feeder(name, more="", step_minutes=60, hours=24, **settings):
            if name == "melbourne_lv":
                settings.setdefault("voltage_bases_kv", [22.0, 0.4])
            grid = GridSettings(feeder=str(master(name, more)), **settings)
            circuit = stack.enter_context(Circuit(grid))
            start = datetime(2023, 1, 1)
            time = TimeSettings(start=start, zone="UTC", hours=hours, step_minutes=step_minutes)
            axis = TimeAxis(time)
            demands = Profiles(circuit, axis, 1).real(0, axis.steps)
            model = GridModel(PowerFlow(circuit, list(survey(circuit)[1].values())))
            return Opened(circuit, model, model.flow, demands)

        yield open_feeder


@pytest.fixture
def opendss(master):
    """The same feeder in bare OpenDSS, with none of our code."""
    opendssdirect.dss.Basic.AllowChangeDir(False)
    engines = []

    def compile_bare(name, more=""):
        engines.append(dss := opendssdirect.dss.NewContext())
        dss.Basic.AllowEditor(False)
        dss(f'redirect "{master(name, more)}"\nset tolerance=1e-9 maxiterations=200')
        return dss

    yield compile_bare
    for dss in engines:
        dss.Basic.ClearAll()


@pytest.fixture
def gap_pu():
    """The largest distance between our node voltages and those of a bare engine."""

    def gap(feeder, state, dss):
        assert dss.Solution.Converged()
        volts = np.asarray(dss.Circuit.AllBusVolts()).view(complex)
        nodes = dss.Circuit.AllNodeNames()
        ours = state.node_volts[[feeder.circuit.nodes[node] for node in nodes]]
        base_v = [1e3 * feeder.circuit.base_kv[node.split(".")[0]] for node in nodes]
        return (abs(ours - volts) / base_v).max()

    return gap

"""OpenDSS's own time series, for the elements whose output depends on the past or on a signal.

Storage has its energy and its state, a generator its fuel and its dispatch value, and a PV system
whether it has cut in. A second copy of the feeder steps these through mode=daily, with all else
disabled and each at its rated voltage. So the answer is the same for every party and every trial.
"""

from collections.abc import Mapping, Sequence
from contextlib import closing
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script import compile_feeder
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.inputs.readers.tables.cells import listed

Inputs = Mapping[tuple[str, str], Vector]
"""A value per step, by element and property. `level` is the value of the element's shape."""

PRICE, LOAD_LEVEL = ("circuit", "price"), ("circuit", "level")
INPUTS = ("price", "level", "temperature", "kw", "kvar")
VOLTAGE_CONTROLLED_MODEL = "3"
IMPEDANCE_MODELS = ("2", "5")
PILOT_KVAR = 1e-3
"""A PV system gives this while its inverter is on, even in the dark, and no other kvar."""
PREFIX = "nctc_dispatch"


class Stepper:
    """The second copy, one step at a time. Close it to free its engine."""

    def __init__(self, master: Path, elements: Sequence[str], inputs: Inputs) -> None:
        """Of the `inputs`, only the keys count here."""
        self._master, self._elements = master, elements
        self._feeder = compile_feeder(master)
        self.dss = dss = self._feeder.dss
        _isolate(dss, elements)
        names = {owner: f"{PREFIX}_{n}" for n, owner in enumerate(["circuit", *elements])}
        self._edits = {
            (element, key): _editor(dss, element, key, names[element])
            for element, key in inputs
            if element in names and key in INPUTS
        }
        dss("set mode=daily number=1 controlmode=off genmult=1")
        dss("set loadmodel=powerflow algorithm=normal tolerance=1e-9 maxiterations=50")
        self._step_hours = 0.0

    def close(self) -> None:
        self._feeder.close()

    def step(self, inputs: Inputs, row: int, hour: float, step_hours: float) -> Phasors:
        """The kW + j kvar that each element feeds in, under this row of the inputs."""
        dss, output = self.dss, np.zeros(len(self._elements), complex)
        if step_hours != self._step_hours:
            dss(f"set stepsize={3600 * step_hours!r}")
            self._step_hours = step_hours
        for key, edit in self._edits.items():
            dss.Text.Command(f"{edit}={inputs[key].item(row)!r}")
        dss.Solution.DblHour(hour)
        dss.Solution.Solve()
        for column, element in enumerate(self._elements):
            dss.Circuit.SetActiveElement(element)
            amps, volts = dss.CktElement.Currents(), dss.CktElement.Voltages()
            output[column] = -np.vdot(amps.view(complex), volts.view(complex)) / 1e3
        if not (dss.Solution.Converged() and np.isfinite(output).all()):
            raise _unsolvable(self._master, self._elements, hour)
        return output


def output_kva(
    master: Path, elements: Sequence[str], inputs: Inputs, clock_hours: Vector, step_hours: float
) -> Phasors:
    """Steps by elements: the kW + j kvar that each feeds in."""
    output = np.zeros((len(clock_hours), len(elements)), complex)
    with closing(Stepper(master, elements, inputs)) as stepper:
        for step, hour in enumerate((clock_hours % 24).tolist()):
            output[step] = stepper.step(inputs, step, hour, step_hours)
    return output.round(9)


def _unsolvable(master: Path, elements: Sequence[str], hour: float) -> InputError:
    return InputError(
        f"grid.feeder: in {master.name}, OpenDSS finds no output for {listed(elements)} at hour "
        f"{hour:g} of a day. It fails where kW or kvar reach an inverter's `kva`: raise that."
    )


def _isolate(dss: Any, elements: Sequence[str]) -> None:
    """Leave only these elements, without their shapes, on a stiff source of 1 kV to neutral."""
    for name in dss.Circuit.AllElementNames():
        if name.lower() not in elements:
            dss.Circuit.SetActiveElement(name)
            dss.CktElement.Enabled(False)
    dss(f"new vsource.{PREFIX} bus1={PREFIX} basekv={sqrt(3)!r} r1=0 x1=1e-7 r0=0 x0=1e-7")
    dss(f"new loadshape.{PREFIX} npts=1 mult=[1]")
    for element in elements:
        dss.Circuit.SetActiveElement(element)
        phases, model = dss.CktElement.NumPhases(), dss.Properties.Value("model")
        # On one phase in delta, an impedance would give only a third of its set point.
        wye = dss.Properties.Value("conn").lower() == "wye" or model in IMPEDANCE_MODELS
        kv, nodes = (sqrt(3), "" if wye else ".1.2.3") if phases > 1 else (1.0, "")
        edit = f"conn={'wye' if wye else 'delta'} bus1={PREFIX}{nodes} kv={kv!r}"
        edit += f" vminpu=0.5 vmaxpu=2 daily={PREFIX}"
        if model == VOLTAGE_CONTROLLED_MODEL:
            edit += " model=1"
        if element.startswith("pvsystem."):
            edit += f" kvar={PILOT_KVAR} kvarmax=1 varfollowinverter=yes"
            edit += " wattpriority=no pfpriority=no %pminnovars=0 %pminkvarmax=0"
        dss(f"edit {quoted(element)} {edit}")


def _editor(dss: Any, element: str, key: str, name: str) -> str:
    """The start of the command that sets an input, as the single point of a shape of this name.

    The element itself is never edited again, since each edit would make it decide anew.
    """
    if (element, key) == PRICE:
        dss(f"new priceshape.{name} npts=1 price=[0]\nset pricecurve={name}")
        return f"edit priceshape.{name} price"
    if key == "temperature":
        dss(f"new tshape.{name} npts=1 temp=[25]\nedit {quoted(element)} tdaily={name}")
        return f"edit tshape.{name} temp"
    if key == "kvar":  # it shares the shape of its kW
        return f"edit loadshape.{name} qmult"
    user = "set defaultdaily" if element == "circuit" else f"edit {quoted(element)} daily"
    dss(f"new loadshape.{name} npts=1 mult=[1]\n{user}={name}")
    # Only now, or the shape would overwrite the generator's stated kW.
    return f"edit loadshape.{name} useactual={key == 'kw'} mult"

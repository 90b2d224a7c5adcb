"""The feeder's own generators, PV systems, storage and sources, as in OpenDSS's time series.

A snapshot ignores shapes and must remember nothing, so each element gets set points that are
written before every solve.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Phasors, Vector
from mosaik_nctc.grid.opendss import time_series
from mosaik_nctc.grid.opendss.inverters import enabled_names
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.shapes import CONSTANT, PowerShape, Shape, Shapes

Curve = Callable[[Vector, float], Vector]
"""From the steps' clock hours and their length to a value per step."""
Curves = dict[str, Curve]
"""By property, in the order in which they are written."""

FIXED_KVAR_MODELS = ("4", "5")
NEVER_CUT_IN_PCT = 1e9
UNLIMITED = (
    "kw=0 kvar=0 kva=1e9 kvarmax=1e9 kvarmaxabs=1e9 %kwrated=1e9 %pminnovars=0 %pminkvarmax=0"
)


def _scaled(shape: Shape, factor: float) -> Curve:
    return lambda clock_hours, step_hours: factor * shape.means(clock_hours, step_hours)


class OwnGeneration:
    """The feeder's generation as set points per step.

    Build it before any solve can change an element's state, and then call `take_over`.
    """

    def __init__(self, dss: Any, master: Path, shapes: Shapes) -> None:
        self._dss, self._master, self._shapes = dss, master.absolute(), shapes
        kinds = {"generator": dss.Generators, "pvsystem": dss.PVsystems, "storage": dss.Storages}
        self.elements = [f"{k}.{e.Name().lower()}" for k, found in kinds.items() for e in found]
        self._curves: dict[tuple[str, str], Curve] = {}
        self.dispatched: list[str] = []
        """The elements whose output `dispatch` finds, from their curves."""
        self.keys: list[tuple[str, str]] = []
        """The element and property of each set point."""
        sources = enabled_names(dss, "vsource") + enabled_names(dss, "isource")
        for element in self.elements + sources:
            curves: Curves = getattr(self, "_" + element.split(".")[0])(element)
            self._curves |= {(element, key): curve for key, curve in curves.items()}
            keys = [key for key in curves if key != "level"]
            if element in self.dispatched:
                keys += self._dispatch_keys(element)
            self.keys += [(element, key) for key in dict.fromkeys(keys)]
        self.forget()

    @property
    def is_absent(self) -> bool:
        """Whether the feeder has no generation of its own, and constant sources."""
        return not (self.elements or self.keys)

    def _value(self, element: str, key: str) -> str:
        self._dss.Circuit.SetActiveElement(element)
        return str(self._dss.Properties.Value(key)).lower()

    def _number(self, element: str, key: str) -> float:
        return float(self._value(element, key))

    def _option(self, key: str) -> str:
        self._dss.Text.Command(f"get {key}")
        return str(self._dss.Text.Result()).lower()

    def _vsource(self, element: str) -> Curves:
        """Its shape replaces its `pu`. Actual values are kV from line to neutral."""
        if not (shape := self._shapes.power_of(element)):
            return {}
        phases = self._number(element, "phases")
        to_neutral = 2 * np.sin(np.pi / phases) if phases > 1 else 1
        base_kv = self._number(element, "basekv") / to_neutral
        return {"pu": _scaled(shape.p, 1 / base_kv if shape.actual else 1.0)}

    def _isource(self, element: str) -> Curves:
        shape = self._shapes.power_of(element)
        return {"amps": _scaled(shape.p, self._number(element, "amps"))} if shape else {}

    def _generator(self, element: str) -> Curves:
        fixed = self._value(element, "status") == "fixed"
        shape = None if fixed else self._shapes.power_of(element)
        multiplier = 1.0 if fixed else self._dss.Solution.GenMult()
        model = self._value(element, "model")
        holds_voltage = model == time_series.VOLTAGE_CONTROLLED_MODEL
        if self._follows_signal(element) or self._value(element, "usefuel") == "yes":
            self.dispatched.append(element)
        elif not shape and not holds_voltage and multiplier == 1:
            return {}
        kw, kvar = self._number(element, "kw"), self._number(element, "kvar")
        p, q, actual = shape or PowerShape(CONSTANT, None, False)
        curves = {"kw": _scaled(p, 1.0 if actual else multiplier * kw)}
        if holds_voltage:  # a new kW or kvar overwrites its range
            curves["kvar"] = _scaled(CONSTANT, 0.0)
            for key in ("maxkvar", "minkvar"):
                curves[key] = _scaled(CONSTANT, self._number(element, key))
        elif model in FIXED_KVAR_MODELS:
            curves["kvar"] = _scaled(CONSTANT, kvar)
        else:
            curves["kvar"] = _scaled(q or p, float(bool(q)) if actual else multiplier * kvar)
        return curves

    def _pvsystem(self, element: str) -> Curves:
        curves: Curves = {}
        if sun := self._shapes.power_of(element):
            curves["level"] = sun.p.means
            curves["irradiance"] = _scaled(sun.p, self._number(element, "irradiance"))
        if heat := self._shapes.temperature_of(element):
            curves["temperature"] = heat.means
        if self._number(element, "%cutin") != self._number(element, "%cutout"):
            self.dispatched.append(element)
        return curves

    def _storage(self, element: str) -> Curves:
        self.dispatched.append(element)
        if self._follows_signal(element) or self._value(element, "dispmode") == "external":
            return {}
        shape = self._shapes.power_of(element)
        return {"level": shape.p.means} if shape else {}

    def _follows_signal(self, element: str) -> bool:
        """Whether price or load level dispatches it. If so, that signal joins the curves."""
        mode = self._value(element, "dispmode")
        if mode == "price" and (name := self._option("pricecurve")):
            self._curves[time_series.PRICE] = self._shapes.price(name).means
        elif mode == "loadlevel":
            shape = self._shapes.power(self._option("defaultdaily"))
            self._curves[time_series.LOAD_LEVEL] = shape.p.means
        return mode in ("price", "loadlevel")

    @staticmethod
    def _dispatch_keys(element: str) -> tuple[str, str]:
        return ("%cutin", "%cutout") if element.startswith("pvsystem.") else ("kw", "kvar")

    def inputs(self, clock_hours: Vector, step_hours: float) -> dict[tuple[str, str], Vector]:
        """Each shape and signal per step, by element and property."""
        return {key: curve(clock_hours, step_hours) for key, curve in self._curves.items()}

    def set_points(self, clock_hours: Vector, step_hours: float) -> Matrix:
        """Steps by set points. Storage has a state, so the steps must start with the run."""
        values = self.inputs(clock_hours, step_hours)
        if self.dispatched:
            kva = time_series.output_kva(
                self._master, self.dispatched, values, clock_hours, step_hours
            )
            for element, own in zip(self.dispatched, kva.T, strict=True):
                first, second = ((element, key) for key in self._dispatch_keys(element))
                if element.startswith("pvsystem."):
                    is_on = own.imag > time_series.PILOT_KVAR / 2
                    values[first] = values[second] = np.where(is_on, 0, NEVER_CUT_IN_PCT)
                else:
                    values[first], values[second] = own.real, own.imag
        curves = [values[key] for key in self.keys]
        return np.array(curves).reshape(len(curves), len(clock_hours)).T

    def idle(self, values: Vector) -> Vector:
        """These set points with the shaped generation off, and the sources as they are."""
        resting = {"kw": 0.0, "kvar": 0.0, "irradiance": 0.0, "temperature": 25.0}
        pairs = zip(self.keys, values, strict=True)
        return np.array([resting.get(key, value) for (_, key), value in pairs])

    def take_over(self) -> None:
        """Make each element obey its set points, which hold its dispatch and multiplier."""
        self._dss("set genmult=1")
        obeying = {
            "generator": "dispvalue=0 usefuel=no",
            "storage": "dispmode=external %reserve=0 %stored=50 %idlingkw=0 %cutin=0 %cutout=0",
        }
        if not enabled_names(self._dss, "invcontrol"):  # its set points are limited already
            obeying["storage"] += f" {UNLIMITED}"
        for element in self.dispatched:
            if edit := obeying.get(element.split(".")[0]):
                self._dss(f"edit {quoted(element)} {edit}")

    def forget(self) -> None:
        """Make the next `set` write every set point."""
        self._now = np.full(len(self.keys), np.nan)

    def set(self, values: Vector) -> None:
        changed = {self.keys[i][0] for i in np.flatnonzero(values != self._now)}
        edits: dict[str, str] = {}
        # kW rescales kvar, so all of an element's set points are written, in their order.
        for (element, key), value in zip(self.keys, values.tolist(), strict=True):
            if element in changed:
                edits[element] = f"{edits.get(element, '')} {key}={value!r}"
        for element, edit in edits.items():
            self._dss(f"edit {quoted(element)}{edit}")
        self._now = values

    def drawn_kva(self) -> Phasors:
        """What each element drew in the last solution. Generation is negative."""
        drawn = np.zeros(len(self.elements), complex)
        for number, element in enumerate(self.elements):
            self._dss.Circuit.SetActiveElement(element)
            drawn[number] = complex(*self._dss.CktElement.TotalPowers()[:2])
        return drawn

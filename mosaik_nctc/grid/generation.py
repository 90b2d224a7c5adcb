"""The feeder's own generators, PV systems, storage and sources, following their shapes.

A snapshot ignores shapes, so each becomes a set point that is written before every solve.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Phasors, Vector
from mosaik_nctc.grid.circuit import Circuit
from mosaik_nctc.grid.inverters import enabled_names
from mosaik_nctc.grid.script.syntax import quoted
from mosaik_nctc.grid.shapes import Shape, Shapes

Curve = Callable[[Vector, float], Vector]
VOLTAGE_CONTROLLED_MODEL = "3"
CONSTANT = Shape(np.ones(1), 1.0, np.zeros(1))


@dataclass(frozen=True)
class SetPoint:
    element: str
    property: str
    curve: Curve


def _scaled(shape: Shape, factor: float) -> Curve:
    return lambda clock_hours, step_hours: factor * shape.means(clock_hours, step_hours)


class OwnGeneration:
    def __init__(self, circuit: Circuit) -> None:
        self._dss = dss = circuit.dss
        self._shapes = Shapes(dss)
        kinds = {"generator": dss.Generators, "pvsystem": dss.PVsystems, "storage": dss.Storages}
        self.elements = [f"{k}.{e.Name().lower()}" for k, found in kinds.items() for e in found]
        self._set_points: list[SetPoint] = []
        sources = enabled_names(dss, "vsource") + enabled_names(dss, "isource")
        for element in self.elements + sources:
            dss.Circuit.SetActiveElement(element)
            self._set_points += getattr(self, "_" + element.split(".")[0])(element)
        self.forget()

    def forget(self) -> None:
        """Make the next `set` write every set point."""
        self._now = np.full(len(self._set_points), np.nan)

    def _vsource(self, element: str) -> Iterator[SetPoint]:
        """Its shape replaces its `pu`. Actual values are kV from line to neutral."""
        value = self._dss.Properties.Value
        phases = int(value("phases"))
        base_kv = float(value("basekv")) / (2 * np.sin(np.pi / phases) if phases > 1 else 1)
        if name := self._shapes.name_of_active():
            shape, _, actual = self._shapes.power(name)
            yield SetPoint(element, "pu", _scaled(shape, 1 / base_kv if actual else 1.0))

    def _isource(self, element: str) -> Iterator[SetPoint]:
        amps = float(self._dss.Properties.Value("amps"))
        if name := self._shapes.name_of_active():
            yield SetPoint(element, "amps", _scaled(self._shapes.power(name)[0], amps))

    def _generator(self, element: str) -> Iterator[SetPoint]:
        value = self._dss.Properties.Value
        name = "" if value("status").lower() == "fixed" else self._shapes.name_of_active()
        holds_voltage = value("model") == VOLTAGE_CONTROLLED_MODEL
        if not name and not holds_voltage:
            return
        kw, kvar = float(value("kw")), float(value("kvar"))
        kvar_range = {key: float(value(key)) for key in ("maxkvar", "minkvar")}
        p, q, actual = self._shapes.power(name) if name else (CONSTANT, None, False)
        yield SetPoint(element, "kw", _scaled(p, 1.0 if actual else kw))
        if holds_voltage:  # a new kW or kvar overwrites its range
            for key, number in {"kvar": 0.0, **kvar_range}.items():
                yield SetPoint(element, key, _scaled(CONSTANT, number))
        else:
            per_unit = (1.0 if q else kvar / kw if kw else 0.0) if actual else kvar
            yield SetPoint(element, "kvar", _scaled(q or p, per_unit))

    def _pvsystem(self, element: str) -> Iterator[SetPoint]:
        irradiance = float(self._dss.Properties.Value("irradiance"))
        sun, heat = self._shapes.name_of_active(), self._shapes.name_of_active("t")
        if sun:
            yield SetPoint(element, "irradiance", _scaled(self._shapes.power(sun)[0], irradiance))
        if heat:
            yield SetPoint(element, "temperature", self._shapes.temperature(heat).means)

    def _storage(self, element: str) -> Iterator[SetPoint]:
        storage = _Storage(self._dss)
        if name := self._shapes.name_of_active():
            storage.shape = self._shapes.power(name)[0]
        yield SetPoint(element, "kw", storage.output_kw)

    def set_points(self, clock_hours: Vector, step_hours: float) -> Matrix:
        """Steps by set points. Storage remembers, so the steps start with the run."""
        curves = [point.curve(clock_hours, step_hours) for point in self._set_points]
        return np.array(curves).reshape(len(curves), len(clock_hours)).T

    def idle(self, values: Vector) -> Vector:
        """These set points with the shaped generation off, and the sources as they are."""
        resting = {"kw": 0.0, "kvar": 0.0, "irradiance": 0.0, "temperature": 25.0}
        pairs = zip(self._set_points, values, strict=True)
        return np.array([resting.get(point.property, value) for point, value in pairs])

    def take_over(self) -> None:
        """Make storage obey its set point: its energy is kept by `set_points`."""
        for element in self.elements:
            if element.startswith("storage."):
                self._dss(f"edit {quoted(element)} dispmode=external %reserve=0 %stored=50")

    def set(self, values: Vector) -> None:
        changed = {self._set_points[i].element for i in np.flatnonzero(values != self._now)}
        edits: dict[str, str] = {}
        # kW rescales kvar, so all of an element's set points are written, in their order.
        for point, value in zip(self._set_points, values.tolist(), strict=True):
            if point.element in changed:
                edits[point.element] = f"{edits.get(point.element, '')} {point.property}={value!r}"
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


class _Storage:
    """The active storage element's dispatch: its shape, its triggers, or its stated state."""

    def __init__(self, dss: Any) -> None:
        keys = "kwrated kwhrated kwhstored %reserve %effcharge %effdischarge %idlingkw %charge"
        keys += " %discharge chargetrigger dischargetrigger timechargetrig"
        self._number = {key: float(dss.Properties.Value(key)) for key in keys.split()}
        self._mode = dss.Properties.Value("dispmode").lower()
        self._state = dss.Properties.Value("state").lower()
        self._shares = {
            "discharging": self._number["%discharge"] / 100,
            "charging": -self._number["%charge"] / 100,
        }
        self.shape: Shape | None = None

    def _wish(self, share: float, level: float | None, charge_time: bool) -> float:
        """Output as a share of the rating, after a step at `share`, if there were energy enough."""
        number = self._number
        high, low = number["dischargetrigger"], number["chargetrigger"]
        if level is not None and self._mode == "follow":
            return float(np.clip(level, -1, 1))
        if level is None or self._mode != "default" or high == low == 0:
            return share
        # A state lasts until its own trigger ends it. A trigger of 0 is none.
        if (share < 0 and not (low and level > low)) or (share > 0 and not (high and level < high)):
            return share
        if high and level > high:
            return self._shares["discharging"]
        return self._shares["charging"] if charge_time or (low and level < low) else 0.0

    def output_kw(self, clock_hours: Vector, step_hours: float) -> Vector:
        number = self._number
        levels = self.shape.means(clock_hours, step_hours) if self.shape else None
        until_hours = (number["timechargetrig"] - clock_hours) % 24
        charge_time = (
            (number["timechargetrig"] > 0) & (until_hours > 0) & (until_hours <= step_hours)
        )
        output_kw, wish = np.zeros(len(clock_hours)), self._shares.get(self._state, 0.0)
        idling_kw = number["kwrated"] * number["%idlingkw"] / 100
        into, out_of = number["%effcharge"] / 100, number["%effdischarge"] / 100
        stored_kwh, full_kwh = number["kwhstored"], number["kwhrated"]
        reserve_kwh = full_kwh * number["%reserve"] / 100
        for step in range(len(clock_hours)):
            wish = self._wish(wish, None if levels is None else levels[step], charge_time[step])
            wish_kw = wish * number["kwrated"]
            if wish_kw > 0:
                change_kwh = -(wish_kw + idling_kw) / out_of * step_hours
                possible_kwh = min(reserve_kwh - stored_kwh, 0)
            else:
                change_kwh = max(-wish_kw - idling_kw, 0) * into * step_hours
                possible_kwh = full_kwh - stored_kwh
            share = min(1.0, possible_kwh / change_kwh) if change_kwh else 1.0
            output_kw[step] = share * wish_kw
            wish *= share == 1  # full or empty, it falls idle
            stored_kwh += share * change_kwh
        return output_kw

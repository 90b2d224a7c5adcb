"""The feeder's own generators, PV systems and storage, following their shapes.

A snapshot ignores shapes, so each becomes a set point that is written before every solve.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Phasors, Vector
from mosaik_nctc.grid.circuit import Circuit
from mosaik_nctc.grid.shapes import Shape, Shapes

Curve = Callable[[Vector, float], Vector]
VOLTAGE_CONTROLLED_MODEL = "3"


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
        for element in self.elements:
            dss.Circuit.SetActiveElement(element)
            self._set_points += getattr(self, "_" + element.split(".")[0])(element)
        self._now = np.full(len(self._set_points), np.nan)

    def _generator(self, element: str) -> Iterator[SetPoint]:
        value = self._dss.Properties.Value
        name = self._shapes.name_of_active()
        if not name or value("status").lower() == "fixed":
            return
        kw, kvar, model = float(value("kw")), float(value("kvar")), value("model")
        p, q, actual = self._shapes.power(name)
        yield SetPoint(element, "kw", _scaled(p, 1.0 if actual else kw))
        if model != VOLTAGE_CONTROLLED_MODEL:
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

    def take_over(self) -> None:
        """Make storage obey its set point: its energy is kept by `set_points`."""
        for element in self.elements:
            if element.startswith("storage."):
                self._dss(f'edit "{element}" dispmode=external %reserve=0 %stored=50')

    def set(self, values: Vector) -> None:
        for index in np.flatnonzero(values != self._now):
            point = self._set_points[index]
            # kW rescales kvar, so an element's later set points are written again.
            edits = [
                f"{other.property}={float(values[index + k])!r}"
                for k, other in enumerate(self._set_points[index : index + 2])
                if other.element == point.element
            ]
            self._dss(f'edit "{point.element}" {" ".join(edits)}')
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
        keys += " %discharge chargetrigger dischargetrigger"
        self._number = {key: float(dss.Properties.Value(key)) for key in keys.split()}
        self._mode = dss.Properties.Value("dispmode").lower()
        self._state = dss.Properties.Value("state").lower()
        self.shape: Shape | None = None

    def _wishes(self, clock_hours: Vector, step_hours: float) -> Vector:
        """Output as a share of the rating, if there were energy and room enough."""
        number = self._number
        discharge, charge = number["%discharge"] / 100, -number["%charge"] / 100
        level = self.shape.means(clock_hours, step_hours) if self.shape else None
        if level is not None and self._mode == "follow":
            return np.clip(level, -1, 1)
        high, low = number["dischargetrigger"], number["chargetrigger"]
        if level is None or self._mode != "default" or high == low == 0:
            share = {"discharging": discharge, "charging": charge}.get(self._state, 0.0)
            return np.full(len(clock_hours), share)
        return np.select(
            [(level > high) & (high != 0), (level < low) & (low != 0)], [discharge, charge]
        )

    def output_kw(self, clock_hours: Vector, step_hours: float) -> Vector:
        number = self._number
        output_kw = number["kwrated"] * self._wishes(clock_hours, step_hours)
        idling_kw = number["kwrated"] * number["%idlingkw"] / 100
        into, out_of = number["%effcharge"] / 100, number["%effdischarge"] / 100
        stored_kwh, full_kwh = number["kwhstored"], number["kwhrated"]
        reserve_kwh = full_kwh * number["%reserve"] / 100
        for step, wish_kw in enumerate(output_kw):
            if wish_kw > 0:
                change_kwh = -(wish_kw + idling_kw) / out_of * step_hours
                possible_kwh = min(reserve_kwh - stored_kwh, 0)
            else:
                change_kwh = max(-wish_kw - idling_kw, 0) * into * step_hours
                possible_kwh = full_kwh - stored_kwh
            share = min(1.0, possible_kwh / change_kwh) if change_kwh else 1.0
            output_kw[step] *= share
            stored_kwh += share * change_kwh
        return output_kw

"""OpenDSS load shapes, averaged over steps."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.script.text import read_bytes
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.text import plain_text

NOT_DAILY = (
    "These follow their yearly shape, or their duty cycle for want of any other, which OpenDSS's "
    "mode=daily ignores"
)
NOT_HOURLY = (
    "These shapes are averaged over each step, and a first value holds for the first interval. "
    "OpenDSS samples them at each step's end"
)


@dataclass(frozen=True)
class Shape:
    """A curve that repeats. Hour 0 is 1 January, 00:00, on the local clock.

    At a fixed interval, the first value holds for the first interval. Between stated hours,
    OpenDSS interpolates, or keeps the earlier value, and so does this.
    """

    values: Vector
    interval_hours: float
    hours: Vector
    interpolates: bool = True
    lead_hours: float = 0.0
    """How far the shape runs ahead of the clock."""

    def means(self, clock_hours: Vector, step_hours: float) -> Vector:
        period = len(self.values) * self.interval_hours or float(self.hours[-1])
        if len(self.values) == 1 or period <= 0:
            return np.full(len(clock_hours), self.values[0])
        # Past a leap year's end a yearly shape starts again. Shorter ones just go on repeating.
        years = (3600 * clock_hours).astype("datetime64[s]").astype("datetime64[Y]")
        hours_of_year = clock_hours - years.astype("datetime64[h]").astype(np.int64)
        lows = (hours_of_year + self.lead_hours) % period
        if not self.interval_hours:
            minutes = (np.arange(round(60 * step_hours)) + 0.5) / 60
            hours = (lows[:, None] + minutes) % period
            if not self.interpolates:
                earlier = np.searchsorted(self.hours, hours, "right") - 1
                return np.asarray(self.values[earlier].mean(1))
            points = np.r_[0.0, self.hours], np.r_[self._first_value(), self.values]
            return np.asarray(np.interp(hours, *points).mean(1))
        repeats = 1 + int(np.ceil(step_hours / period))
        edges = np.arange(repeats * len(self.values) + 1, dtype=float) * self.interval_hours
        values = np.tile(self.values, repeats)
        return staircase_means(edges[:-1], edges[1:], values, lows, lows + step_hours)

    def _first_value(self) -> float:
        """Before its first stated hour, a shape comes from its last value, a period earlier."""
        return float(self.values[0 if self.hours[0] == 0 else -1])


CONSTANT = Shape(np.ones(1), 1.0, np.zeros(1))


class PowerShape(NamedTuple):
    p: Shape
    q: Shape | None
    actual: bool
    """Whether the values are kW and kvar, not multipliers."""


class Shapes:
    """The shapes of a circuit, each read once. `notes` says where they depart from mode=daily."""

    def __init__(self, dss: Any, files: Sequence[Path], notes: Notes) -> None:
        self._dss, self._files, self._notes = dss, files, notes
        self._known: dict[str, PowerShape] = {}

    def power_of(self, element: str) -> PowerShape | None:
        """The load shape that an element follows."""
        name, lead_hours = self._followed(element, "")
        if not name:
            return None
        shape = self.power(name)
        if not lead_hours:
            return shape
        q = shape.q and replace(shape.q, lead_hours=lead_hours)
        return PowerShape(replace(shape.p, lead_hours=lead_hours), q, shape.actual)

    def temperature_of(self, element: str) -> Shape | None:
        name, _ = self._followed(element, "t")
        return self._series("tshape", name, "temp") if name else None

    def _followed(self, element: str, prefix: str) -> tuple[str, float]:
        """Its yearly shape, or else its daily one, or else its duty cycle, and that one's lead."""
        self._dss.Circuit.SetActiveElement(element)
        value = self._dss.Properties.Value
        yearly, daily = value(prefix + "yearly"), value(prefix + "daily")
        # OpenDSS copies the first `daily` into `yearly`, and leaves it there when `daily` changes.
        if yearly not in ("", daily) and prefix + "yearly" in self._stated_properties():
            self._notes.add(NOT_DAILY, element)
            return yearly.lower(), 0.0
        if daily or not (duty := value(prefix + "duty")):
            return daily.lower(), 0.0
        self._notes.add(NOT_DAILY, element)
        has_start = element.startswith(("generator.", "pvsystem."))
        return duty.lower(), float(value("dutystart")) if has_start else 0.0

    def _stated_properties(self) -> set[str]:
        return {key.lower() for key in json.loads(self._dss.Element.ToJSON(), strict=False)}

    def power(self, name: str) -> PowerShape:
        if name not in self._known:
            shape, value = self._dss.LoadShape, self._dss.Properties.Value
            shape.Name(name)
            points = shape.Npts()
            if points == 1:  # a missing curve reads as [0]
                p, q = numbers(value("mult")), numbers(value("qmult"))
            else:
                p, q = np.array(shape.PMult(), float), np.array(shape.QMult(), float)
            interpolates = value("interpolation").lower() != "edge"
            active = Shape(p, shape.HrInterval(), np.array(shape.TimeArray(), float), interpolates)
            self._check(active, points, f"loadshape.{name}", "mult")
            reactive = replace(active, values=q) if len(q) == points else None
            self._known[name] = PowerShape(active, reactive, bool(shape.UseActual()))
        return self._known[name]

    def price(self, name: str) -> Shape:
        return self._series("priceshape", name, "price")

    def _series(self, kind: str, name: str, key: str) -> Shape:
        self._dss(f"select {quoted(f'{kind}.{name}')}")
        value = self._dss.Properties.Value
        shape = Shape(numbers(value(key)), float(value("interval")), numbers(value("hour")))
        self._check(shape, int(value("npts")), f"{kind}.{name}", key)
        return shape

    def growth(self, name: str, year: int) -> float:
        """A growth shape's factor in a year: the product of its multipliers for the years before.

        Each multiplier holds from its own year to the next one listed.
        """
        self._dss(f"select {quoted(f'growthshape.{name}')}")
        value = self._dss.Properties.Value
        years, multipliers = numbers(value("year")), numbers(value("mult"))
        if not len(years) or len(multipliers) != len(years):
            raise self._without_values(f"growthshape.{name}", "year` and `mult")
        in_force = np.searchsorted(years, np.arange(years[0], year), "right") - 1
        return float(multipliers[in_force].prod())

    def _check(self, shape: Shape, points: int, full_name: str, key: str) -> None:
        if not points or len(shape.values) != points or not np.isfinite(shape.values).all():
            raise self._without_values(full_name, key)
        if not shape.interval_hours and len(shape.hours) != points:
            raise InputError(
                f"grid.feeder: {self._place(full_name)}: {full_name} has interval=0. Give it "
                "`hour`, after `npts`."
            )
        if shape.interval_hours != 1 and np.ptp(shape.values):
            self._notes.add(NOT_HOURLY, full_name)

    def _without_values(self, full_name: str, key: str) -> InputError:
        return InputError(
            f"grid.feeder: {self._place(full_name)}: {full_name} has no values. OpenDSS reads "
            f"them only once it knows their number: put `npts` before `{key}` or the file's name."
        )

    def _place(self, full_name: str) -> str:
        """The file and line of an object's definition, or else the master."""
        pattern = re.compile(rf"(?im)^[ \t]*n\w*[ \t]+\S*?{re.escape(full_name)}(?![\w.-])")
        for path in self._files:
            text = plain_text(read_bytes(path))
            if found := pattern.search(text):
                line = 1 + text.count("\n", 0, found.start())
                return f"{path}:{line}"
        return str(self._files[0])


def numbers(text: str) -> Vector:
    """An array as OpenDSS prints it."""
    return np.array(text.strip("[]() ").replace(",", " ").split(), float)

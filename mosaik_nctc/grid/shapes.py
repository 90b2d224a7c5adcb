"""OpenDSS load shapes, averaged over steps."""

from typing import Any

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.intervals import staircase_means


class Shape:
    """A curve that repeats. Hour 0 is 1 January, 00:00, on the local clock.

    At a fixed interval, the first value holds for the first interval. Between stated hours,
    OpenDSS interpolates, and so does this.
    """

    def __init__(self, values: Vector, interval_hours: float, hours: Vector) -> None:
        self._values, self._interval_hours, self._hours = values, interval_hours, hours

    def means(self, clock_hours: Vector, step_hours: float) -> Vector:
        period = len(self._values) * self._interval_hours or float(self._hours[-1])
        if len(self._values) == 1 or period <= 0:
            return np.full(len(clock_hours), self._values[0])
        # Past a leap year's end a yearly shape starts again. Shorter ones just go on repeating.
        years = (3600 * clock_hours).astype("datetime64[s]").astype("datetime64[Y]")
        lows = (clock_hours - years.astype("datetime64[h]").astype(np.int64)) % period
        if not self._interval_hours:
            minutes = (np.arange(round(60 * step_hours)) + 0.5) / 60
            hours = (lows[:, None] + minutes) % period
            points = np.r_[0.0, self._hours], np.r_[self._first_value(), self._values]
            return np.asarray(np.interp(hours, *points).mean(1))
        repeats = 1 + int(np.ceil(step_hours / period))
        edges = np.arange(repeats * len(self._values) + 1, dtype=float) * self._interval_hours
        values = np.tile(self._values, repeats)
        return staircase_means(edges[:-1], edges[1:], values, lows, lows + step_hours)

    def _first_value(self) -> float:
        """Before its first stated hour, a shape comes from its last value, a period earlier."""
        return float(self._values[0 if self._hours[0] == 0 else -1])


class Shapes:
    """The shapes of a circuit, each read once."""

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._known: dict[str, tuple[Shape, Shape | None, bool]] = {}

    def name_of_active(self, prefix: str = "") -> str:
        """The active element's yearly shape, or else its daily one, or else its duty cycle."""
        names = (self._dss.Properties.Value(prefix + kind) for kind in ("yearly", "daily", "duty"))
        return next((name.lower() for name in names if name.lower() not in ("", "none")), "")

    def power(self, name: str) -> tuple[Shape, Shape | None, bool]:
        """The active and reactive curve, and whether they are kW and kvar, not multipliers."""
        if name not in self._known:
            shape = self._dss.LoadShape
            shape.Name(name)
            points, interval = shape.Npts(), shape.HrInterval()
            p, q, hours = (
                np.array(a, float) for a in (shape.PMult(), shape.QMult(), shape.TimeArray())
            )
            if not points or len(p) != points or not np.isfinite(p).all():
                raise InputError(f"grid.feeder: load shape {name} has no values. Give it `mult`.")
            if not interval and len(hours) != points:
                raise InputError(f"grid.feeder: load shape {name} has interval=0. Give it `hour`.")
            has_q = len(q) == points and (points > 1 or q[0] != 0)  # no curve reads as [0]
            self._known[name] = (
                Shape(p, interval, hours),
                Shape(q, interval, hours) if has_q else None,
                bool(shape.UseActual()),
            )
        return self._known[name]

    def temperature(self, name: str) -> Shape:
        self._dss.Circuit.SetActiveClass("TShape")
        self._dss.ActiveClass.Name(name)
        value = self._dss.Properties.Value
        return Shape(numbers(value("temp")), float(value("interval")), numbers(value("hour")))


def numbers(text: str) -> Vector:
    """An array as OpenDSS prints it."""
    return np.array(text.strip("[]() ").replace(",", " ").split(), float)

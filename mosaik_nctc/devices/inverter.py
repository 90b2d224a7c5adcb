"""The inverter of a PV system or a battery: what it draws at the voltage on its terminals."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Vector, clip
from mosaik_nctc._wire import Wire, WireIntegers, WireVector


class Inverters(Wire):
    """Some inverters in one step, before their curves act. One entry per inverter."""

    connection: WireIntegers
    """Its place among the connections of the message."""
    max_kw: WireVector
    """Its rating."""
    power_kw: WireVector
    """What it is told to draw. Negative where it feeds in."""

    def among(self, places: Integers) -> "Inverters":
        """The same in a longer list of connections, in which theirs have these places."""
        return self.model_copy(update={"connection": places[self.connection]})


def joined(parts: Collection[Inverters]) -> Inverters:
    keys = Inverters.model_fields
    return Inverters(**{key: np.concatenate([getattr(p, key) for p in parts]) for key in keys})


@dataclass(frozen=True)
class Curve:
    """A share of the rating by voltage: straight between its points, and flat outside."""

    voltage: tuple[float, ...]
    share: tuple[float, ...]

    @property
    def in_volts(self) -> bool:
        """No curve in per unit comes near 2, and none in volts."""
        return self.voltage[0] > 2

    def at(self, v_pu: Vector, nominal_v: Vector) -> Vector:
        voltage = v_pu * nominal_v if self.in_volts else v_pu
        return np.asarray(np.interp(voltage, self.voltage, self.share))


@dataclass(frozen=True)
class InverterCurves:
    volt_var: Curve | None
    """The kvar fed in, over the rated kVA."""
    volt_watt: Curve | None
    """The most kW fed in, over the rated kW."""
    kva_per_kw: float = 1.0
    reactive_first: bool = True
    full_var_share: float = 0.2
    """Under this share of its rated kW, the most kvar fall in proportion, to none when idle."""
    small_kva: float = 0.0
    small_var_scale: float = 1.0
    """Multiplies `volt_var` for inverters of up to `small_kva`."""

    def drawn(self, told: Inverters, v_pu: Vector, nominal_v: Vector) -> tuple[Vector, Vector]:
        """The kW and the kvar that each draws. `nominal_v` is 1 pu from phase to neutral."""
        p_kw, kva = told.power_kw, self.kva_per_kw * told.max_kw
        if self.volt_watt:
            p_kw = np.maximum(p_kw, -told.max_kw * self.volt_watt.at(v_pu, nominal_v))
        if not self.volt_var:
            return p_kw, np.zeros_like(p_kw)
        share = self.volt_var.at(v_pu, nominal_v)
        if self.full_var_share:
            awake = np.abs(told.power_kw) / (self.full_var_share * told.max_kw)
            ends = min(*self.volt_var.share, 0), max(*self.volt_var.share, 0)
            share = clip(share, awake * ends[0], awake * ends[1])
        q_kvar = -kva * share * np.where(kva <= self.small_kva, self.small_var_scale, 1)
        if self.reactive_first:
            return _within_circle(p_kw, q_kvar, kva), q_kvar
        return p_kw, _within_circle(q_kvar, p_kw, kva)


def _within_circle(second: Vector, first: Vector, kva: Vector) -> Vector:
    left = np.sqrt(np.maximum(kva**2 - first**2, 0))
    return clip(second, -left, left)

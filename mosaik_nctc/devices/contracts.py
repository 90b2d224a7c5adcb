"""An aggregator's static data on its devices: their kinds, ratings and connections."""

from functools import cached_property
from typing import Self

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, ratio, sum_by
from mosaik_nctc._wire import Wire, WireIntegers, WireVector


class Contracts(Wire):
    connections: list[str]
    """The connections that have at least one of the devices."""
    counts: dict[str, int]
    """How many devices there are of each kind. Other lists hold the kinds in this order."""
    names: list[str]
    """Per device."""
    connection: WireIntegers
    """Per device: its place in `connections`."""
    max_kw: WireVector
    """Per device: its rating, for drawing or feeding in."""
    draw_kw: WireVector
    """Per device: the most that it can draw. Zero for one that only generates."""
    kvar_per_kw: WireVector
    """Per device."""
    feed_kw: WireVector
    """Per device: the most that it can feed in."""
    households: list[str]
    """The loads that have at least one of the devices, or `bus:` and a bus without a load."""
    household: WireIntegers
    """Per device: its place in `households`."""

    @classmethod
    def none(cls) -> Self:
        return cls.model_validate({name: [] for name in cls.model_fields} | {"counts": {}})

    @cached_property
    def kinds(self) -> list[str]:
        """Per device."""
        return [kind for kind, count in self.counts.items() for _ in range(count)]

    @cached_property
    def rows(self) -> dict[str, slice]:
        ends = np.cumsum([0, *self.counts.values()]).tolist()
        return {kind: slice(*ends[k : k + 2]) for k, kind in enumerate(self.counts)}

    @cached_property
    def size_kw(self) -> Vector:
        """The ratings on each connection, added up."""
        return self.per_connection(self.max_kw)

    def per_connection(self, per_device: Matrix) -> Matrix:
        return sum_by(self.connection, per_device, len(self.connections))

    def per_household(self, per_device: Matrix) -> Matrix:
        return sum_by(self.household, per_device, len(self.households))

    def cut_to(self, power_kw: Matrix, allowed_kw: Matrix) -> Matrix:
        """Curtail each connection to this power, pro rata among the devices that add to it."""
        excess_kw = self.per_connection(power_kw) - allowed_kw
        adds_kw = power_kw * (power_kw * excess_kw[self.connection] > 0)
        share = np.clip(ratio(excess_kw, self.per_connection(adds_kw)), 0, 1)
        return np.asarray(power_kw - share[self.connection] * adds_kw)

"""The DSO's register of the devices that rules reach, and what their meters show."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio, sum_by
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.grid.demand import Demand


@dataclass(frozen=True)
class Customers:
    """Arrays have one entry per device, the aggregators one after another by name."""

    connections: list[str]
    """Those on which aggregators trade."""
    households: list[str]
    """The feeder's loads, and each bus at which devices stand without one. By name."""
    load: Integers
    """Per household: its place among the feeder's loads, or -1."""
    devices: list[str]
    kinds: list[str]
    aggregators: dict[str, slice]
    """Where each one's devices are."""
    connection: Integers
    household: Integers
    draw_kw: Vector
    feed_kw: Vector

    @classmethod
    def of(
        cls, contracts: Mapping[str, Contracts], connections: list[str], loads: list[str]
    ) -> Self:
        every = [contracts[name] for name in sorted(contracts)]
        households = sorted({*loads, *(name for own in every for name in own.households)})
        ends = pairwise(accumulate((len(own.names) for own in every), initial=0))

        def places(among: list[str], names: list[str]) -> Integers:
            place = {name: number for number, name in enumerate(among)}
            return np.array([place.get(name, -1) for name in names], np.int64)

        return cls(
            connections=connections,
            households=households,
            load=places(loads, households),
            devices=[name for own in every for name in own.names],
            kinds=[kind for own in every for kind in own.kinds],
            aggregators={n: slice(*own) for n, own in zip(sorted(contracts), ends, strict=True)},
            connection=places(connections, [c.connections[k] for c in every for k in c.connection]),
            household=places(households, [c.households[k] for c in every for k in c.household]),
            draw_kw=np.concatenate([np.zeros(0), *(own.draw_kw for own in every)]),
            feed_kw=np.concatenate([np.zeros(0), *(own.feed_kw for own in every)]),
        )

    def per_connection(self, per_device: Matrix) -> Matrix:
        return sum_by(self.connection, per_device, len(self.connections))

    def per_household(self, per_device: Matrix) -> Matrix:
        return sum_by(self.household, per_device, len(self.households))

    def own_kw(self, load_kw: Vector) -> Vector:
        return own_load_kw(self.load, load_kw)

    def expected_own_kw(self, demands: Iterable[Demand]) -> Matrix:
        """Households by slots."""
        return np.array([self.own_kw(demand.p_kw) for demand in demands]).T

    def whole_kw(self, reading: "MeterReading") -> Vector:
        """Per household: its own load and its devices."""
        return reading.own_kw + self.per_household(reading.device_kw)

    @cached_property
    def entry(self) -> Integers:
        """Per device: its place among the pooled requests, by aggregator and then connection."""
        counts = [own.stop - own.start for own in self.aggregators.values()]
        aggregator = np.repeat(np.arange(len(counts)), counts)
        keys = aggregator * len(self.connections) + self.connection
        return np.asarray(np.unique(keys, return_inverse=True)[1], np.int64)


def own_load_kw(load: Integers, load_kw: Vector) -> Vector:
    """Per household, from its place among the feeder's loads and the power per load."""
    return np.append(load_kw, 0.0)[load]


def shares(group: Integers, weight: Vector) -> Vector:
    """Each member's part of its group's weight. A group without any is split evenly."""
    weight = weight + (np.bincount(group, weight)[group] == 0)
    return ratio(weight, np.bincount(group, weight)[group].astype(float))


@dataclass(frozen=True)
class MeterReading:
    """What was drawn in one step. Power is negative where it was fed in."""

    step: int
    slot: int
    """The step's place in its day's plan."""
    step_hours: float
    device_kw: Vector
    own_kw: Vector
    """Per household: its own load."""

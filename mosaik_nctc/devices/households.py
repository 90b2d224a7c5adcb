"""Nested placement: one device per household, and a larger count keeps a smaller one's places."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mosaik_nctc._arrays import rank_within
from mosaik_nctc.inputs.synthetic import HOUSEHOLD_PEAK_KW

LARGEST_HOUSEHOLD_KW = 3 * HOUSEHOLD_PEAK_KW


def households_of(load_kw: float) -> int:
    """A large load stands for as many households as its synthetic base load does."""
    return 1 if load_kw <= LARGEST_HOUSEHOLD_KW else round(load_kw / HOUSEHOLD_PEAK_KW)


class Households:
    """Deals the households of some loads to devices of one kind.

    A place is a load's index and a turn. Successive turns take successive phases of the load.
    """

    def __init__(self, loads_kw: Sequence[float], rng: np.random.Generator) -> None:
        sizes = [households_of(kw) for kw in loads_kw]
        self._load = np.arange(len(sizes)).repeat(sizes)
        self._number = rank_within(self._load)
        self._order = rng.permutation(len(self._load))
        self._held = np.zeros(len(self._load), int)
        self._spoken_for: set[int] = set()

    def reserve(self, loads: Sequence[int]) -> None:
        """For devices that are placed by name."""
        for load, count in Counter(loads).items():
            own = np.flatnonzero(self._load == load)
            np.add.at(self._held, np.resize(own, count), 1)
        self._spoken_for.update(loads)

    def deal(
        self, loads: Sequence[int], fleets: Sequence[tuple[int, np.random.Generator]]
    ) -> list[list[tuple[int, int]]]:
        """The places of fleets that share these loads. Each comes with its count and own stream.

        The first two walk one ring of households in opposite directions, so they fill it evenly
        and neither count moves a device of the other. No such rule exists for a third, or for
        loads that others use too. There each device takes its favourite among the emptiest
        households: the places are still nested, but a newcomer may send a few devices elsewhere.
        """
        ring = self._order[np.isin(self._load[self._order], loads)]
        walkers = 2 if self._spoken_for.isdisjoint(loads) else 0
        self._spoken_for.update(loads)
        dealt = []
        for number, (count, rng) in enumerate(fleets):
            if number < walkers:
                lap, at = np.divmod(
                    -1 - np.arange(count) if number else np.arange(count), len(ring)
                )
                homes = ring[at]
                np.add.at(self._held, homes, 1)
            else:
                lap, homes = np.zeros((2, count), int)
                for device in range(count):
                    home = ring[np.argmin(self._held[ring] + rng.random(len(ring)))]
                    homes[device], lap[device] = home, self._held[home]
                    self._held[home] += 1
            turns = self._number[homes] + lap
            dealt.append(list(zip(self._load[homes].tolist(), turns.tolist(), strict=True)))
        return dealt

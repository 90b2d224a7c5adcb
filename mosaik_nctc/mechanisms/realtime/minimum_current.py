"""Chargers that cannot run below a minimum current take turns: the least laxity first.

Laxity is how long a car could still wait, and then be full in time at its charger's rating.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector, ratio, sum_by
from mosaik_nctc._wire import Wire, WireIntegers, WireVector

ROUNDING_KW = 1e-9


class Chargers(Wire):
    """The chargers in a request that run at their minimum or more, or else not at all."""

    connection: WireIntegers
    """Per charger: its entry in the request."""
    power_kw: WireVector
    """Its part of the request."""
    min_kw: WireVector
    laxity_hours: WireVector
    """How long the car could wait and still be full in time. The least runs first."""

    def model_post_init(self, _: object) -> None:
        if len({len(column) for _, column in self}) > 1:
            raise ValueError("its lists need one entry per charger each")


@dataclass(frozen=True)
class Turns:
    """Least-laxity-first scheduling of one aggregator's chargers in one step.

    Arrays have one entry per bid, and `min_kw` is zero for most kinds.
    """

    connection: Integers
    min_kw: Vector
    laxity_hours: Vector

    def _on_connection(self, power_kw: Vector) -> Vector:
        return np.asarray(np.bincount(self.connection, power_kw)[self.connection])

    def _under_minimum(self, power_kw: Vector) -> Mask:
        return (power_kw > 0) & (power_kw < self.min_kw - ROUNDING_KW)

    def _fit(self, waiting: Mask, headroom_kw: Vector) -> Mask:
        """Those whose minimum fits into their connection's headroom, after the more urgent ones."""
        left_kw, runs = dict(zip(self.connection, headroom_kw, strict=True)), np.zeros_like(waiting)
        for bid in self._by_urgency(waiting):
            if self.min_kw[bid] <= left_kw[self.connection[bid]] + ROUNDING_KW:
                left_kw[self.connection[bid]] -= self.min_kw[bid]
                runs[bid] = True
        return runs

    def _by_urgency(self, which: Mask) -> Integers:
        bids = np.flatnonzero(which)
        return bids[np.argsort(self.laxity_hours[bids], kind="stable")]

    def rounded(self, power_kw: Vector, firm_kw: Vector, step_hours: float) -> Vector:
        """Each power under its minimum becomes that or zero, and the total stays about the same.

        A connection's own power goes to its own cars first. A car that cannot wait always runs.
        """
        if not (short := self._under_minimum(power_kw)).any():
            return power_kw
        runs = short & (firm_kw > 0) & (self.laxity_hours < step_hours)
        runs |= self._fit(short & ~runs, self._on_connection(power_kw * short - self.min_kw * runs))
        left_kw = power_kw[short].sum() - self.min_kw[runs].sum()
        for bid in self._by_urgency(short & ~runs):
            if left_kw >= self.min_kw[bid] / 2:
                left_kw -= self.min_kw[bid]
                runs[bid] = True
        return np.where(short, self.min_kw * runs, power_kw)

    def within_cut(self, asked_kw: Vector, cut_kw: Vector, firm_kw: Vector) -> Vector:
        """Share each connection's cut power anew, where it leaves a charger under its minimum."""
        if not (crowded := self._on_connection(cut_kw * self._under_minimum(cut_kw)) > 0).any():
            return cut_kw
        charger = (self.min_kw > 0) & (asked_kw > 0)
        least_kw = np.where(cut_kw < 0, cut_kw, np.clip(firm_kw, 0, None) * ~charger)
        runs = self._fit(charger & crowded, self._on_connection(cut_kw - least_kw))
        least_kw = least_kw + self.min_kw * runs
        more_kw = np.where((asked_kw > 0) & (runs | ~charger), asked_kw - least_kw, 0)
        share = ratio(self._on_connection(cut_kw - least_kw), self._on_connection(more_kw))
        return np.where(crowded, least_kw + np.clip(share, 0, 1) * more_kw, cut_kw)

    def chargers(self, power_kw: Vector) -> Chargers | None:
        if not (own := (self.min_kw > 0) & (power_kw > 0)).any():
            return None
        return Chargers(
            connection=self.connection[own],
            power_kw=power_kw[own],
            min_kw=np.minimum(self.min_kw, power_kw)[own],
            laxity_hours=self.laxity_hours[own],
        )


def admitted(chargers: Chargers, use: Matrix, headroom: Vector) -> Mask:
    """Which chargers the DSO lets run: greedily, the least laxity first.

    `use` is limits by chargers: the headroom that each takes at its minimum.
    """
    runs, left = np.zeros(use.shape[1], bool), np.maximum(headroom, 0)
    for charger in np.argsort(chargers.laxity_hours, kind="stable"):
        if (use[:, charger] <= left).all():
            left, runs[charger] = left - use[:, charger], True
    return runs


def per_request(chargers: Chargers, power_kw: Vector, requests: int) -> Vector:
    return sum_by(chargers.connection, power_kw, requests)


def joined(parts: list[Chargers | None], firsts: Integers) -> Chargers | None:
    """The chargers of several requests, whose entries begin at `firsts` among all."""
    found = [
        dict(own) | {"connection": own.connection + first}
        for own, first in zip(parts, firsts, strict=True)
        if own
    ]
    if not found:
        return None
    return Chargers(**{key: np.concatenate([own[key] for own in found]) for key in found[0]})

"""One clearing price for all of an aggregator's owners (Liu et al. 2018, eqs. 21 to 30).

The paper's binaries only say who has saturated, and that follows from the price. So this step has
one unknown, and its cost is known exactly for every price. The later steps' cost is convex in this
step's power: its tangents bound it from below, and a few of them close the gap to the best price.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.devices.protocols import CostToGo
from mosaik_nctc.devices.response_curves import Curves

MAX_TANGENTS = 25
# The search ends within this share of the price level, per kWh that the market can move.
GAP = 1e-4
GRID, ZOOMS = 65, 2


@dataclass(frozen=True)
class Market:
    """One step of one aggregator. Vectors have one entry per bid, and costs are per hour."""

    curves: Curves
    baseline_kw: Vector
    """The power from which each owner's reduction is counted."""
    low_kw: Vector
    high_kw: Vector
    energy_price: Vector
    costs_to_go: Sequence[tuple[slice, CostToGo]]
    cap_price: float = np.inf
    bought_kw: float = 0.0
    shortage_premium: float = 0.0
    """With two regulating prices: what a kWh beyond the purchase costs on top of `energy_price`."""

    def power_kw(self, price: float) -> Vector:
        """Each owner's answer to a clearing price (eqs. 1 and 2), within their range."""
        return np.clip(
            self.baseline_kw - self.curves.reduction_kw(price), self.low_kw, self.high_kw
        )

    @property
    def highest_price(self) -> float:
        """The cap or, if lower, the price at which every owner has saturated."""
        saturated = self.curves.price(self.baseline_kw - self.low_kw).max(initial=0)
        return min(float(saturated), self.cap_price)

    def later(self, power_kw: Vector) -> tuple[float, Vector]:
        """The cost-to-go of this step's power, and its gradient per bid."""
        cost, slope = 0.0, np.zeros_like(power_kw)
        for bids, cost_to_go in self.costs_to_go:
            value, slope[bids] = cost_to_go.cost(power_kw[bids])
            cost += value
        return cost, slope

    def now(self, price: float) -> float:
        """This step's cost (eq. 22), less the revenue and the purchase, which no price changes."""
        power_kw = self.power_kw(price)
        reduced_kw = self.baseline_kw - power_kw
        paid = reduced_kw @ owner_price(self.curves, reduced_kw, price)
        shortage = self.shortage_premium * max(power_kw.sum() - self.bought_kw, 0)
        return float(paid + self.energy_price @ power_kw + shortage)


def owner_price(curves: Curves, reduced_kw: Vector, price: float) -> Vector:
    """The clearing price or, for one held back further, the price on their own curve."""
    return np.maximum(price, curves.price(reduced_kw))


class _AggregateCurves:
    """Sums over all owners as piecewise linear functions of the price, at many prices at once.

    The knots are the prices at which an owner starts to reduce, reaches the knee and saturates.
    """

    def __init__(self, market: Market) -> None:
        curves = market.curves
        least_kw, most_kw = market.baseline_kw - market.high_kw, market.baseline_kw - market.low_kw
        knee_kw = np.clip(curves.knee_kw, least_kw, most_kw)
        start, bend, end = (curves.price(kw) for kw in (least_kw, knee_kw, most_kw))
        first, second = curves.response, curves.response_beyond
        self._order = order = np.argsort(np.r_[start, bend, end], kind="stable")
        self.knots = np.r_[start, bend, end][order]
        self._slope = np.r_[first, second - first, -second][order]
        self._held_kw = np.r_[least_kw, np.zeros(2 * len(start))][order]
        self._market, self._held = market, float(least_kw @ start)

    def _ramps(self, slopes: Vector, prices: Vector) -> Vector:
        """Σ slope × (price − knot), over the knots below each price."""
        passed = np.searchsorted(self.knots, prices, side="right")
        total, offset = (
            np.append(0, np.cumsum(term))[passed] for term in (slopes, slopes * self.knots)
        )
        return np.asarray(total * prices - offset)

    def power(self, weights: Vector, prices: Vector) -> Vector:
        """Σ weight × power."""
        slopes = self._slope * np.tile(weights, 3)[self._order]
        return np.asarray(weights @ self._market.high_kw - self._ramps(slopes, prices))

    def now(self, prices: Vector) -> Vector:
        market = self._market
        total_kw = self.power(np.ones_like(market.high_kw), prices)
        paid = (
            self._held
            + self._ramps(self._held_kw, prices)
            + prices * (market.high_kw.sum() - total_kw)
        )
        shortage = market.shortage_premium * np.maximum(total_kw - market.bought_kw, 0)
        return np.asarray(paid + self.power(market.energy_price, prices) + shortage)


def clearing_price(market: Market, price_level: float, guess: float = 0.0) -> float:
    """The price that minimises this step's cost plus the cost-to-go, by cutting planes."""
    highest = market.highest_price
    movable_kw = float((market.high_kw - market.low_kw).sum())
    if highest <= 0 or movable_kw < 1e-7:
        return 0.0
    sweep, tolerance = _AggregateCurves(market), GAP * price_level * movable_kw
    tangents: list[tuple[float, Vector]] = []

    def bound(prices: Vector) -> Vector:
        later = np.max([offset + sweep.power(slope, prices) for offset, slope in tangents], axis=0)
        return np.asarray(sweep.now(prices) + later)

    price, best = float(np.clip(guess, 0, highest)), (np.inf, 0.0)
    for _ in range(MAX_TANGENTS):
        power_kw = market.power_kw(price)
        later, slope = market.later(power_kw)
        tangents.append((later - float(slope @ power_kw), slope))
        best = min(best, (market.now(price) + later, price))
        prices = np.union1d(np.clip(sweep.knots, 0, highest), np.linspace(0, highest, GRID))
        for _ in range(ZOOMS):
            at = int(bound(prices).argmin())
            around = prices[max(at - 1, 0) : at + 2]
            prices = np.union1d(around, np.linspace(around[0], around[-1], GRID))
        costs = bound(prices)
        price = float(prices[costs.argmin()])
        if costs.min() >= best[0] - tolerance:
            break
    return best[1]

"""One clearing price for all of an aggregator's owners (Liu et al. 2018, eqs. 21 to 30).

The paper's binaries only say who has saturated, and that follows from the price. So this step has
one unknown, and its cost is known exactly for every price. The later steps' cost is convex in this
step's power: its tangents bound it from below, and a few of them close the gap to the best price.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, clip
from mosaik_nctc.devices.protocols import CostToGo
from mosaik_nctc.devices.response_curves import Curves

MAX_TANGENTS = 25
# The search ends within this share of the price level, per kWh that the market can move.
GAP = 1e-4
ROUNDING = 1e-13
GRID, ZOOMS = np.linspace(0, 1, 65), 2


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
        return clip(self.baseline_kw - self.curves.reduction_kw(price), self.low_kw, self.high_kw)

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


class _LowerBound:
    """This step's cost plus the highest tangent to the cost-to-go, at many prices at once.

    Sums over all owners are piecewise linear in the price. The knots are the prices at which an
    owner starts to reduce, reaches the knee and saturates.
    """

    def __init__(self, market: Market) -> None:
        curves = market.curves
        least_kw, most_kw = market.baseline_kw - market.high_kw, market.baseline_kw - market.low_kw
        knots = curves.price(np.array([least_kw, clip(curves.knee_kw, least_kw, most_kw), most_kw]))
        first, second = curves.response, curves.response_beyond
        self._market, self._order = market, knots.argsort(axis=None, kind="stable")
        self.knots = knots.take(self._order)
        self._bends = np.array([first, second - first, -second])
        held_kw = np.zeros(knots.shape)
        held_kw[0] = least_kw
        # The first sum is the kW given up. Each further one is the cost under a tangent, apart
        # from what is paid for those kW.
        self._lines = [self._ramps(self._bends, 0.0)]
        self._size = 0.0  # of the terms that cancel in the cost
        self._held_kw, self._held = held_kw, float(least_kw @ knots[0])

    def _ramps(self, slopes: Matrix, at_zero: float) -> Matrix:
        """`at_zero` + Σ slope × (price − knot) over the knots passed, as a line per interval."""
        line = np.empty((2, len(self.knots) + 1))
        line[:, 0], line[0, 1:] = (0.0, at_zero), slopes.take(self._order)
        line[1, 1:] = -line[0, 1:] * self.knots
        return line.cumsum(1)

    def add_tangent(self, offset: float, slope: Vector) -> None:
        price = self._market.energy_price + slope
        at_zero = self._held + offset + float(price @ self._market.high_kw)
        self._size = max(
            self._size, abs(offset) + float(np.abs(price) @ np.abs(self._market.high_kw))
        )
        self._lines.append(self._ramps(self._held_kw - price * self._bends, at_zero))

    def least(self, prices: Vector) -> tuple[float, float]:
        """The lowest bound and its price: the best of these rising prices, then finer around it."""
        market, lines = self._market, np.array(self._lines)
        beyond_kw = market.high_kw.sum() - market.bought_kw
        for zoom in range(ZOOMS + 1):
            pieces = lines.take(self.knots.searchsorted(prices, side="right"), axis=2)
            sums = pieces[:, 0] * prices + pieces[:, 1]
            costs = prices * sums[0] + sums[1:].max(0)
            if market.shortage_premium:
                costs += market.shortage_premium * np.maximum(beyond_kw - sums[0], 0)
            # Where no owner answers the price, the cost is flat. Rounding must not raise the price.
            least = costs.min()
            at = int((costs <= least + ROUNDING * (abs(least) + self._size)).argmax())
            if zoom < ZOOMS:
                around = prices[max(at - 1, 0) : at + 2]
                prices = _with_grid(around, around[0], around[-1])
        return float(costs[at]), float(prices[at])


def _with_grid(prices: Vector, lowest: float, highest: float) -> Vector:
    """These prices, the two ends and an even grid between them, rising and each once."""
    prices = np.concatenate([[lowest, highest], prices, lowest + (highest - lowest) * GRID[1:-1]])
    prices.sort()
    return np.concatenate([prices[:1], prices[1:][prices[1:] > prices[:-1]]])


def clearing_price(market: Market, price_level: float, guess: float = 0.0) -> float:
    """The price that minimises this step's cost plus the cost-to-go, by cutting planes."""
    movable_kw = float((market.high_kw - market.low_kw).sum())
    if movable_kw < 1e-7 or (highest := market.highest_price) <= 0:
        return 0.0
    bound, tolerance = _LowerBound(market), GAP * price_level * movable_kw
    prices = _with_grid(clip(bound.knots, 0, highest), 0.0, highest)
    price, best = min(max(guess, 0.0), highest), (np.inf, 0.0)
    for _ in range(MAX_TANGENTS):
        power_kw = market.power_kw(price)
        later, slope = market.later(power_kw)
        bound.add_tangent(later - float(slope @ power_kw), slope)
        best = min(best, (market.now(price) + later, price))
        least, price = bound.least(prices)
        if least >= best[0] - tolerance:
            break
    # A guess that no owner answers ties with no price at all, and must not pass for a clearing.
    return best[1] if (market.power_kw(best[1]) < market.high_kw).any() else 0.0

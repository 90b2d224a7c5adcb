"""One clearing price for all of an aggregator's owners (Liu et al. 2018, eqs. 22 and 28 to 30).

The paper's binaries only say who has saturated, and that follows from the price. Between the
prices at which an owner starts, bends or saturates, the cost is a parabola, so all pieces are
searched exactly.
"""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.devices.curves import Curves


def reduction_kw(curves: Curves, least_kw: Vector, most_kw: Vector, price: float) -> Vector:
    """What each owner gives up at this clearing price (eq. 2), within their range."""
    return np.clip(curves.reduction_kw(price), least_kw, most_kw)


def owner_price(curves: Curves, reduced_kw: Vector, price: float) -> Vector:
    """The clearing price or, for one held back further, the price on their own curve."""
    return np.maximum(price, curves.price(reduced_kw))


def clearing_price(curves: Curves, least_kw: Vector, most_kw: Vector, saving: Vector) -> float:
    """The price that minimises Σ reduction × (owner's price − saving), and the lowest such.

    `saving` is what the aggregator gains per kWh that an owner waits.
    """
    knee_kw = np.clip(curves.knee_kw, least_kw, most_kw)
    start, bend, end = (curves.price(kw) for kw in (least_kw, knee_kw, most_kw))
    first, second = curves.response, curves.response_beyond
    # Past each event, the total reduction changes by `slope × price + offset`.
    at = np.concatenate([[0.0], start, bend, end])
    slope = np.concatenate([[0.0], first, second - first, -second])
    offset = -slope * at
    savings = np.concatenate([[0.0], saving, saving, saving])
    floor_kw = np.concatenate([[0.0], least_kw, np.zeros(2 * len(saving))])
    order = np.argsort(at, kind="stable")
    square, linear, constant = (
        np.cumsum(term[order])
        for term in (slope, offset - savings * slope + floor_kw, -savings * offset - floor_kw * at)
    )
    lows = at[order]
    curved = square > 1e-9 * np.abs(slope).max()
    vertex = np.where(curved, -linear / (2 * np.where(curved, square, 1)), lows)
    prices = np.clip(vertex, lows, np.append(lows[1:], lows[-1]))
    costs = (square * prices + linear) * prices + constant
    rounding = 1e-11 * float(most_kw @ (np.abs(saving) + end))
    return float(prices[np.argmax(costs <= costs.min() + rounding)])

"""Water-filling: each charging session's best response to prices, for the whole fleet at once."""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio

# Energy left unserved costs the unserved price for the first kWh and ten times that for the last,
# so that a shortfall is shared rather than put on a few.
UNSERVED_RISE = 9.0
# Rows are solved in blocks of this many cells, which stay in the processor's cache.
BLOCK_CELLS = 40_000


def fill(
    price: Matrix,
    slope: Vector,
    cap: Matrix,
    need: Vector,
    unserved_price: float,
    guess: Vector | None,
) -> tuple[Matrix, Vector]:
    """Per row, `x = clip(slope (μ − price), 0, cap)` with the dual price μ that meets the need.

    `price`, `cap` and x are sessions by slots, and the rest per session. Gives x and μ. Past the
    unserved price, part of the need goes unmet. The total is piecewise linear and rising in μ, so
    Newton's method inside a bracket ends exactly, for all rows at once.
    """
    x = np.empty(cap.shape)
    low = np.full(len(need), price.min(initial=unserved_price))
    full = price.max(initial=-np.inf) + cap.max(initial=0) / slope
    high = np.where(full < unserved_price, full, unserved_price * (1 + UNSERVED_RISE))
    guess = _rough_dual_price(price, slope, cap, need) if guess is None else guess
    dual_price, shortfall_slope = np.clip(guess, low, high), need / (unserved_price * UNSERVED_RISE)
    rows: Integers = np.arange(len(need))
    now = dual_price.copy()
    for _ in range(200):
        total, free = _draw(x, rows, now, price, slope, cap)
        over = total + shortfall_slope * np.maximum(now - unserved_price, 0) - need
        rise = slope * free + shortfall_slope * (now > unserved_price)
        high, low = np.where(over > 0, now, high), np.where(over > 0, low, now)
        newton = now - over / np.where(rise > 0, rise, np.nan)
        better = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        unsolved = np.flatnonzero((np.abs(over) > 1e-10 * (1 + need)) & (better != now))
        dual_price[rows] = now
        if not len(unsolved):
            break
        rows = rows[unsolved]
        now, low, high, shortfall_slope, need, slope = (
            part[unsolved] for part in (better, low, high, shortfall_slope, need, slope)
        )
    return x, dual_price


def _rough_dual_price(price: Matrix, slope: Vector, cap: Matrix, need: Vector) -> Vector:
    """The price of the last slot that the need takes, if all slots had the same cap."""
    slots = np.count_nonzero(cap, axis=1)
    mean_cap = ratio(cap.sum(1), slots.astype(float))
    last = np.minimum(ratio(need, mean_cap).astype(np.int64), np.maximum(slots - 1, 0))
    cheapest_first = np.sort(np.where(cap > 0, price, np.inf), axis=1)
    return np.asarray(cheapest_first[np.arange(len(need)), last] + mean_cap / slope / 2)


def _draw(
    x: Matrix, rows: Integers, dual_price: Vector, price: Matrix, slope: Vector, cap: Matrix
) -> tuple[Vector, Vector]:
    """Write these rows of `x`. Gives each one's total, and how many of its slots can move."""
    total, free, ones = np.empty(len(rows)), np.empty(len(rows)), np.ones(x.shape[1])
    size = max(BLOCK_CELLS // x.shape[1], 1)
    for first in range(0, len(rows), size):
        block = slice(first, first + size)
        which = block if len(rows) == len(x) else rows[block]
        wanted = dual_price[block, None] - price[which]
        wanted *= slope[block, None]
        drawn = np.minimum(wanted, cap[which])
        x[which] = np.maximum(drawn, 0, out=drawn)
        total[block], free[block] = drawn @ ones, (drawn == wanted) @ ones
    return total, free

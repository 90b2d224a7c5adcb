"""Each session's answer to prices: a one-dimensional root, found for the whole fleet at once."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector

# Energy left unserved costs the unserved price for the first kWh and ten times that for the last,
# so that a shortfall is shared rather than put on a few.
UNSERVED_RISE = 9.0


def fill(
    price: Matrix, slope: Vector, cap: Matrix, need: Vector, unserved_price: float, guess: Vector
) -> tuple[Matrix, Vector]:
    """Per row, `x = clip(slope (worth − price), 0, cap)` with the worth that meets the need.

    Past the unserved price, the need itself gives way. The total is piecewise linear and rising
    in the worth, so Newton's method inside a bracket ends exactly, for all rows at once.
    """
    low = np.minimum(price.min(1), unserved_price)
    full = price.max(1) + cap.max(1) / slope
    high = np.where(full < unserved_price, full, unserved_price * (1 + UNSERVED_RISE))

    worth = np.clip(guess, low, high)
    give = need / (unserved_price * UNSERVED_RISE)
    x = np.zeros_like(cap)
    rows = np.arange(len(need))
    for _ in range(200):
        now, caps = worth[rows], cap[rows]
        wanted = slope[rows, None] * (now[:, None] - price[rows])
        x[rows] = drawn = np.minimum(np.maximum(wanted, 0), caps)
        over = drawn.sum(1) + give[rows] * np.maximum(now - unserved_price, 0) - need[rows]
        rise = slope[rows] * (drawn == wanted).sum(1) + give[rows] * (now > unserved_price)
        high[rows], low[rows] = (
            np.where(over > 0, now, high[rows]),
            np.where(over > 0, low[rows], now),
        )
        newton = now - over / np.where(rise > 0, rise, np.nan)
        inside = (newton > low[rows]) & (newton < high[rows])
        better = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        unsolved = (np.abs(over) > 1e-10 * (1 + need[rows])) & (better != now)
        rows = rows[unsolved]
        worth[rows] = better[unsolved]
        if not len(rows):
            break
    return x, worth

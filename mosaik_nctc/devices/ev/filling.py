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
    x, wanted = np.empty(cap.shape), np.empty(cap.shape)
    rows, now, drawn = np.arange(len(need)), worth.copy(), x
    for _ in range(200):
        np.subtract(now[:, None], price, out=wanted)
        wanted *= slope[:, None]
        np.minimum(np.maximum(wanted, 0, out=drawn), cap, out=drawn)
        over = drawn.sum(1) + give * np.maximum(now - unserved_price, 0) - need
        rise = slope * (drawn == wanted).sum(1) + give * (now > unserved_price)
        high, low = np.where(over > 0, now, high), np.where(over > 0, low, now)
        newton = now - over / np.where(rise > 0, rise, np.nan)
        better = np.where((newton > low) & (newton < high), newton, (low + high) / 2)
        unsolved = (np.abs(over) > 1e-10 * (1 + need)) & (better != now)
        now = np.where(unsolved, better, now)
        if not unsolved.any():
            break
        if 2 * unsolved.sum() < len(rows):  # copying the rest now costs less than keeping all
            if drawn is not x:
                x[rows] = drawn
            worth[rows] = now
            rows, now, low, high, give, need, slope, price, cap, drawn = (
                part[unsolved]
                for part in (rows, now, low, high, give, need, slope, price, cap, drawn)
            )
            wanted = wanted[: len(rows)]
    if drawn is not x:
        x[rows] = drawn
    worth[rows] = now
    return x, worth

"""Three ways to share headroom: the kW per connection, with `rows · kW ≤ headroom`.

`rows` is limits by connections. `headroom` has no negative entry.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import ConvergenceError

PASSES = 10


def max_min_fair(rows: Matrix, headroom: Vector, rating_kw: Vector, weight: Vector) -> Vector:
    """Progressive filling: all rise with their weight, and each stops at its rating or once a
    limit that it adds to is reached. Equal weights share equally, and ratings in proportion."""
    power_kw = np.zeros(len(rating_kw))
    for _ in range(PASSES):  # those who rise last may free a limit on another phase
        left = np.maximum(headroom - rows @ power_kw, 0)
        more_kw = _filled(rows, left, rating_kw - power_kw, weight)
        power_kw += more_kw
        if more_kw.sum() <= 1e-3 * power_kw.sum():
            break
    return power_kw


def _filled(rows: Matrix, headroom: Vector, rating_kw: Vector, weight: Vector) -> Vector:
    power_kw, rising = np.zeros(len(rating_kw)), rating_kw > 1e-9
    left, speed = headroom.copy(), rows @ (weight * rising)
    while rising.any():
        to_rating = np.where(rising, (rating_kw - power_kw) / np.where(rising, weight, 1), np.inf)
        to_limit = np.full(len(left), np.inf)
        np.divide(left, speed, out=to_limit, where=speed > 1e-12 * headroom + 1e-15)
        rise = max(min(to_rating.min(), to_limit.min(initial=np.inf)), 0)
        power_kw += rise * weight * rising
        reached = to_limit <= rise * (1 + 1e-9)
        stop = rising & ((to_rating <= rise * (1 + 1e-9)) | (rows[reached] > 0).any(0))
        left, speed = left - rise * speed, speed - rows[:, stop] @ weight[stop]
        speed[reached], rising = 0, rising & ~stop
    return np.minimum(power_kw, rating_kw)


def most_in_all(rows: Matrix, headroom: Vector, rating_kw: Vector) -> Vector:
    """The largest sum. The far end of a feeder may get nothing."""
    from scipy.optimize import linprog

    if (rows @ rating_kw <= headroom).all():
        return rating_kw
    scale = np.abs(rows).max(1).clip(1e-12)
    bounds = np.c_[0 * rating_kw, rating_kw]
    best = linprog(-np.ones(len(bounds)), rows / scale[:, None], headroom / scale, bounds=bounds)
    if best.x is None:
        raise ConvergenceError(f"the envelopes with the most in all were not found: {best.message}")
    return np.asarray(np.clip(best.x, 0, rating_kw))

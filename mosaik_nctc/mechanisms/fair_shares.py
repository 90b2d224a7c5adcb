"""Proportional fairness: maximise Σ wanted × log(x), with A x ≤ headroom and x ≤ wanted.

A is not formed. Given a price per limit, the best x is `wanted / max(Aᵀ price, 1)`, and each
price then follows the share of its limit's headroom that x takes.
"""

import logging
from contextlib import suppress
from typing import Protocol

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.mechanisms.dayahead.central import minimise

# It ends once the geometric mean of x is provably within this share of the best.
GAP = 0.003
MOST_ROUNDS = 2000
# Limits that pull against each other swing, so each has its own gain. It falls after an overshoot.
GAIN_UP, GAIN_DOWN, MOST_GAIN = 1.3, 0.5, 10.0
LARGEST_FACTOR = 10.0
# Limits that are passed have at least this share of all prices, as a price of zero cannot grow.
SEED_SHARE = 0.01
# The running mean of the answers is nearer to feasible than each of them.
MEAN_WEIGHT = 0.3
ROWS_PER_SOLVE = 30


class Limits(Protocol):
    def use(self, change_kw: Vector) -> Vector:
        """A x."""

    def weighted_row(self, weights: Vector) -> Vector:
        """Aᵀ weights."""


def _overuse(taken: Vector, streets: tuple[Integers, Integers]) -> Vector:
    """Per connection: the most that is taken of a limit in its street or the backbone, or 1."""
    (of_limit, of_connection), over = streets, np.flatnonzero(taken > 1)
    most = np.ones(max(of_limit.max(), of_connection.max()) + 2)  # the backbone, -1, comes last
    np.maximum.at(most, of_limit[over], taken[over])
    return np.asarray(np.maximum(most[of_connection], most[-1]))


def proportionally_fair(
    limits: Limits,
    headroom: Vector,
    wanted_kw: Vector,
    price: Vector | None = None,
    streets: tuple[Integers, Integers] | None = None,
) -> tuple[Vector, Vector | None]:
    """The kW per connection, and the prices, from which a like problem may start.

    Each `headroom` is positive. A town gives the `streets` of its limits and of its connections,
    or its slowest street would hold up all.
    """
    taken, total_kw = limits.use(wanted_kw) / headroom, wanted_kw.sum()
    if taken.max() <= 1:
        return wanted_kw, price
    if price is None:
        overuse = np.maximum(taken - 1, 0) ** 2
        price = total_kw * overuse / overuse.sum()
    price, gain, last_error = price.copy(), np.ones(len(price)), np.zeros(len(price))
    best, bound, best_share = -np.inf, np.inf, np.zeros(len(wanted_kw))
    mean_share, mean_taken = np.zeros(len(wanted_kw)), np.zeros(len(price))
    for number in range(MOST_ROUNDS):
        share = 1 / np.maximum(limits.weighted_row(price / headroom), 1)
        taken = limits.use(wanted_kw * share) / headroom
        bound = min(bound, float(wanted_kw @ np.log(share) + price @ (1 - taken)))
        weight = MEAN_WEIGHT if number else 1.0
        mean_share += weight * (share - mean_share)
        mean_taken += weight * (taken - mean_taken)
        answers = [(share, taken), (mean_share, mean_taken)]
        if streets:
            scaled = [own_share / _overuse(own_taken, streets) for own_share, own_taken in answers]
            close = (own for own in scaled if bound - wanted_kw @ np.log(own) <= GAP * total_kw)
            answers += [(own, limits.use(wanted_kw * own) / headroom) for own in close]
        for own_share, own_taken in answers:
            feasible = own_share / max(own_taken.max(), 1)
            if (value := float(wanted_kw @ np.log(feasible))) > best:
                best, best_share = value, feasible
        if bound - best <= GAP * total_kw:
            break
        live = np.flatnonzero((price > 0) | (taken > 1))
        error = np.log(taken[live].clip(1 / LARGEST_FACTOR, LARGEST_FACTOR))
        swung = error * last_error[live] < 0
        own_gain = gain[live] * np.where(swung, GAIN_DOWN, GAIN_UP)
        gain[live] = own_gain.clip(1 / (number + 20), MOST_GAIN)  # too small, it would stall
        last_error[live], over = error, np.maximum(error, 0)
        seed = SEED_SHARE * total_kw * over**2 / max(over.sum(), 1e-300)
        factor = np.exp(gain[live] * error).clip(1 / LARGEST_FACTOR, LARGEST_FACTOR)
        moved = np.maximum(price[live], seed) * factor
        price[live] = np.where(moved > 1e-9 * total_kw, moved, 0)
    # Where only watts are left to share, rounds that ran out have lost nothing.
    if np.exp(min(bound, 0) / total_kw) - np.exp(best / total_kw) <= GAP:
        return wanted_kw * best_share, price
    with suppress(ConvergenceError):
        return wanted_kw * _by_interior_point(limits, headroom, wanted_kw), None
    logging.getLogger("mosaik_nctc").warning(
        "Sharing a slot's headroom did not converge. Its envelopes keep the limits, but may be "
        "smaller than they could be."
    )
    return wanted_kw * best_share, None


def _by_interior_point(limits: Limits, headroom: Vector, wanted_kw: Vector) -> Vector:
    """The shares of what is wanted. Only rows that bind are formed.

    Prices swing for ever at a limit with almost no headroom, which some connections relieve.
    """
    import cvxpy as cp

    share, rows = cp.Variable(len(wanted_kw)), dict[int, Vector]()
    found, numbers = np.ones(len(wanted_kw)), np.arange(len(headroom))
    while True:
        taken = limits.use(wanted_kw * found) / headroom
        broken = [i for i in np.argsort(-taken) if taken[i] > 1 and i not in rows]
        if not broken:
            return np.asarray(found / max(taken.max(), 1))
        for i in broken[:ROWS_PER_SOLVE]:
            rows[i] = wanted_kw * limits.weighted_row((numbers == i) / headroom)
        within = [np.array(list(rows.values())) @ share <= 1, share <= 1]
        minimise(-wanted_kw / wanted_kw.sum() @ cp.log(share), within)
        found = np.clip(share.value, 0, 1)

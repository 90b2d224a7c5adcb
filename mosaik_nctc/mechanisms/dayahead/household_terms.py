"""Costs and limits on the sum of a connection's or a household's devices, in a plan.

Devices answer prices one by one, so the aggregator runs the sharing form of ADMM with itself.
With x the devices' power, and for each term f a copy z and a price λ, all devices by slots:

    x ← the devices' best response to Σ λ, with a proximal term around each z
    z ← argmin f(z) − λ z + ρ (z − x)² / (2 rating)
    λ ← λ + ρ (x − z) / rating

Costs are money per hour for one slot.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, clip, sum_by
from mosaik_nctc._errors import ConvergenceError

RELAXATION, FIRST_RHO = 1.6, 0.3  # ρ is in price levels
# It ends once the residuals are worth this share of the plan. Late, that doubles again and again.
TOLERANCE, PATIENT_ROUNDS, DOUBLING_ROUNDS, MOST_ROUNDS = 3e-4, 100, 40, 600
BALANCE_EVERY = 5


class Term(Protocol):
    """Its arrays are groups by slots."""

    @property
    def group(self) -> Integers:
        """Per device."""

    @property
    def weight(self) -> Vector | float:
        """Per device: what its kW counts for in its group's total."""

    def nearest(self, total_kw: Matrix, kw_per_price: Vector) -> Matrix:
        """argmin f(z) + Σ (z − total)² / (2 kw_per_price)"""

    def cost(self, total_kw: Matrix) -> float:
        """Limits do not count."""

    def convex(self, total_kw: Any) -> tuple[Any, list[Any]]: ...


@dataclass(frozen=True)
class ConnectionTerm:
    """Envelopes, and the part of the price that a kWh does not earn when it is fed in."""

    group: Integers
    least_kw: Matrix
    most_kw: Matrix
    import_price: Matrix
    weight: float = 1.0

    def nearest(self, total_kw: Matrix, kw_per_price: Vector) -> Matrix:
        held_back_kw = clip(-total_kw, 0, kw_per_price[:, None] * self.import_price)
        return clip(total_kw + held_back_kw, self.least_kw, self.most_kw)

    def cost(self, total_kw: Matrix) -> float:
        return float((self.import_price * np.maximum(-total_kw, 0)).sum())

    def convex(self, total_kw: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        constraints = []
        for sign, limit_kw in ((1, self.most_kw), (-1, self.least_kw)):
            if np.isfinite(limit_kw).all():
                constraints.append(sign * total_kw <= sign * limit_kw)
        if not self.import_price.any():
            return 0.0, constraints
        return cp.sum(cp.multiply(self.import_price, cp.neg(total_kw))), constraints


@dataclass(frozen=True)
class PeakTerm:
    """`price × max(peak − free, 0)`, where the peak is of the devices and the own load."""

    group: Integers
    own_kw: Matrix
    free_kw: Vector
    price: Vector
    weight: float = 1.0

    def nearest(self, total_kw: Matrix, kw_per_price: Vector) -> Matrix:
        """The top is shaved to the level above which lies `price × kw_per_price`."""
        falling_kw = -np.sort(-(total_kw + self.own_kw), axis=1)
        levels_kw = falling_kw.cumsum(1) - (self.price * kw_per_price)[:, None]
        levels_kw /= np.arange(1, total_kw.shape[1] + 1)
        level_kw = np.maximum(levels_kw.max(1), self.free_kw)
        return np.asarray(np.minimum(total_kw, level_kw[:, None] - self.own_kw))

    def cost(self, total_kw: Matrix) -> float:
        return float(self.price @ np.maximum((total_kw + self.own_kw).max(1) - self.free_kw, 0))

    def convex(self, total_kw: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        return self.price @ cp.pos(cp.max(total_kw + self.own_kw, axis=1) - self.free_kw), []


@dataclass(frozen=True)
class CutTerm:
    """What the DSO is expected to let through. That is a guess, so it can be passed at a price."""

    group: Integers
    weight: Vector
    most_kw: Matrix
    price: float

    def nearest(self, total_kw: Matrix, kw_per_price: Vector) -> Matrix:
        return total_kw - clip(total_kw - self.most_kw, 0, self.price * kw_per_price[:, None])

    def cost(self, total_kw: Matrix) -> float:
        return 0.0

    def convex(self, total_kw: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        return self.price * cp.sum(cp.pos(total_kw - self.most_kw)), []


def total_of(term: Term, power_kw: Matrix) -> Matrix:
    return sum_by(term.group, np.c_[term.weight] * power_kw, term.group.max() + 1)


@dataclass
class _Copy:
    term: Term
    rating_kw: Vector
    power_kw: Matrix
    price: Matrix

    @cached_property
    def _size_kw(self) -> Vector:
        return total_of(self.term, np.c_[self.term.weight * self.rating_kw])[:, 0]

    def follow(self, plan_kw: Matrix, rho: float) -> Matrix:
        """The z-update and the λ-update. Gives how far z moved."""
        group, last_kw, rating_kw = self.term.group, self.power_kw, self.rating_kw[:, None]
        free_kw = RELAXATION * plan_kw + (1 - RELAXATION) * last_kw + self.price * rating_kw / rho
        total_kw = total_of(self.term, free_kw)
        cut = (total_kw - self.term.nearest(total_kw, self._size_kw / rho)) / self._size_kw[:, None]
        cut = np.c_[self.term.weight] * cut[group]
        self.power_kw, self.price = free_kw - rating_kw * cut, rho * cut
        return np.asarray(self.power_kw - last_kw)


class Coupled:
    """The devices' best response under these terms. Each solve starts from the last."""

    def __init__(
        self,
        respond: Callable[[Matrix, Matrix, float], Matrix],
        terms: list[Term],
        rating_kw: Vector,
        price_level: float,
    ) -> None:
        self._respond, self._terms, self._rating_kw = respond, terms, rating_kw
        self._level, self._rho = price_level, FIRST_RHO * price_level
        self._copies: list[_Copy] = []

    def price_of(self, term: Term) -> Matrix | float:
        """Devices by slots: what this term added to the price in the last solve."""
        return next((copy.price for copy in self._copies if copy.term is term), 0.0)

    def _binds(self, term: Term, plan_kw: Matrix) -> bool:
        total_kw = total_of(term, plan_kw)
        moved_kw = term.nearest(total_kw, np.full(len(total_kw), 1 / self._level)) - total_kw
        return bool(np.abs(moved_kw).max() > 1e-6)

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        if not self._copies:
            plan_kw = self._respond(price, anchor_kw, rho)
            if not any(self._binds(term, plan_kw) for term in self._terms):
                return plan_kw
            self._copies = [_Copy(t, self._rating_kw, plan_kw, 0 * plan_kw) for t in self._terms]
            for copy in self._copies:
                copy.follow(plan_kw, self._rho)
        copies, rating_kw = self._copies, self._rating_kw[:, None]
        for number in range(MOST_ROUNDS):
            own = self._rho = max(self._rho, rho)
            stiffness, added = rho + own * len(copies), sum(copy.price for copy in copies)
            pull_kw = (rho * anchor_kw + own * sum(copy.power_kw for copy in copies)) / stiffness
            plan_kw = self._respond(price + added, pull_kw, stiffness)
            primal = dual = 0.0
            for copy in copies:
                moved_kw = copy.follow(plan_kw, own)
                primal += np.vdot(np.abs(copy.price) + self._level, np.abs(plan_kw - copy.power_kw))
                dual += 0.2 * own * np.abs(moved_kw * plan_kw / rating_kw).sum()
            value = np.vdot(np.abs(added) + self._level, np.abs(plan_kw))
            value += 1e-3 * self._level * rating_kw.sum()
            widening = 2 ** (max(number - PATIENT_ROUNDS, 0) / DOUBLING_ROUNDS)
            if primal + dual <= TOLERANCE * min(widening, 100) * value:
                return plan_kw
            if number % BALANCE_EVERY == BALANCE_EVERY - 1:
                self._rho *= 1.5 if primal > 5 * dual else 1 / 1.5 if dual > 2 * primal else 1
        raise ConvergenceError(
            "an aggregator found no plan within its envelopes and peak charges. Raise "
            "day_ahead.smoothing"
        )

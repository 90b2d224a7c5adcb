"""The convex model of a fleet's charging over scenarios, behind both the purchase and the MPC.

Each session draws between zero and its cap in every slot. A small quadratic term makes the plan
unique. Three terms tie the sessions together (Liu et al. 2018): what owners are paid to wait
(eqs. 12, 20, 35), the risk penalty η (13), and the terminal condition (36), softened.

Energy is counted in kW for one slot, and cost in money per hour for one slot. Both times the
slot's length give kWh and money.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.devices.ev.waiting import Reduction
from mosaik_nctc.devices.ev.water_filling import UNSERVED_RISE, fill
from mosaik_nctc.devices.protocols import Valuation

MAX_NEWTON_STEPS = 300
# The coupling prices are right once their error would move a session by this share of its rating.
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Solution:
    power_kw: Matrix
    dual_price: Vector
    """Per session: the dual of its energy balance, or the marginal cost of its need."""
    duals: Matrix


@dataclass(frozen=True)
class Charging:
    """Matrices are sessions by slots. The scenarios are equally likely."""

    scenario: Integers
    scenarios: int
    rating_kw: Vector
    cap_kw: Matrix
    reduction: Reduction
    valuation: Valuation
    risk: float = 0.0
    """η, per kW² of deviation from the expected power."""
    terminal: tuple[float, float] = (0.0, 0.0)
    """The price per kW² by which the last slot's expected power misses a target, and the target."""

    # The coupling terms are ½‖rows‖², with rows linear in each scenario's total power, once
    # weighted as in the reduction and once plain. Both are arrays of 2 by scenarios by slots.

    @cached_property
    def _per_need(self) -> Matrix:
        """The reduction per unit of need, before any charging."""
        reduction = self.reduction
        arrived = np.logical_or.accumulate(reduction.bidding, axis=1)
        return np.asarray(reduction.weight * arrived * (reduction.charger_kw is None))

    @cached_property
    def _member(self) -> Matrix:
        return np.asarray(self.scenario == np.arange(self.scenarios)[:, None], float)

    @cached_property
    def _owners(self) -> Matrix:
        return np.asarray(self._member @ self.reduction.bidding)

    @cached_property
    def _roots(self) -> tuple[Matrix, Matrix, float, Vector]:
        """The reduction's weight and linear price, then the weights of risk and of the end."""
        waiting, owners = self.valuation.waiting, self._owners
        slope, offset = (waiting.slope, waiting.offset) if waiting else (0.0, 0.0)
        end = np.zeros(owners.shape[1])
        end[-1] = np.sqrt(2 * self.terminal[0])
        root = np.sqrt(ratio(np.full(1, 2 * slope), owners))
        return root, np.where(owners > 0, offset, 0.0), float(np.sqrt(2 * self.risk)), end

    def _totals(self, power_kw: Matrix) -> Matrix:
        return np.stack(
            [self._member @ (self.reduction.weight * power_kw), self._member @ power_kw]
        )

    def _so_far(self, values: Matrix) -> Matrix:
        """An open need falls with all earlier charging. A charger's power knows only its slot."""
        return np.cumsum(values, axis=-1) if self.reduction.charger_kw is None else values

    def _from_here_on(self, values: Matrix) -> Matrix:
        return self._so_far(values[..., ::-1])[..., ::-1]

    def _mix(self, plain: Matrix) -> Matrix:
        """The rows of risk and of the terminal condition, from each scenario's plain total."""
        _, _, risk, end = self._roots
        mean = plain.mean(-2, keepdims=True)
        return np.asarray(risk * (plain - mean) + end * mean)

    def _rows(self, totals: Matrix) -> Matrix:
        """R · totals: the rows whose half squared norm is the coupling terms."""
        waiting = -self._roots[0] * self._so_far(totals[..., 0, :, :])
        return np.stack([waiting, self._mix(totals[..., 1, :, :])], axis=-3)

    def _prices(self, duals: Matrix) -> Matrix:
        """The transpose of `_rows`."""
        waiting = -self._from_here_on(self._roots[0] * duals[..., 0, :, :])
        return np.stack([waiting, self._mix(duals[..., 1, :, :])], axis=-3)

    def _baseline_kw(self, need: Vector) -> Matrix:
        reduction = self.reduction
        if reduction.charger_kw is None:
            return np.asarray(self._member * need @ self._per_need)
        return np.asarray(self._member @ (reduction.weight * reduction.charger_kw))

    def _row_offsets(self, need: Vector) -> Matrix:
        root, _, _, end = self._roots
        return np.stack(
            [root * self._baseline_kw(need), np.broadcast_to(-end * self.terminal[1], root.shape)]
        )

    def cost(self, need: Vector, power_kw: Matrix) -> float:
        """The expected cost, apart from the price of the energy."""
        short = self.short(need, power_kw)
        unserved = short @ (1 + UNSERVED_RISE / 2 * ratio(short, need))
        roughness = (power_kw**2).sum(1) @ (0.5 / self.rating_kw)
        totals = self._totals(power_kw)
        reduced_kw = self._baseline_kw(need) - self._so_far(totals[0])
        coupling = 0.5 * ((self._rows(totals) + self._row_offsets(need)) ** 2).sum()
        coupling += (self._roots[1] * reduced_kw).sum()
        own = self.valuation.smoothing_price * roughness + self.valuation.unserved_price * unserved
        return float(own + coupling) / self.scenarios

    @staticmethod
    def short(need: Vector, power_kw: Matrix) -> Vector:
        short = need - power_kw.sum(1)
        return np.where(short > 1e-6, short, 0.0)

    def solve(
        self, need: Vector, price: Matrix, rho: float = 0.0, guess: Solution | None = None
    ) -> Solution:
        """Minimises `cost` + Σ price p + rho p² / (2 rating), by dual decomposition.

        `need` is per session. Given the duals of the coupling terms, the sessions are independent
        and water-filling solves them. Newton's method with a line search finds those duals.
        """
        curvature = self.valuation.smoothing_price + rho
        slope, offsets = self.rating_kw / curvature, self._row_offsets(need)
        price = price - self.reduction.weight * self._from_here_on(self._roots[1])[self.scenario]

        def answer(duals: Matrix, near: Vector | None) -> tuple[Matrix, Vector, Matrix, Matrix]:
            weighted, plain = self._prices(duals)
            effective_price = weighted[self.scenario]
            effective_price *= self.reduction.weight
            effective_price += price
            if self.risk or self.terminal[0]:
                effective_price += plain[self.scenario]
            power_kw, found = fill(
                effective_price, slope, self.cap_kw, need, self.valuation.unserved_price, near
            )
            return (
                power_kw,
                found,
                self._rows(self._totals(power_kw)) + offsets - duals,
                effective_price,
            )

        duals = guess.duals if guess else np.zeros_like(offsets)
        power_kw, dual_price, gradient, effective_price = answer(
            duals, guess.dual_price if guess else None
        )
        reach = np.array([self.reduction.weight.max(initial=0), 1])[:, None, None]
        for _ in range(MAX_NEWTON_STEPS):
            error = np.abs(reach * self._prices(gradient)).max()
            largest_price = max(effective_price.max(initial=0), -effective_price.min(initial=0))
            if error <= TOLERANCE * curvature + 1e-7 * largest_price:
                return Solution(
                    power_kw,
                    _marginal(power_kw, self.cap_kw, effective_price, slope, dual_price),
                    duals,
                )
            direction = self._newton(gradient, power_kw, slope, need, dual_price)
            rise, low, high, length = (gradient * direction).sum(), 0.0, 1.0, 1.0
            for _ in range(50):  # the dual is concave: look for where it stops rising
                power_kw, dual_price, gradient, effective_price = answer(
                    duals + length * direction, dual_price
                )
                left = (gradient * direction).sum() / rise
                if left >= -1e-6 and (length == 1 or left < 0.5):
                    break
                low, high = (length, high) if left > 0 else (low, length)
                length = (
                    (low + high) / 2 if low else length * float(np.clip(1 / (1 - left), 0.05, 0.9))
                )
            else:
                power_kw, dual_price, gradient, effective_price = answer(
                    duals + length * direction, dual_price
                )
            duals = duals + length * direction
        raise ConvergenceError(
            "an aggregator's charging plan did not converge. Raise day_ahead.smoothing, or the "
            "owners' response"
        )

    def _newton(
        self, gradient: Matrix, power_kw: Matrix, slope: Vector, need: Vector, dual_price: Vector
    ) -> Matrix:
        """Solves (I + R J Rᵀ) step = gradient on the few slots in which any session can move."""
        free = (power_kw > 0) & (power_kw < self.cap_kw)
        unserved_price = self.valuation.unserved_price
        shortfall_slope = need / (unserved_price * UNSERVED_RISE) * (dual_price > unserved_price)
        count = np.count_nonzero(free, axis=1)
        movers = np.flatnonzero(
            count + (shortfall_slope > 0) > 1
        )  # a need holds one free slot in place
        free, slope, own_scenario = free[movers], slope[movers], self.scenario[movers]
        tied = slope**2 / (slope * count[movers] + shortfall_slope[movers])
        moving = np.broadcast_to(self._member[:, movers] @ free > 0, gradient.shape).copy()
        moving[1] &= bool(self.risk or self.terminal[0])
        part, scenario, slot = np.nonzero(moving)
        response = np.zeros((len(slot), len(slot)))
        for one in np.unique(scenario):
            rows, columns = np.flatnonzero(own_scenario == one), np.flatnonzero(scenario == one)
            weight = self.reduction.weight[movers[rows]][:, slot[columns]]
            weight[:, part[columns] == 1] = 1
            moves = free[rows][:, slot[columns]] * weight
            same_slot = slot[columns, None] == slot[columns]
            block = same_slot * (moves.T * slope[rows] @ moves) - moves.T * tied[rows] @ moves
            response[np.ix_(columns, columns)] = block
        system = np.eye(len(slot)) + response @ self._gram(part, scenario, slot)
        moved = np.zeros_like(gradient)
        moved[moving] = np.linalg.solve(system, response @ self._prices(gradient)[moving])
        return gradient - self._rows(moved)

    def _gram(self, part: Integers, scenario: Integers, slot: Integers) -> Matrix:
        """RᵀR among these entries of the totals, the weighted ones first. R is `_rows`."""
        root, _, risk, end = self._roots
        weighted, gram = int((part == 0).sum()), np.zeros((len(slot), len(slot)))
        one, t = scenario[:weighted, None], slot[:weighted, None]
        linked = (one == one.T) & ((t == t.T) | (self.reduction.charger_kw is None))
        gram[:weighted, :weighted] = linked * self._from_here_on(root**2)[one, np.maximum(t, t.T)]
        one, t = scenario[weighted:, None], slot[weighted:, None]
        shared = (end[t] ** 2 - risk**2) / self.scenarios
        gram[weighted:, weighted:] = (t == t.T) * (risk**2 * (one == one.T) + shared)
        return gram

    def need_price(self, solution: Solution) -> Vector:
        """Per session: the slope of its scenario's least cost in its need."""
        root, offset, _, _ = self._roots
        waiting = (root * solution.duals[0] + offset)[self.scenario]
        return np.asarray(solution.dual_price + (waiting * self._per_need).sum(1))

    def convex(self, need: Any, full_need: Vector) -> tuple[Any, Any, Any, list[Any]]:
        """The same in cvxpy, as the paper writes it: power, `cost`, shortfall and constraints."""
        import cvxpy as cp
        import scipy.sparse as sparse

        session, slot = np.nonzero(self.cap_kw)
        count, slots = self.cap_kw.shape
        entries = cp.Variable(len(slot), nonneg=True)
        spread = sparse.csr_array(
            (np.ones(len(slot)), (session * slots + slot, np.arange(len(slot)))),
            shape=(count * slots, len(slot)),
        )
        power_kw = cp.reshape(spread @ entries, (count, slots), order="C")
        short = cp.Variable(count, nonneg=True)
        constraints = [
            entries <= self.cap_kw[session, slot],
            cp.sum(power_kw, axis=1) + short == need,
        ]
        rise = ratio(np.full(1, UNSERVED_RISE / 2), full_need)
        cost = self.valuation.smoothing_price * (0.5 / self.rating_kw[session]) @ cp.square(entries)
        cost += self.valuation.unserved_price * (cp.sum(short) + rise @ cp.square(short))

        member, reduction = sparse.csr_array(self._member), self.reduction
        totals_kw, relief_kw = (cp.Variable((self.scenarios, slots)) for _ in range(2))
        constraints.append(totals_kw == member @ power_kw)
        constraints.append(relief_kw == member @ cp.multiply(reduction.weight, power_kw))
        expected_kw = cp.sum(totals_kw, axis=0) / self.scenarios
        for one in range(self.scenarios):
            if waiting := self.valuation.waiting:
                owners = self._owners[one]
                if reduction.charger_kw is None:
                    open_kw = (self._per_need.T * self._member[one]) @ need - cp.cumsum(
                        relief_kw[one]
                    )
                else:
                    open_kw = self._baseline_kw(full_need)[one] - relief_kw[one]
                cost += ratio(np.full(1, waiting.slope), owners) @ cp.square(open_kw)
                cost += waiting.offset * (owners > 0) @ open_kw
            if self.risk:
                cost += self.risk * cp.sum_squares(totals_kw[one] - expected_kw)
        cost /= self.scenarios
        if self.terminal[0]:
            cost += self.terminal[0] * cp.square(expected_kw[-1] - self.terminal[1])
        return power_kw, cost, short, constraints


def _marginal(
    power_kw: Matrix, cap_kw: Matrix, price: Matrix, slope: Vector, dual_price: Vector
) -> Vector:
    """A unique dual price per session.

    Where every slot is empty or full, any dual between two slots' marginal prices will do. Take the
    nearest that a slot really has, so that a need that just fills its caps is not priced as
    unserved.
    """
    marginal = price + power_kw / slope[:, None]
    dearest = np.where(power_kw > 0, marginal, -np.inf).max(1)
    cheapest = np.where(power_kw < cap_kw, marginal, np.inf).min(1)
    dual_price = np.where(
        np.isinf(cheapest), dearest, np.where(np.isinf(dearest), cheapest, dual_price)
    )
    return np.where(np.isfinite(dual_price), dual_price, 0.0)

"""The convex model of a fleet's charging over scenarios, behind both the purchase and the MPC.

Each session draws between zero and its cap in every slot. A small quadratic term makes the plan
unique. Three terms tie the sessions together (Liu et al. 2018): what owners are paid to wait
(eqs. 12, 20, 35), the risk penalty η (13), and the terminal condition (36), softened.

Energy is counted in kW for one slot, and cost in money per hour for one slot. Both times the
slot's length give kWh and money.
"""

from dataclasses import dataclass
from functools import cached_property
from math import isnan, sqrt
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.devices.ev.waiting import Reduction
from mosaik_nctc.devices.protocols import Valuation

MAX_NEWTON_STEPS = 300
# The coupling prices are right once their error would move a session by this share of its rating.
TOLERANCE = 1e-5
# Energy left unserved costs the unserved price for the first kWh and ten times that for the last,
# so that a shortfall is shared rather than put on a few.
UNSERVED_RISE = 9.0


@dataclass(frozen=True)
class Duals:
    """They also serve as the guess from which a similar problem is solved."""

    need: Vector
    """Per session: the dual of its energy balance, or the marginal cost of its need."""
    coupling: Matrix


@dataclass(frozen=True)
class Solution:
    power_kw: Matrix
    totals: Matrix
    duals: Duals


@dataclass(frozen=True)
class Charging:
    """Matrices are sessions by slots. The scenarios are equally likely.

    `coupling` describes the arrays of totals, rows and duals.
    """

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

    @cached_property
    def _spans(self) -> Integers:
        """Per session: its first slot with room, the end of its weighted slots, and of its room."""
        room, spans = self.cap_kw > 0, np.empty((len(self.cap_kw), 3), np.int64)
        spans[:, 0], spans[:, 1] = room.argmax(1), self.reduction.until
        spans[:, 2] = room.shape[1] - room[:, ::-1].argmax(1)
        return spans

    @cached_property
    def _arrival(self) -> Integers:
        """Per session: the first slot in which it bids, or the end."""
        bidding = self.reduction.bidding
        return np.asarray(np.where(bidding.any(1), bidding.argmax(1), bidding.shape[1]))

    @cached_property
    def _member(self) -> Matrix:
        return np.asarray(self.scenario == np.arange(self.scenarios)[:, None], float)

    @cached_property
    def _owners(self) -> Matrix:
        return np.asarray(self._member @ self.reduction.bidding)

    @cached_property
    def _coupling(self) -> tuple[Matrix, float, float, float]:
        """R, as `coupling.multiply` takes it."""
        waiting = self.valuation.waiting
        root = np.sqrt((self._owners > 0) / np.maximum(self._owners, 1))
        root *= sqrt(2 * waiting.slope) if waiting else 0.0
        memory = float(self.reduction.charger_kw is None)
        return root, memory, sqrt(2 * self.risk), sqrt(2 * self.terminal[0])

    @cached_property
    def _offset_price(self) -> Matrix:
        """Scenarios by slots: the linear part of the reduction's price."""
        waiting = self.valuation.waiting
        return np.where(self._owners > 0, waiting.offset if waiting else 0.0, 0.0)

    def _so_far(self, values: Matrix) -> Matrix:
        """An open need falls with all earlier charging. A charger's power knows only its slot."""
        return values.cumsum(1) if self.reduction.charger_kw is None else values

    def _from_here_on(self, values: Matrix) -> Matrix:
        return self._so_far(values[:, ::-1])[:, ::-1]

    @cached_property
    def _chargers_kw(self) -> Matrix | None:
        bidding, charger_kw = self.reduction.bidding, self.reduction.charger_kw
        return None if charger_kw is None else np.asarray(self._member @ (bidding * charger_kw))

    def _baseline_kw(self, need: Vector) -> Matrix:
        """Scenarios by slots: the reduction before any charging."""
        if self._chargers_kw is not None:
            return self._chargers_kw
        width = self.cap_kw.shape[1] + 1
        cells = self.scenario * width + self._arrival
        arriving = np.bincount(cells, self.reduction.weight * need, self.scenarios * width)
        return arriving.reshape(-1, width)[:, :-1].cumsum(1, float)

    def cost(self, need: Vector, power_kw: Matrix, totals: Matrix | None = None) -> float:
        """The expected cost, apart from the price of the energy. `totals` are a solution's."""
        short, valuation = self.short(need, power_kw), self.valuation
        unserved = short @ (1 + UNSERVED_RISE / 2 * ratio(short, need)) if short.any() else 0.0
        roughness = np.einsum("ij,ij->i", power_kw, power_kw) @ (0.5 / self.rating_kw)
        cost = valuation.smoothing_price * roughness + valuation.unserved_price * unserved
        if totals is None:
            weighted_kw = self._member @ (self.reduction.weights() * power_kw)
            totals = np.array([weighted_kw, self._member @ power_kw])
        reduced_kw = self._baseline_kw(need) - self._so_far(totals[0])
        cost += np.vdot(self._coupling[0] ** 2 / 2 * reduced_kw + self._offset_price, reduced_kw)
        expected_kw = totals[1].sum(0) / self.scenarios
        cost += self.risk * ((totals[1] - expected_kw) ** 2).sum()
        price, target_kw = self.terminal
        return float(cost / self.scenarios + price * (expected_kw[-1] - target_kw) ** 2)

    @staticmethod
    def short(need: Vector, power_kw: Matrix) -> Vector:
        short = need - power_kw.sum(1)
        return np.where(short > 1e-6, short, 0.0)

    def solve(
        self, need: Vector, price: Matrix, rho: float = 0.0, guess: Duals | None = None
    ) -> Solution:
        """Minimises `cost` + Σ price p + rho p² / (2 rating), by dual decomposition.

        `need` is per session. Given the duals of the coupling terms, the sessions are independent
        and water-filling solves them. Newton's method with a line search finds those duals.
        """
        dual = _DualFunction(self, need, price, self.valuation.smoothing_price + rho, guess)
        duals = guess.coupling if guess else np.zeros(dual.totals.shape)
        gradient = dual.gradient(duals)
        for _ in range(MAX_NEWTON_STEPS):
            if dual.is_flat(gradient):
                return Solution(dual.power_kw, dual.totals, Duals(dual.need_price, duals))
            direction = dual.newton_step(gradient)
            rise, low, high, length = np.vdot(gradient, direction), 0.0, 1.0, 1.0
            for _ in range(50):  # the dual is concave: look for where it stops rising
                gradient = dual.gradient(tried := duals + length * direction)
                left = float(np.vdot(gradient, direction) / rise)
                if left >= -1e-6 and (length == 1 or left < 0.5):
                    break
                low, high = (length, high) if left > 0 else (low, length)
                length = (low + high) / 2 if low else length * min(max(1 / (1 - left), 0.05), 0.9)
            duals = tried
        raise _no_convergence()

    def need_price(self, duals: Duals) -> Vector:
        """Per session: the slope of its scenario's least cost in its need."""
        if self.reduction.charger_kw is not None:
            return duals.need
        waiting = self._from_here_on(self._coupling[0] * duals.coupling[0] + self._offset_price)
        waiting = np.pad(waiting, ((0, 0), (0, 1)))[self.scenario, self._arrival]
        return np.asarray(duals.need + self.reduction.weight * waiting)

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
        constraints.append(relief_kw == member @ cp.multiply(reduction.weights(), power_kw))
        per_need = reduction.weight[:, None] * (np.arange(slots) >= self._arrival[:, None])
        expected_kw = cp.sum(totals_kw, axis=0) / self.scenarios
        for one in range(self.scenarios):
            if waiting := self.valuation.waiting:
                owners = self._owners[one]
                if reduction.charger_kw is None:
                    open_kw = (per_need.T * self._member[one]) @ need - cp.cumsum(relief_kw[one])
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


class _DualFunction:
    """The dual function of one solve. It holds the sessions' answer to the last duals tried."""

    def __init__(
        self, model: Charging, need: Vector, price: Matrix, curvature: float, guess: Duals | None
    ) -> None:
        from mosaik_nctc.devices.ev import coupling, water_filling

        self._kernels, self._fill, self._coupling = coupling, water_filling.fill, model._coupling
        (root, _, _, end), weight = self._coupling, model.reduction.weight
        self._need, self._price, self._curvature = need, np.ascontiguousarray(price), curvature
        self._unserved_price = model.valuation.unserved_price
        self._shortfall_slope = need / (self._unserved_price * UNSERVED_RISE)
        cap_kw, slope = np.ascontiguousarray(model.cap_kw), model.rating_kw / curvature
        self._sessions = model.scenario, model._spans, weight, cap_kw, slope
        self._reach = weight.max(initial=0)
        self._offset_price = model._from_here_on(model._offset_price)
        self.totals, self._prices, self._offsets = np.zeros((3, 2, *root.shape))
        self._offsets[0] = root * model._baseline_kw(need)
        self._offsets[1, :, -1] = -end * model.terminal[1]
        self.power_kw, self._scratch = np.zeros(cap_kw.shape), np.empty(cap_kw.shape[1])
        self.need_price = guess.need.copy() if guess else np.full(len(need), np.nan)

    def gradient(self, duals: Matrix) -> Matrix:
        self._kernels.multiply(*self._coupling, True, duals, self._prices)
        self._prices[0] -= self._offset_price
        self.totals.fill(0)
        self._largest_price = self._fill(
            *self._sessions,
            self._need,
            self._shortfall_slope,
            self._unserved_price,
            self._price,
            self._prices,
            self._scratch,
            self.need_price,
            self.power_kw,
            self.totals,
        )
        if isnan(self._largest_price):
            raise _no_convergence()
        gradient = np.empty(duals.shape)
        self._kernels.multiply(*self._coupling, False, self.totals, gradient)
        gradient += self._offsets - duals
        return gradient

    def is_flat(self, gradient: Matrix) -> bool:
        self._kernels.multiply(*self._coupling, True, gradient, self._prices)
        self._prices[0] *= self._reach
        error = np.abs(self._prices).max()
        return bool(error <= TOLERANCE * self._curvature + 1e-7 * self._largest_price)

    def newton_step(self, gradient: Matrix) -> Matrix:
        work = np.zeros((6, *gradient.shape))
        work[0] = gradient
        arguments = (
            *self._coupling,
            *self._sessions,
            self._shortfall_slope * (self.need_price > self._unserved_price),
            self.power_kw,
            np.empty(self.power_kw.size, np.int64),
            np.empty(len(self._need), np.int64),
        )
        self._kernels.newton_step(*arguments, work)
        return np.asarray(work[1])


def _no_convergence() -> ConvergenceError:
    return ConvergenceError(
        "an aggregator's charging plan did not converge. Raise day_ahead.smoothing, or the "
        "owners' response"
    )

"""A QP for devices with linear dynamics, such as stores and buildings.

Costs are money per hour for one slot.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, sum_by
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.devices.protocols import Convex, Valuation


@dataclass(frozen=True)
class Limit:
    """`terms · (states, controls) ≤ bound`, in each stage whose bound is finite."""

    terms: Matrix | tuple[float, float, float, float]
    """The same for all rows, or per row."""
    bound: Matrix | float
    """Rows by stages, or what broadcasts to that."""


@dataclass
class QuadraticProgram:
    """Minimises Σ costs · u + price p + smoothing p² / (2 rating), where p = power · u.

    Each row is a chain of stages with two states x and two controls u, which start from zero:
    x[t] = memory x[t − 1] + gain[t] u[t] + drift[t], and 0 ≤ u[t] ≤ most[t]. The first stages are
    the slots, and any further ones draw no power. Variables are rows by stages by (x, u).

    Each row belongs to a device. A device that comes and goes has several, which share no slot.
    """

    device: Integers
    max_kw: Vector
    slots: int
    valuation: Valuation
    memory: Matrix
    gain: Matrix
    drift: Matrix
    most: Matrix
    power: Vector
    costs: Matrix
    """Rows by stages by controls, or what broadcasts to that."""
    limits: Sequence[Limit]
    _last: tuple[Matrix, Matrix] | None = None
    """The variables and the duals of the last solve, from which the next starts."""

    def __post_init__(self) -> None:
        self.memory, self.gain, self.drift, self.most = (
            np.ascontiguousarray(part, float)
            for part in (self.memory, self.gain, self.drift, self.most * (self.most > 1e-6))
        )

    @cached_property
    def _inequalities(self) -> tuple[Matrix, Matrix]:
        """The terms and the bounds of the two controls' floors, and then of all other limits."""
        most, terms = np.moveaxis(self.most, 2, 0), np.eye(4)[2:]
        floors = [Limit(-terms[k], np.where(most[k] > 0, 0.0, np.inf)) for k in range(2)]
        ceilings = [Limit(terms[k], np.where(most[k] > 0, most[k], np.inf)) for k in range(2)]
        limits = floors + [one for one in [*ceilings, *self.limits] if np.isfinite(one.bound).any()]
        rows, stages, _ = self.most.shape
        terms, bounds = np.empty((rows, len(limits), 4)), np.empty((rows, stages, len(limits)))
        for k, limit in enumerate(limits):
            terms[:, k], bounds[..., k] = limit.terms, limit.bound
        return terms, bounds

    def solve(self, price: Matrix, anchor_kw: Matrix | float = 0.0, rho: float = 0.0) -> Matrix:
        """The variables of least cost. Prices and anchors are devices by slots."""
        from mosaik_nctc.devices import interior_point

        (terms, bounds), smoothing = self._inequalities, self.valuation.smoothing_price
        rows, stages, kinds = bounds.shape
        unit = 100 * smoothing + rho  # the same problem in any currency
        seen, curvature = np.zeros((2, rows, stages))
        price = price - rho * anchor_kw / self.max_kw[:, None]
        seen[:, : self.slots] = price[self.device]
        curvature[:, : self.slots] = (smoothing + rho) / self.max_kw[self.device, None]
        linear, curvature = (self.costs + seen[..., None] * self.power) / unit, curvature / unit
        cold = np.zeros((rows, stages, 4)), np.zeros(bounds.shape)
        cold[1][..., :2] = np.where(np.isinf(self.most), linear, 0)  # a penalty rests on its floor
        last_variables, last_duals = self._last or cold
        variables, duals = last_variables.copy(), last_duals / (unit if self._last else 1)
        work = np.empty((4, stages, 10)), np.empty((6, stages, kinds))
        for row in range(rows):
            chain = self.memory[row], self.gain[row], self.drift[row], self.most[row]
            problem = *chain, terms[row], bounds[row], self.power, curvature[row], linear[row]
            for warm in (True, False) if self._last else (False,):
                if interior_point.solve(*problem, warm, variables[row], duals[row], *work):
                    break
                variables[row], duals[row] = cold[0][row], cold[1][row]
            else:
                return self._solve_with_clarabel(price, rho, unit)
        self._last = variables, duals * unit
        return variables

    def _solve_with_clarabel(self, price: Matrix, rho: float, unit: float) -> Matrix:
        """For a problem on which the interior-point method stalls. It takes far longer."""
        import cvxpy as cp

        variables, power_kw, cost, constraints = self.convex()
        cost += cp.sum(cp.multiply(price, power_kw))
        cost += cp.sum((rho / 2 / self.max_kw) @ cp.square(power_kw))
        problem = cp.Problem(cp.Minimize(cost / unit), constraints)
        with suppress(cp.SolverError):
            problem.solve(solver=cp.CLARABEL)
        if problem.status != cp.OPTIMAL:
            raise ConvergenceError(f"a plan for heat pumps or storage ended as {problem.status}")
        return np.stack([variable.value for variable in variables], axis=2)

    def following(self, power_kw: Matrix) -> Matrix | None:
        """The variables that draw this power, if they keep every limit without a penalty."""
        variables = np.zeros((*self.most.shape[:2], 4))
        states, controls = variables[..., :2], variables[..., 2:]
        wanted = power_kw[self.device, :, None] * self.power
        controls[:, : self.slots] = np.clip(wanted, 0, self.most[:, : self.slots])
        states[:] = self.drift + np.einsum("rtij,rtj->rti", self.gain, controls)
        for stage in range(1, states.shape[1]):
            states[:, stage] += np.einsum("rij,rj->ri", self.memory, states[:, stage - 1])
        terms, bounds = self._inequalities
        within = (variables @ terms.transpose(0, 2, 1) <= bounds + 1e-8).all()
        drawn = np.allclose(self.power_kw(variables), power_kw, rtol=0, atol=1e-5)
        return variables if within and drawn else None

    def _row_kw(self, variables: Matrix) -> Matrix:
        first, second = variables[:, : self.slots, 2], variables[:, : self.slots, 3]
        return np.asarray(self.power[0] * first + self.power[1] * second)

    def power_kw(self, variables: Matrix) -> Matrix:
        power_kw = sum_by(self.device, self._row_kw(variables), len(self.max_kw))
        return np.where(np.abs(power_kw) < 1e-5, 0.0, power_kw)

    def cost(self, variables: Matrix) -> float:
        roughness = (self._row_kw(variables) ** 2).sum(1) @ (0.5 / self.max_kw[self.device])
        linear = (self.costs * variables[..., 2:]).sum()
        return float(linear + self.valuation.smoothing_price * roughness)

    def convex(self) -> tuple[list[Any], Any, Any, list[Any]]:
        """In cvxpy: the four variables as rows by stages, the power, cost and constraints."""
        import cvxpy as cp
        import scipy.sparse as sparse

        rows, stages, _ = self.most.shape
        states, controls, constraints = [cp.Variable((rows, stages)) for _ in range(2)], [], []
        for most in np.moveaxis(self.most, 2, 0):
            cells, ceiling = np.flatnonzero(most), most[most > 0]
            free = cp.Variable(max(len(cells), 1), nonneg=True)
            spread = sparse.csr_array(
                (np.ones(len(cells)), (cells, np.arange(len(cells)))), (most.size, free.size)
            )
            controls.append(cp.reshape(spread @ free, most.shape, order="C"))
            if len(capped := np.flatnonzero(np.isfinite(ceiling))):
                constraints.append(free[capped] <= ceiling[capped])
        lag = sparse.eye_array(stages, k=1)
        for own in range(2):
            follows = self.drift[..., own]
            for k in range(2):
                follows = follows + sparse.diags_array(self.memory[:, own, k]) @ states[k] @ lag
                follows = follows + cp.multiply(self.gain[..., own, k], controls[k])
            constraints.append(states[own] == follows)
        variables = states + controls
        for limit in self.limits:
            terms = np.broadcast_to(limit.terms, (rows, 4)).astype(float)
            bound = np.broadcast_to(limit.bound, (rows, stages))
            used = cp.sum([sparse.diags_array(terms[:, k]) @ variables[k] for k in range(4)])
            if (holds := np.isfinite(bound)).any():
                constraints.append(used[holds] <= bound[holds])
        member = sparse.csr_array(
            (np.ones(rows), (self.device, np.arange(rows))), (len(self.max_kw), rows)
        )
        row_kw = self.power[0] * controls[0] + self.power[1] * controls[1]
        power_kw = member @ row_kw[:, : self.slots]
        costs = np.broadcast_to(self.costs, self.most.shape)
        cost = cp.sum([cp.sum(cp.multiply(costs[..., k], controls[k])) for k in range(2)])
        cost += self.valuation.smoothing_price * cp.sum((0.5 / self.max_kw) @ cp.square(power_kw))
        return variables, power_kw, cost, constraints


class QPFlexibility:
    """The day-ahead side of a `Flexibility` that is a `QuadraticProgram`."""

    def __init__(
        self, program: QuadraticProgram, step_hours: float, ends_with_unserved: bool = False
    ) -> None:
        """With `ends_with_unserved`, the last stage's second control is unserved kWh."""
        self._program, self._hours, self._unserved = program, step_hours, ends_with_unserved
        self._last: Matrix | None = None

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        self._last = self._program.solve(price, anchor_kw, rho)
        return self._program.power_kw(self._last)

    def _variables_of(self, power_kw: Matrix) -> Matrix:
        """The variables of this plan, or of the nearest that the devices can follow."""
        program = self._program
        if self._last is not None and np.array_equal(program.power_kw(self._last), power_kw):
            return self._last
        if (variables := program.following(power_kw)) is not None:
            return variables
        return program.solve(0 * power_kw, power_kw, 1e3 * program.valuation.unserved_price)

    def cost(self, power_kw: Matrix) -> float:
        return self._hours * self._program.cost(self._variables_of(power_kw))

    def unserved_kwh(self, power_kw: Matrix) -> float:
        if not self._unserved:
            return 0.0
        return round(float(self._variables_of(power_kw)[:, -1, 3].sum()), 4)

    def convex(self) -> Convex:
        import cvxpy as cp

        variables, power_kw, cost, constraints = self._program.convex()
        unserved_kwh = cp.sum(variables[3][:, -1]) if self._unserved else cp.Constant(0)
        return Convex(power_kw, self._hours * cost, unserved_kwh, constraints)

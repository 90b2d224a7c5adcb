"""A sparse QP for devices with linear dynamics, such as stores and buildings, solved by PIQP.

Costs are money per hour for one slot. Variables come in named blocks of rows by slots.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import piqp
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.devices.protocols import Convex, Valuation

LinearExpression = dict[str, Any]
"""A linear expression: by block, a number, an array of rows by slots, or a sparse matrix."""


@dataclass
class QuadraticProgram:
    """Minimises Σ costs · x + price · p + smoothing p² / (2 rating), where p = `power` · x.

    Each row belongs to a device. A device has several if it comes and goes.
    """

    device: Integers
    max_kw: Vector
    slots: int
    blocks: tuple[str, ...]
    valuation: Valuation
    power: LinearExpression = field(default_factory=dict)
    costs: dict[str, Any] = field(default_factory=dict)
    bounds: dict[str, tuple[Any, Any]] = field(default_factory=dict)
    """The least and the most of a block. A variable with zero for both is left out."""
    _equal: list[tuple[Any, Vector]] = field(default_factory=list)
    _at_most: list[tuple[Any, Vector]] = field(default_factory=list)

    def _flat(self, values: Any) -> Vector:
        return np.broadcast_to(values, (len(self.device), self.slots)).astype(float).ravel()

    def lagged(self, factor: Any) -> Any:
        """The term `factor` × x[t − 1]. In the first slot it is zero."""
        shift = sparse.kron(sparse.eye_array(len(self.device)), sparse.eye_array(self.slots, k=-1))
        return sparse.diags_array(self._flat(factor)) @ shift

    def changed(self, factor: Any = 1.0) -> Any:
        """The term x[t] − `factor` × x[t − 1]."""
        return sparse.eye_array(len(self.device) * self.slots) - self.lagged(factor)

    def in_first_slot(self, values: Vector) -> Matrix:
        return np.asarray(values[:, None] * (np.arange(self.slots) == 0), float)

    def _matrix(self, terms: LinearExpression) -> Any:
        parts = (terms.get(block, 0.0) for block in self.blocks)
        blocks: Any = [
            p if sparse.issparse(p) else sparse.diags_array(self._flat(p)) for p in parts
        ]
        matrix = sparse.hstack(blocks, format="csr")
        matrix.eliminate_zeros()
        return matrix

    def equal(self, terms: LinearExpression, value: Any) -> None:
        self._equal.append((self._matrix(terms), self._flat(value)))

    def at_most(self, terms: LinearExpression, bound: Any) -> None:
        """An infinite bound is left out."""
        bounds = self._flat(bound)
        self._at_most.append(
            (self._matrix(terms)[np.isfinite(bounds)], bounds[np.isfinite(bounds)])
        )

    @cached_property
    def _per_device(self) -> Any:
        rows = np.arange(len(self.device))
        member = sparse.csr_array(
            (np.ones(len(rows)), (self.device, rows)), (len(self.max_kw), len(rows))
        )
        return (
            sparse.kron(member, sparse.eye_array(self.slots)) @ self._matrix(self.power)
        ).tocsr()

    @cached_property
    def _cost(self) -> Vector:
        return np.concatenate([self._flat(self.costs.get(block, 0.0)) for block in self.blocks])

    @cached_property
    def _limits(self) -> tuple[Vector, Vector, Integers]:
        """Of the variables that are not left out: the least, the most, and where they are."""
        pairs = [self.bounds.get(block, (-np.inf, np.inf)) for block in self.blocks]
        least, most = (
            np.concatenate([self._flat(pair[side]) for pair in pairs]) for side in (0, 1)
        )
        used = np.flatnonzero((least != 0) | (most > 1e-9))
        return least[used], most[used], used

    def _stacked(self, rows: list[tuple[Any, Vector]]) -> tuple[Any, Vector]:
        matrices, values = zip(*rows, strict=True)
        return sparse.vstack(matrices, format="csc")[:, self._limits[2]], np.concatenate(values)

    @cached_property
    def _solver(self) -> tuple[Any, Any]:
        """Set up once for all rounds. With it comes the Hessian of Σ p² / (2 rating)."""
        least, most, used = self._limits
        power, solver = self._per_device[:, used], piqp.SparseSolver()
        hessian = sparse.csc_matrix(
            sparse.triu(power.T @ sparse.diags_array(self._per_rating) @ power)
        )
        hessian.sort_indices()  # or PIQP's update reads the wrong entries
        solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = 1e-7
        solver.settings.max_iter = 50
        solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = 1e-8
        (equal, values), (under, bounds) = self._stacked(self._equal), self._stacked(self._at_most)
        equal, under = sparse.csc_matrix(equal), sparse.csc_matrix(under)
        solver.setup(hessian, np.zeros(len(used)), equal, values, under, None, bounds, least, most)
        return solver, hessian

    @cached_property
    def _per_rating(self) -> Vector:
        return np.repeat(1 / self.max_kw, self.slots)

    def solve(self, price: Matrix, anchor_kw: Matrix | float = 0.0, rho: float = 0.0) -> Vector:
        """The variables of least cost. Prices and anchors are devices by slots."""
        (solver, hessian), used = self._solver, self._limits[2]
        curvature = self.valuation.smoothing_price + rho
        pull = rho * self._per_rating * np.broadcast_to(anchor_kw, price.shape).ravel()
        linear = self._cost + self._per_device.T @ (price.ravel() - pull)
        unit = 100 * self.valuation.smoothing_price + rho  # the same problem in any currency
        solver.update(P=curvature / unit * hessian, c=linear[used] / unit)
        if solver.solve() != piqp.PIQP_SOLVED:
            return self._solve_with_clarabel(price.ravel() - pull, rho, unit)
        variables = np.zeros(len(linear))
        variables[used] = solver.result.x
        return variables

    def _solve_with_clarabel(self, price: Vector, rho: float, unit: float) -> Vector:
        """For a problem on which PIQP stalls. Clarabel takes three times as long."""
        import cvxpy as cp

        variables, power_kw, cost, constraints = self.convex()
        flat_kw = cp.vec(power_kw, order="C")
        cost += price @ flat_kw + rho / 2 * self._per_rating @ cp.square(flat_kw)
        problem = cp.Problem(cp.Minimize(cost / unit), constraints)
        with suppress(cp.SolverError):
            problem.solve(solver=cp.CLARABEL)
        if problem.status != cp.OPTIMAL:
            raise ConvergenceError(f"a plan for heat pumps or storage ended as {problem.status}")
        return np.asarray(variables.value)

    def power_kw(self, variables: Vector) -> Matrix:
        power_kw = (self._per_device @ variables).reshape(len(self.max_kw), self.slots)
        return np.where(np.abs(power_kw) < 1e-5, 0.0, power_kw)

    def block(self, variables: Any, name: str) -> Any:
        size = len(self.device) * self.slots
        return variables[self.blocks.index(name) * size :][:size]

    def cost(self, variables: Vector) -> float:
        roughness = self._per_rating @ (self._per_device @ variables) ** 2 / 2
        return float(self._cost @ variables + self.valuation.smoothing_price * roughness)

    def convex(self) -> tuple[Any, Any, Any, list[Any]]:
        """In cvxpy: the variables, the power, the cost and the constraints."""
        import cvxpy as cp

        least, most, used = self._limits
        (equal, values), (under, bounds) = self._stacked(self._equal), self._stacked(self._at_most)
        free, floored, capped = cp.Variable(len(used)), np.isfinite(least), np.isfinite(most)
        variables = sparse.eye_array(len(self._cost), format="csc")[:, used] @ free
        power_kw = self._per_device[:, used] @ free
        roughness = self._per_rating @ cp.square(power_kw) / 2
        return (
            variables,
            cp.reshape(power_kw, (len(self.max_kw), self.slots), order="C"),
            self._cost[used] @ free + self.valuation.smoothing_price * roughness,
            [
                equal @ free == values,
                under @ free <= bounds,
                free[floored] >= least[floored],
                free[capped] <= most[capped],
            ],
        )


class QPFlexibility:
    """The day-ahead side of a `Flexibility` that is a `QuadraticProgram`."""

    def __init__(
        self, program: QuadraticProgram, step_hours: float, short_block: str | None = None
    ) -> None:
        """`short_block` names the variables that are unserved kWh."""
        self._program, self._hours, self._short_block = program, step_hours, short_block
        self._last: Vector | None = None

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        self._last = self._program.solve(price, anchor_kw, rho)
        return self._program.power_kw(self._last)

    def _variables_of(self, power_kw: Matrix) -> Vector:
        """The variables of this plan, or of the nearest that the devices can follow."""
        program = self._program
        if self._last is not None and np.array_equal(program.power_kw(self._last), power_kw):
            return self._last
        return program.solve(0 * power_kw, power_kw, 1e3 * program.valuation.unserved_price)

    def cost(self, power_kw: Matrix) -> float:
        return self._hours * self._program.cost(self._variables_of(power_kw))

    def unserved_kwh(self, power_kw: Matrix) -> float:
        if self._short_block is None:
            return 0.0
        return round(
            float(self._program.block(self._variables_of(power_kw), self._short_block).sum()), 4
        )

    def convex(self) -> Convex:
        import cvxpy as cp

        variables, power_kw, cost, constraints = self._program.convex()
        short = self._program.block(variables, self._short_block) if self._short_block else 0
        return Convex(power_kw, self._hours * cost, cp.sum(short + cp.Constant(0)), constraints)

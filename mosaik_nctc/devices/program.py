"""Devices whose flexibility is a set of linear equations over time, solved by Clarabel.

Costs are money per hour for one slot. Variables come in named blocks of rows by slots.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import clarabel
import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.devices.roles import Convex, Valuation

Terms = dict[str, Any]
"""A linear expression: by block, a number, an array of rows by slots, or a sparse matrix."""


@dataclass
class Program:
    """Each row belongs to a device. A device has several if it comes and goes."""

    device: Integers
    max_kw: Vector
    slots: int
    blocks: tuple[str, ...]
    valuation: Valuation
    power: Terms = field(default_factory=dict)
    costs: dict[str, Any] = field(default_factory=dict)
    _equal: list[tuple[Any, Vector]] = field(default_factory=list)
    _at_most: list[tuple[Any, Vector]] = field(default_factory=list)

    def _flat(self, values: Any) -> Vector:
        return np.broadcast_to(values, (len(self.device), self.slots)).astype(float).ravel()

    def lagged(self, factor: Any) -> Any:
        """A term in each row's slot before. In the first slot it is zero."""
        shift = sparse.kron(sparse.eye_array(len(self.device)), sparse.eye_array(self.slots, k=-1))
        return sparse.diags_array(self._flat(factor)) @ shift

    def changed(self, factor: Any = 1.0) -> Any:
        """A term in each slot, less `factor` times the one before."""
        return sparse.eye_array(len(self.device) * self.slots) - self.lagged(factor)

    def in_first_slot(self, values: Vector) -> Matrix:
        return np.asarray(values[:, None] * (np.arange(self.slots) == 0), float)

    def _matrix(self, terms: Terms) -> Any:
        parts = (terms.get(block, 0.0) for block in self.blocks)
        blocks: Any = [
            p if sparse.issparse(p) else sparse.diags_array(self._flat(p)) for p in parts
        ]
        matrix = sparse.hstack(blocks, format="csr")
        matrix.eliminate_zeros()
        return matrix

    def equal(self, terms: Terms, value: Any) -> None:
        self._equal.append((self._matrix(terms), self._flat(value)))

    def at_most(self, terms: Terms, bound: Any) -> None:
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
    def _constraints(self) -> tuple[Any, Vector, int]:
        matrices, bounds = zip(*self._equal, *self._at_most, strict=True)
        equalities = sum(len(values) for _, values in self._equal)
        return sparse.vstack(matrices, format="csc"), np.concatenate(bounds), equalities

    @cached_property
    def _per_rating(self) -> Vector:
        return np.repeat(1 / self.max_kw, self.slots)

    def solve(
        self, price: Matrix, anchor_kw: Matrix | float = 0.0, stiffness: float = 0.0
    ) -> Vector:
        """The variables of least cost. Prices and anchors are devices by slots."""
        power, (matrix, bounds, equalities) = self._per_device, self._constraints
        firmness = self.valuation.smoothing_price + stiffness
        pull = stiffness * self._per_rating * np.broadcast_to(anchor_kw, price.shape).ravel()
        unit = 100 * self.valuation.smoothing_price + stiffness  # the same problem in any currency
        square = power.T @ sparse.diags_array(firmness / unit * self._per_rating) @ power
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
        settings.iterative_refinement_enable = False
        cones = [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(len(bounds) - equalities),
        ]
        linear = (self._cost + power.T @ (price.ravel() - pull)) / unit
        for _ in range(2):
            solution = clarabel.DefaultSolver(
                sparse.triu(square, format="csc"), linear, matrix, bounds, cones, settings
            ).solve()
            if solution.status == clarabel.SolverStatus.Solved:
                break
            settings.iterative_refinement_enable = True  # slower, and seldom needed
        if solution.status not in (
            clarabel.SolverStatus.Solved,
            clarabel.SolverStatus.AlmostSolved,
        ):
            raise ConvergenceError(f"a plan for heat pumps or storage ended as {solution.status}")
        return np.array(solution.x)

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

        (matrix, bounds, count), variables = self._constraints, cp.Variable(len(self._cost))
        power_kw, rows = self._per_device @ variables, matrix.tocsr()
        roughness = self._per_rating @ cp.square(power_kw) / 2
        return (
            variables,
            cp.reshape(power_kw, (len(self.max_kw), self.slots), order="C"),
            self._cost @ variables + self.valuation.smoothing_price * roughness,
            [
                rows[:count] @ variables == bounds[:count],
                rows[count:] @ variables <= bounds[count:],
            ],
        )


class Planned:
    """The day-ahead side of a `Flexibility` that is a `Program`."""

    def __init__(self, program: Program, step_hours: float, short_block: str | None = None) -> None:
        """`short_block` names the variables that are unserved kWh."""
        self._program, self._hours, self._short_block = program, step_hours, short_block
        self._last: Vector | None = None

    def respond(self, price: Matrix, anchor_kw: Matrix, stiffness: float) -> Matrix:
        self._last = self._program.solve(price, anchor_kw, stiffness)
        return self._program.power_kw(self._last)

    def _behind(self, power_kw: Matrix) -> Vector:
        """The variables of this plan, or of the nearest that the devices can follow."""
        program = self._program
        if self._last is not None and np.array_equal(program.power_kw(self._last), power_kw):
            return self._last
        return program.solve(0 * power_kw, power_kw, 1e3 * program.valuation.unserved_price)

    def cost(self, power_kw: Matrix) -> float:
        return self._hours * self._program.cost(self._behind(power_kw))

    def unserved_kwh(self, power_kw: Matrix) -> float:
        if self._short_block is None:
            return 0.0
        return round(float(self._program.block(self._behind(power_kw), self._short_block).sum()), 4)

    def convex(self) -> Convex:
        import cvxpy as cp

        variables, power_kw, cost, constraints = self._program.convex()
        short = self._program.block(variables, self._short_block) if self._short_block else 0
        return Convex(power_kw, self._hours * cost, cp.sum(short + cp.Constant(0)), constraints)

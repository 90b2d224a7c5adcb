"""A town's rows and the projection on them, in time and memory linear in its streets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, cg

from mosaik_nctc._arrays import Integers, Mask, Matrix, Sparse, Vector, rank_within, ratio
from mosaik_nctc.grid.linear.projection import RIDGE, TOLERANCE, Projection, solve_dual
from mosaik_nctc.grid.linear.real_lu import factorise
from mosaik_nctc.grid.linear.rows import Projector
from mosaik_nctc.grid.linear.streets import BACKBONE, Backbone

# Even in a town, this few rows are projected on faster as a dense matrix.
FEW_ROWS = 48
ACTIVE_SETS, CG_STEPS = 60, 100


@dataclass(frozen=True)
class StreetRows:
    """`near + Σ reach · K⁻¹ · inflow`, with a term for each operating point that rows stem from.

    A limit on the backbone has its whole row in `near`.
    """

    street: Integers
    near: Sparse
    far: dict[Backbone, Sparse]

    def __getitem__(self, which: Mask | Integers) -> "StreetRows":
        far = {backbone: reach[which] for backbone, reach in self.far.items()}
        far = {backbone: reach for backbone, reach in far.items() if reach.nnz}
        return StreetRows(self.street[which], self.near[which], far)

    def stack(self, more: "StreetRows") -> "StreetRows":
        def reach(rows: StreetRows, backbone: Backbone) -> Sparse:
            none = sparse.csr_array((len(rows.street), backbone.inflow.shape[0]))
            return rows.far.get(backbone, none)

        return StreetRows(
            np.r_[self.street, more.street],
            sparse.vstack([self.near, more.near], "csr"),
            {
                b: sparse.vstack([reach(self, b), reach(more, b)], "csr")
                for b in self.far | more.far
            },
        )

    def use(self, power_kw: Vector) -> Vector:
        far = (reach @ backbone.sag(power_kw) for backbone, reach in self.far.items())
        return np.asarray(sum(far, self.near @ power_kw))

    @cached_property
    def _transposed(self) -> tuple[Sparse, dict[Backbone, Sparse]]:
        return self.near.T, {backbone: reach.T for backbone, reach in self.far.items()}

    def price(self, multipliers: Vector) -> Vector:
        near, reaches = self._transposed
        far = (backbone.per_kw(reach @ multipliers) for backbone, reach in reaches.items())
        return np.asarray(sum(far, near @ multipliers))

    def largest(self) -> Vector:
        return np.asarray(abs(self.near).max(axis=1).toarray()).ravel()

    def dense(self) -> Matrix:
        far = (backbone.per_kw(reach.T.toarray()).T for backbone, reach in self.far.items())
        return np.asarray(sum(far, self.near.toarray()))

    def to_secant(self, power_kw: Vector, more_use: Vector) -> "StreetRows":
        tilt = abs(self.near) @ sparse.diags_array(np.sign(power_kw))
        near = self.near + sparse.diags_array(ratio(more_use, tilt @ power_kw)) @ tilt
        return StreetRows(self.street, near.tocsr(), self.far)

    def projector(self, inverse_weight: Vector) -> Projector:
        if len(self.street) <= FEW_ROWS:
            return Projection(self.dense(), inverse_weight)
        return StreetProjection(self, inverse_weight)


class StreetProjection:
    """An active-set method on the dual, whose Gram matrix is never formed.

    Conjugate gradients find the multipliers of the limits that are taken to bind. Negative ones are
    dropped. Then each street with a broken limit chooses its own again, given all others. An answer
    meets the optimality conditions of the whole. If none is found, the dense method takes over.
    """

    def __init__(self, rows: StreetRows, inverse_weight: Vector) -> None:
        self._order = np.argsort(rows.street, kind="stable")
        self._rows, self._inverse_weight = rows[self._order], inverse_weight
        streets, self._block, self._sizes = np.unique(
            self._rows.street, return_inverse=True, return_counts=True
        )
        self._firsts = np.r_[0, np.cumsum(self._sizes)]
        self._offsets = np.r_[0, np.cumsum(self._sizes**2)]
        self._scale, self._own = self._own_grams(self._sizes[0] if streets[0] == BACKBONE else 0)
        self._dense: Projection | None = None

    def _own_grams(self, on_backbone: int) -> tuple[Vector, Sparse]:
        """Each row's scale, and the Gram matrix of `near` within each street, as full blocks."""
        block, near = self._block, self._rows.near
        wide, local = near[:on_backbone].toarray(), near[on_backbone:]
        gram = (local @ sparse.diags_array(self._inverse_weight) @ local.T).tocoo()
        widths, place = self._sizes[block], rank_within(block)
        starts = np.r_[0, np.cumsum(widths)]
        values = np.zeros(starts[-1])
        values[: on_backbone**2] = (wide * self._inverse_weight @ wide.T).ravel()
        values[starts[gram.row + on_backbone] + place[gram.col + on_backbone]] = gram.data
        columns = np.arange(starts[-1]) + (self._firsts[block] - starts[:-1]).repeat(widths)
        diagonal = starts[:-1] + place
        scale = ratio(np.ones(1), np.sqrt(values[diagonal]))
        values *= scale.repeat(widths) * scale[columns]
        values[diagonal] = 1 + RIDGE
        return scale, sparse.csr_array((values, columns, starts), (len(block), len(block)))

    def __call__(self, point: Vector, bounds: Vector, last: Vector) -> tuple[Vector, Vector]:
        bounds, last, multipliers = bounds[self._order], last[self._order], np.zeros(len(bounds))
        excess = (self._rows.use(point) - bounds) * self._scale
        if excess.max() <= 0:
            return point, multipliers
        if not self._dense and (dual := self._dual(excess, ratio(last, self._scale))) is not None:
            multipliers[self._order] = found = self._scale * dual
            return point - self._inverse_weight * self._rows.price(found), multipliers
        self._dense = self._dense or Projection(self._rows.dense(), self._inverse_weight)
        nearest, multipliers[self._order] = self._dense(point, bounds, last)
        return nearest, multipliers

    def _gram(self, dual: Vector) -> Vector:
        moved = self._inverse_weight * self._rows.price(self._scale * dual)
        return self._scale * self._rows.use(moved) + RIDGE * dual

    def _dual(self, excess: Vector, dual: Vector) -> Vector | None:
        tolerance = TOLERANCE * excess.max()
        for _ in range(ACTIVE_SETS):
            active = dual > 0
            dual = self._binding(active, excess, dual, tolerance)
            if (dual < 0).any():  # taking others in at the same time can swing ever wider
                dual = np.maximum(dual, 0)
                continue
            broken = excess - self._gram(dual)
            wrong = np.where(active, np.abs(broken), broken) > tolerance
            if not wrong.any():
                return dual
            for block in np.unique(self._block[wrong]).tolist():
                own, size = slice(*self._firsts[block : block + 2]), self._sizes[block]
                gram = self._own.data[slice(*self._offsets[block : block + 2])].reshape(size, size)
                dual[own] = solve_dual(gram, broken[own] + gram @ dual[own])
        return None

    def _binding(self, active: Mask, excess: Vector, guess: Vector, tolerance: float) -> Vector:
        """The multipliers that keep exactly these limits, whatever their signs."""
        dual, count = np.zeros(len(excess)), int(active.sum())
        if not count:
            return dual

        def gram(part: Vector) -> Vector:
            dual[active] = part
            return self._gram(dual)[active]

        whole, streets = (
            LinearOperator((count, count), matvec=apply, dtype=float)
            for apply in (gram, factorise(self._own[active][:, active]).solve)
        )
        dual[active], _ = cg(
            whole,
            excess[active],
            guess[active],
            rtol=0,
            atol=tolerance / 2,
            maxiter=CG_STEPS,
            M=streets,
        )
        return dual

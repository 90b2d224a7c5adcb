"""`Projection` for a town, in time and memory that grow with the number of its streets."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, cg

from mosaik_nctc._arrays import Mask, Sparse, Vector, rank_within, ratio
from mosaik_nctc.grid.linear.jacobian import factorise
from mosaik_nctc.grid.linear.projection import RIDGE, TOLERANCE, Projection, least_dual
from mosaik_nctc.grid.linear.streets import BACKBONE

if TYPE_CHECKING:
    from mosaik_nctc.grid.linear.rows import StreetRows

ACTIVE_SETS, CG_STEPS = 60, 100


class StreetProjection:
    """An active-set method on the dual, whose Gram matrix is never formed.

    Conjugate gradients find the multipliers of the limits that are taken to bind. Negative ones are
    dropped. Then each street with a broken limit chooses its own again, given all others. An answer
    meets the optimality conditions of the whole. If none is found, the dense method takes over.
    """

    def __init__(self, rows: "StreetRows", inverse_weight: Vector) -> None:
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
                dual[own] = least_dual(gram, broken[own] + gram @ dual[own])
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

"""Limits by connections, as use per kW: dense on most feeders, and street by street in a town."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Mask, Matrix, Sparse, Vector, ratio
from mosaik_nctc.grid.linear.projection import Projection
from mosaik_nctc.grid.linear.street_projection import StreetProjection
from mosaik_nctc.grid.linear.streets import Backbone

# Even in a town, this few rows are projected on faster as a dense matrix.
FEW_ROWS = 48

Projector = Callable[[Vector, Vector, Vector], tuple[Vector, Vector]]


class Rows(Protocol):
    def __getitem__(self, which: Mask) -> Self: ...

    def then(self, more: Self) -> Self: ...

    def use(self, power_kw: Vector) -> Vector:
        """`rows @ power_kw`."""

    def price(self, multipliers: Vector) -> Vector:
        """`multipliers @ rows`."""

    def largest(self) -> Vector:
        """Per row: its largest use per kW. In a street, that of the street's own connections."""

    def dense(self) -> Matrix: ...

    def tilted(self, power_kw: Vector, more_use: Vector) -> Self:
        """Rows that use this much more at this power. Each entry moves by the same share."""

    def projector(self, inverse_weight: Vector) -> Projector:
        """As `Projection`."""


R = TypeVar("R", bound=Rows)


def inequalities(rows: R, power_kw: Vector, headroom: Vector) -> tuple[R, Vector]:
    """`rows @ power ≤ bounds`, exact at this power, where each limit has this headroom.

    No power at all keeps every limit. But a voltage floor is not convex, so a tangent far from
    there may deny that. Such a row is tilted to a secant. Raising its bound instead would admit
    the very power that breaks the limit.
    """
    bounds = headroom + rows.use(power_kw)
    if (bounds < 0).any():
        rows = rows.tilted(power_kw, np.maximum(-bounds, 0))
    return rows, np.maximum(bounds, 0)


@dataclass(frozen=True)
class DenseRows:
    matrix: Matrix

    def __getitem__(self, which: Mask) -> "DenseRows":
        return DenseRows(self.matrix[which])

    def then(self, more: "DenseRows") -> "DenseRows":
        return DenseRows(np.vstack([self.matrix, more.matrix]))

    def use(self, power_kw: Vector) -> Vector:
        return self.matrix @ power_kw

    def price(self, multipliers: Vector) -> Vector:
        return multipliers @ self.matrix

    def largest(self) -> Vector:
        return np.asarray(np.abs(self.matrix).max(1, initial=0))

    def dense(self) -> Matrix:
        return self.matrix

    def tilted(self, power_kw: Vector, more_use: Vector) -> "DenseRows":
        tilt = np.abs(self.matrix) * np.sign(power_kw)
        return DenseRows(self.matrix + ratio(more_use, tilt @ power_kw)[:, None] * tilt)

    def projector(self, inverse_weight: Vector) -> Projector:
        return Projection(self.matrix, inverse_weight)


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

    def then(self, more: "StreetRows") -> "StreetRows":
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

    def tilted(self, power_kw: Vector, more_use: Vector) -> "StreetRows":
        tilt = abs(self.near) @ sparse.diags_array(np.sign(power_kw))
        near = self.near + sparse.diags_array(ratio(more_use, tilt @ power_kw)) @ tilt
        return StreetRows(self.street, near.tocsr(), self.far)

    def projector(self, inverse_weight: Vector) -> Projector:
        if len(self.street) <= FEW_ROWS:
            return Projection(self.dense(), inverse_weight)
        return StreetProjection(self, inverse_weight)

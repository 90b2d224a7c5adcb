"""The matrix A of the linearised limits A z ≤ b: limits by connections, in headroom per kW."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Vector, ratio
from mosaik_nctc.grid.linear.projection import Projection

Projector = Callable[[Vector, Vector, Vector], tuple[Vector, Vector]]


class Rows(Protocol):
    """`DenseRows` on most feeders, and `StreetRows` in a town."""

    def __getitem__(self, which: Mask) -> Self: ...

    def stack(self, more: Self) -> Self:
        """These rows, with `more` below them."""

    def use(self, power_kw: Vector) -> Vector:
        """`rows @ power_kw`."""

    def price(self, multipliers: Vector) -> Vector:
        """`multipliers @ rows`."""

    def largest(self) -> Vector:
        """Per row: its largest use per kW. In a street, that of the street's own connections."""

    def dense(self) -> Matrix: ...

    def to_secant(self, power_kw: Vector, more_use: Vector) -> Self:
        """Rows that use this much more at this power. Each entry moves by the same share."""

    def projector(self, inverse_weight: Vector) -> Projector:
        """The weighted projection on these rows, called like `Projection`."""


R = TypeVar("R", bound=Rows)


def inequalities(rows: R, power_kw: Vector, headroom: Vector) -> tuple[R, Vector]:
    """`rows @ power ≤ bounds`, exact at this power, where each limit has this headroom.

    Zero power is always feasible. But a voltage floor is not convex, so a tangent taken far away
    may exclude zero. Such a row is tilted to a secant. Raising its bound instead would admit
    the very power that breaks the limit.
    """
    bounds = headroom + rows.use(power_kw)
    if (bounds < 0).any():
        rows = rows.to_secant(power_kw, np.maximum(-bounds, 0))
    return rows, np.maximum(bounds, 0)


@dataclass(frozen=True)
class DenseRows:
    matrix: Matrix

    def __getitem__(self, which: Mask) -> "DenseRows":
        return DenseRows(self.matrix[which])

    def stack(self, more: "DenseRows") -> "DenseRows":
        return DenseRows(np.vstack([self.matrix, more.matrix]))

    def use(self, power_kw: Vector) -> Vector:
        return self.matrix @ power_kw

    def price(self, multipliers: Vector) -> Vector:
        return multipliers @ self.matrix

    def largest(self) -> Vector:
        return np.asarray(np.abs(self.matrix).max(1, initial=0))

    def dense(self) -> Matrix:
        return self.matrix

    def to_secant(self, power_kw: Vector, more_use: Vector) -> "DenseRows":
        tilt = np.abs(self.matrix) * np.sign(power_kw)
        return DenseRows(self.matrix + ratio(more_use, tilt @ power_kw)[:, None] * tilt)

    def projector(self, inverse_weight: Vector) -> Projector:
        return Projection(self.matrix, inverse_weight)

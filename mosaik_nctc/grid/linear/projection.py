"""Weighted projection on a polyhedron A z ≤ b with few rows."""

import numpy as np
from scipy.linalg.lapack import dposv, dpotrf, dtrtrs
from scipy.optimize import nnls

from mosaik_nctc._arrays import Matrix, Vector

# Neighbouring rows are almost parallel. This keeps their Gram matrix invertible.
RIDGE = 1e-10
TOLERANCE = 1e-9
WARM_TRIES = 6
FAR = 10.0  # in multiples of the largest excess


class Projection:
    """Minimises Σ (z − point)² / (2 inverse_weight) subject to rows @ z ≤ bounds, by its dual.

    `rows` is limits by connections. The active set of the last call is tried first, since a
    negotiation changes it little.
    """

    def __init__(self, rows: Matrix, inverse_weight: Vector) -> None:
        self._rows, self._inverse_weight = rows, inverse_weight
        gram = (rows * inverse_weight) @ rows.T
        norm = np.sqrt(gram.diagonal())
        self._scale = np.where(norm > 0, 1 / np.where(norm > 0, norm, 1), 0)
        self._gram = gram * self._scale * self._scale[:, None]
        np.fill_diagonal(self._gram, 1 + RIDGE)

    def __call__(self, point: Vector, bounds: Vector, last: Vector) -> tuple[Vector, Vector]:
        """The nearest point, and each row's multiplier. `last` is a guess of the multipliers."""
        excess = (self._rows @ point - bounds) * self._scale
        if excess.max(initial=0) <= 0:
            return point, np.zeros(len(bounds))
        multipliers = self._scale * self._dual(excess, last)
        return point - self._inverse_weight * (multipliers @ self._rows), multipliers

    def _dual(self, excess: Vector, last: Vector) -> Vector:
        gram, tolerance = self._gram, TOLERANCE * excess.max()
        active = last > 0
        for _ in range(WARM_TRIES if active.any() else 0):
            dual = np.zeros(len(excess))
            _, dual[active], failed = dposv(gram[active][:, active], excess[active])
            broken = excess - gram @ dual
            if failed:
                break
            if (dual < 0).any():
                active = dual > 0
            elif broken.max() > tolerance:
                active = active | (broken > max(tolerance, 0.5 * broken.max()))
            else:
                return dual
            if not active.any():
                break
        return solve_dual(gram, excess)


def solve_dual(gram: Matrix, excess: Vector) -> Vector:
    """Minimises ½ xᵀ gram x − excess · x over x ≥ 0, as non-negative least squares.

    Limits with much slack are left out unless violated: they would swamp the others numerically.
    """
    dual, listed = np.zeros(len(excess)), np.zeros(len(excess), bool)
    wanted = excess > -FAR * max(excess.max(), 0)
    while (wanted & ~listed).any():
        listed |= wanted
        root, failed = dpotrf(gram[listed][:, listed])
        if failed:
            raise np.linalg.LinAlgError("the limits' Gram matrix is not positive definite")
        target, _ = dtrtrs(root, excess[listed], trans=1)
        dual[listed] = nnls(root, target, maxiter=50 * len(target))[0]
        wanted = excess > gram @ dual
    return dual

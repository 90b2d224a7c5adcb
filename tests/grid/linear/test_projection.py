import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc.grid.linear.projection import Projection


@given(
    seed=st.integers(0, 10**6),
    limits=st.integers(1, 25),
    connections=st.integers(1, 12),
    spread=st.sampled_from([1.0, 1e-2, 1e-5, 0.0]),
    warm=st.booleans(),
)
def test_the_projection_is_the_optimum_that_clarabel_finds(seed, limits, connections, spread, warm):
    """A small `spread` makes the rows almost parallel, as those of neighbours are."""
    rng = np.random.default_rng(seed)
    rows = rng.uniform(0.1, 1, connections) + spread * rng.normal(size=(limits, connections))
    bounds, give = rng.uniform(0, 5, limits), rng.uniform(0.1, 10, connections)
    point = rng.uniform(-2, 10, connections)
    guess = warm * (rng.uniform(size=limits) < 0.3).astype(float)
    nearest, multipliers = Projection(rows, give)(point, bounds, guess)

    z = cp.Variable(connections)
    problem = cp.Problem(cp.Minimize(cp.square(z - point) @ (0.5 / give)), [rows @ z <= bounds])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    assert nearest == pytest.approx(z.value, abs=1e-4)
    assert multipliers.min() >= 0
    assert multipliers @ rows == pytest.approx((point - z.value) / give, abs=1e-3)


def test_a_limit_that_power_hardly_touches_does_not_disturb_the_others():
    """Such as the loading of a line with no device behind it."""
    rng = np.random.default_rng(1)
    rows = rng.uniform(0.1, 1, 12) + 0.1 * rng.normal(size=(40, 12))
    bounds, give, point = rng.uniform(3, 5, 40), rng.uniform(0.1, 10, 12), rng.uniform(0, 9, 12)
    alone, _ = Projection(rows, give)(point, bounds, 0 * bounds)
    rows, bounds = np.r_[1e-13 * rows, rows], np.r_[bounds, bounds]
    assert Projection(rows, give)(point, bounds, 0 * bounds)[0] == pytest.approx(alone, abs=1e-6)

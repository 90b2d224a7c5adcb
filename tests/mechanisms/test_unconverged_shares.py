"""Shares that the rounds do not finish are found by a solver, or said to be unfinished."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

from mosaik_nctc.mechanisms import fair_shares

WANTED_KW = np.array([10.0, 10.0, 10.0])


def shares_kw(rows, headroom):
    limits = SimpleNamespace(use=rows.dot, weighted_row=rows.T.dot)
    power_kw, _ = fair_shares.proportionally_fair(limits, headroom, WANTED_KW)
    assert (rows @ power_kw <= headroom * (1 + 1e-6)).all()
    return power_kw


def test_a_limit_without_headroom_lets_through_what_relieves_it(caplog):
    # x1 ≤ x2 / 2 and x2 + x3 ≤ 6 leave 2 log(x2) + log(x3), which is largest at x2 = 4.
    rows, headroom = np.array([[1, -0.5, 0], [0, 1, 1]]), np.array([1e-6, 6])
    assert shares_kw(rows, headroom) == pytest.approx([2, 4, 2], rel=0.01)
    assert not caplog.text


@pytest.mark.parametrize(("scale", "warns"), [(1, True), (1e-4, False)])
def test_a_failed_solver_is_told_of_where_power_that_matters_is_lost(
    monkeypatch, caplog, scale, warns
):
    def fail(*arguments, **settings):
        raise cp.SolverError

    monkeypatch.setattr(fair_shares, "MOST_ROUNDS", 1)
    monkeypatch.setattr(cp.Problem, "solve", fail)
    shares_kw(np.array([[1.0, 1, 0], [0, 1, 1]]), scale * np.array([2.0, 9.0]))
    assert ("did not converge" in caplog.text) == warns

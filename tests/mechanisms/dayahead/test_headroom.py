"""Envelopes are the proportionally fair shares, and do not hang on where the taps stand."""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mosaik_nctc
from mosaik_nctc.mechanisms.fair_shares import GAP, proportionally_fair


def limits_of(rows):
    return SimpleNamespace(use=lambda kw: rows @ kw, weighted_row=lambda weights: weights @ rows)


@settings(max_examples=30)
@given(
    seed=st.integers(0, 10_000), repeats=st.integers(1, 20), warm=st.booleans(), town=st.booleans()
)
def test_shares_are_within_their_gap_of_a_central_solve(seed, repeats, warm, town):
    """Some rows are relieved by some connections, as across phases. Some come many times."""
    rng = np.random.default_rng(seed)
    rows = rng.uniform(-0.3, 1, (12, 20)) * (rng.uniform(size=(12, 20)) < 0.6)
    headroom, wanted_kw = 10 ** rng.uniform(-0.5, 1.5, 12), rng.uniform(0.5, 11, 20)
    rows, headroom = np.r_[rows, rows[[0] * repeats]], np.r_[headroom, headroom[[0] * repeats]]
    streets = (rng.integers(-1, 3, len(rows)), rng.integers(-1, 3, 20)) if town else None
    price = proportionally_fair(limits_of(rows), headroom[::-1], wanted_kw)[1] if warm else None
    ours_kw, _ = proportionally_fair(limits_of(rows), headroom, wanted_kw, price, streets)
    x = cp.Variable(20)
    problem = cp.Problem(cp.Maximize(wanted_kw @ cp.log(x)), [rows @ x <= headroom, x <= wanted_kw])
    best = problem.solve(solver="CLARABEL")
    assert (rows @ ours_kw <= headroom * (1 + 1e-9)).all()
    assert (ours_kw <= wanted_kw).all()
    assert best - wanted_kw @ np.log(ours_kw) <= GAP * wanted_kw.sum()


def test_one_limit_is_shared_in_proportion_to_what_is_wanted():
    wanted_kw = np.array([2.0, 6.0, 0.0])
    shares_kw, _ = proportionally_fair(limits_of(np.ones((1, 3))), np.array([4.0]), wanted_kw)
    assert shares_kw == pytest.approx([1, 3, 0])


@pytest.mark.slow
def test_a_regulated_feeder_s_envelopes_follow_its_load_smoothly(shared):
    def envelopes_kw(load_scale):
        changes = {"time.days": None, "time.hours": 4, "time.step_minutes": 30}
        changes |= {"grid.load_scale": load_scale, "real_time.method": "schedule"}
        scenario = mosaik_nctc.load_scenario(shared / "scenarios" / "ieee8500.toml", changes)
        return mosaik_nctc.run(scenario).schedule.groupby("time").envelope_kw.sum().to_numpy()

    less_kw, more_kw = envelopes_kw(0.55), envelopes_kw(0.55055)
    assert more_kw == pytest.approx(less_kw, rel=0.02)
    assert less_kw[1:] == pytest.approx(less_kw[:-1], rel=0.2)

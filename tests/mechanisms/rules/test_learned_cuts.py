"""Aggregators that learn how much the DSO lets through."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import Simulation, load_scenario
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.ev.crowding import left_after_cuts
from mosaik_nctc.mechanisms.learned_cuts import LearnedCuts

# A cap on all devices together, which a few of the 22 chargers fill.
TIGHT = {"grid.flexible_cap_kw": 30, "time.days": 3}
NAIVE = {"real_time.learn_cuts": False}
FULL_KW = np.full(3, 10.0)


def three_chargers():
    places = {"connections": list("abc"), "households": list("abc"), "names": list("abc")}
    rows = {"connection": [0, 1, 2], "household": [0, 1, 2], "kvar_per_kw": 0 * FULL_KW}
    ratings = {"max_kw": FULL_KW, "draw_kw": FULL_KW, "feed_kw": 0 * FULL_KW}
    return LearnedCuts(Contracts(counts={"ev": 3}, **places, **rows, **ratings), 1.0, {})


def test_it_learns_who_is_cut_and_what_fitted_at_that_time_of_day():
    cuts, got_kw = three_chargers(), np.array([2.0, 6.0, 10.0])
    cuts.observe(0, FULL_KW, FULL_KW)
    assert cuts.limit(0, 1) is None
    cuts.observe(0, FULL_KW, got_kw)
    limit = cuts.limit(0, 1)
    assert limit.exposure == pytest.approx([0.8, 0.4, 0], abs=0.04)
    assert limit.room_kw == pytest.approx(limit.exposure @ got_kw, rel=0.01)
    assert cuts.limit(12, 13).room_kw == pytest.approx(limit.exposure @ FULL_KW, rel=0.01)


def test_the_room_grows_with_what_gets_through_and_is_forgotten_in_weeks():
    cuts = three_chargers()
    cuts.observe(0, FULL_KW, 0.2 * FULL_KW)
    for _ in range(20):
        cuts.observe(0, 0.6 * FULL_KW, 0.6 * FULL_KW)
    assert 0.5 < cuts.limit(0, 1).room_kw / (cuts.limit(0, 1).exposure @ FULL_KW) < 0.6
    for _ in range(28):
        cuts.begin_day()
    assert cuts.limit(0, 1) is None


def test_a_cut_to_nothing_is_not_taken_for_crowding():
    cuts = three_chargers()
    cuts.observe(0, FULL_KW, 0 * FULL_KW)
    assert cuts.limit(0, 1) is None


def test_cars_that_are_done_leave_later_slots_to_the_others():
    """10 kW in each of two slots: 5 and 5, and then 1 and 9."""
    alike = np.ones(2)
    left, _ = left_after_cuts(
        np.array([6.0, 30.0]), np.full((2, 2), [6.0, 9.0]), alike, alike, 10 * alike
    )
    assert left == pytest.approx([0, 16])


def lacking_kwh(results):
    """By the date of departure."""
    ended = results.sessions.query("ended")
    return (ended.reachable_kwh - ended.delivered_kwh).groupby(ended.departure.dt.day).sum()


@pytest.fixture(scope="module")
def learned(ruled):
    return ruled("price_capped", TIGHT)


@pytest.mark.slow
def test_from_the_second_night_cars_are_served_and_the_purchase_fits(ruled, learned):
    def imbalance_kwh(results):
        later = results.market[
            results.market.time >= results.market.time.min() + pd.Timedelta("1D")
        ]
        return (later.consumed_kwh - later.bought_kwh).abs().sum()

    naive = ruled("price_capped", TIGHT | NAIVE)
    assert lacking_kwh(naive).iloc[1:].sum() > 50
    assert lacking_kwh(learned).iloc[1:].sum() < 1
    assert imbalance_kwh(learned) < imbalance_kwh(naive) / 2
    assert learned.summary["violation_steps"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("links", [{}, {"links": {"loss_pct": 50, "wait_rounds": 1}}])
def test_nothing_changes_while_the_dso_never_cuts(ruled, links):
    few = {"aggregator.*.evs.count": 2, "time.days": 2} | links
    one, two = (ruled("price_capped", few | keys) for keys in ({}, NAIVE))
    assert one.caps.empty and one.links.missed_go.any() == bool(links)
    for table in ("dispatch", "ledger"):
        pd.testing.assert_frame_equal(getattr(one, table), getattr(two, table), check_exact=True)


@pytest.mark.slow
def test_a_plan_within_the_learned_limit_is_that_of_a_central_solve(street):
    simulation = Simulation(load_scenario(street, {"strategy": "price_capped"} | TIGHT))
    for _ in range(24):
        simulation.step()
    simulation.observe()
    aggregator = simulation._loop.aggregators["north"]
    limit, model = aggregator._cuts.limit(0, 36), aggregator._portfolio.convex()
    best = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(solver="CLARABEL")
    assert aggregator._portfolio.cost(aggregator.plan_kw) == pytest.approx(best, rel=0.01)
    assert (limit.exposure @ aggregator.plan_kw / limit.room_kw).max() == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_what_was_learned_outlasts_a_stop_on_mosaik(resumed, learned):
    results = resumed({"strategy": "price_capped"} | TIGHT)
    for table in ("caps", "dispatch", "ledger"):
        pd.testing.assert_frame_equal(
            getattr(results, table), getattr(learned, table), check_exact=True
        )

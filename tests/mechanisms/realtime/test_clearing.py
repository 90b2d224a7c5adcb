import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc.devices import ev
from mosaik_nctc.devices.protocols import DispatchWindow, Valuation, Waiting
from mosaik_nctc.devices.response_curves import Curves
from mosaik_nctc.mechanisms.realtime import integer
from mosaik_nctc.mechanisms.realtime.clearing import Market, clearing_price, owner_price
from mosaik_nctc.mechanisms.realtime.learning import ResponseEstimator


def one_owner(saving, **more):
    seven = np.array([7.0])
    curves = Curves.straight(np.array([10.0]))
    return Market(curves, seven, np.zeros(1), seven, np.array([saving]), [], **more)


def test_one_owner_is_offered_half_of_what_waiting_saves():
    # A monopsonist who pays θλ² to save s θλ stops at λ = s / 2, or where the owner saturates.
    assert clearing_price(one_owner(0.6), 1) == pytest.approx(0.3, abs=1e-4)
    assert clearing_price(one_owner(9.0), 1) == pytest.approx(0.7)
    assert clearing_price(one_owner(-1.0), 1) == 0


def test_the_price_stops_at_its_cap():
    assert clearing_price(one_owner(9.0, cap_price=0.2), 1) == 0.2


def test_with_two_regulating_prices_it_pays_to_keep_to_the_purchase():
    market = one_owner(0.0, bought_kw=4.0, shortage_premium=5.0)
    assert market.power_kw(clearing_price(market, 1)) == pytest.approx([4], abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_rounding_does_not_raise_a_price_that_no_owner_answers(seed):
    rng = np.random.default_rng(seed)
    high_kw = rng.uniform(1, 5, 9)  # envelopes hold all owners back, so the cost starts flat
    curves = Curves.straight(rng.uniform(500, 2000, 9))
    market = Market(curves, np.full(9, 7.4), np.zeros(9), high_kw, -rng.uniform(0, 1, 9), [])
    for guess in (1.0, 1e-5):  # the second is under every owner's first knot
        assert clearing_price(market, 1, guess=guess) == 0


def test_a_capped_owner_is_paid_the_price_on_their_own_curve():
    curves = Curves.straight(np.array([10.0, 100.0]))
    assert owner_price(curves, np.array([5.0, 5.0]), 0.1) == pytest.approx([0.5, 0.1])


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_no_price_on_a_fine_grid_is_better(seed, owners):
    rng = np.random.default_rng(seed)
    response = rng.uniform(5, 50, owners)
    curves = Curves(response, rng.uniform(0, 6, owners), response * rng.uniform(0.2, 3, owners))
    low_kw = rng.uniform(0, 3, owners)
    high_kw = low_kw + rng.uniform(0, 7, owners) * (rng.uniform(size=owners) > 0.2)
    baseline_kw = high_kw + rng.uniform(0, 3, owners) * rng.integers(0, 2, owners)
    market = Market(curves, baseline_kw, low_kw, high_kw, rng.normal(0.5, 1, owners), [])
    best = min(map(market.now, np.linspace(0, market.highest_price, 1000)))
    assert market.now(clearing_price(market, 1)) <= best + 1e-4 * (high_kw - low_kw).sum()


def random_market(seed):
    """Cars that leave within the horizon, chargers and envelopes that bind, cars still to come."""
    rng = np.random.default_rng(seed)
    present, slots, whole_gap = int(rng.integers(2, 26)), 9, bool(seed % 2)
    devices = present + 4
    max_kw = rng.choice([3.7, 7.4, 11.0], devices)
    departure = rng.uniform(1.5, 9, present)
    need_kwh = rng.uniform(0.15, 0.95, present) * max_kw[:present] * departure
    response = rng.choice([1, 2, 3, 4], present) * rng.choice([20.0, 100.0, 400.0])
    outlook = ev.Outlook(
        device=np.arange(present, devices),
        arrival_hours=rng.uniform(1.5, 4, 4),
        departure_hours=rng.uniform(6, 9, 4),
        need_kwh=rng.uniform(2, 9, 4),
        time_error_hours=0.75,
        energy_error_pct=25,
    )
    valuation = Valuation(
        smoothing_price=0.005,
        unserved_price=10,
        waiting=Waiting(slope=1 / response.mean(), offset=0.001),
        whole_gap=whole_gap,
        scenarios=2,
    )
    flexibility = ev.Flexibility(outlook, max_kw, slots, 1.0, valuation)
    bends = seed % 3  # straight, concave, and not concave
    bids = ev.Bids(
        device=np.arange(present),
        target_kw=np.minimum(max_kw[:present], need_kwh),
        need_kwh=need_kwh,
        arrival_hours=np.zeros(present),
        departure_hours=departure,
        response=response,
        knee_kw=rng.uniform(0.5, 4, present) if bends else None,
        response_beyond=response * (0.5, 2.0)[bends - 1] if bends else None,
    )
    price = rng.uniform(0.2, 1.2, slots) + rng.uniform(0, 0.1, (devices, slots))
    allowance_kw = max_kw[:, None] * np.minimum(rng.uniform(0.6, 3, (devices, slots)), 1)
    horizon = 4 if seed % 4 < 2 else None
    view = DispatchWindow(
        0, 1.0, 0.0, horizon, 0.5, price, 0.3 * allowance_kw, allowance_kw, price[:, 0]
    )
    steering = flexibility.steering(bids)
    claims, terms = steering.baselines(1.0), steering.clearing_range(view)
    return Market(
        curves=claims.curves,
        baseline_kw=claims.baseline_kw,
        low_kw=terms.low_kw,
        high_kw=terms.high_kw,
        energy_price=price[:present, 0],
        costs_to_go=[(slice(0, present), terms.cost_to_go)],
    )


def gap_to_the_integer_program(seed):
    market = random_market(seed)
    price = clearing_price(market, 0.5)
    ours = market.now(price) + market.later(market.power_kw(price))[0]
    return ours / integer.solve_in_subprocess(random_market(seed))[1] - 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_fast_clearing_costs_what_the_integer_program_does(seed):
    pytest.importorskip("pyscipopt", reason="needs the extra `integer`")
    assert abs(gap_to_the_integer_program(seed)) < 0.005


def test_a_line_through_the_clearings_outweighs_the_prior():
    experience, rng = ResponseEstimator(prior_response=1000), np.random.default_rng(0)
    assert experience.waiting().slope == pytest.approx(1 / 1000)
    for reduction_kw in rng.uniform(1, 8, 2000):
        experience.add(reduction_kw, (reduction_kw - 0.5) / 200, hours=0.25)
    learned = experience.waiting()
    assert (1 / learned.slope, -learned.offset / learned.slope) == pytest.approx(
        (200, 0.5), rel=0.02
    )

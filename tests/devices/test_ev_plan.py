import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_nctc.devices import ev
from mosaik_nctc.devices.protocols import Valuation, Waiting

VALUATION = Valuation(smoothing_price=0.01, unserved_price=20.0)


def one_car(arrival_hours, departure_hours, need_kwh, slots=8, step_hours=1.0):
    outlook = ev.Outlook(
        device=[0],
        arrival_hours=[arrival_hours],
        departure_hours=[departure_hours],
        need_kwh=[need_kwh],
    )
    return ev.Flexibility(outlook, np.array([4.0]), slots, step_hours, VALUATION)


def cheapest(model, price):
    price = np.array([price], float)
    return model.respond(price, 0 * price, 0.0)[0]


def test_a_car_charges_in_the_cheapest_slots_while_it_is_home():
    plan_kw = cheapest(one_car(1.5, 7, 7), [0, 1, 5, 2, 9, 3, 9, 0])
    assert plan_kw == pytest.approx([0, 2, 0, 4, 0, 1, 0, 0], abs=1e-8)


def test_tied_prices_share_the_need_instead_of_each_taking_it():
    assert cheapest(one_car(0, 8, 6), [2, 1, 1, 1, 2, 2, 2, 2]) == pytest.approx(
        [0, 2, 2, 2, 0, 0, 0, 0], abs=1e-8
    )


def test_negative_prices_do_not_overfill_a_battery():
    assert cheapest(one_car(0, 8, 6), [-5] * 8).sum() == pytest.approx(6)


@pytest.mark.parametrize("minutes", [7, 50, 101, 333])
def test_a_need_that_exactly_fills_its_window_is_served(minutes):
    model = one_car(0.1, 0.1 + minutes / 60, 4 * minutes / 60, slots=32, step_hours=0.25)
    plan_kw = cheapest(model, np.sin(np.arange(32)))
    assert plan_kw.sum() / 4 == pytest.approx(4 * minutes / 60)
    assert model.unserved_kwh(plan_kw[None]) == 0


def test_energy_gives_way_gradually_above_the_unserved_price():
    # The marginal cost of a shortfall rises from 20 to 200, so at 110 half of the need goes.
    assert cheapest(one_car(0, 8, 8), [110] * 8).sum() == pytest.approx(4, abs=1e-3)


def test_a_car_left_alone_charges_on_arrival():
    assert one_car(1.5, 7, 7).unsteered()[0] == pytest.approx([0, 2, 4, 1, 0, 0, 0, 0])


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([0.0, 0.05, 300.0]), st.sampled_from([1, 100]))
def test_a_round_finds_what_cvxpy_finds(seed, rho, price_scale):
    rng = np.random.default_rng(seed)
    max_kw, arrival = rng.uniform(2, 11, 4), rng.uniform(0, 2, 4)
    departure = arrival + rng.uniform(0.3, 3, 4)
    outlook = ev.Outlook(  # car 0 comes back for a second session
        device=[0, 1, 2, 3, 0],
        arrival_hours=[*arrival, departure[0] + 0.1],
        departure_hours=[*departure, 9],
        need_kwh=rng.uniform(0, 15, 5),
    )
    model = ev.Flexibility(outlook, max_kw, 12, 0.5, VALUATION)
    price, anchor_kw = price_scale * rng.normal(0.5, 1, (4, 12)), rng.uniform(-2, 8, (4, 12))
    ours_kw = model.respond(price, anchor_kw, rho)

    convex = model.convex()
    power_kw, cost, constraints = convex.power_kw, convex.cost, convex.constraints
    weight = rho / 2 / max_kw[:, None]
    steered = cp.multiply(price, power_kw) + cp.multiply(weight, (power_kw - anchor_kw) ** 2)
    best = cp.Problem(cp.Minimize(cost + 0.5 * cp.sum(steered)), constraints).solve(cp.CLARABEL)
    ours = model.cost(ours_kw) + 0.5 * (price * ours_kw + weight * (ours_kw - anchor_kw) ** 2).sum()
    assert ours == pytest.approx(best, rel=1e-6, abs=1e-4)


def uncertain_fleet(seed, whole_gap, risk_price):
    rng = np.random.default_rng(seed)
    outlook = ev.Outlook(
        device=np.arange(6),
        arrival_hours=rng.uniform(2, 4, 6),
        departure_hours=rng.uniform(9, 10, 6),
        need_kwh=rng.uniform(3, 9, 6),
        time_error_hours=0.75,
        energy_error_pct=25,
    )
    market = {
        "waiting": Waiting(slope=0.01, offset=0.002),
        "whole_gap": whole_gap,
        "scenarios": 4,
        "risk_price": risk_price,
    }
    model = ev.Flexibility(outlook, np.full(6, 7.4), 12, 1.0, VALUATION.model_copy(update=market))
    return outlook, model, np.tile(rng.uniform(0.1, 1, 12), (6, 1))


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([0.0, 0.1, 30.0]))
def test_the_two_stage_purchase_is_what_cvxpy_finds_and_buys_the_expected_energy(
    seed, whole_gap, risk_price
):
    outlook, model, price = uncertain_fleet(seed, whole_gap, risk_price)
    bought_kw = model.respond(price, 0 * price, 0.0)
    convex = model.convex()
    best = cp.Problem(
        cp.Minimize(convex.cost + cp.sum(cp.multiply(price, convex.power_kw))), convex.constraints
    )
    assert model.cost(bought_kw) + (price * bought_kw).sum() == pytest.approx(
        best.solve(cp.CLARABEL), rel=1e-5
    )
    assert bought_kw.sum(1) == pytest.approx(outlook.need_kwh)  # eq. 15


def test_a_higher_risk_penalty_makes_the_scenarios_alike():
    def scatter_kw(risk_price):
        _, model, price = uncertain_fleet(1, False, risk_price)
        model.respond(price, 0 * price, 0.0)
        scenario = model._driving.scenario
        return np.std([model._session_kw[scenario == k].sum(0) for k in range(4)], axis=0).sum()

    assert scatter_kw(100) < 0.7 * scatter_kw(0)

"""Where the market costs more than `schedule`, in cases small enough to solve by hand."""

import numpy as np
import pytest

from mosaik_nctc import load_scenario, run
from mosaik_nctc.devices import ev
from mosaik_nctc.devices.protocols import DispatchWindow, Valuation, Waiting
from mosaik_nctc.mechanisms.realtime.allowances import Allowance
from mosaik_nctc.mechanisms.realtime.clearing import Market, clearing_price

KW = 7.0


def first_hour_kw(price, leave_hours, may_follow_plan, response=1e4, spare_hours=0.0):
    """Under `schedule` and under the market, for cars that each need one hour of charging."""
    cars, slots = len(leave_hours), len(price)
    max_kw, price = np.full(cars, KW), np.tile(price, (cars, 1))
    stays = {
        "device": np.arange(cars),
        "arrival_hours": np.zeros(cars),
        "departure_hours": np.array(leave_hours, float),
        "need_kwh": max_kw,
    }
    valuation = Valuation(
        smoothing_price=1e-4, unserved_price=10, waiting=Waiting(slope=1 / response, offset=0)
    )
    outlook = ev.Outlook(**stays, time_error_hours=0, energy_error_pct=0)
    flexibility = ev.Flexibility(outlook, max_kw, slots, 1.0, valuation)
    plan_kw = np.zeros((cars, slots))
    for car, leaves in enumerate(leave_hours):
        plan_kw[car, price[car, :leaves].argmin()] = KW
    window = DispatchWindow(
        *(0, 1.0, spare_hours, None, 0.0, price, plan_kw, np.full(price.shape, KW), price[:, 0]),
        may_follow_plan=may_follow_plan,
    )
    bids = ev.Bids(**stays, target_kw=max_kw, response=np.full(cars, response))
    steering = flexibility.steering(bids)
    cleared = steering.clearing_range(window)
    later = [(slice(0, cars), cleared.cost_to_go)] if cleared.cost_to_go else []
    market = Market(bids.curves, max_kw, cleared.low_kw, cleared.high_kw, price[:, 0], later)
    return steering.follow(window)[0], market.power_kw(clearing_price(market, 0.1))


@pytest.mark.parametrize(("may_follow_plan", "first_car_kw"), [(False, 0), (True, KW)])
def test_one_price_makes_a_car_wait_for_dearer_energy(may_follow_plan, first_car_kw):
    # Waiting saves the second car 0.3 a kWh and costs the first 0.1, so one price holds back both.
    schedule_kw, market_kw = first_hour_kw([0.4, 0.5, 0.1], [2, 3], may_follow_plan)
    assert schedule_kw == pytest.approx([KW, 0])
    assert market_kw == pytest.approx([first_car_kw, 0], abs=0.01)


@pytest.mark.parametrize(("may_follow_plan", "now_kw"), [(False, KW), (True, 0)])
def test_what_was_bought_for_the_last_hour_is_drawn_in_it_or_early(may_follow_plan, now_kw):
    schedule_kw, market_kw = first_hour_kw([0.9, 0.1], [2], may_follow_plan, spare_hours=1.0)
    assert schedule_kw == pytest.approx([0])
    assert market_kw == pytest.approx([now_kw], abs=0.01)


@pytest.mark.parametrize("may_follow_plan", [False, True])
def test_an_aggregator_that_pays_for_waiting_buys_too_little_of_it(may_follow_plan):
    # To give up r kW costs the owner r² / 2θ and the aggregator r² / θ. With θ = 10 and a saving
    # of 1, everyone together is best off if all 7 kW wait, but the aggregator stops at 5.
    def social_cost(power_kw):
        return 1.1 * power_kw + 0.1 * (KW - power_kw) + (KW - power_kw) ** 2 / 20

    (schedule_kw,), (market_kw,) = first_hour_kw([1.1, 0.1], [2], may_follow_plan, response=10.0)
    assert (schedule_kw, market_kw) == pytest.approx((0, 2), abs=0.05)
    assert social_cost(market_kw) - social_cost(schedule_kw) == pytest.approx(0.8, abs=0.03)


def test_cars_that_are_there_share_the_envelopes_of_the_absent_in_proportion():
    limit_kw, rating_kw = np.tile([[1.0], [2.0], [3.0]], 2), np.full(3, KW)
    envelope = Allowance.of(np.arange(3), limit_kw, 0 * limit_kw, rating_kw)

    def lent_kw(*present_kw):
        present_kw = np.array(present_kw)
        own_kw = envelope.from_slot(0, present_kw, present_kw)
        return envelope.lent(0, own_kw, present_kw)[present_kw > 0]

    assert lent_kw(KW, KW, KW) == pytest.approx(limit_kw)
    assert lent_kw(KW, KW, 0) == pytest.approx(np.tile([[2], [4]], 2))
    assert lent_kw(KW, 3, 0) == pytest.approx(np.tile([[2], [3]], 2))


@pytest.mark.slow
def test_envelopes_are_lent_only_while_the_dso_checks(street):
    typical = {
        "aggregator.*.evs.behaviour": "typical",
        "strategy": "day_ahead",
        "grid.flexible_cap_kw": 50,
        "time.days": 2,
    }
    checked, unchecked = (
        run(load_scenario(street, typical | {"real_time.dso_check": check})).summary
        for check in (True, False)
    )
    assert checked["violation_steps"] == 0
    assert checked["unmet_kwh"] <= unchecked["unmet_kwh"] + 1e-6
    checked_cost, unchecked_cost = (
        own["energy_cost"] - own["stored_worth"] for own in (checked, unchecked)
    )
    assert checked_cost < 0.98 * unchecked_cost

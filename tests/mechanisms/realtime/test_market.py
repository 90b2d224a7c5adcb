"""The market in whole runs, on the bundled car park and on a small street."""

import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import InputError, load_scenario, run

EVS = "aggregator.*.evs."


def park(**overrides):
    settings = {EVS + "count": 24, "time.days": 1}
    named = {key.replace("evs__", EVS).replace("__", "."): v for key, v in overrides.items()}
    return run(load_scenario("liu-2018", settings | named))


def hourly_kwh(results):
    return results.market.consumed_kwh.to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("target", ["battery", "charger"])
def test_owners_who_will_not_wait_charge_on_arrival(target):
    stiff = park(
        evs__response=[1e-3],
        real_time__target=target,
        real_time__prior_response=1e-3,
        evs__km_per_day=20,
    )
    alone = park(real_time__method="uncontrolled", evs__km_per_day=20)
    assert np.abs(hourly_kwh(stiff) - hourly_kwh(alone)).sum() < 0.1 * hourly_kwh(alone).sum()
    assert alone.sessions.delay_hours.max() < 1e-9


def test_owners_who_wait_for_nothing_charge_as_under_direct_control():
    one_price = {"prices__regulating": None, "forecast__perfect": True, "evs__response": [1e7]}
    market = park(real_time__prior_response=1e7, real_time__horizon_hours=None, **one_price)
    direct = park(real_time__method="direct", **one_price)
    assert np.abs(hourly_kwh(market) - hourly_kwh(direct)).sum() < 0.15 * hourly_kwh(direct).sum()
    assert market.summary["energy_cost"] == pytest.approx(direct.summary["energy_cost"], rel=0.01)
    assert direct.summary["reimbursement"] > 0


def test_more_flexible_owners_pay_less():
    fairness = park(evs__km_spread_pct=0, evs__count=80).fairness
    group = (fairness.device.str.extract(r"(\d+)$")[0].astype(int) - 1) % 4
    assert fairness.paid_per_kwh.groupby(group).mean().is_monotonic_decreasing
    assert fairness.paid_per_kwh.max() <= 1


@pytest.mark.slow
def test_the_learned_response_approaches_the_true_one():
    # Stiff owners never give up everything, so their total response is a straight line.
    stiff = {"evs__response": [10, 30], "real_time__target": "charger", "time__days": 6}
    synthetic = {
        "prices__day_ahead": "synthetic",
        "prices__currency": None,
        "settlement__base_price_per_kwh": 1,
    }
    learning = park(
        evs__km_per_day=100,
        evs__km_spread_pct=0,
        evs__charger_kw=3,
        real_time__spare_hours=0,
        **stiff,
        **synthetic,
    ).learning
    assert learning.response.iloc[0] == pytest.approx(1000)
    assert learning.response.iloc[-1] == pytest.approx(20, rel=0.25)
    assert park(real_time__learn=False, time__days=2).learning.response.tolist() == pytest.approx(
        [1000] * 2
    )


@pytest.mark.parametrize("beyond", [0.5, 3.0])
def test_every_reimbursement_lies_on_its_owners_curve_or_at_the_cap(street, beyond):
    cap = 0.025
    curve = {EVS + "response": [30], EVS + "knee_kw": 2, EVS + "response_beyond": beyond}
    capped = {"day_ahead.method": "price_only", "real_time.price_cap_per_kwh": cap}
    results = run(load_scenario(street, curve | capped))
    paid = results.reductions.merge(results.devices[["device", "aggregator"]]).merge(results.market)
    response = 30 / results.summary["base_price_per_kwh"]
    asked = np.interp(
        paid.reduction_kwh, [0, 2, 102], [0, 2 / response, (2 + 100 / beyond) / response]
    )
    # An owner who has given up all that they can is on the curve's upright end.
    assert paid.price.to_numpy() == pytest.approx(np.clip(asked, paid.clearing_price, cap))
    assert results.summary["capped_kwh"] > 0
    assert (paid.price > paid.clearing_price + 1e-6).any()
    assert results.market.clearing_price.max() <= cap
    assert (paid.price * paid.reduction_kwh).sum() == pytest.approx(
        results.summary["reimbursement"]
    )


@pytest.mark.slow
def test_the_economics_do_not_depend_on_the_step(street):
    hourly, quarterly = (
        run(load_scenario(street, {"time.step_minutes": minutes, "time.days": 2})).summary
        for minutes in (60, 15)
    )
    for key in ("aggregator_profit", "owners_paid", "energy_cost"):
        assert hourly[key] == pytest.approx(quarterly[key], rel=0.04)


@pytest.mark.slow
def test_a_short_horizon_reports_when_its_terminal_condition_gives():
    loose, tight = (
        park(real_time__horizon_hours=3, real_time__terminal_penalty=p) for p in (0.01, 100)
    )
    assert loose.summary["terminal_gap_steps"] > 0
    assert tight.market.terminal_gap_kwh.abs().sum() < loose.market.terminal_gap_kwh.abs().sum() / 2
    assert tight.summary["unmet_kwh"] == loose.summary["unmet_kwh"] == 0


@pytest.mark.slow
def test_the_integer_program_can_clear_a_whole_run():
    pytest.importorskip("pyscipopt", reason="needs the extra `integer`")
    small = {"evs__count": 4, "time__start": "2024-01-16T01:00:00", "time__hours": 3}
    fast, reference = (park(real_time__solver=solver, **small) for solver in ("fast", "integer"))
    assert hourly_kwh(reference) == pytest.approx(hourly_kwh(fast), abs=0.2)
    with pytest.raises(InputError, match="up to 50 EVs"):
        park(real_time__solver="integer", evs__count=51)


@pytest.mark.slow
def test_errands_cut_a_night_into_stays_and_the_car_still_leaves_full(street, audit):
    plain = run(
        load_scenario(
            street, {"real_time.method": "uncontrolled", "day_ahead.method": "price_only"}
        )
    )
    busy = {EVS + "trips_per_day": 3, EVS + "efficiency": 0.9, EVS + "response_spread_pct": 40}
    results = run(load_scenario(street, busy | {"time.step_minutes": 30}))
    assert audit(results.folder, "--limits", "--served") == []
    assert results.sessions.groupby("device").size().max() == 3
    assert results.summary["delivered_kwh"] == pytest.approx(plain.summary["delivered_kwh"] / 0.9)


@pytest.mark.slow
def test_an_owner_who_leaves_without_notice_may_be_short_and_is_counted(street, audit):
    early = {EVS + "leave_early_pct": 50, EVS + "leave_early_hours": 5}
    results = run(load_scenario(street, early))
    assert audit(results.folder, "--limits") == []
    left_early = results.sessions.departure < pd.Timestamp(
        "2024-10-16 04:00", tz="Europe/Copenhagen"
    )
    short = results.sessions.eval("requested_kwh - delivered_kwh > 0.01")
    assert 4 < left_early.sum() < 18
    assert short.any()
    assert not (short & ~left_early).any()
    assert run(load_scenario(street, early | {"forecast.perfect": True})).summary["unmet_kwh"] == 0


@pytest.mark.slow
def test_limits_hold_when_half_of_the_owners_drive_further_than_forecast(shared, audit):
    further = {EVS + "km_surprise_pct": 50, EVS + "surprise_share_pct": 50}
    results = run(load_scenario(shared / "scenarios/european_lv.toml", further))
    assert audit(results.folder, "--limits") == []
    assert results.market.consumed_kwh.sum() == pytest.approx(
        1.25 * results.market.bought_kwh.sum(), rel=0.1
    )


@pytest.mark.slow
def test_a_dso_that_meters_late_misses_violations_unless_it_keeps_a_margin(street, audit):
    late = {"day_ahead.method": "price_only", "real_time.dso_metering": "last_step", "time.days": 2}
    results = run(load_scenario(street, late))
    assert results.summary["violation_steps"] > 0
    assert audit(results.folder) == []
    careful = late | {"real_time.dso_margin_pu": 0.02, "real_time.dso_margin_pct": 10}
    assert run(load_scenario(street, careful)).summary["violation_steps"] == 0

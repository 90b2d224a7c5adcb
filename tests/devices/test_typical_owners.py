"""Owners who plug in on some days."""

from dataclasses import replace
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st

from mosaik_nctc import InputError, Simulation, load_scenario, run
from mosaik_nctc.devices.ev import EVSettings, Owners, roster
from mosaik_nctc.devices.ev.roster import Private
from mosaik_nctc.devices.ev.settings import TYPICAL_HABITS
from mosaik_nctc.devices.ev.typical import TRONDHEIM
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings
from mosaik_nctc.simulation.idle_keys import idle_key_notes
from tests.habits.fit import fit, synthetic
from tests.habits.measures import halves, scores

EVS = "aggregator.north.evs"
NOON = datetime(2024, 10, 15, 12)


def fleet(count, start=NOON, days=1, seed=1, perfect=False, **keys):
    axis = TimeAxis(TimeSettings(start=start, zone="Europe/Oslo", days=days, step_minutes=60))
    around = Surroundings("north", seed, axis, ForecastSettings(perfect=perfect), 1.0)
    return roster(EVSettings(count=count, behaviour="typical", **keys), around), around


def sessions(*arguments, **keys):
    cars, around = fleet(*arguments, **keys)
    axis, trips = around.axis, Private.decode(cars.private).trips(around)
    real = pd.DataFrame(vars(trips.real(axis.start_s, axis.time_s(axis.steps))))
    return real.sort_values(["device", "arrival_s"], ignore_index=True)


@pytest.mark.slow
def test_the_defaults_are_the_fit_to_the_first_half_of_the_log(shared):
    keys, pattern = fit(*halves(shared)[0])
    hidden = ("threshold_kwh", "threshold_spread", "driving_spread", "weekend_odds")
    found = {key: getattr(pattern, key) for key in hidden}
    assert found == pytest.approx({key: getattr(TRONDHEIM, key) for key in hidden}, rel=0.1)
    assert (keys, pattern) == (TYPICAL_HABITS, replace(TRONDHEIM, **found))


@pytest.mark.slow
def test_they_match_the_second_half_within_a_quarter(shared):
    (_, split), (log, end) = halves(shared)
    real, ours = scores(log, end), scores(synthetic(end, end - split, seed=1), end)
    del real["users"], ours["users"]
    assert len(real) == 5
    assert ours == pytest.approx(real, rel=0.25)


@trials(max_examples=15)
@given(
    start=st.sampled_from([datetime(2024, 3, 28), datetime(2024, 10, 24, 12)]),
    seed=st.integers(0, 99),
    charger_kw=st.sampled_from([1.4, 3.7, 22]),
    battery_kwh=st.sampled_from([15, 60]),
    km_per_day=st.sampled_from([1, 30, 70]),
    arrival=st.sampled_from([time(0, 30), time(7), time(19)]),
)
def test_sessions_fit_charger_and_battery_and_never_overlap(start, seed, **keys):
    real = sessions(40, start, 7, seed, **keys)
    hours = (real.departure_s - real.arrival_s) / 3600
    # The spring night lacks an hour, which only a stop has not allowed for.
    whole = (hours > 2) | (start.month == 10)
    assert (real.energy_kwh <= keys["charger_kw"] * hours + 1e-9)[whole].all()
    assert real.energy_kwh.between(1e-9, keys["battery_kwh"] + 1e-9).all()
    assert not (real.arrival_s < real.groupby("device").departure_s.shift()).any()


def test_days_without_a_plug_in_are_made_up_for():
    real = sessions(200, days=100, km_per_day=25, km_spread_pct=0)
    assert real.energy_kwh.sum() / 200 / 100 == pytest.approx(25 * 0.2, rel=0.02)
    dates = real.assign(date=real.arrival_s // 86400).drop_duplicates(["device", "date"])
    gaps = dates.groupby("device").date.diff()
    usual = gaps.groupby(dates.device).transform("median")
    gaps = gaps[usual.between(3, 5)].dropna()
    chance = [(gaps == days).sum() / (gaps >= days).sum() for days in (2, 3, 4, 5)]
    assert chance == sorted(chance)


def test_a_cars_trips_depend_neither_on_the_others_nor_on_the_start():
    few = sessions(30, datetime(2024, 11, 20, 7), 3)
    many = sessions(90, datetime(2024, 9, 1), 90)
    start_s = int(pd.Timestamp("2024-11-20 07:00", tz="Europe/Oslo").timestamp())
    same = many[(many.departure_s > start_s) & (many.arrival_s < start_s + 3 * 86400)]
    pd.testing.assert_frame_equal(few, same[same.device < 30].reset_index(drop=True))


@pytest.mark.parametrize("hour", [0, 12])
def test_a_run_starts_as_a_street_that_has_charged_on_arrival(hour):
    def first_bids(start, step):
        cars, around = fleet(300, start, 3)
        owners, axis = Owners(cars.private, cars.names, around), around.axis
        for now in range(step + 1):
            if now % 24 == 0:
                owners.begin_day(axis.day_of(now))
            bids = owners.bids(now)
            owners.advance(now, bids.target_kw)
        return np.bincount(bids.device, bids.need_kwh, 300)

    found = first_bids(datetime(2024, 10, 17, hour), 0)
    assert np.count_nonzero(found) > 5
    assert found == pytest.approx(first_bids(datetime(2024, 10, 15, hour), 48), abs=1e-6)


def test_a_perfect_forecast_is_the_real_sessions():
    cars, around = fleet(50, perfect=True)
    told = Owners(cars.private, cars.names, around).begin_day(around.axis.day(0))
    real = sessions(50).query(f"arrival_s > {around.axis.start_s}")
    coming = (told.arrival_hours > 0) & (told.arrival_hours < 24)
    assert told.past_days is None
    assert sorted(told.need_kwh[coming]) == sorted(real.energy_kwh)


def finished(scenario):
    simulation = Simulation(scenario)
    while not simulation.done:
        simulation.step()
    return simulation.results()


@pytest.mark.slow
def test_a_shortfall_is_counted_once_and_changes_no_later_session(street):
    keys = {"format": 2, "time.days": 3, "strategy": "uncontrolled"}
    free = finished(load_scenario(street, keys))
    choke = {"real_time.dso_check": True, "grid.flexible_cap_kw": 3}
    choked = finished(load_scenario(street, keys | choke))
    asked = ["device", "arrival", "departure", "requested_kwh"]
    pd.testing.assert_frame_equal(free.sessions[asked], choked.sessions[asked])
    ended = free.sessions.ended
    lost_kwh = (free.sessions.delivered_kwh - choked.sessions.delivered_kwh)[ended].sum()
    assert free.summary["unmet_kwh"] == 0
    assert choked.summary["unmet_kwh"] == pytest.approx(lost_kwh)
    assert lost_kwh > 50


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["day_ahead", "transactive"])
def test_a_negotiated_run_serves_them_alike_on_both_drivers(street, audit, strategy):
    keys = {"format": 2, "time.days": 2, "strategy": strategy, f"{EVS}.v2g_share_pct": 30}
    scenario = load_scenario(street, keys | {"aggregator.south.evs.count": 30})
    results = run(scenario)
    assert audit(results.folder, "--limits", "--served") == []
    pd.testing.assert_frame_equal(results.dispatch, finished(scenario).dispatch)


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(street, tmp_path):
    def stop(done, total):
        if done == 30:
            raise KeyboardInterrupt

    scenario = load_scenario(
        street, {"format": 2, "time.days": 2, "time.start": "2024-10-15T22:00"}
    )
    with pytest.raises(KeyboardInterrupt):
        run(scenario, tmp_path / "out", progress=stop)
    resumed = run(scenario, tmp_path / "out", resume=True)
    pd.testing.assert_frame_equal(resumed.dispatch, finished(scenario).dispatch)


def test_habits_that_are_not_set_follow_the_behaviour(street):
    def habits(scenario):
        evs = scenario.aggregator[0].evs
        return evs.km_per_day, evs.arrival

    daily = load_scenario(street, {f"{EVS}.km_per_day": 70})
    typical = load_scenario(daily, {f"{EVS}.behaviour": "typical"})
    assert habits(typical) == (70, TYPICAL_HABITS["arrival"])
    assert habits(load_scenario(typical, {f"{EVS}.behaviour": "daily"})) == (70, time(17, 30))


@pytest.mark.parametrize("key", ["trips_per_day", "km_surprise_pct"])
def test_a_key_of_daily_owners_is_refused_with_a_cure(street, key):
    keys = {"format": 2, f"{EVS}.{key}": 2}
    with pytest.raises(InputError, match=f'`{key}` has no effect .* add behaviour = "daily"'):
        load_scenario(street, keys)
    assert not idle_key_notes(load_scenario(street, keys | {f"{EVS}.behaviour": "daily"}))


def test_the_errors_of_daily_owners_are_named_as_idle(street):
    scenario = load_scenario(street, {"format": 2, "forecast.ev_time_error_minutes": 10})
    (note,) = idle_key_notes(scenario)
    assert 'behaviour = "daily": forecast.ev_time_error_minutes' in note

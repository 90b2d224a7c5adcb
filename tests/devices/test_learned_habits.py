"""Forecasts from past days, and fleets drawn from a log. The logs written here are synthetic."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import settings as trials
from hypothesis import strategies as st

from mosaik_nctc import InputError, capacity, load_scenario, run
from mosaik_nctc.devices.ev import EVSettings, Owners, roster
from mosaik_nctc.devices.ev.learning import past_days
from mosaik_nctc.devices.ev.recorded import RecordedTrips
from mosaik_nctc.devices.ev.roster import Private
from mosaik_nctc.devices.ev.trip_scenarios import driving
from mosaik_nctc.devices.ev.trips import Sessions
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

TUESDAY = datetime(2024, 10, 15, 12)


def fleet(start=TUESDAY, days=1, **keys):
    axis = TimeAxis(TimeSettings(start=start, zone="Europe/Oslo", days=days, step_minutes=60))
    around = Surroundings("north", 1, axis, ForecastSettings(recorded_evs="past_days"), 1.0)
    return roster(EVSettings(**keys), around), around


def outlook(**keys):
    cars, around = fleet(**keys)
    return Owners(cars.private, cars.names, around).begin_day(around.axis.day(0))


def nights(user, days_ago, kwh, hour=18, hours=13):
    arrivals = [TUESDAY + timedelta(days=-ago, hours=hour - 12) for ago in days_ago]
    return [f"{user},{time},{time + timedelta(hours=hours)},{kwh}" for time in arrivals]


@pytest.fixture
def log(tmp_path):
    def written(rows):
        (path := tmp_path / "log.csv").write_text(
            "\n".join(["ev,arrival,departure,energy_kwh", *rows])
        )
        return str(path)

    return written


def test_the_chance_of_a_plug_in_comes_from_days_of_the_same_kind(log):
    # Of the last seven days, four are like a Tuesday. Friday and Sunday are half so, Saturday not.
    rows = nights("a", [8, 7, 5, 3], 10) + nights("new", [1], 6) + nights("later", [0], 9)
    told = outlook(sessions=log(rows), history_days=7)
    chance = (1 + 1 + 0.3**2) / (4 + 2 * 0.3 + 0.3**2)
    today = told.arrival_hours < 24
    assert told.device[today].tolist() == [0, 2]
    assert told.need_kwh[today] == pytest.approx([10 * chance, 6])
    assert told.arrival_hours[today].tolist() == [6, 6]


def test_the_weekends_of_a_log_move_with_it(log):
    rows = nights("a", range(-7, 40, 7), 10)
    moved = outlook(start=datetime(2025, 2, 1, 12), sessions=log(rows), replay_from="2024-10-15")
    assert moved.encode() == outlook(sessions=log(rows)).encode()


@trials(max_examples=10)
@given(hours=st.integers(0, 72), seed=st.integers(0, 99))
def test_no_session_that_has_not_begun_changes_the_forecast(hours, seed):
    cars, around = fleet(days=5, count=20, behaviour="typical")
    private, axis, rng = Private.decode(cars.private), around.axis, np.random.default_rng(seed)
    trips, now_s = private.trips(around), axis.time_s(hours)
    every = trips.real(now_s - 40 * 86400, now_s + 3 * 86400)
    later_s = now_s + np.r_[1, rng.integers(1, 86400, 19)]
    invented = Sessions(np.arange(20), later_s, later_s + 7200, rng.uniform(1, 50, 20))

    class Otherwise:
        real = Sessions.join([every[every.arrival_s <= now_s], invented]).overlapping

    real, other = (
        past_days(source, private.memory, axis, now_s, now_s + 36 * 3600).encode()
        for source in (trips, Otherwise())
    )
    assert real == other
    assert len(real["device"]) > 100


@pytest.mark.parametrize("future", [nights("a", [0], 50, 12.01), nights("a", [0, -1], 1, 20, 2)])
def test_nor_does_it_change_what_the_aggregator_is_told(log, future):
    past = nights("a", [9, 6, 2], 10)
    usual = outlook(sessions=log(past + nights("a", [0], 10))).encode()
    assert outlook(sessions=log(past + future)).encode() == usual


def test_scenarios_have_a_fleets_real_plug_ins_and_energy():
    cars, around = fleet(count=3000, behaviour="typical")
    axis = around.axis
    told = Owners(cars.private, cars.names, around).begin_day(axis.day(0))
    drawn = driving(told, cars.max_kw, 60, 1.0, scenarios=1)
    real = Private.decode(cars.private).trips(around).real(axis.start_s, axis.time_s(24))
    real = real[real.arrival_s > axis.start_s]
    real_hours = (real.arrival_s - axis.start_s) / 3600
    today = (drawn.arrival_hours > 0) & (drawn.arrival_hours < 24)
    assert today.sum() / drawn.scenarios == pytest.approx(len(real.device), rel=0.08)
    kwh = drawn.need_kwh[today].sum() / drawn.scenarios
    assert kwh == pytest.approx(real.energy_kwh.sum(), rel=0.08)
    assert np.quantile(drawn.arrival_hours[today], [0.1, 0.5, 0.8]) == pytest.approx(
        np.quantile(real_hours, [0.1, 0.5, 0.8]), abs=0.6
    )


@pytest.mark.slow
@pytest.mark.parametrize("past", [[], nights("a", range(1, 9), 7, 17, 1)])
def test_a_car_that_defies_its_habit_takes_the_cheapest_slots(street, log, past):
    keys = {"format": 2, "strategy": "price_only", "aggregator.south.evs.count": 0}
    keys["aggregator.north.evs.sessions"] = log(past + nights("a", [0], 14.8, 17, 14))
    results = run(load_scenario(street, keys))
    price = results.market.groupby("time").day_ahead_price.first().iloc[5:19]
    assert set(results.dispatch.time) == set(price.nsmallest(2).index)


def drawn(path, count, **keys):
    cars, around = fleet(days=3, sessions=path, count=count, **keys)
    axis, trips = around.axis, RecordedTrips(Private.decode(cars.private).log, count, around.axis)
    real = pd.DataFrame(vars(trips.real(axis.start_s, axis.time_s(axis.steps))))
    return real.sort_values(["device", "arrival_s"], ignore_index=True), cars.notes


def test_a_drawn_ev_is_a_users_week_on_the_same_weekdays_at_any_count(log):
    # The kWh tell each session apart. "b" has two Wednesdays whose run lies within its sessions.
    rows = [row for week in range(20) for row in nights("a", [300 + 7 * week], 1 + week)]
    path = log(rows + [row for week in range(4) for row in nights("b", [-1 - 7 * week], 30 + week)])
    every, _ = drawn(path, 20)
    assert sorted(every.energy_kwh) == [*range(2, 20), 31, 32]
    local = pd.to_datetime(every.arrival_s, unit="s", utc=True).dt.tz_convert("Europe/Oslo")
    assert set(local.dt.strftime("%a %H:%M")) == {"Wed 18:00"}
    pd.testing.assert_frame_equal(drawn(path, 7)[0], every[:7])
    assert drawn(path, 0)[0].empty
    assert any("5 EVs repeat another" in note for note in drawn(path, 25)[1])


def test_with_replay_from_the_draws_keep_to_its_season(log):
    path = log([row for week in range(30) for row in nights("a", [7 * week], 1 + week)])
    real, _ = drawn(path, 50, replay_from=(TUESDAY - timedelta(weeks=15)).date())
    assert set(real.energy_kwh) == set(range(12, 21))


@pytest.mark.slow
def test_capacity_draws_more_evs_than_a_log_has(street, log):
    keys = {"aggregator.north.evs.sessions": log(nights("a", range(-30, 30), 20))}
    with pytest.raises(InputError, match=r"north\.evs\.sessions is resampled.*Give `count`"):
        capacity(load_scenario(street, keys))
    # Every drawn car takes 7.4 kW from 18:00, so four fit under the cap.
    keys |= {"aggregator.south.evs": None, "grid.flexible_cap_kw": 30, "grid.v_min_pu": 0.8}
    keys["aggregator.south.pv"] = {"count": 0}
    found = capacity(load_scenario(street, keys), ["uncontrolled"], placements=1, max_count=6)
    assert found.table.evs.tolist() == [4]

"""The time axis against the standard library's clock, mostly around clock changes."""

from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from mosaik_nctc import load_scenario, run
from mosaik_nctc.inputs.replay import Replay
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

# Changes at 02:00, at midnight, in the south, by half an hour, and off the whole hour.
ZONES = (
    "Europe/Copenhagen",
    "America/Los_Angeles",
    "America/Santiago",
    "America/Havana",
    "Australia/Adelaide",
    "Australia/Lord_Howe",
    "Pacific/Chatham",
)
EPOCH = datetime(1970, 1, 1)


def clock(time_s, zone):
    return datetime.fromtimestamp(int(time_s), ZoneInfo(zone)).replace(tzinfo=None)


@cache
def change_dates(zone):
    noons = [datetime(2024, 1, 1, 12, tzinfo=ZoneInfo(zone)) + timedelta(d) for d in range(366)]
    return [b.date() for a, b in pairwise(noons) if a.utcoffset() != b.utcoffset()]


@st.composite
def times(draw):
    zone = draw(st.sampled_from(ZONES))
    day = draw(st.sampled_from(change_dates(zone))) - timedelta(draw(st.integers(1, 2)))
    minutes = 15 * draw(st.integers(0, 95) | st.integers(0, 14))
    start = datetime(day.year, day.month, day.day) + timedelta(minutes=minutes)
    local = start.replace(tzinfo=ZoneInfo(zone))
    assume(local.utcoffset() == local.replace(fold=1).utcoffset())
    length = draw(
        st.tuples(st.just("days"), st.integers(2, 4))
        | st.tuples(st.just("hours"), st.integers(1, 90))
    )
    step = draw(st.sampled_from([5, 15, 30, 60]))
    return TimeSettings(start=start, zone=zone, step_minutes=step, **dict([length]))


@given(times())
def test_days_tile_the_run_and_begin_at_the_clock_time_of_the_start(settings):
    axis = TimeAxis(settings)
    days = [axis.day(index) for index in range(axis.days)]
    assert [step for day in days for step in range(day.first, day.end)] == list(range(axis.steps))
    assert all(axis.day_of(day.first) == axis.day_of(day.end - 1) == day for day in days)
    assert {(day.horizon_end - day.end) * axis.step_hours for day in days} == {12}
    assert axis.days == settings.days or axis.steps * settings.step_minutes == 60 * settings.hours
    for day in days:
        due = (settings.start + timedelta(day.index)).replace(tzinfo=ZoneInfo(settings.zone))
        assert 0 <= axis.time_s(day.first) - due.timestamp() < axis.step_s


@given(times())
def test_every_step_reads_the_local_clock_and_returns_from_it(settings):
    axis = TimeAxis(settings)
    starts_s = axis.starts_s(0, axis.horizon_end)
    clocks = [clock(time_s, settings.zone) for time_s in starts_s]
    hours = axis.clock_hours(starts_s)
    assert hours == pytest.approx([(c - EPOCH) / timedelta(hours=1) for c in clocks], abs=1e-9)
    firsts_s = [c.replace(tzinfo=ZoneInfo(settings.zone), fold=0).timestamp() for c in clocks]
    assert axis.instants_s(hours).tolist() == firsts_s


@given(times())
def test_a_later_habit_is_never_an_earlier_instant(settings):
    axis = TimeAxis(settings)
    hours = (settings.start - EPOCH) / timedelta(hours=1) + np.arange(0, 96, 1 / 12)
    gaps_s = np.diff(axis.instants_s(hours))
    assert gaps_s.min() >= 0 and gaps_s.max() <= 3600 + 300


@given(times(), st.sampled_from(ZONES), st.integers(-900, 900))
def test_a_replay_keeps_every_clock_time_that_exists(settings, zone, days):
    axis = TimeAxis(settings)
    replay = Replay(axis, zone, settings.start.date() + timedelta(days))
    run_s = axis.starts_s(0, axis.steps) + 7
    for now_s, then_s in zip(run_s, replay.to_file(run_s), strict=True):
        wanted = (clock(now_s, settings.zone) + timedelta(days)).replace(
            tzinfo=ZoneInfo(zone), fold=0
        )
        assert then_s == wanted.timestamp() or (
            not days and zone == settings.zone and then_s == now_s
        )


def test_a_start_in_the_repeated_hour_needs_its_offset():
    place = {"zone": "Europe/Copenhagen", "hours": 1}
    with pytest.raises(ValueError, match="skips or repeats"):
        TimeSettings(start="2024-10-27T02:30", **place)
    axis = TimeAxis(TimeSettings(start="2024-10-27T02:30+01:00", **place))
    assert axis.start_s == datetime(2024, 10, 27, 1, 30, tzinfo=UTC).timestamp()


@pytest.mark.slow
@pytest.mark.parametrize(("eve", "hours"), [("2024-03-30", 23), ("2024-10-26", 25)])
def test_a_run_through_a_clock_change_keeps_prices_and_habits(street, audit, tmp_path, eve, hours):
    first = datetime.fromisoformat(f"{eve}T11:00Z") - timedelta(hours=hours == 25)
    rows = [f"{first + timedelta(hours=hour)},{100 + hour}" for hour in range(62)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price [EUR/MWh]", *rows]))  # synthetic
    settings = {
        "time.start": f"{eve}T12:00:00",
        "time.days": 2,
        "prices.day_ahead": tmp_path / "prices.csv",
        "forecast.ev_time_error_minutes": 0,
        "aggregator.*.evs": {
            "count": 2,
            "arrival_spread_minutes": 0,
            "departure_spread_minutes": 0,
        },
    }
    results = run(load_scenario(street, settings))
    market = results.market.query("aggregator == 'north'")
    assert market.time.dt.tz_convert(UTC).tolist() == [
        first + timedelta(hours=hour) for hour in range(hours + 24)
    ]
    assert market.day_ahead_price.to_numpy() == pytest.approx(0.1 + np.arange(hours + 24) / 1e3)
    assert set(results.rounds.time.dt.strftime("%H:%M")) == {"12:00"}
    assert set(results.sessions.arrival.dt.strftime("%H:%M")) == {"17:30"}
    assert set(results.sessions.departure.dt.strftime("%H:%M")) == {"07:00"}
    assert audit(results.folder, "--limits", "--served") == []

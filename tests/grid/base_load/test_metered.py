"""Meter data as base load. The readings written here are synthetic."""

from math import acos, tan

import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.simulation.prepare import prepare

LOADS = ["a", "b", "c", "d", "e1", "e2", "e3"]
ZONE = "Europe/Copenhagen"


def readings(start, end, every="15min"):
    """Mean kW."""
    times = pd.date_range(start, end, freq=every, tz=ZONE, inclusive="left", name="time")
    power_kw = np.random.default_rng(1).uniform(0.2, 3, (len(times), len(LOADS))).round(3)
    return pd.DataFrame(power_kw, times, LOADS)


@pytest.fixture
def metered(street, tmp_path):
    def scenario(table, unit="kW", others=None, **grid):
        path = tmp_path / "meters.csv"
        table.add_suffix(f" [{unit}]").to_csv(path)
        feeder = street.parent / "feeders/controls/Master.dss"
        own = {"feeder": feeder, "base_load": path, **grid}
        own = {f"grid.{key}": value for key, value in own.items()}
        return load_scenario(street, own | {"aggregator.*.evs.count": 2} | (others or {}))

    return scenario


def first_plan(scenario):
    """Steps by loads: the real and the expected kW."""
    axis = TimeAxis(scenario.time)
    with Circuit(scenario.grid) as circuit:
        profiles = Profiles(circuit, axis, scenario.seed)
    end = axis.day(0).horizon_end
    both = profiles.real(0, end), profiles.forecast(0, end, scenario.forecast)
    return [np.array([demand.p_kw for demand in demands]) for demands in both]


@pytest.mark.slow
def test_quarter_hours_of_energy_become_hours_of_power_through_autumn(metered, audit):
    table = readings("2024-10-24", "2024-10-27 12:00")
    scenario = metered(table[LOADS[::-1]] / 4, "kWh", {"time.start": "2024-10-26T12:00:00"})
    results = run(scenario)
    set_kw, set_kvar = (
        results.base_load.pivot(index="time", columns="load", values=v) for v in ("p_kw", "q_kvar")
    )
    assert set_kw.to_numpy() == pytest.approx(table.resample("h").mean()[-25:].to_numpy())
    assert (set_kvar.a / set_kw.a).to_numpy() == pytest.approx(tan(acos(0.93)))
    assert audit(results.folder) == []


def test_the_dso_expects_the_mean_of_earlier_days_and_nothing_of_later_ones(metered):
    table = readings("2024-10-12 12:00", "2024-10-18", "h")
    past_kw = table[:72].to_numpy().reshape(3, 24, -1).mean(0)
    real_kw, expected_kw = first_plan(metered(table))
    assert real_kw == pytest.approx(table[72:108].to_numpy())
    assert expected_kw == pytest.approx(np.concatenate([past_kw, past_kw[:12]]))
    assert np.array_equal(*first_plan(metered(table, others={"forecast.perfect": True})))


def test_without_earlier_days_the_forecast_carries_the_stated_error(metered):
    table = readings("2024-10-15 12:00", "2024-10-16 12:00", "h")
    real_kw, expected_kw = first_plan(scenario := metered(table))
    assert real_kw[24:] == pytest.approx(real_kw[:12])
    assert (expected_kw / real_kw).std() == pytest.approx(0.2, abs=0.03)
    assert any("error of 20%" in note for note in prepare(scenario).about["assumptions"])
    with pytest.raises(InputError, match="would know the readings to come"):
        prepare(metered(table, others={"forecast.base_load_error_pct": 0}))


@pytest.mark.parametrize(
    ("recorded", "start", "rows"),
    [
        ("2020-01-14", "2024-03-30", [0, 1, 3]),
        ("2020-01-14", "2024-10-26", [0, 1, 2, 2, 3]),
        ("2020-03-28", "2024-01-13", [0, 1, 2, 2, 3]),
        ("2020-10-24", "2024-01-13", [0, 1, 2, 4]),
    ],
)
def test_replayed_readings_keep_their_clock_times(metered, recorded, start, rows):
    midnight = pd.Timestamp(recorded) + pd.Timedelta(days=1)
    table = readings(recorded, midnight + pd.Timedelta(days=1), "h")
    others = {"time.start": f"{start}T12:00:00"}
    real_kw, _ = first_plan(metered(table, others=others, base_load_replay_from=recorded))
    assert real_kw[12 : 12 + len(rows)] == pytest.approx(table[24:].to_numpy()[rows])


@pytest.mark.parametrize(("fate", "kw"), [("zero", 0), ("feeder", 5)])
def test_a_load_without_a_meter_draws_what_the_scenario_says(metered, fate, kw):
    table = readings("2024-10-15", "2024-10-17", "h").rename(columns={"b": "Sum of all"})
    real_kw, _ = first_plan(
        metered(table, unmetered_loads=fate, ignore_meters=["SUM*"], load_scale=2)
    )
    assert real_kw == pytest.approx(2 * table.assign(b=kw)[LOADS][12:].to_numpy())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: t.rename(columns={"e1": "e11"}), "readings of 'e11'.*Did you mean 'e1'"),
        (lambda t: t.drop(columns="d"), "no readings of 1 load: 'd'.*unmetered_loads"),
        (lambda t: t.drop(t.index[81:86]), "from 2024-10-15 20:00 to 2024-10-15 22:00"),
        (lambda t: t.assign(c=t.c.drop(t.index[81])), "(?s)20:00 to 2024-10-15 21:00.*first 'c'"),
        (lambda t: t[:100], "(?s)2024-10-16 01:00 to 2024-10-16 12:00.*covers 2024-10-15 00:00"),
    ],
)
def test_readings_that_do_not_fit_the_feeder_or_the_run_are_refused(metered, spoil, message):
    with pytest.raises(InputError, match=message):
        prepare(metered(spoil(readings("2024-10-15", "2024-10-17"))))

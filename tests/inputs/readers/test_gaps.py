"""Filling short gaps. The files written here are synthetic."""

import re
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc import Simulation, load_scenario
from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.notes import Notes, alterations
from mosaik_nctc.inputs.prices import PriceSettings, load_prices
from mosaik_nctc.inputs.readers.meters import MeterFormat, read_meters
from mosaik_nctc.inputs.readers.prices import PriceFormat, read_prices
from mosaik_nctc.inputs.readers.weather import read_weather
from mosaik_nctc.inputs.readers.weather_columns import WeatherFormat
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings

START = 1728820800  # 2024-10-13 12:00 UTC


def quarters(write, header, *rows):
    return write(f"time,{header}", *(f"{START + 900 * i},{r}" for i, r in enumerate(rows) if r))


@given(lost=st.sets(st.integers(2, 18)), most=st.integers(1, 4))
def test_a_ramp_is_restored_in_gaps_up_to_the_limit_and_in_no_others(write, lost, most):
    path = quarters(write, "EUR/kWh", *(None if i in lost else str(i) for i in range(20)))
    series = read_prices(path, layout=PriceFormat(fill_gaps_minutes=15 * most, step_minutes=15))
    pattern = "".join("x" if i in lost else "." for i in range(20))
    left = re.sub("x+", lambda gap: gap[0] if len(gap[0]) > most else "f" * len(gap[0]), pattern)
    kept = [i for i, mark in enumerate(left) if mark != "x"]
    assert series.start_s.tolist() == [START + 900 * i for i in kept]
    assert series.price_per_kwh == pytest.approx(kept)
    counts = re.findall(r"Filled (\d+) values? in (\d+) gap", " ".join(series.notes))
    gaps = len(re.findall("f+", left))
    assert counts == ([(str(left.count("f")), str(gaps))] if gaps else [])


def test_an_empty_cell_is_filled_and_its_neighbours_keep_their_readings(write):
    path = quarters(write, "a [kW],b [kW]", "1,2", "9,", "1,4", "1,")
    meters = read_meters(path, layout=MeterFormat(fill_gaps_minutes=15))
    assert meters.p_kw.tolist() == [[1, 2], [9, 3], [1, 4]]


def test_a_register_keeps_its_total_across_a_filled_gap(write):
    path = quarters(write, "a [kWh]", "10", "11", None, None, "17")
    meters = read_meters(path, layout=MeterFormat(fill_gaps_minutes=30, cumulative=True))
    assert meters.p_kw[:, 0] == pytest.approx([4, 8, 8, 8])


def test_a_missing_temperature_leaves_its_irradiance(write):
    path = quarters(write, "temp,poa", "10,100", ",500", "12,100")
    record = read_weather(path, layout=WeatherFormat(fill_gaps_minutes=15))
    assert record.temperature_c.tolist() == [10, 11, 12]
    assert record.light_w_m2["plane"].tolist() == [100, 500, 100]


@pytest.mark.parametrize("start", ["2024-10-26T12:00", "2025-03-29T12:00"])
def test_the_setting_that_a_gap_names_fills_it(shared, start):
    file = str(shared / "data/prices/belgium_day_ahead.csv")
    time = TimeSettings(start=datetime.fromisoformat(start), zone="Europe/Brussels", days=2)
    with pytest.raises(InputError, match=r"day_ahead_format\.fill_gaps_minutes") as refusal:
        load_prices(PriceSettings(day_ahead=file), TimeAxis(time), 1, Notes())
    layout = {"fill_gaps_minutes": int(re.search(r"minutes = (\d+)", str(refusal.value))[1])}
    settings, notes = PriceSettings(day_ahead=file, day_ahead_format=layout), Notes()
    assert np.isfinite(load_prices(settings, TimeAxis(time), 1, notes).day_ahead).all()
    assert "Filled" in " ".join(alterations(notes.read))


@pytest.mark.slow
def test_a_run_takes_the_cures_that_its_refusals_name(write, street):
    rows = [f"{START + 3600 * hour},{hour % 5}" for hour in range(120) if hour != 50]
    keys = {
        "time.step_minutes": 60,
        "grid.base_load": str(write("time,m1 [kW]", *rows, name="meter.csv")),
        "grid.unmetered_loads": "zero",
        "weather.file": str(write("time,temp,poa", *(f"{row},0" for row in rows))),
        "aggregator.north.pv": {"count": 1},
    }
    cures = {
        "grid.base_load_format.rename": {"m1": "house1"},
        "grid.base_load_format.fill_gaps_minutes": 60,
        "weather.format.fill_gaps_minutes": 60,
    }
    for name in cures:
        others = {key: value for key, value in cures.items() if key != name}
        with pytest.raises(InputError, match=name):
            Simulation(load_scenario(street, keys | others))
    assert not Simulation(load_scenario(street, keys | cures)).done

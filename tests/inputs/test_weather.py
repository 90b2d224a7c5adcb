import io
import json
import re
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import pandas as pd
import pvlib
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.readers.weather import read_weather
from mosaik_nctc.inputs.readers.weather_columns import WeatherFormat
from mosaik_nctc.inputs.sun_check import check_sun
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings
from mosaik_nctc.inputs.weather import WeatherSettings, load_weather

LEGEND = "\nT2m: 2-m air temperature (degree Celsius)\n\nPVGIS (c) European Union, 2001-2025\n"


def weather(start, zone="UTC", days=1, step_minutes=60, seed=1, notes=None, file=None, **keys):
    start = datetime.fromisoformat(start)
    axis = TimeAxis(TimeSettings(start=start, zone=zone, days=days, step_minutes=step_minutes))
    settings = WeatherSettings(file=file and str(file), **keys)
    return load_weather(settings, axis, seed, notes or Notes())


@pytest.fixture
def croatia(shared):
    return shared / "data/weather/pvgis_croatia_2023.csv"


@pytest.fixture(scope="module")
def greensboro():
    """NREL's typical year for 36.1 N 79.95 W, as pvlib ships and reads it. Hours end."""
    file = f"{pvlib.__path__[0]}/data/723170TYA.CSV"
    return pvlib.iotools.read_tmy3(file, coerce_year=2001)[0]


def epw(path, year, place="Greensboro,NC,USA,TMY3,723170", offset=-5, remark="", shift_hours=0):
    head = [
        f"LOCATION,{place},36.1,-79.95,{offset},273",
        "DESIGN CONDITIONS,0",
        f"COMMENTS 2,{remark}",
    ]
    rows = year[["temp_air", "ghi", "dni", "dhi"]].to_numpy()
    starts = pd.date_range("2001-01-01", periods=8760, freq="h")
    lines = [
        f"19{t:%m},{t.month},{t.day},{t.hour + 1},60,?,{air},0,0,0,0,0,0,{ghi},{dni},{dhi},0"
        for t, (air, ghi, dni, dhi) in zip(starts, np.roll(rows, shift_hours, axis=0), strict=True)
    ]
    path.write_text("\n".join([*head, "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31", *lines]))
    return path


def test_a_year_yields_what_pvgis_computes_for_the_same_roof(croatia):
    own, published = weather("2023-01-01", days=365, file=croatia), pd.read_csv(croatia)
    assert own.irradiance_w_m2[:8760].sum() == pytest.approx(published["G(i)"].sum())
    # In dim light at 25 °C, the file's P over its G(i) shows a plant of 2.5 MW less 14%.
    assert own.pv_yield[:8760].sum() == pytest.approx(published.P.sum() / 2.5e6, rel=0.03)


def test_a_replayed_winter_day_keeps_its_sun_in_summer_time(croatia):
    own = weather(
        "2024-10-15T12:00", "Europe/Copenhagen", 1, 10, file=croatia, replay_from=date(2023, 2, 6)
    )
    row = pd.read_csv(croatia, index_col="time").loc["20230206:1110"]
    # 11:10 UTC is 13:10 on the clock, and the value holds from 12:40 to 13:40.
    assert own.irradiance_w_m2[4:10] == pytest.approx(row["G(i)"])
    assert own.temperature_c[7] == row.T2m
    assert own.irradiance_w_m2[3] != row["G(i)"] != own.irradiance_w_m2[10]


def test_a_file_of_another_year_is_not_played_unasked(croatia):
    with pytest.raises(InputError, match=r"(?s)no weather from 2024-10-15 00:00 UTC.*replay_from"):
        weather("2024-10-15", file=croatia)


def test_pvgis_reads_the_same_with_a_preamble_in_components_and_as_json(croatia, tmp_path):
    table = pd.read_csv(croatia).head(72)
    parts = table.assign(**dict.fromkeys(("Gb(i)", "Gd(i)", "Gr(i)"), table["G(i)"] / 3))
    head = "Latitude (decimal degrees):\t43.907\nLongitude (decimal degrees):\t15.695\n\n"
    head += "Slope: 30 deg. (optimum)\nAzimuth: -10 deg. \n"
    (tmp_path / "a.csv").write_text(head + parts.drop(columns="G(i)").to_csv(index=False) + LEGEND)
    plane = {"slope": {"value": 30, "optimal": True}, "azimuth": {"optimal": False, "value": -10}}
    document = {"inputs": {"fixed": plane}, "outputs": {"hourly": table.to_dict("records")}}
    (tmp_path / "a.json").write_text(json.dumps(document))
    bare = weather("2023-01-01", file=croatia)
    for name in ("a.csv", "a.json"):
        own = weather("2023-01-01", file=tmp_path / name, tilt_deg=30, azimuth_deg=170)
        assert own.pv_yield == pytest.approx(bare.pv_yield)
        with pytest.raises(InputError, match=r"Remove weather\.tilt_deg"):
            weather("2023-01-01", file=tmp_path / name, tilt_deg=45)


def test_a_flat_roof_gets_the_measured_horizontal_irradiance(greensboro, tmp_path):
    """Beam times the sun's height plus diffuse is the global value only if the hour is right."""
    file = epw(tmp_path / "a.epw", greensboro)
    own = weather("2023-01-01", "Etc/GMT+5", 365, file=file, tilt_deg=0)
    assert own.temperature_c[:8760] == pytest.approx(greensboro.temp_air.to_numpy())
    assert np.abs(own.irradiance_w_m2[:8760] - greensboro.ghi.to_numpy()).mean() < 2


def test_an_east_roof_has_the_morning(greensboro, tmp_path):
    file = epw(tmp_path / "a.epw", greensboro)
    own = weather("2023-06-01", "Etc/GMT+5", 30, file=file, tilt_deg=90, azimuth_deg=90)
    by_hour = own.irradiance_w_m2[:720].reshape(30, 24).mean(axis=0)
    assert by_hour.argmax() in (7, 8)


def test_a_typical_year_wraps_and_has_a_leap_day(greensboro, tmp_path):
    file, air = epw(tmp_path / "a.epw", greensboro), greensboro.temp_air.to_numpy()
    own = weather("2023-12-31", "America/New_York", 62, file=file).temperature_c
    assert own[:48] == pytest.approx(np.r_[air[-24:], air[:24]])
    assert own[60 * 24 + 12] == own[59 * 24 + 12] == air[58 * 24 + 12]
    assert own[61 * 24 + 12] == air[59 * 24 + 12]


@pytest.mark.slow
def test_pvgis_typical_years_are_in_utc_even_as_epw(greensboro, tmp_path):
    expected = weather("2023-06-01", "America/New_York", file=epw(tmp_path / "a.epw", greensboro))
    remark = "Irradiance Time Offset (h):-0.5"
    epw(tmp_path / "b.epw", greensboro, "unknown,-,unknown,ECMWF/ERA,unknown", -5, remark, 5)
    rows = np.roll(greensboro[["temp_air", "ghi", "dni", "dhi"]].to_numpy(), 5, axis=0)
    table = pd.DataFrame(rows, columns=["T2m", "G(h)", "Gb(n)", "Gd(h)"])
    hours = pd.date_range("2001-01-01", periods=8760, freq="h")
    table.insert(0, "time(UTC)", [f"{2020 - 4 * (t.month % 3)}{t:%m%d:%H%M}" for t in hours])
    head = "Latitude (decimal degrees): 36.1\nLongitude (decimal degrees): -79.95\n"
    head += "Irradiance Time Offset (h): 0.5\nmonth,year\n1,2016\n2,2012\n"
    (tmp_path / "c.csv").write_text(head + table.to_csv(index=False) + LEGEND)
    site = {"latitude": 36.1, "longitude": -79.95, "irradiance_time_offset": 0.5}
    outputs = {"months_selected": [{"month": 1}], "tmy_hourly": table.to_dict("records")}
    (tmp_path / "d.json").write_text(json.dumps({"inputs": {"location": site}, "outputs": outputs}))
    for name in ("b.epw", "c.csv", "d.json"):
        own = weather("2023-06-01", "America/New_York", file=tmp_path / name)
        assert own.pv_yield == pytest.approx(expected.pv_yield), name


def test_faraway_weather_is_moved_to_the_local_noon(greensboro, tmp_path):
    notes = Notes()
    own = weather(
        "2023-06-01", "Europe/Oslo", 30, notes=notes, file=epw(tmp_path / "a", greensboro)
    )
    assert own.irradiance_w_m2[:720].reshape(30, 24).mean(axis=0).argmax() in (12, 13)
    assert "moved by -6 hours" in " ".join(notes.assumed)


def test_a_table_on_the_wrong_clock_is_refused(greensboro, tmp_path):
    file = tmp_path / "a.csv"
    greensboro[["temp_air", "ghi"]].tz_localize(None).to_csv(file, index_label="time")
    site = {"file": file, "latitude": 36.1, "longitude": -79.95, "tilt_deg": 0}
    with pytest.raises(InputError, match="would fit the sun 1 h earlier"):
        weather("2001-06-01", "Etc/GMT+5", **site)
    own = weather("2001-06-01", "Etc/GMT+5", format={"stamp": "end"}, **site)
    assert own.irradiance_w_m2[12] == pytest.approx(greensboro.ghi["2001-06-01 13:00"])


def cuts(record, days, late_h):
    """Stretches of a typical year, as if their times were late."""
    for first in range(0, 8760 - 24 * days, 24 * 7):
        rows = slice(first, first + 24 * days)
        yield replace(
            record,
            start_s=record.start_s[rows] + 3600 * late_h,
            end_s=record.end_s[rows] + 3600 * late_h,
            light_w_m2={"ghi": record.light_w_m2["ghi"][rows]},
        )


@pytest.fixture(scope="module")
def sand_point():
    """Alaska's cloudy coast."""
    return read_weather(f"{pvlib.__path__[0]}/data/703165TY.csv")


@pytest.mark.parametrize("late_h", [0, 1, -1, 5])
def test_an_hour_never_passes_in_silence_and_no_right_file_is_refused(sand_point, late_h):
    outcomes = []
    for cut in cuts(sand_point, 3, late_h):
        try:
            outcomes.append("told" if check_sun("a", cut, 55.317, -160.517) else "passed")
        except InputError as error:
            outcomes.append(re.search(r"\d h \w+", str(error))[0])
    right = {0: "passed", 1: "1 h earlier", -1: "1 h later", 5: "5 h earlier"}[late_h]
    assert set(outcomes) <= {right, "told"}
    assert outcomes.count(right) > 0.9 * len(outcomes)


def test_a_clock_that_is_wrong_only_in_summer_is_refused(sand_point):
    late_s = 3600 * (np.abs(np.arange(8760) - 4700) < 2500)
    light = np.interp(sand_point.start_s - late_s, sand_point.start_s, sand_point.light_w_m2["ghi"])
    with pytest.raises(InputError, match="1 h earlier"):
        check_sun("a", replace(sand_point, light_w_m2={"ghi": light}), 55.317, -160.517)


@pytest.mark.parametrize("half_day_h", [3, 6, 9])
def test_a_drawn_day_of_the_wrong_length_is_still_on_time(sand_point, half_day_h):
    cut = next(cuts(sand_point, 3, 0))
    solar_h = ((cut.start_s + 1800) / 3600 - 160.517 / 15) % 24
    light = np.maximum(600 * (1 - np.abs(solar_h - 12.1) / half_day_h), 0)
    assert check_sun("a", replace(cut, light_w_m2={"ghi": light}), 55.317, -160.517) == []


def test_a_run_says_what_it_assumed_of_times_that_the_sun_cannot_confirm(tmp_path):
    notes = Notes()
    weather("2024-06-01", notes=notes, file=plain(tmp_path / "a"))
    assert "taken as the starts of their intervals, though without a place" in notes.assumed[0]
    assert "Set weather.format.stamp if" in notes.assumed[0]


def plain(path, header="time,temperature [°F],poa [kW/m2]", without=(), cold=50):
    rows = [f"2024-06-01T{h:02}:00Z,{cold + 1.8 * h},{0.5 * (h == 12)}" for h in range(24)]
    path.write_text(
        "\n".join([header, *(r for h, r in enumerate(rows) if h not in without)]), "utf-8"
    )
    return path


def test_a_plain_table_is_converted_and_its_last_day_repeats(tmp_path):
    notes = Notes()
    own = weather("2024-06-01", notes=notes, file=plain(tmp_path / "a"), temperature_shift_k=-2)
    assert own.temperature_c == pytest.approx(8 + np.arange(36) % 24)
    cell_c = 20 + 500 / (25 + 6.84)
    assert own.pv_yield[12] == pytest.approx(0.5 * (1 - 0.004 * (cell_c - 25)) * 0.86)
    assert "last day repeats" in notes.assumed[-1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"without": (5, 6)},
            r"(?s)from 2024-06-01 05:00 UTC to 2024-06-01 07:00 UTC.*fill the gap",
        ),
        ({"header": "time,temp,poa", "cold": 80}, "line 2, column 'temp'.*no air temperature"),
        ({"header": "time,temp_f,irradiance"}, "Set irradiance_on"),
        ({"header": "time,temp_f,ghi [kW/m2]"}, r"Set weather\.latitude"),
        ({"header": "time,temp_f,ghi"}, "too dim"),
        ({"header": "time,temp_f,wind"}, "Set irradiance_column"),
    ],
)
def test_what_a_table_leaves_open_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        weather("2024-06-01", file=plain(tmp_path / "a", **changes))


def test_an_epw_mark_for_a_missing_value_is_a_gap(greensboro, tmp_path):
    year = greensboro.copy()
    year.loc["2001-06-01 13:00", "ghi"] = 9999
    with pytest.raises(InputError, match="from 2001-06-01 17:00 UTC to 2001-06-01 18:00 UTC"):
        weather("2023-06-01", "America/New_York", file=epw(tmp_path / "a.epw", year))


def test_what_read_prints_is_the_same_weather(croatia, command, tmp_path):
    status, printed, _ = command("read", "weather", croatia)
    assert status == 0
    assert list(pd.read_csv(io.StringIO(printed)).temperature_c) == list(pd.read_csv(croatia).T2m)
    (tmp_path / "a.csv").write_text(printed)
    again = weather("2023-05-01", file=tmp_path / "a.csv")
    assert again.pv_yield == pytest.approx(weather("2023-05-01", file=croatia).pv_yield)


def test_a_longer_synthetic_run_keeps_its_earlier_days():
    notes = Notes()
    short, long = (weather("2024-03-30", "Europe/Oslo", days, notes=notes) for days in (2, 9))
    assert np.array_equal(short.pv_yield, long.pv_yield[: len(short.pv_yield)])
    assert np.array_equal(short.temperature_c, long.temperature_c[: len(short.pv_yield)])
    assert not np.allclose(short.pv_yield, weather("2024-03-30", "Europe/Oslo", 2, seed=2).pv_yield)
    assert "synthetic" in notes.assumed[0]


def test_a_synthetic_year_is_near_a_measured_one(greensboro):
    own = weather("2023-01-01", "Etc/GMT+5", 365, latitude=36.1, tilt_deg=0)
    assert own.irradiance_w_m2[:8760].sum() == pytest.approx(greensboro.ghi.sum(), rel=0.15)
    assert own.temperature_c.mean() == pytest.approx(greensboro.temp_air.mean(), abs=3.5)


def test_the_southern_summer_is_in_january_with_the_sun_in_the_north():
    january, july = (
        weather(day, "Australia/Melbourne", 14, latitude=-37.8, cloudiness=0)
        for day in ("2024-01-10", "2024-07-10")
    )
    assert january.temperature_c.mean() > july.temperature_c.mean() + 8
    assert july.irradiance_w_m2[:24].argmax() in (11, 12)
    assert july.irradiance_w_m2.max() > 700


def two_hours(tmp_path, *head, values="41,0.5", **layout):
    file = tmp_path / "weather.csv"
    rows = [f"2024-01-01 {hour}:00Z,{values}" for hour in (12, 13)]
    file.write_text("\n".join([*head, *rows]), encoding="utf-8")
    return read_weather(file, layout=WeatherFormat(**layout))


@pytest.mark.parametrize(
    ("heading", "celsius"),
    [
        *((name, 5) for name in ("TempF", "tmpf", "temperatureFahrenheit", "Temp (ºF)")),
        *((name, 5) for name in ("Temp (°F) mean", "temp_f", "air degF", "Air [℉]")),
        *((name, 41) for name in ("Temp [°C] mast F", "temp roof", "temp park", "temp (F1)")),
    ],
)
def test_the_temperatures_scale_counts_wherever_the_header_has_it(tmp_path, heading, celsius):
    record = two_hours(tmp_path, f"time,{heading},ghi", temperature_column=heading)
    assert record.temperature_c == pytest.approx([celsius] * 2)


def test_units_count_in_a_row_of_their_own_and_before_other_words(tmp_path):
    below = two_hours(tmp_path, "time,temp,poa", ",°F,kW/m²")
    assert (below.temperature_c[0], below.light_w_m2["plane"][0]) == (pytest.approx(5), 500)
    name = "sun (kW/m2) mean"
    inside = two_hours(tmp_path, f"time,temp,{name}", irradiance_column=name, irradiance_on="roof")
    assert inside.light_w_m2["plane"][0] == 500


@pytest.mark.parametrize(
    ("title", "place"),
    [
        ("Latitude: 33.4° S Longitude: 70.7W", (-33.4, -70.7)),
        ("Latitude: -33.4 south Longitude: 151.2 E", (-33.4, 151.2)),
        ("Latitude: 55.7 Station 4 Longitude: 12.5 Weather", (55.7, 12.5)),
    ],
)
def test_south_and_west_are_negative(tmp_path, title, place):
    record = two_hours(tmp_path, title, "time,temp,ghi")
    assert (record.latitude, record.longitude) == place

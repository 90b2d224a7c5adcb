"""What a file does not settle is said, with a cure that works. All files here are synthetic."""

import pandas as pd
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.notes import ASSUMED, Notes
from mosaik_nctc.inputs.readers.meters import MeterFormat, read_meters

T0, T1 = "2024-07-15T00:00Z", "2024-07-15T01:00Z"
EUROS = {"currency": "EUR", "unit": "per_mwh"}
FLAT = {"irradiance_on": "horizontal"}


def hours(header, row):
    return [f"time,{header}", f"{T0},{row}", f"{T1},{row}"]


def starting(*clocks, header="time"):
    return [f"{header},EUR/kWh", *(f"2024-07-15T{clock}Z,1" for clock in clocks)]


# The kind, the lines, the settings, and the one that settles the guess.
GUESSES = [
    ("prices", starting("00:05", "00:10"), {}, {"stamp": "end"}),
    ("prices", starting("01:00", "02:00"), {}, {"stamp": "start"}),
    ("prices", hours("DK1 volume (MWh)", "9"), EUROS, {"price_column": "DK1 volume (MWh)"}),
    ("prices", hours("FR EUR/MWh,ES EUR/MWh", "1,2"), {}, {"price_column": "ES EUR/MWh"}),
    ("load", hours("house_kw,roof_kw", "1,2"), {}, {"value_column": "house_kw"}),
    ("sessions", ["tag,start,end,kWh", f"a,{T0},{T1},1"], {}, {"ev_column": "tag"}),
]


@pytest.mark.parametrize(("kind", "lines", "settings", "cure"), GUESSES)
def test_a_guess_names_the_setting_that_settles_it(understood, write, kind, lines, settings, cure):
    notes = understood(kind, write(*lines), **settings)[1]
    assert notes.count(ASSUMED) == 1
    assert f"If not, set {next(iter(cure))}" in notes
    assert ASSUMED not in understood(kind, write(*lines), **settings | cure)[1]


@pytest.mark.parametrize(
    ("kind", "lines", "settings"),
    [
        ("prices", starting("00:00", "01:00"), {}),
        ("prices", starting("22:00", "22:15"), {}),
        ("prices", starting("22:00", "23:00", header="start"), {}),
        ("prices", hours("DK1,DK2", "1,2"), EUROS | {"area": "DK2"}),
        ("load", hours("house1_kw,house2_kw", "1,2"), {}),
        ("load", ["time,kWh", f"{T1},1", "2024-07-15T02:00Z,2"], {"cumulative": True}),
        ("weather", hours("temperature_c,ghi", "9,0"), {}),
        ("weather", hours("t2m,radiation [J/cm2]", "9,0"), FLAT),
    ],
)
def test_a_file_that_settles_everything_needs_no_guess(understood, write, kind, lines, settings):
    assert ASSUMED not in understood(kind, write(*lines), **settings)[1]


def test_weather_without_units_says_which_were_taken(understood, write):
    notes = understood("weather", write(*hours("temp,radiation", "41,90")), **FLAT)[1]
    assert "Assumed that 'temp' is in °C" in notes
    assert "Assumed that 'radiation' is in W/m²" in notes
    cured = write(*hours("temp [°F],radiation [J/cm2]", "41,90"))
    rows, notes = understood("weather", cured, **FLAT)
    assert rows[0].endswith(" 5 250")
    assert ASSUMED not in notes


def test_a_run_is_told_that_a_file_was_put_on_its_clock(write):
    path = write("time,a_kw", "2024-07-15 00:00,1", "2024-07-15 01:00,1")

    def told(**settings):
        meters = read_meters(path, zone="Europe/Oslo", layout=MeterFormat(**settings), matched=True)
        notes = Notes()
        notes.add_read(path, meters.notes)
        return notes.assumed

    assert told() == [
        "table.csv: Assumed that the times are on the scenario's clock, Europe/Oslo. "
        "If not, set zone."
    ]
    assert told(zone="UTC") == []


@pytest.mark.parametrize(("area", "price"), [("DK1", 2), ("NO1", 3), ("Oslo", 3), ("NO2", 4)])
def test_an_area_is_found_beside_a_column_that_looks_like_a_price(understood, write, area, price):
    path = write("Prices in EUR/MWh", *hours("System price,DK1,Oslo,Kr.sand", "1,2,3,4"))
    assert understood("prices", path, area=area)[0][0] == f"2024-07-15T00:00 0.00{price}"


def test_a_spoilt_first_cell_does_not_put_another_column_in_its_place(understood, write):
    path = write("time,System price,DK1", f"{T0},1,#DIV/0!", f"{T1},1,2")
    with pytest.raises(InputError, match="line 2, column 'DK1'"):
        understood("prices", path, area="DK1", **EUROS)


def test_an_hour_and_its_quarter_follow_the_clock_through_the_autumn_change(understood, write):
    times = pd.date_range("2024-11-03", periods=100, freq="15min", tz="America/Chicago")
    lines = (f"{t:%F},{t.hour + 1},{t.minute // 15 + 1},{n}" for n, t in enumerate(times))
    path = write("Date,Hour,Interval,USD/kWh", *lines)
    assert understood("prices", path, zone="America/Chicago")[0] == [
        f"{t:%FT%R} {n}" for n, t in enumerate(times.tz_convert("UTC"))
    ]


def test_a_tariffs_period_is_no_part_of_the_hour(understood, write):
    lines = (f"2024-07-15,{hour},{hour // 12 + 1},1" for hour in range(24))
    rows = understood("prices", write("Date,Hour,Period,EUR/kWh", *lines), zone="UTC")[0]
    assert rows == [f"2024-07-15T{hour:02}:00 1" for hour in range(24)]


def test_a_column_of_days_gives_way_to_one_with_their_times(understood, write):
    path = write("Datum,Datum_Startuur,a_kwh", f"2024-07-15,{T0},1", f"2024-07-15,{T1},2")
    assert understood("load", path)[0] == ["2024-07-15T00:00 a 1", "2024-07-15T01:00 a 2"]


def test_an_empty_row_between_the_steps_does_not_raise_the_power(understood, write):
    lines = [f"2024-07-15 {clock}Z,1" for clock in ("00:00", "00:30", "01:00", "01:30")]
    path = write("time,a_kwh", *lines[:2], "2024-07-15 00:37:27Z,Null", *lines[2:])
    rows, notes = understood("load", path)
    assert [row.split()[-1] for row in rows] == ["2"] * 4
    assert "gap" not in notes


def test_a_row_given_twice_does_not_hide_the_column_of_meters(understood, write):
    rows = [f"{site},{time},{ord(site)}" for site in "AB" for time in (T0, T1)]
    with pytest.raises(InputError, match=r"Set load_column .* 'site'"):
        understood("load", write("site,time,kWh", *rows, rows[0]))


def test_a_reports_last_line_is_no_row(understood, write):
    path = write("kind,name,time,EUR/kWh", f"D,a,{T0},1", f"D,a,{T1},2", "C,END OF REPORT,4")
    assert understood("prices", path)[0] == ["2024-07-15T00:00 1", "2024-07-15T01:00 2"]


def test_a_year_without_its_century_is_read_but_the_year_one_is_not(understood, write):
    stay = "ev,start,end,kWh\na,{0}-11-18 15:00Z,{0}-11-18 17:00Z,7"
    rows = understood("sessions", write(stay.format("0014")))[0]
    assert rows == ["a 2014-11-18T15:00 2014-11-18T17:00 7"]
    with pytest.raises(InputError, match="between 1900 and 2199"):
        understood("sessions", write(stay.format("0001")))


def test_hours_at_minute_30_are_centred_and_minus_99_is_a_gap(understood, write):
    lines = (f"2024;7;15;{hour};30;500;{air}" for hour, air in ((10, 9), (11, -99), (12, 8)))
    path = write("Year;Month;Day;Hour;Minute;GHI;Tamb", *lines)
    assert understood("weather", path, zone="UTC")[0] == [
        "2024-07-15T10:00 2024-07-15T11:00 9 500",
        "2024-07-15T12:00 2024-07-15T13:00 8 500",
    ]

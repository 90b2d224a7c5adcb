"""Siblings of the downloads, above all across clock changes. All files here are synthetic."""

import json

import numpy as np
import pandas as pd
import pvlib
import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.prices import PriceFormat, read_prices
from mosaik_nctc.inputs.readers.weather import read_weather

ZONE = "Europe/Berlin"


def days_around(change, minutes):
    first = pd.Timestamp(change) - pd.Timedelta(days=1)
    last = first + pd.Timedelta(days=3)
    return pd.date_range(first, last, freq=f"{minutes}min", tz=ZONE, inclusive="left")


def number(starts, t):
    """Of the interval in its day, from 1."""
    return (t - t.normalize()) // (starts[1] - starts[0]) + 1


def old_clock_end(starts, t):
    return t.tz_localize(None) + (starts[1] - starts[0])


SHAPES = {
    "Year;Month;Day;Hour;Minute": lambda s, t, e: f"{t.year};{t.month};{t.day};{t.hour};{t.minute}",
    "date;hour;minute": lambda s, t, e: f"{t:%Y%m%d};{t.hour};{t.minute}",
    "Fecha;Periodo": lambda s, t, e: f"{t:%d/%m/%Y};{number(s, t)}",
    "From (date);From (time);Until (date);Until (time)": lambda s, t, e: (
        f"{t:%d-%m-%Y;%H:%M:%S};{e:%d-%m-%Y;%H:%M:%S}"
    ),
    "period": lambda s, t, e: f"{t:%Y-%m-%d %H:%M}-{e:%H:%M}",
    "Zeit": lambda s, t, e: f"{t:%d.%m.%Y %H:%M} - {e:%H:%M}",
    "interval": lambda s, t, e: f"{t:%Y-%m-%d %H:%M} to {e:%Y-%m-%d %H:%M}",
    "start;end": lambda s, t, e: f"{t:%Y-%m-%d %H:%M};{e:%H:%M}",
    "interval end": lambda s, t, e: f"{e:%Y-%m-%d %H:%M}",
    "End date;End time": lambda s, t, e: f"{old_clock_end(s, t):%Y-%m-%d;%H:%M}",
    "js": lambda s, t, e: f"{t:%a %b %d %Y %H:%M:%S GMT%z} (Central European Time)",
    "java": lambda s, t, e: f"{t.isoformat()}[{ZONE}]",
    "c": lambda s, t, e: f"{t:%a %b %d %H:%M:%S %Z %Y}",
}
HOURLY_SHAPES = {
    ";Hours": lambda s, t, e: f"{t:%d-%m-%Y;%H}\u00a0-\u00a0{(t.hour + 1) % 24:02}",
    "Dato/klokkeslett": lambda s, t, e: f"{t:%Y-%m-%d Kl. %H}-{e:%H}",
    "Date;Hour Ending": lambda s, t, e: f"{t:%m/%d/%Y};{t.hour + 1}",
    "Date;HE": lambda s, t, e: f"{t:%m/%d/%Y};{t.hour + 1:02}",
    "Date;Time": lambda s, t, e: f"{t:%m/%d/%Y};{t.hour + 1:02}:00",
    "Data;Ora": lambda s, t, e: f"{t:%d/%m/%Y};{number(s, t)}",
}


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize(
    ("header", "minutes"), [*((h, 30) for h in SHAPES), *((h, 60) for h in SHAPES | HOURLY_SHAPES)]
)
def test_every_shape_of_time_returns_to_its_instants(write, header, minutes, change):
    starts, spell = days_around(change, minutes), (SHAPES | HOURLY_SHAPES)[header]
    step = pd.Timedelta(minutes=minutes)
    rows = (f"{spell(starts, t, t + step)};{i + 1}" for i, t in enumerate(starts))
    series = read_prices(write(f"{header};EUR/kWh", *rows), layout=PriceFormat(zone=ZONE))
    assert series.start_s.tolist() == starts.as_unit("s").asi8.tolist()
    assert (series.end_s - series.start_s == 60 * minutes).all()
    assert series.price_per_kwh.tolist() == list(range(1, len(starts) + 1))


@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("label", ["{}", "H{}", "Hour {}"])
def test_a_row_of_numbered_hours_has_23_or_25_on_a_clock_change(write, label, change):
    starts = days_around(change, 60)
    days = pd.Series(range(len(starts)), starts).groupby(starts.date).agg(list)
    rows = [";".join(map(str, [day, *own, *[""] * (25 - len(own))])) for day, own in days.items()]
    path = write("Prices in EUR/kWh", ";".join(["Day", *map(label.format, range(1, 26))]), *rows)
    series = read_prices(path, layout=PriceFormat(zone=ZONE))
    assert series.start_s.tolist() == starts.as_unit("s").asi8.tolist()
    assert series.price_per_kwh.tolist() == list(range(len(starts)))


def day_row(date, value, count=48):
    return f"{date}," + ",".join([str(value)] * count)


ENDS = ",".join(f"{m // 60 % 24}:{m % 60:02}" for m in range(30, 1441, 30))
NUMBERS = ",".join(map(str, range(1, 25)))
T0, T1 = "2024-10-13T10:00Z", "2024-10-13T11:00Z"
NEM = "200,N1,E1E2B1Q1,1,{},,M,{},30,"
METERS = {
    "two registers for each of two loads": (
        [
            "time,a_import_kw,a_export_kw,b_import_kw,b_export_kw",
            *(f"{t},3,1,0,2" for t in (T0, T1)),
        ],
        {},
        ["2024-10-13T10:00 a 2", "2024-10-13T10:00 b -2"],
    ),
    "running totals by tariff": (
        [
            "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W",
            f"{T0},100,200,10,20,900",
            f"{T1},101,202,10,20.5,900",
        ],
        {"cumulative": True},
        ["2024-10-13T10:00 load 2.5"],
    ),
    "a column for each direction beside the meter's": (
        ["meter,time,IMPORT (kWh),EXPORT (kWh),COST", f"m,{T0},2,0.5,$1", f"m,{T1},2,0,$1"],
        {},
        ["2024-10-13T10:00 m 1.5", "2024-10-13T11:00 m 2"],
    ),
    "directions in an unknown language": (
        ["time,sisse,välja", f"{T0},2,0.5", f"{T1},2,0"],
        {
            "unit": "kWh",
            "value_column": "sisse",
            "export_column": "välja",
            "rename": {"sisse": "H1"},
        },
        ["2024-10-13T10:00 h1 1.5"],
    ),
    "an empty reading that is said to be nothing": (
        [
            "time;Register;Volume;Eenheid;Validatiestatus",
            *(f"{t};Afname Dag;0,5;kWh;Gevalideerd" for t in (T0, T1)),
            f"{T0};Injectie Dag;;kWh;Geen verbruik",
            f"{T1};Injectie Dag;2;kWh;Gevalideerd",
            f"{T1};Capacitief;2;kVArh;Gevalideerd",
        ],
        {},
        ["2024-10-13T10:00 load 0.5", "2024-10-13T11:00 load -1.5"],
    ),
    "a date of revision beside that of use": (
        [
            "USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,KIND",
            "10/13/2024,10/14/2024 07:00:00,00:00,00:15,0.5,Consumption",
            "10/13/2024,10/14/2024 07:00:00,00:00,00:15,0.25,Surplus Generation",
        ],
        {"zone": "UTC"},
        ["2024-10-13T00:00 load 1"],
    ),
    "numbers that are no loads": (
        ["time,Year,block1,Temp (°C),Cost,Status", *(f"{t},2024,1.5,9,0.3,1" for t in (T0, T1))],
        {"unit": "kW"},
        ["2024-10-13T10:00 block1 1.5", "2024-10-13T11:00 block1 1.5"],
    ),
    "loads that are called 1 to 24": (
        [f"date,hour,{NUMBERS}", *(day_row(f"2024-10-13,{h}", 2, 24) for h in (0, 1))],
        {"unit": "kW", "zone": "UTC"},
        ["2024-10-13T00:00 1 2", "2024-10-13T00:00 10 2"],
    ),
    "a day per row, headed by ends": (
        [
            f"Customer,date,{ENDS},Total (kWh)",
            *(day_row(f"{c},2024-10-13", c) + ",48" for c in (1, 2)),
        ],
        {"unit": "kWh", "zone": "UTC"},
        ["2024-10-13T00:00 1 2", "2024-10-13T00:00 2 4", "2024-10-13T00:30 1 2"],
    ),
    "NEM12 with a controlled load, solar and a null stretch": (
        [
            *(NEM.format("E1", "KWH"), day_row("300,20241013", 1) + ",V,,,,", "400,1,2,N,,"),
            *(NEM.format("E2", "KWH"), day_row("300,20241013", 0.5) + ",A,,,,"),
            *(NEM.format("B1", "KWH"), day_row("300,20241013", 0.25) + ",A,,,,"),
            *(NEM.format("Q1", "KVARH"), day_row("300,20241013", 9) + ",A,,,,"),
        ],
        {},
        ["2024-10-12T15:00 n1 2.5"],
    ),
    "a heading and a remark before each day": (
        [
            "Data for period starting: 2024-10-13 00:00:00  for 24 hours",
            "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
            "2024-10-13 23:00:00\u00a0to 2024-10-14 00:00:00,0.5,",
            "Data for period starting: 2024-10-14 00:00:00  for 24 hours",
            "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
            "2024-10-14 00:00:00\u00a0to 2024-10-14 01:00:00,0.7,",
            "Usage in all,1.2,",
        ],
        {"zone": "UTC"},
        ["2024-10-13T23:00 usage 0.5", "2024-10-14T00:00 usage 0.7"],
    ),
    "quarters from 00:15 to midnight": (
        [
            "t,a_kw",
            *(f"{t}Z,1" for t in pd.date_range("2024-10-13 00:15", periods=96, freq="15min")),
        ],
        {},
        ["2024-10-13T00:00 a 1"],
    ),
}


@pytest.mark.parametrize("case", METERS)
def test_meters_with_more_than_one_plain_series(understood, write, case):
    lines, layout, first = METERS[case]
    assert understood("load", write(*lines), **layout)[0][: len(first)] == first


MS = [1728813600000, 1728817200000]
PRICES = {
    "ENTSO-E's imbalance price with its empty parts": [
        "ISP (UTC),"
        + ",".join(
            f"{sign} {name} [EUR/MWh] - IPA|DK2"
            for sign in "+-"
            for name in ("Imbalance Price", "Scarcity", "Incentive", "Financial Neutrality")
        ),
        "13.10.2024 10:00 - 13.10.2024 11:00,30,,,,30,,,",
        "13.10.2024 11:00 - 13.10.2024 12:00,40,,,,40,,,",
    ],
    "units in words below the header": [
        "Date (GMT+2),Load,Day Ahead Auction (DE-LU)",
        ',Power (MW),"Price (EUR/MWh, EUR/tCO2)"',
        "2024-10-13T12:00+02:00,5000,30",
        "2024-10-13T13:00+02:00,5000,40",
    ],
    "PJM": [
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,zone,"
        "system_energy_price_da,total_lmp_da,congestion_price_da,marginal_loss_price_da",
        "10/13/2024 10:00:00 AM,10/13/2024 6:00:00 AM,1,PJM-RTO,ZONE,,28,30,1.5,0.5",
        "10/13/2024 11:00:00 AM,10/13/2024 7:00:00 AM,1,PJM-RTO,ZONE,,38,40,1.5,0.5",
    ],
    "JSON with each time twice": {
        "values": [
            {"start_timestamp": ms, "start": t, "marketprice": p, "unit": "Eur/MWh"}
            for ms, t, p in zip(MS, (T0, T1), (30, 40), strict=True)
        ]
    },
    "JSON with a list per day": {
        "days": [
            {"unit": "EUR/MWh", "hours": [{"time": t, "price": p}]} for t, p in ((T0, 30), (T1, 40))
        ]
    },
    "JSON with nested amounts": [
        {"time": t, "EUR/MWh": {"value": p}} for t, p in ((T0, 30), (T1, 40))
    ],
    "JSON with blocks beside the hours": {
        "blocks": [{"start": T0, "EUR/MWh": 35}],
        "hours": [{"start": t, "EUR/MWh": p} for t, p in ((T0, 30), (T1, 40))] * 2,
    },
    "JSON with pairs": {"unit": "EUR/MWh", "series": [[MS[0], 30], [MS[1], 40]]},
    "JSON from pandas": {"EUR/MWh": {MS[0]: 30, MS[1]: 40}},
}


@pytest.mark.parametrize("case", PRICES)
def test_prices_that_need_no_setting(understood, write, case):
    lines = [json.dumps(PRICES[case])] if case.startswith("JSON") else PRICES[case]
    assert understood("prices", write(*lines))[0] == [
        "2024-10-13T10:00 0.03",
        "2024-10-13T11:00 0.04",
    ]


def test_the_iberian_quarter_hours_are_of_the_day_in_the_title(understood, write):
    path = write(
        "OMIE - Mercado de electricidad;Fecha Emisión :04/10/2025 - 13:56;;05/10/2025;Precio;;",
        ";" + "".join(f"H{hour}Q{quarter};" for hour in range(1, 25) for quarter in range(1, 5)),
        "Precio marginal (EUR/MWh);" + "".join(f"  {n},00;" for n in range(96)),
        "Potencia total (MW);" + "20.000,5;" * 96,
        encoding="cp1252",
    )
    rows, _ = understood("prices", path)
    assert (rows[0], rows[-1]) == ("2025-10-04T22:00 0", "2025-10-05T21:45 0.095")


@pytest.mark.parametrize(("header", "layout"), [("MTU (CET/CEST)", {}), ("MTU", {"zone": ZONE})])
def test_a_spring_hour_that_was_filled_in_is_dropped(understood, write, header, layout):
    hours = [("31.03", h) for h in (1, 2, 3)] + [("27.10", h) for h in (0, 1, 2, 2, 3, 4, 5)]
    lines = [f"{d}.2024 0{h}:00 - {d}.2024 0{h + 1}:00,{h}" for d, h in hours]
    rows, notes = understood("prices", write(f"{header},EUR/kWh", *lines), **layout)
    assert (rows[:2], len(rows)) == (["2024-03-31T00:00 1", "2024-03-31T01:00 3"], 9)
    assert "Dropped 1 row in the hour that the clock skips (first at line 3)" in notes


def test_open_meteo_keeps_its_offset_and_its_units_beside_the_lists(understood, write):
    hours = ["2024-01-13T12:00", "2024-01-13T13:00"]
    document = {
        "utc_offset_seconds": 7200,
        "timezone": ZONE,
        "hourly_units": {"time": "iso8601", "temperature_2m": "°F", "shortwave_radiation": "W/m²"},
        "hourly": {"time": hours, "temperature_2m": [41, 50], "shortwave_radiation": [90, 99]},
        "daily": {"time": ["2024-01-13"], "temperature_2m_max": [50]},
    }
    rows, notes = understood("weather", write(json.dumps(document)), zone=ZONE)
    assert rows[0] == "2024-01-13T09:00 2024-01-13T10:00 5 90"
    assert "zone does not move its times" in notes


@pytest.mark.parametrize(
    ("unit", "value"), [("Wh/m2", 200), ("kWh/m²", 0.2), ("MJ/m^2", 0.72), ("J/cm2", 72)]
)
def test_irradiation_is_divided_by_its_interval(write, unit, value):
    path = write(f"time,temp,ghi [{unit}]", *(f"2024-06-01T12:{m}Z,9,{value}" for m in ("00", 30)))
    assert read_weather(path).light_w_m2["ghi"] == pytest.approx([400, 400])


def test_an_hourly_value_at_the_half_hour_of_nsrdb_stands_for_that_hour(understood, write):
    path = write(
        "Source,Location ID,Latitude,Longitude,Time Zone,Local Time Zone",
        "NSRDB,1,28.6,77.2,5.5,5.5",
        "Year,Month,Day,Hour,Minute,GHI,Temperature",
        *(f"2020,6,1,{hour},30,800,30" for hour in (11, 12)),
    )
    assert understood("weather", path)[0][0] == "2020-06-01T05:30 2020-06-01T06:30 30 800"


@pytest.mark.slow
def test_a_tmy3_file_reads_as_pvlib_reads_it():
    file = f"{pvlib.__path__[0]}/data/723170TYA.CSV"
    record, (theirs, site) = read_weather(file), pvlib.iotools.read_tmy3(file, coerce_year=2001)
    assert (record.typical, record.latitude, record.longitude) == (True, 36.1, site["longitude"])
    assert np.array_equal(record.end_s, theirs.index.as_unit("s").asi8)
    assert np.array_equal(record.light_w_m2["ghi"], theirs.ghi)


@pytest.mark.parametrize(("first", "days"), [("2024-01-01", 366), ("2024-10-05", 14)])
def test_swapped_days_and_months_are_noticed_and_put_right(understood, write, first, days):
    dates = pd.date_range(first, periods=days)
    cells = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%Y-%m-%d}" for day in dates]
    path = write("time (UTC),EUR/kWh", *(f"{cell},{n}" for n, cell in enumerate(cells)))
    with pytest.raises(InputError, match="Set swapped_dates"):
        understood("prices", path, step_minutes=1440)
    rows, _ = understood("prices", path, step_minutes=1440, swapped_dates=True)
    assert rows == [f"{day:%Y-%m-%dT%H:%M} {n}" for n, day in enumerate(dates)]


@pytest.mark.parametrize(
    "setting",
    [
        {"sheet": "a"},
        {"day_first": True},
        {"stamp": "end"},
        {"step_minutes": 15},
        {"sequence": 1},
    ],
)
def test_a_setting_that_changes_nothing_says_so(understood, write, setting):
    _, notes = understood("prices", write("start,end,EUR/kWh", f"{T0},{T1},1"), **setting)
    assert f"of no effect: {next(iter(setting))}" in notes


@pytest.mark.parametrize(
    ("kind", "lines", "layout", "message"),
    [
        (
            "prices",
            ["In EUR/MWh", "time,SYS", f"{T0},1", f"{T1},2"],
            {"area": "DK1"},
            "only for 'SYS'",
        ),
        ("prices", ["time,EUR/MWh", f"{T0},1", f"{T1},2", "avr. 1 2025 00:00,3"], {}, "not a date"),
        (
            "load",
            ["time,register,kWh", f"{T0},import,1", f"{T0},boiler,2"],
            {},
            "unknown direction",
        ),
    ],
)
def test_what_is_not_understood_is_not_passed_over(understood, write, kind, lines, layout, message):
    with pytest.raises(InputError, match=message):
        understood(kind, write(*lines), **layout)

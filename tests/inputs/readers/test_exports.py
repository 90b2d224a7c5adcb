"""What portals and loggers put around their values. All files here are synthetic."""

import pytest

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.meters import read_meters
from mosaik_nctc.inputs.readers.weather import read_weather

T0, T1 = "2024-07-15T10:00Z", "2024-07-15T11:00Z"
UTC = {"zone": "UTC"}
FLAT = {"irradiance_on": "horizontal"}
TWO_KW = ["2024-07-15T10:00 {} 2", "2024-07-15T11:00 {} 2"]
PRICES = ["2024-07-15T10:00 0.03", "2024-07-15T11:00 0.04"]
NOON = ["2024-07-15T10:00 2024-07-15T11:00 4.5 500", "2024-07-15T11:00 2024-07-15T12:00 5 750"]
NIGHT = ["a 2024-07-15T20:00 2024-07-16T05:30 7"]
HALF_HOURS = ",".join(f"{m // 60 % 24}:{m % 60:02}" for m in range(30, 1441, 30))


def hours(header, row):
    return [f"time,{header}", f"{T0},{row}", f"{T1},{row}"]


def two_kw(name):
    return [row.format(name) for row in TWO_KW]


# The kind, the lines, the settings, and the first rows that are right.
CASES = {
    "a meter's facts above a narrower table": (
        "load",
        ["Nr;Von;Art;Einheit", "7;15.07.2024;Lastgang;W", "Wann;Wert", f"{T0};2000", f"{T1};2000"],
        {},
        two_kw("wert"),
    ),
    "a publisher whose hours end at their time": (
        "load",
        [
            *("Identifiant PRM;Type de donnees;Date de debut;Unite", "1;Courbe;15/07/2024;W"),
            *("Horodate;Valeur", f"{T1};2000", "2024-07-15T14:00+02:00;2000"),
        ],
        {},
        two_kw("valeur"),
    ),
    "a long code, and a column of units in any language": (
        "load",
        hours("tuote,yksikkö,kulutus", "8716867000030,kWh,2"),
        {},
        two_kw("kulutus"),
    ),
    "flags beside the one value": (
        "load",
        hours("Valeur,Etat", "2,0"),
        {"unit": "kW"},
        two_kw("valeur"),
    ),
    "only what is fed in is named": (
        "load",
        hours(
            "Electricity 1 (low),Electricity 2 (normal),Electricity 1 Returned (low),"
            "Electricity 2 Returned (normal),Gas",
            "1,2,0.25,0.75,9",
        ),
        {"unit": "kWh"},
        two_kw("load"),
    ),
    "a home's flows beside those of its connection": (
        "load",
        hours("Solar [W],Netzeinspeisung [W],Netzbezug [W],Hausverbrauch [W]", "9,500,2500,70"),
        {},
        two_kw("load"),
    ),
    "general and controlled load, less gross generation": (
        "load",
        [
            f"Customer,Postcode,Category,date,{HALF_HOURS}",
            *(
                f"1,2076,{k},2024-07-15" + f",{n}" * 48
                for k, n in (("GC", 4), ("CL", 2), ("GG", 1))
            ),
        ],
        UTC | {"unit": "kWh"},
        ["2024-07-15T00:00 1 10"],
    ),
    "a clock that jitters": (
        "load",
        ["time,a_kwh", "2024-07-15T10:00Z,0", "2024-07-15T11:03Z,2.1", "2024-07-15T12:01Z,2.1"],
        {"cumulative": True},
        ["2024-07-15T10:00 a 2", "2024-07-15T11:03 a 0"],
    ),
    "a question mark for no value": (
        "load",
        [*hours("a_kw", "2"), "2024-07-15T12:00Z,?"],
        {},
        two_kw("a"),
    ),
    "a column of zones outranks the setting, in any language": (
        "prices",
        [
            "Datum;(Uhrzeit) von;Zeitzone;(Uhrzeit) bis;Einheit;Preis kurz;Preis lang",
            "15.07.2024;10:00;UTC;11:00;EUR/MWh;30;30",
            "15.07.2024;11:00;utc;12:00;EUR/MWh;40;40",
        ],
        {"zone": "Europe/Berlin"},
        PRICES,
    ),
    "Estonia is no zone": (
        "prices",
        ["time,ISO3,EUR/MWh", "2024-07-15 13:00,EST,30", "2024-07-15 14:00,EST,40"],
        {"zone": "Europe/Tallinn"},
        PRICES,
    ),
    "a flag that is named like a price, and a unit in words": (
        "prices",
        ["time,IsProxyPrice,DollarsPerMegawattHour", f"{T0},N,30", f"{T1},N,40"],
        {"currency": "NZD"},
        PRICES,
    ),
    "hours that end, in a short file": (
        "prices",
        ["Date (HE),zł/MWh", "07/15/2024 11,30", "07/15/2024 12,40"],
        UTC | {"currency": "PLN"},
        PRICES,
    ),
    "intervals numbered under an unknown name": (
        "prices",
        ["päev,jrk,EUR/MWh", *(f"2024-07-15,{n}.0,{n}" for n in range(1, 49))],
        UTC | {"time_column": "jrk"},
        ["2024-07-15T00:00 0.001", "2024-07-15T00:30 0.002"],
    ),
    "the day of the year, and 1000 for 10:00": (
        "weather",
        ["Year,DOY,HHMM,temp,ghi", "2024,197,1000,4.5,500", "2024,197,1100,5,750"],
        UTC,
        NOON,
    ),
    "units in a legend above the header": (
        "weather",
        [
            "# T  = Temperature (in 0.1 degrees Celsius) at 1.50 m",
            "# Q  = Global radiation (in J/cm2)",
            *("# STN,YYYYMMDD,HH,t,Q", "#", "260,20240715,11,45,180", "260,20240715,12,50,270"),
        ],
        UTC | FLAT | {"temperature_column": "T", "irradiance_column": "Q", "stamp": "end"},
        NOON,
    ),
    "energy by the hour in a legend": (
        "weather",
        ["ghi   Shortwave (MJ/hr)", "time,temp,ghi", f"{T0},4.5,1.8", f"{T1},5,2.7"],
        {},
        NOON,
    ),
    "a logger's rows of units and of statistics": (
        "weather",
        [
            *("TOA5,Site,CR1000", "TIMESTAMP,Air_Avg,Slr_Avg", "TS,Deg F,W/m^2", ",Avg,Avg"),
            *("2024-07-15 11:00:00,40.1,500", "2024-07-15 12:00:00,41,750"),
        ],
        UTC | FLAT | {"temperature_column": "Air_Avg", "irradiance_column": "Slr_Avg"},
        NOON,
    ),
    "times that end the ranges beside them": (
        "prices",
        [
            "dtime_utc,period,period_utc,EUR/MWh",
            "2024-07-15 11:00,12:00 - 13:00,10:00 - 11:00,30",
            "2024-07-15 12:00,13:00 - 14:00,11:00 - 12:00,40",
        ],
        {},
        PRICES,
    ),
    "times that start them, beside ranges on another clock": (
        "prices",
        [
            "time,period_utc,EUR/MWh",
            "2024-07-15 11:00,10:00 - 11:00,30",
            "2024-07-15 12:00,11:00 - 12:00,40",
        ],
        {"zone": "Europe/London"},
        PRICES,
    ),
    "a time of day that names UTC": (
        "prices",
        ["Data,Hora,EUR/MWh", "2024/07/15,1000 UTC,30", "2024/07/15,1100 UTC,40"],
        {"zone": "America/Sao_Paulo"},
        PRICES,
    ),
    "kelvins and joules without units": (
        "weather",
        [
            "valid_time,t2m,ssrd",
            "2024-07-15 11:00,277.65,1800000",
            "2024-07-15 12:00,278.15,2700000",
        ],
        {},
        NOON,
    ),
    "a user under a longer heading": (
        "sessions",
        ["Unique User ID,CP ID,start,end,kWh", "a,7,2024-07-15T20:00Z,2024-07-16T05:30Z,7"],
        {},
        NIGHT,
    ),
    "one date for both ends of a stay": (
        "sessions",
        ["Fahrzeug,Datum,Startzeit,Endzeit,kWh", "a,2024-07-15,20:00,05:30,7"],
        UTC,
        NIGHT,
    ),
    **{
        f"a stay of {stay} in {name}": (
            "sessions",
            [f"ev,start,{name},kWh", f"a,2024-07-15T20:00Z,{stay},7"],
            {"duration_column": name},
            NIGHT,
        )
        for name, stay in (("stay", "09:30:00"), ("stay (min)", 570), ("stayHours", 9.5))
    },
    "a stay of days, across a clock change": (
        "sessions",
        ["ev,start,stay,kWh", "a,2024-10-26 20:00,47:00,7"],
        {"duration_column": "stay", "zone": "Europe/Oslo"},
        ["a 2024-10-26T18:00 2024-10-28T17:00 7"],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_an_export_gives_its_right_values(understood, write, case):
    kind, lines, layout, first = CASES[case]
    rows, _ = understood(kind, write(*lines), **layout)
    assert rows[: len(first)] == first
    assert len({row.split()[1] for row in rows}) == 1 or kind != "load"


@pytest.mark.parametrize(
    ("kind", "lines", "message"),
    [
        ("load", hours("Consumed (Wh),Imported (Wh),Exported (Wh)", "3,2,1"), "do not pair off"),
        ("load", [*hours("load,kind,kW", "a,x,1"), *hours("", "a,y,2")[1:]], "differ in 'kind'"),
        ("prices", ["PRICES;", "2024;07;15;1;30.5;", "2024;07;15;2;40.5;", "*"], "Name every"),
        ("load", hours("CUPS,AE_kWh,AS_kWh", "ES0031400000000000TF0F,2,1"), "of one meter"),
        (
            "load",
            hours("Active energy Wh (1),Returned energy Wh (1),Min V", "2,1,230"),
            "of one meter",
        ),
        ("weather", ["Year,DOY,HR,temp,ghi", "2023,366,0,4,0"], "is not in its year"),
    ],
)
def test_a_refusal_names_the_cause(understood, write, kind, lines, message):
    with pytest.raises(InputError, match=message):
        understood(kind, write(*lines), **UTC)


def test_an_unknown_unit_of_light_is_not_taken_for_watts(understood, write):
    path = write(*hours("temp,Sol (Ly/day)", "9,500"))
    with pytest.raises(InputError, match="which is not known"):
        understood("weather", path, irradiance_column="Sol (Ly/day)", **FLAT)


def test_a_place_may_stand_in_columns(write):
    record = read_weather(write(*hours("temp,ghi,latitude,longitude", "9,500,38.7,-9.1")))
    assert (record.latitude, record.longitude) == (38.7, -9.1)


def test_hours_from_one_to_midnight_are_starts_and_a_run_is_told(write):
    lines = (f"2024-07-{15 + hour // 24} {hour % 24:02}:00Z,1" for hour in range(1, 25))
    meters = read_meters(write("time,a_kw", *lines), matched=True)
    assert meters.start_s[0] % 86_400 == 3600
    assert "If not, set stamp" in " ".join(meters.notes)


def test_a_total_beside_a_feeders_loads_is_left_to_the_run(write):
    path = write(*hours("house1_kw,consumption_kw", "1,1"))
    assert read_meters(path, matched=True).loads == ("house1", "consumption")

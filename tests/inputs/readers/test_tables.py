"""The table reader under all formats, seen through the price reader."""

import contextlib
import csv
import gzip
import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.fleets import read_fleet
from mosaik_nctc.inputs.readers.meters import read_meters
from mosaik_nctc.inputs.readers.prices import PriceFormat, read_prices
from mosaik_nctc.inputs.readers.sessions import read_sessions
from mosaik_nctc.inputs.readers.tables import size_limits

HEADER = "time (UTC);price [EUR/kWh]"
NOON = int(datetime(2024, 10, 13, 12, tzinfo=UTC).timestamp())
ROWS = ["2024-10-13 12:00;1,5", "2024-10-13 13:00;2,5"]


def read(path, **layout):
    series = read_prices(path, layout=PriceFormat(**layout))
    return dict(zip(series.start_s.tolist(), series.price_per_kwh.tolist(), strict=True))


@given(
    cents=st.lists(st.integers(-(10**6), 10**6), min_size=2, max_size=30),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", "\u00a0")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    spelling=st.sampled_from(
        ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H.%M", "%m/%d/%y %I:%M %p", "%b %d, %Y %H:%M"]
    ),
    title=st.sampled_from([[], [["Prices; all, of them"], []], [["Date", "2024-01-01"]]]),
    case=st.sampled_from([str, str.upper, str.lower]),
    newest_first=st.booleans(),
)
def test_the_way_a_table_is_saved_changes_no_value(
    write, cents, separator, marks, encoding, line_end, spelling, title, case, newest_first
):
    expected = {NOON + 3600 * hour: value / 100 for hour, value in enumerate(cents)}
    respell = str.maketrans({".": marks[0], ",": marks[1]})
    rows = [
        [datetime.fromtimestamp(at, UTC).strftime(spelling), f"{price:,.2f}".translate(respell)]
        for at, price in sorted(expected.items(), reverse=newest_first)
    ]
    text = io.StringIO()
    header = [case("Time (UTC)"), case("Price [€/kWh]")]
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end)
    writer.writerows([*title, header, rows[0], ["", ""], *rows[1:]])
    assert read(write(text.getvalue().encode(encoding))) == expected


@pytest.mark.slow
@given(
    change=st.sampled_from(
        [
            ("Europe/Copenhagen", "2024-03-31T01:00Z"),
            ("Europe/Copenhagen", "2024-10-27T01:00Z"),
            ("America/New_York", "2024-11-03T06:00Z"),
            ("Australia/Melbourne", "2024-04-06T16:00Z"),
        ]
    ),
    minutes=st.sampled_from([5, 15, 30, 60]),
    hours=st.tuples(st.integers(3, 30), st.integers(3, 30)),
    ends=st.booleans(),
    newest_first=st.booleans(),
)
def test_local_times_across_a_clock_change_return_to_their_instants(
    write, change, minutes, hours, ends, newest_first
):
    zone, at, step = change[0], int(datetime.fromisoformat(change[1]).timestamp()), minutes * 60
    starts = range(at - 3600 * hours[0], at + 3600 * hours[1], step)

    def clock(instant):
        return f"{datetime.fromtimestamp(instant, ZoneInfo(zone)):%Y-%m-%d %H:%M}"

    rows = [clock(s) + f" - {clock(s + step)}" * ends + f";{i}" for i, s in enumerate(starts)]
    path = write("time;price [EUR/kWh]", *(rows[::-1] if newest_first else rows))
    series = read_prices(path, layout=PriceFormat(zone=zone))
    assert series.start_s.tolist() == list(starts)
    assert (series.end_s - series.start_s == step).all()
    assert series.price_per_kwh.tolist() == list(range(len(starts)))


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (read_prices, "\n".join([HEADER, *ROWS])),
        (read_sessions, "ev,start,end,kWh\na,2024-10-13T10:00Z,2024-10-13T12:00Z,1.5"),
        (read_meters, "time,load,kWh\n2024-10-13T10:00Z,a,1.5\n2024-10-13T11:00Z,a,2"),
        (read_fleet, "load,charger_kw,arrival\na,7.4,17:30\nb,11,"),
    ],
)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused_by_name(write, reader, text, data):
    start = data.draw(st.integers(0, len(text)))
    stop = start + data.draw(st.integers(0, 12))
    path = write(text[:start] + data.draw(st.text('0129,;.:-"\n [{e', max_size=4)) + text[stop:])
    try:
        assert reader(path).notes
    except InputError as error:
        assert str(error).startswith(str(path))


@pytest.mark.parametrize(
    "noon",
    [
        "2024-10-13T17:30:00.000+05:30",
        "2024-10-13 08:00-04:00",
        "Sun, 13 Oct 2024 12:00:00 GMT",
        "13. Oktober 2024 14:00 (CEST)",
        "Oct 13, 2024 12:00 PM",
        "20241013:1200",
        "45578,5",
        "1728820800",
        "1728820800000",
    ],
)
def test_spellings_of_one_instant(write, noon):
    assert read(write(HEADER, f"{noon};1"), step_minutes=60) == {NOON: 1}


@pytest.mark.parametrize("cell", ["−1234,5", "(1.234,5)", "1 234,5-", "-1'234.5", "-1.2345e3"])
def test_spellings_of_one_number(write, cell):
    assert read(write(HEADER, f"2024-10-13 12:00;{cell}"), step_minutes=60) == {NOON: -1234.5}


@pytest.mark.parametrize(
    "lines",
    [
        ["sep=;", HEADER, *ROWS, "Total;4"],
        ["time;price", "UTC;EUR/kWh", *ROWS],
        [HEADER, ROWS[0], HEADER, *ROWS],
        ["Date;Time (UTC);price [EUR/kWh]", *(row.replace(" ", ";") for row in ROWS)],
        ["Date (UTC);Hours;EUR/kWh", "2024-10-13;12:00-13:00;1,5", "2024-10-13;13:00-14:00;2,5"],
        ["Time (UTC+2);price [EUR/kWh]", "2024-10-13 14:00;1,5", "2024-10-13 15:00;2,5"],
        ["Time UTC (end);price [EUR/kWh]", "2024-10-13 13:00;1,5", "2024-10-13 14:00;2,5"],
        [";price_eur_per_kwh", "2024-10-13 12:00Z;1.5", "2024-10-13 13:00Z;2.5"],
    ],
)
def test_layouts_of_one_table(write, lines):
    assert read(write(*lines)) == {NOON: 1.5, NOON + 3600: 2.5}


@pytest.mark.parametrize(
    ("lines", "message", "layout", "expected"),
    [
        (
            [HEADER, "2024-10-13 12:00;1,234", "2024-10-13 13:00;2"],
            "line 2.*'1,234'.*Set decimal",
            {"decimal": "."},
            {NOON: 1234, NOON + 3600: 2},
        ),
        (
            [HEADER, "10/12/2024 12:00;1", "10/12/2024 13:00;2"],
            "line 2.*Set day_first",
            {"day_first": False},
            {NOON - 86400: 1, NOON - 82800: 2},
        ),
        (
            ["time;price [EUR/kWh]", *ROWS],
            "Set zone",
            {"zone": "Europe/Oslo"},
            {NOON - 7200: 1.5, NOON - 3600: 2.5},
        ),
        (
            ["time (CET);price [EUR/kWh]", *ROWS],
            "marked CET.*Set zone",
            {"zone": "Etc/GMT-1"},
            {NOON - 3600: 1.5, NOON: 2.5},
        ),
        (
            [HEADER, "2024-10-13 00:00;0", "2024-10-13 23:00;1", "2024-10-13 24:00;2"],
            "line 4.*Set stamp",
            {"stamp": "end"},
            {NOON - 46800: 0, NOON + 36000: 1, NOON + 39600: 2},
        ),
        ([HEADER, ROWS[0]], "Set step_minutes", {"step_minutes": 15}, {NOON: 1.5}),
    ],
)
def test_an_open_question_is_asked_and_its_setting_answers(write, lines, message, layout, expected):
    path = write(*lines)
    with pytest.raises(InputError, match=message):
        read(path)
    assert read(path, **layout) == expected


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "is empty"),
        ([HEADER], "no rows below"),
        (ROWS, "no header"),
        ([HEADER, ROWS[0], "2024-10-13 13:00;inf"], "line 3.*not a number"),
        ([HEADER, ROWS[0], "2024-10-13 13:00;2.5"], "another decimal mark"),
        ([HEADER, ROWS[0], "2024-02-30 13:00;2"], "line 3.*not a date"),
        ([HEADER, ROWS[0], ";2"], "line 3.*no time"),
        ([HEADER, "13/10/2024 12:00;1", "10/13/2024 13:00;2"], "line 3.*with the day first"),
        ([HEADER, "24-10-13 12:00;1", "24-10-13 13:00;2"], "may begin with the year"),
        ([HEADER, *ROWS, "2024-10-13 13:00;3"], "line 4.*second value.*line 3"),
        ([HEADER, *ROWS, "2024-10-13 1"], "line 4: has 1 cell "),
        ([HEADER, ROWS[0], '2024-10-13 13:00;"2', ROWS[1]], "line 3.*quotation marks"),
        ([line.replace(";", ",") for line in [HEADER, *ROWS]], "line 2: has 3 cells"),
        (["time (CET/CEST);price [EUR/kWh]", "2024-03-31 02:00;1"], "skips.*line 2"),
        (["<?xml version='1.0'?><a/>"], "is XML"),
        (['[{"time": 1},', ";]"], "line 2, column 1: is not valid JSON"),
        ([gzip.compress(b"a")], "compressed"),
        ([b"PK\x03\x04 cut"], "damaged workbook"),
        ([b"PAR1 cut"], "damaged Parquet"),
    ],
)
def test_a_fault_is_named_with_its_place(write, lines, message):
    with pytest.raises(InputError, match=message):
        read(write(*lines))


def test_a_folder_or_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="is not a file"):
        read(tmp_path)
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "none.csv")


@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_FILE_BYTES", 20), ("MAX_CELLS", 5), ("MAX_COLUMNS", 1)]
)
def test_a_file_over_a_limit_is_refused(write, monkeypatch, limit, value):
    monkeypatch.setattr(size_limits, limit, value)
    with pytest.raises(InputError, match="limit"):
        read(write(HEADER, *ROWS))


def test_parquet_and_json_keep_their_numbers_and_zones(tmp_path, write):
    times = pd.date_range("2024-10-13 14:00", periods=2, freq="h", tz="Europe/Oslo")
    pd.DataFrame({"EUR/kWh": [1.234, 2.345]}, index=times).to_parquet(tmp_path / "p.parquet")
    records = [
        json.dumps({"time": time.isoformat(), "EUR/kWh": price})
        for time, price in zip(times, [1.234, 2.345], strict=True)
    ]
    for path in (tmp_path / "p.parquet", write(*records)):
        assert read(path) == {NOON: 1.234, NOON + 3600: 2.345}


def test_a_workbook_is_read_from_its_only_table_or_from_the_sheet_named(tmp_path, monkeypatch):
    path, midnight = tmp_path / "prices.xlsx", datetime(2024, 10, 14)
    expected = {NOON + 43200: 1.234, NOON + 46800: 2.345}
    with contextlib.closing(openpyxl.Workbook()) as book:
        book.active.append(["Notes on the data"])
        sheet = book.create_sheet("2024")
        sheet.append(HEADER.split(";"))
        sheet.append([midnight - timedelta(milliseconds=3), 1.234])
        sheet.append([midnight + timedelta(hours=1), 2.345])
        book.save(path)
        assert read(path) == expected
        book.copy_worksheet(sheet)
        book.save(path)
    with pytest.raises(InputError, match="Set sheet"):
        read(path)
    assert read(path, sheet="2024") == expected
    monkeypatch.setattr(size_limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to"):
        read(path, sheet="2024")


@pytest.mark.parametrize(
    ("clock", "hours_ahead"),
    [
        ("GMT/BST", 1),
        ("EDT/EST", -4),
        ("CST/CDT", -5),
        ("CEST/CET", 2),
        ("+03:00", 3),
        ("UTC/GMT", 0),
    ],
)
def test_a_clock_in_the_header_outranks_the_scenarios(write, clock, hours_ahead):
    path = write(f"time ({clock}),a [kW]", "2024-10-13 12:00,1", "2024-10-13 13:00,2")
    assert read_meters(path, zone="Asia/Tokyo").start_s[0] == NOON - 3600 * hours_ahead


@pytest.mark.parametrize("clock", ["UTC+1/UTC+2", "GMT+1/+2", "NZST/NZDT", "GMT/IST"])
def test_neither_of_two_offsets_in_the_header_is_taken_for_the_whole_year(write, clock):
    path = write(f"time ({clock});price [EUR/kWh]", *ROWS)
    with pytest.raises(InputError, match=r"unknown zone.*Set zone"):
        read(path)
    assert min(read(path, zone="Europe/Oslo")) == NOON - 7200


@pytest.mark.parametrize(("first", "days"), [("2024-01-01", 366), ("2024-12-01", 31)])
def test_dates_that_a_spreadsheet_took_for_month_first_are_refused(write, first, days):
    dates = pd.date_range(first, periods=days)
    cells = [f"{day:%Y-%d-%m}" if day.day <= 12 else f"{day:%d/%m/%Y}" for day in dates]
    with pytest.raises(InputError, match=r"line \d.*day and month swapped"):
        read(write(HEADER, *(f"{cell};1" for cell in cells)), step_minutes=1440)


def test_dates_in_two_spellings_that_follow_each_other_are_read(write):
    path = write(HEADER, "2024-10-12 12:00;1", "13/10/2024 12:00;2")
    assert read(path, step_minutes=1440) == {NOON - 86400: 1, NOON: 2}

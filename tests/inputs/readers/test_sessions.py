from collections import defaultdict
from datetime import UTC, datetime
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.sessions import SessionFormat, read_sessions

HEADER = "ev,arrival,departure,energy_kwh"
STAY = "2024-10-13 17:00,2024-10-14 07:00"


def utc(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


hour = st.none() | st.integers(0, 12)


@given(st.lists(st.tuples(st.sampled_from(["a", "A", "a#2", ""]), hour, hour, st.integers(-1, 4))))
def test_every_row_and_kwh_is_kept_or_counted_and_no_car_is_in_two_places(write, rows):
    rows = [("b", 1, 2, 3), *rows]

    def clock(hour):
        return "" if hour is None else f"2024-10-13 {hour}:00"

    lines = (f"{ev},{clock(start)},{clock(end)},{kwh}" for ev, start, end, kwh in rows)
    sessions = read_sessions(write(HEADER, *lines), zone="UTC")
    dropped = sum(tally.rows for tally in sessions.tallies if tally.action == "dropped")
    assert len(sessions.ev) + dropped == len(rows)
    dropped_kwh = sum(t.energy_kwh for t in sessions.tallies if t.action == "dropped")
    assert sessions.energy_kwh.sum() + dropped_kwh == sum(row[3] for row in rows)
    assert sessions.arrival_s.tolist() == sorted(sessions.arrival_s)
    stays = defaultdict(list)
    for ev, *stay in zip(sessions.ev, sessions.arrival_s, sessions.departure_s, strict=True):
        stays[ev.lower()].append(stay)
    assert all(a[0] < a[1] <= b[0] for own in stays.values() for a, b in pairwise(own))


def test_a_user_with_two_cars_plugged_in_keeps_both_energies(write):
    path = write(HEADER, f"a,{STAY},10", "A,2024-10-13 18:00,2024-10-13 20:00,5", f"a,{STAY},10")
    sessions = read_sessions(path, zone="UTC")
    assert (sessions.ev, sessions.energy_kwh.tolist()) == (("a", "a#2"), [10, 5])
    assert [(t.reason, t.energy_kwh) for t in sessions.tallies] == [
        ("duplicate", 10),
        ("overlap", 5),
    ]


@pytest.mark.parametrize(
    ("stay", "arrival", "departure", "reason"),
    [
        ("2024-10-27 02:40,2024-10-27 02:10", "10-27 00:40", "10-27 01:10", "repeated_hour"),
        ("2024-03-31 01:00,2024-03-31 02:30", "03-31 00:00", "03-31 01:30", "skipped_hour"),
    ],
)
def test_a_time_in_a_clock_change_is_placed_and_counted(write, stay, arrival, departure, reason):
    sessions = read_sessions(write(HEADER, f"a,{stay},1"), zone="Europe/Oslo")
    assert sessions.arrival_s == utc(f"2024-{arrival}")
    assert sessions.departure_s == utc(f"2024-{departure}")
    assert [tally.reason for tally in sessions.tallies] == [reason]


@pytest.mark.parametrize(
    ("heading", "kwh"),
    [("El K Wh", 500), ("el_k_wh", 500), ("kWhDelivered", 500), ("Energy (Wh)", 0.5)],
)
def test_the_header_gives_the_unit(write, heading, kwh):
    path = write(f"ev,arrival,departure,{heading}", f"a,{STAY},500")
    assert read_sessions(path, zone="UTC").energy_kwh == kwh


def test_dates_clocks_and_zones_may_stand_in_columns_of_their_own(write):
    path = write(
        "Start Date,Start Time,Start Time Zone,End Date,End Time,End Time Zone,Energy (kWh)",
        "7/29/2011,8:17 PM,PDT,7/29/2011,11:20 PM,PDT,6.25",
    )
    sessions = read_sessions(path, zone="Europe/Oslo")
    assert sessions.arrival_s == utc("2011-07-30 03:17")
    assert sessions.departure_s == utc("2011-07-30 06:20")


def test_settings_name_any_columns_and_outrank_the_scenarios_zone(write):
    layout = SessionFormat(
        ev_column="bil",
        arrival_column="inn",
        departure_column="ut",
        energy_column="ladet",
        unit="Wh",
        zone="Europe/Oslo",
    )
    sessions = read_sessions(write("bil,inn,ut,ladet", f"7,{STAY},500"), zone="UTC", layout=layout)
    assert (sessions.ev, sessions.energy_kwh, sessions.zone) == (("7",), 0.5, "Europe/Oslo")
    assert sessions.arrival_s == utc("2024-10-13 15:00")


@pytest.mark.parametrize(
    ("lines", "zone", "message"),
    [
        ([HEADER, f"a,{STAY},1"], None, "Set zone"),
        ([HEADER, f"a,{STAY},1"], "Oslo", "not a time zone"),
        (["All times in UTC", HEADER, f"a,{STAY},1"], "Europe/Oslo", "mentions 'UTC'. Set zone"),
        (["ev,arrival,departure,energy", f"a,{STAY},1"], "UTC", "Set unit"),
        (["ev,arrival,departure,power_kw", f"a,{STAY},1"], "UTC", "Set energy_column"),
        ([HEADER, "a,17:00,07:00,1"], "UTC", "without dates"),
        ([HEADER, *["a,2024-10-13,2024-10-14,1"] * 2], "UTC", "without times of day"),
        ([HEADER, "a,2024-10-13 17:00,,1"], "UTC", "no usable session.*without a departure"),
    ],
)
def test_what_a_log_leaves_open_is_refused(write, lines, zone, message):
    with pytest.raises(InputError, match=message):
        read_sessions(write(*lines), zone=zone)


@pytest.mark.parametrize(
    ("times", "arrival"),
    [("UTCTransactionStart,UTCTransactionStop", "17:00"), ("Start (EDT),End", "21:00")],
)
def test_a_zone_in_the_header_outranks_the_scenarios(write, times, arrival):
    path = write(f"{times},ConnectedTime,kWh", f"{STAY},14,1")
    sessions = read_sessions(path, zone="Europe/Oslo")
    assert sessions.arrival_s == utc(f"2024-10-13 {arrival}")
    assert sessions.departure_s - sessions.arrival_s == 14 * 3600


def test_a_batterys_size_is_not_taken_for_the_energy_charged(write):
    path = write("ev,arrival,departure,battery_kwh", "a,2024-10-13 17:00Z,2024-10-13 19:00Z,64")
    with pytest.raises(InputError, match=r"no column for the energy.*Set energy_column"):
        read_sessions(path)

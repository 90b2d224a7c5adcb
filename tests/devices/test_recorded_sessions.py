"""Charging logs in a run. The logs written here are synthetic."""

import csv
from datetime import datetime

import pandas as pd
import pytest

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.devices.ev import Owners
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.simulation.prepare import prepare

EVS = "aggregator.north.evs"
FATES = ("outside_run", "before_start", "dropped", "delivered", "unmet", "open")


@pytest.fixture
def logged(street, tmp_path):
    """The street from noon on 15 October 2024, with north's EVs from these rows."""

    def scenario(rows, others=None, **evs):
        path = tmp_path / "log.csv"
        path.write_text("\n".join(["ev,arrival,departure,energy_kwh", *rows]))
        own = {f"{EVS}.{key}": value for key, value in {"sessions": path, **evs}.items()}
        return load_scenario(street, own | {"aggregator.south.evs.count": 2} | (others or {}))

    return scenario


def outlook(scenario):
    """What north is told as the first day starts, as (EV, arrival, departure, kWh)."""
    study = prepare(scenario)
    around = Surroundings("north", scenario.seed, study.axis, scenario.forecast, study.base_price)
    clients = study.devices["north"]
    names = clients.contracts.names
    told = Owners(clients.private["ev"], names, around).begin_day(study.axis.day(0))
    columns = (told.device, told.arrival_hours, told.departure_hours, told.need_kwh)
    return [(names[ev], *(round(x, 6) for x in rest)) for ev, *rest in zip(*columns, strict=True)]


def clock(times):
    return times.dt.strftime("%d %H:%M").tolist()


@pytest.mark.slow
def test_every_kwh_of_a_log_has_one_fate(logged, audit):
    rows = [
        "early,2020-01-10 17:00,2020-01-11 07:00,9",
        "at start,2020-01-14 06:00,2020-01-14 14:00,8",
        "plain,2020-01-14 17:10,2020-01-15 07:00,12",
        "greedy,2020-01-14 18:00,2020-01-14 19:00,10",
        "brief,2020-01-14 18:05,2020-01-14 18:11,0.5",
        "brief,2020-01-14 18:30,2020-01-14 18:50,1",
        "lost,2020-01-14 19:00,,5",
        "long,2020-01-14 20:00,2020-01-16 09:00,40",
        "at end,2020-01-16 11:00,2020-01-17 07:00,30",
        "late,2020-01-16 17:00,2020-01-17 07:00,7",
    ]
    results = run(logged(rows, {"time.days": 2}, replay_from="2020-01-14"))
    account = results.summary["recorded_sessions"]["north"]
    sessions = results.sessions.set_index("device")
    last_kwh = sessions.delivered_kwh["north.at end"]
    assert {fate: account[f"{fate}_kwh"] for fate in FATES} == pytest.approx(
        {
            "outside_run": 9 + 7,
            "before_start": 8 * 6 / 8,
            "dropped": 5,
            "delivered": 2 + 12 + 7.4 + 1.5 + 40 + last_kwh,
            "unmet": 10 - 7.4,
            "open": 30 - last_kwh,
        }
    )
    assert account["unreachable_kwh"] == pytest.approx(10 - 7.4)
    assert (account["unreachable_sessions"], account["open_sessions"]) == (1, 1)
    assert {"north.early", "north.long"} <= set(results.devices.device)
    assert not {"north.late", "north.lost"} & set(results.devices.device)
    assert clock(sessions.loc[["north.plain", "north.long"]].departure) == ["16 07:00", "17 09:00"]
    assert audit(results.folder, "--limits") == []


@pytest.mark.parametrize(
    ("start", "night_hours"), [("2024-03-30T12:00:00", 13), ("2024-10-26T12:00:00", 15)]
)
def test_a_night_keeps_its_clock_times_across_a_clock_change(logged, start, night_hours):
    rows = ["a,2020-01-14T17:00-08:00,2020-01-15T07:00-08:00,12"]
    others = {"time.start": start, "forecast.perfect": True}
    layout = {"zone": "America/Los_Angeles"}
    scenario = logged(rows, others, replay_from="2020-01-14", sessions_format=layout)
    assert outlook(scenario) == [("north.a", 5, 5 + night_hours, 12)]


def test_a_log_in_utc_is_replayed_by_the_clock_of_the_run(logged):
    rows = ["a,2020-01-14 16:00,2020-01-15 06:00,12"]  # 17:00 to 07:00 in Copenhagen
    settings = {"replay_from": "2020-01-14", "sessions_format": {"zone": "UTC"}}
    assert outlook(logged(rows, {"forecast.perfect": True}, **settings)) == [("north.a", 5, 19, 12)]


def test_a_session_in_the_hour_that_spring_skips_is_counted_as_dropped(logged):
    rows = ["a,2020-01-15 02:10,2020-01-15 02:50,3", "a,2020-01-15 08:00,2020-01-15 10:00,4"]
    about = prepare(
        logged(rows, {"time.start": "2024-03-30T12:00"}, replay_from="2020-01-14")
    ).about
    account = about["recorded_sessions"]["north"]
    assert (account["dropped_kwh"], account["replayed_kwh"]) == (3, 4)
    assert "clock change" in about["files_read"]["log.csv"][-1]


HISTORY = [
    "a,2024-10-12 16:00,2024-10-13 06:00,10",
    "a,2024-10-13 18:00,2024-10-14 08:00,10",
    "owl,2024-10-12 23:00,2024-10-13 05:00,2",
    "owl,2024-10-14 01:00,2024-10-14 07:00,2",
    "gone,2024-10-01 17:00,2024-10-02 07:00,50",
]


@pytest.mark.parametrize(
    "future",
    [["a,2024-10-15 12:01,2024-10-16 07:00,50"], ["new,2024-10-15 20:00,2024-10-15 23:00,1"]],
)
def test_the_forecast_is_the_mean_of_earlier_days_whatever_comes(logged, future):
    expected = [("north.a", 5, 19, 20 / 4), ("north.owl", 12, 18, 4 / 4)]
    assert sorted(outlook(logged(HISTORY + future, history_days=4))) == expected


def test_a_car_that_is_plugged_in_is_not_expected_to_arrive_as_well(logged):
    rows = [*HISTORY[:2], "a,2024-10-14 17:00,2024-10-16 12:00,43"]
    assert outlook(logged(rows)) == [("north.a", 0, 24, 24)]


@pytest.mark.parametrize("method", ["market", "schedule"])
def test_a_car_without_history_is_not_foreseen_but_is_served(logged, method):
    scenario = logged(["a,2024-10-15 17:00,2024-10-16 07:00,12"], {"real_time.method": method})
    assert outlook(scenario) == []
    summary = run(scenario).summary
    assert summary["recorded_sessions"]["north"]["delivered_kwh"] == pytest.approx(12)
    assert any("is not expected" in note and "1 of 1" in note for note in summary["assumptions"])


@pytest.mark.parametrize(
    ("evs", "message"),
    [
        (
            {},
            r"sessions: log.csv covers 2020-01-14 17:00 to .* needs 2024-10-15 12:00.*replay_from",
        ),
        ({"replay_from": "2020-01-16"}, "needs 2020-01-16 12:00 to 2020-01-17 12:00"),
        ({"replay_from": 20200114}, "replay_from: .*such as 2020-01-14"),
        ({"count": 3, "replay_from": "2020-01-14"}, "no user whose .* remove `count` to replay"),
        ({"km_per_day": 30}, "`km_per_day` has no effect"),
        ({"replay_from": "2020-01-14", "at": ["house1", "house2"]}, "2 loads, but 1 EV"),
    ],
)
def test_a_log_that_does_not_fit_is_refused(logged, evs, message):
    with pytest.raises(InputError, match=message):
        prepare(logged(["a,2020-01-14 17:00,2020-01-15 07:00,12"], **evs))


@pytest.mark.slow
def test_trondheims_rows_are_all_in_the_run_or_its_account(shared, both_audits):
    results = run(load_scenario(shared / "scenarios/real_sessions.toml", {"time.step_minutes": 60}))
    start, end = datetime(2020, 1, 17, 12), datetime(2020, 1, 20, 12)
    shift, file_kwh, inside = datetime(2024, 10, 25, 12) - start, 0.0, []
    with (shared / "data/sessions/trondheim.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file, delimiter=";"):
            file_kwh += (kwh := float(row["El_kWh"].replace(",", ".")))
            if row["End_plugout"] != "NA":
                times = [row[name] for name in ("Start_plugin", "End_plugout")]
                arrival, departure = (datetime.strptime(t, "%d.%m.%Y %H:%M") for t in times)
                if departure > max(start, arrival) and arrival < end:
                    inside.append((max(arrival, start) + shift, departure + shift, kwh))
    local = [results.sessions[name].dt.tz_localize(None) for name in ("arrival", "departure")]
    assert sorted(zip(*local, strict=True)) == sorted(
        tuple(map(pd.Timestamp, r[:2])) for r in inside
    )
    account = results.summary["recorded_sessions"]["garages"]
    assert sum(account[f"{fate}_kwh"] for fate in FATES) == pytest.approx(file_kwh, abs=1e-6)
    in_run_kwh = sum(account[f"{fate}_kwh"] for fate in ("before_start", *FATES[3:]))
    assert in_run_kwh == pytest.approx(sum(row[2] for row in inside), abs=1e-6)
    assert both_audits(results.folder, "--limits", "--served") == []

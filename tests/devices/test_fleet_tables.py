"""Fleet tables in a run. The tables written here are synthetic."""

from datetime import datetime

import pytest

from mosaik_nctc import InputError, load_scenario, run
from mosaik_nctc.devices import ev
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.simulation.prepare import prepare

EXACT = {"forecast.ev_time_error_minutes": 0, "forecast.ev_energy_error_pct": 0}


@pytest.fixture
def tabled(street, tmp_path):
    def scenario(*lines, others=None):
        path = tmp_path / "fleet.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        own = {"aggregator.north.evs.file": path, "aggregator.south.evs.count": 1}
        return load_scenario(street, own | EXACT | (others or {}))

    return scenario


@pytest.mark.slow
def test_each_row_charges_where_when_and_how_much_it_says(tabled, audit):
    name = '=Bø "2"; Clear'
    scenario = tabled(
        "name,load,bus,charger_kw,phases,km_per_day,kwh_per_km,arrival,departure",
        "anna,House2,,3.7,,50,0.18,18:15,06:45",
        '"=Bø ""2""; Clear",,house1,,,30,,01:00,09:00',
        "hub,,street2.1.2.3,22,,100,,13:00,16:00",
        "pole,,street3.2,,,10,,20:00,23:00",
        "across,,street3.1.3,,,10,,20:00,23:00",
        ",,street1,11,3,20,,20:00,23:00",
    )
    results = run(scenario)
    devices = results.devices.query("aggregator == 'north'")
    assert devices[["device", "bus", "phases", "connection", "max_kw"]].to_numpy().tolist() == [
        ["north.anna", "house2.3.4", 1, "wye", 3.7],
        [f"north.{name}", "house1.1.4", 1, "wye", 7.4],
        ["north.hub", "street2.1.2.3.4", 3, "wye", 22],
        ["north.pole", "street3.2.4", 1, "wye", 7.4],
        ["north.across", "street3.1.3", 1, "delta", 7.4],
        ["north.ev6", "street1.1.2.3.4", 3, "wye", 11],
    ]
    sessions = results.sessions.set_index("device").loc[devices.device[:3]]
    assert sessions.arrival.dt.strftime("%H:%M").tolist() == ["18:15", "01:00", "13:00"]
    assert sessions.departure.dt.strftime("%H:%M").tolist() == ["06:45", "09:00", "16:00"]
    assert sessions.delivered_kwh.tolist() == pytest.approx([9, 6, 20])
    assert audit(results.folder, "--limits", "--served") == []


def test_the_least_current_holds_on_each_of_a_rows_own_phases(tabled):
    rows = ("load,bus,phases,km_per_day", "house1,,,99", ",street1,3,99", ",street2.1.2.3,,99")
    evening = {"time.start": datetime(2024, 10, 15, 22), "time.hours": 1}
    scenario = tabled(*rows, others=evening | {"aggregator.north.evs.min_current_a": 6})
    axis = prepare(scenario).axis
    around = Surroundings("north", 1, axis, scenario.forecast, 1.0)
    roster = ev.roster(scenario.aggregator[0].evs, around)
    owners = ev.Owners(roster.private, roster.names, around)
    owners.begin_day(axis.day(0))
    assert owners.bids(0).min_kw == pytest.approx([1.38, 4.14, 4.14])


def test_a_table_places_the_cars_of_a_charging_log(tabled, tmp_path):
    log = tmp_path / "log.csv"
    times = "2024-10-15 17:00,2024-10-16 07:00"
    log.write_text(f"ev,arrival,departure,energy_kwh\nbo,{times},5\nAl,{times},6\nbo,{times},7")
    with_log = {"aggregator.north.evs.sessions": log}
    rows = ("name,load,charger_kw", "bo,house1,3.7", "idle,house3,", "al,house2,11")
    devices = prepare(tabled(*rows, others=with_log)).devices_table()["devices"]
    assert list(zip(devices["device"], devices["bus"], devices["max_kw"], strict=True))[:3] == [
        ("north.Al", "house2.3.4", 11),
        ("north.bo", "house1.1.4", 3.7),
        ("north.bo#2", "house1.1.4", 3.7),
    ]
    with pytest.raises(InputError, match="no row whose name is 'Al'"):
        prepare(tabled(*rows[:3], others=with_log))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("hous1,,,", "no live load 'hous1'.*Did you mean 'house1'"),
        (",stret1,,", "no bus 'stret1'.*Did you mean 'street1'"),
        (",street1 kw=900,,", "no bus 'street1 kw=900'"),
        (",street1.7,,", "whose conductors are 1, 2, 3, 4"),
        (",street1.1.1,,", "at most once"),
        (",street1.4,,", "has no voltage"),
        ("house1,,3,", "has 3 phases, but house1 has 1"),
        ("house1,,,900", "180 kWh, more than battery_kwh"),
    ],
)
def test_a_row_that_does_not_fit_is_named(tabled, row, message):
    with pytest.raises(InputError, match=f"fleet.csv, line 3: .*{message}"):
        prepare(tabled("load,bus,phases,km_per_day", "house2,,,", row))


@pytest.mark.parametrize(
    ("row", "message"),
    [("house1,200,", r"40 kWh, more than .*\(30\)"), ("house1,,07:00", "never home")],
)
def test_a_row_is_checked_together_with_the_fleets_keys(tabled, row, message):
    half = {"aggregator.north.evs.soc_min_pct": 50}
    with pytest.raises(InputError, match=f"fleet.csv, line 2: .*{message}"):
        prepare(tabled("load,km_per_day,arrival", row, others=half))


def test_a_number_sign_in_a_name_does_not_send_its_second_car_elsewhere(tabled, tmp_path):
    log = tmp_path / "log.csv"
    times = "2024-10-15 17:00,2024-10-16 07:00"
    log.write_text(f"ev,arrival,departure,energy_kwh\nvan#7,{times},5\nvan#7,{times},7")
    rows = ("name,load", "van,house2", "van#7,house1")
    study = prepare(tabled(*rows, others={"aggregator.north.evs.sessions": log}))
    assert study.devices_table()["devices"]["bus"][:2] == ["house1.1.4"] * 2

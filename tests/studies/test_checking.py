import json
from pathlib import Path

import opendssdirect
import pytest

FEEDERS = Path(__file__).parents[1] / "cases" / "feeders"


@pytest.fixture
def check(command, street, tmp_path):
    """Checks the street's scenario with these changes, on a small feeder with these lines added."""

    def checked(*changes, feeder="meshed", more="", as_json=True):
        master = tmp_path / "Master.dss"
        master.write_text((FEEDERS / feeder / "Master.dss").read_text() + more)
        changes = (f"grid.feeder={master}", "grid.base_load=feeder", *changes)
        options = [word for change in changes for word in ("--set", change)]
        status, output, errors = command("check", street, *options, *["--json"] * as_json)
        return status, json.loads(output) if as_json else output, errors

    return checked


def test_the_figures_without_devices_are_opendss_s(check):
    status, report, _ = check("grid.v_min_pu=1.01", "grid.max_loading_pct=20")
    opendssdirect.dss.Basic.AllowChangeDir(False)
    dss = opendssdirect.dss.NewContext()
    dss(f'redirect "{FEEDERS / "meshed/Master.dss"}"\nset tolerance=1e-9\nsolve')
    feeder = report["feeder"]
    assert (status, report["faults"]) == (0, [])
    assert feeder["v_min_pu"] == pytest.approx(min(dss.Circuit.AllBusMagPu()), abs=1e-6)
    assert feeder["peak_source_kw"] == pytest.approx(-dss.Circuit.TotalPower()[0], rel=1e-6)
    dss.Circuit.SetActiveElement("transformer.station")
    normal_a = float(dss.Properties.Value("normhkva")) / 0.4 / 3**0.5
    over = {"transformer.station": 100 * max(dss.CktElement.CurrentsMagAng()[8:14:2]) / normal_a}
    assert feeder["overloaded"] == pytest.approx(over, rel=1e-5)
    assert feeder["inherited_violation_steps"] == 24
    assert next(iter(feeder["under_voltage"].values())) == feeder["v_min_pu"]


def test_doubtful_loads_and_ratings_are_named(check):
    more = """
    edit load.b kv=0.4
    new load.town bus1=mv kv=10 kw=6000
    edit line.lv_a normamps=400
    """
    status, text, _ = check("grid.max_loading_pct=5", feeder="switched", more=more, as_json=False)
    assert status == 0
    assert "behind_switch, behind_cable, misspelt" in text
    assert "do not draw their kW: b." in text
    assert "whole feeder: town." in text
    assert "default of 400 A: line.lv_a" in text


def test_faults_of_every_kind_come_at_once(check, tmp_path):
    (tmp_path / "spot.csv").write_text("time,EUR/MWh\n2020-01-01T00:00Z,1\n2020-01-01T01:00Z,2\n")
    for name in ("regulating", "sessions", "meters"):
        (tmp_path / f"{name}.csv").write_text("nothing,useful\n1,2\n")
    status, report, errors = check(
        "grid.v_min=0.9",
        "day_ahead.method=adm",
        f"prices.day_ahead={tmp_path / 'spot.csv'}",
        f"prices.regulating={tmp_path / 'regulating.csv'}",
        f"grid.base_load={tmp_path / 'meters.csv'}",
        'aggregator.north.evs.loads=["villa*"]',
        "aggregator.south.evs.count=",
        f"aggregator.south.evs.sessions={tmp_path / 'sessions.csv'}",
    )
    keys = sorted(fault.split(": ")[1] for fault in report["faults"])
    assert keys == [
        "aggregator.north.evs.loads",
        "aggregator.south.evs.sessions",
        "day_ahead.method",
        "grid.base_load",
        "grid.v_min",
        "prices.day_ahead",
        "prices.regulating",
    ]
    assert status == 2
    assert all(fault in errors for fault in report["faults"])


def test_a_bad_time_and_a_missing_file_do_not_hide_a_broken_feeder(check):
    status, report, errors = check(
        "time.zone=Copenhagen", "prices.day_ahead=absent.csv", more="new line.x linecode=none"
    )
    assert status == 2
    assert [fault.split(": ")[1] for fault in report["faults"]] == [
        "time.zone",
        "prices.day_ahead",
        "grid.feeder",
    ]
    assert report["feeder"] is None
    assert "Not checked" in errors


def test_a_base_load_without_a_power_flow_is_a_fault(check):
    status, _, errors = check("grid.load_scale=40", more="batchedit load..* vminpu=0 vlowpu=0")
    assert status == 2
    assert "grid.load_scale: at 2024-10-15 12:00" in errors


def test_of_a_long_run_the_heaviest_day_is_among_those_solved(check):
    days = ["0.5"] * 365
    days[304] = "2"  # 31 October of a leap year
    more = f"new loadshape.y npts=365 interval=24 mult=({' '.join(days)})\n"
    feeder = check("time.days=30", more=more + "batchedit load..* yearly=y")[1]["feeder"]
    assert feeder["steps"] <= 7 * 25
    assert feeder["peak_source_kw"] == pytest.approx(2 * 39, rel=0.05)


@pytest.mark.parametrize("text", ["", "format = 1\ntime = 3\ngrid = []\naggregator = [1]\n"])
def test_a_scenario_with_nothing_sound_in_it_lists_what_it_lacks(command, tmp_path, text):
    (tmp_path / "bare.toml").write_text(text)
    status, _, errors = command("check", tmp_path / "bare.toml")
    assert status == 2
    assert all(f"bare.toml: {key}" in errors for key in ("time", "grid", "prices", "aggregator"))


def test_one_faulty_price_file_neither_hides_another_nor_blames_a_sound_one(check, tmp_path):
    hours = [f"2024-10-{day}T{hour:02}:00Z,1" for day in (15, 16, 17) for hour in range(24)]
    (tmp_path / "day_ahead.csv").write_text("\n".join(["time,EUR/MWh", *hours[:2]]))
    (tmp_path / "regulating.csv").write_text("\n".join(["time,price per MWh", *hours]))
    (tmp_path / "tariff.csv").write_text("nothing,useful\n1,2\n")
    _, report, _ = check(*(f"prices.{file.stem}={file}" for file in tmp_path.glob("*.csv")))
    keys = [fault.split(": ")[1] for fault in report["faults"]]
    assert keys == ["prices.day_ahead", "prices.tariff"]

import json

import pytest

from mosaik_nctc import open_results
from mosaik_nctc.results.verdict import verdict


@pytest.mark.slow
def test_a_copied_study_runs_and_says_that_the_limits_held(command, tmp_path, monkeypatch, audit):
    monkeypatch.chdir(tmp_path)
    assert "danish-lv" in command("examples")[1]
    assert command("examples", "danish-lv", "mine")[0] == 0
    assert command("examples", "danish-lv", "mine")[0] == 2
    status, out, _ = command("run", "mine/danish-lv.toml")
    assert status == 0
    assert "broke no limit in 56 steps" in out
    assert audit(tmp_path / "results/danish-lv", "--limits", "--served") == []
    summary = open_results("results/danish-lv").summary
    assert summary["delivered_kwh"] == pytest.approx(36 * 19.2)
    assert all(path.startswith(str(tmp_path)) for path in summary["input_sha256"])


@pytest.mark.slow
def test_compare_sets_the_strategies_side_by_side(command, street, tmp_path):
    status, out, _ = command("compare", street, "--json", "--out", tmp_path)
    summaries = json.loads(out)
    assert status == 0
    assert list(summaries) == ["uncontrolled", "price_only", "day_ahead", "transactive"]
    assert [s["violation_steps"] > 0 for s in summaries.values()] == [True, True, False, False]
    assert min(summaries, key=lambda name: summaries[name]["energy_cost"]) == "price_only"
    assert open_results(tmp_path / "day_ahead").summary.items() < summaries["day_ahead"].items()


@pytest.mark.slow
def test_compare_shows_no_figures_for_a_strategy_that_failed(command, street):
    status, out, error = command("compare", street, "--set", "day_ahead.max_rounds=2")
    assert status == 3
    assert out.startswith("No winner: ") and "not like with like" in out.splitlines()[0]
    assert "The network was outside its limits under uncontrolled (" in out
    (row,) = (line for line in out.splitlines() if line.startswith("Social cost"))
    assert row.split()[-2:] == ["failed", "failed"]
    assert "transactive: " in error
    assert "- Under day_ahead, transactive: The DSO checks" in out.partition("Assumed:")[2]


@pytest.mark.slow
def test_a_run_names_the_lines_that_it_does_not_limit(command, street, tmp_path):
    hour = ("run", street, "--set", "time.hours=1", "--set", "grid.max_loading_pct=1")
    assert command(*hour, "--out", tmp_path / "all")[0] == 0
    loading = open_results(tmp_path / "all").loading
    line = loading.element[loading.loading_pct.idxmax()]
    out = command(*hour, "--set", f'grid.unrated=["{line}"]', "--out", tmp_path / "less")[1]
    assert f"by grid.unrated: {line}." in out
    assert line not in set(open_results(tmp_path / "less").loading.element)


@pytest.mark.slow
def test_results_and_other_files_are_never_overwritten_unasked(command, street, tmp_path):
    short = ("run", street, "--set", "time.hours=1", "--out", tmp_path)
    (tmp_path / "thesis.tex").write_text("mine")
    status, _, error = command(*short)
    assert (status, "other files" in error) == (2, True)
    assert command(*short, "--force", "--set", "time.hours=25")[0] == 0
    assert "already holds results" in command(*short)[2]
    assert "--resume" in command(*short)[2]
    assert "--resume" not in command("compare", *short[1:])[2], "it has no such flag"
    assert command(*short, "--force")[0] == 0
    assert len(open_results(tmp_path).feeder) == 1
    assert (tmp_path / "thesis.tex").read_text() == "mine"


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("grid.v_min=0.9", ["grid.v_min: unknown key", "'v_min_pu'"]),
        ("strategy=uncontroled", ["Did you mean 'uncontrolled'"]),
        ("grid.step_minutes=5", ["belongs under [time]"]),
        ('grid.v_min_pu="0.9"', ["grid.v_min_pu", "a number"]),
        ("grid.v_min_pu=207", ["not volts"]),
        ("grid.feeder=nowhere.dss", ["grid.feeder: there is no file", "nowhere.dss"]),
        ("grid.ratings_a.line.nothing=10", ["grid.ratings_a", "'line.nothing'"]),
        ("aggregator.north.evs.count=2.5", ["aggregator.north.evs.count", "whole number"]),
        ("aggregator.north.evs.count=-1", ["aggregator.north.evs.count", "greater than"]),
        ("aggregator.nort.evs.count=1", ["'north'"]),
        ("aggregator.north.name=south", ["two are named"]),
        ("day_ahead.method=amdm", ["day_ahead.method", "Did you mean 'admm'"]),
        ("time.zone=Copenhagen", ["time.zone", "Europe/Copenhagen"]),
        ("time.start=2024-10-27T02:30:00", ["skips or repeats"]),
        ("time.step_minutes=7", ["does not divide an hour"]),
        ("format=3", ["newer mosaik-nctc"]),
    ],
)
def test_bad_input_stops_before_anything_is_written(command, street, tmp_path, setting, words):
    status, out, error = command("run", street, "--set", setting, "--out", tmp_path / "out")
    assert (status, out) == (2, "")
    assert error.startswith("street.toml: ")
    assert [word for word in words if word not in error] == []
    assert not (tmp_path / "out").exists()


def test_prices_that_do_not_cover_the_run_name_the_gap(command, shared, tmp_path):
    late = ("--set", "time.start=2024-11-06T12:00:00", "--out", tmp_path / "out")
    status, _, error = command("run", shared / "scenarios/european_lv.toml", *late)
    assert status == 2
    assert "prices.day_ahead: energinet_elspot_dk2.csv has no DK2 price" in error
    assert "from 2024-11-07 00:00 to 2024-11-07 12:00" in error
    assert "Move time.start" in error


def test_a_missing_scenario_suggests_the_nearest(command):
    status, _, error = command("run", "danish_lv")
    assert (status, "'danish-lv'" in error) == (2, True)


@pytest.mark.slow
def test_charging_left_undone_at_the_end_never_passes_for_a_gain(command, street):
    midnight = ("--set", "time.start=2024-10-15T00:00:00", "--set", "aggregator.*.evs.count=2")
    summaries = json.loads(command("compare", street, "--json", *midnight)[1])
    at_once, waiting = summaries["uncontrolled"], summaries["price_only"]
    saved = at_once["wholesale_cost"] - waiting["wholesale_cost"]
    assert waiting["stored_kwh"]["ev"] == pytest.approx(-waiting["open_kwh"])
    assert waiting["gain"]["total"] < saved / 2
    assert waiting["delivered_kwh"] + waiting["open_kwh"] == pytest.approx(
        at_once["delivered_kwh"] + at_once["open_kwh"]
    )
    assert "outstanding for plugged-in cars" in " ".join(verdict(waiting))


def test_three_phase_chargers_say_how_few_loads_can_take_them(command, street, tmp_path):
    three = ("--set", "aggregator.north.evs.phases=3", "--set", "time.hours=1")
    assert (
        "north.evs spread over only 3 of 38 loads"
        in command("run", street, *three, "--out", tmp_path)[1]
    )

"""Comparisons over several seeds: on several processes, stopped and taken up again."""

import json

import pytest

import mosaik_nctc as nctc
from mosaik_nctc.scenario.strategies import strategies_of
from mosaik_nctc.studies.entrants import chosen_strategies

FEW = {"aggregator.*.evs.count": 1}
TWO = ["uncontrolled", "price_only"]


@pytest.mark.slow
def test_a_stopped_comparison_goes_on_in_other_processes_and_ends_as_an_unbroken_one(
    street, tmp_path
):
    scenario = nctc.load_scenario(street, FEW | {"time.days": 2})

    def stop(done, total):
        if done == 48 + 30:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        nctc.compare(scenario, TWO, 2, tmp_path, workers=1, progress=stop)
    parts = sorted(tmp_path.glob("seed-*/*/feeder.parquet/*"))
    written = [part.stat().st_mtime_ns for part in parts]
    assert len(parts) == 3
    with pytest.raises(nctc.InputError, match=r"(?s)v_min_pu was .* force=True to start again"):
        nctc.compare(nctc.load_scenario(scenario, {"grid.v_min_pu": 0.9}), TWO, 2, tmp_path)
    resumed = nctc.compare(scenario, TWO, 2, tmp_path)
    assert [part.stat().st_mtime_ns for part in parts] == written
    assert resumed.table.equals(nctc.compare(scenario, TWO, 2, workers=1).table)
    with pytest.raises(nctc.InputError, match="force=True"):
        nctc.compare(scenario, TWO, 2, tmp_path)


@pytest.mark.slow
def test_the_command_names_the_winner_and_says_that_it_keeps_nothing(command, street):
    asked = ["compare", street, "--strategies", ",".join(TWO), "--seeds", 4, "--workers", 1]
    asked += ["--set=aggregator.*.evs.count=6", "--set=seeds.prices=1"]
    printed = command(*asked)[1]
    assert printed.startswith("No winner: no strategy holds the limits")
    assert "Nothing is kept" in printed
    entries = json.loads(command(*asked, "--max-violation-pct", 50, "--json")[1])
    assert {entry["strategy"] for entry in entries if entry["standing"]["winner"]} == {"price_only"}


def test_only_a_call_that_the_first_release_knew_keeps_to_its_four_strategies(street):
    old = nctc.load_scenario(street)
    four = ["uncontrolled", "price_only", "day_ahead", "transactive"]
    everyone = list(strategies_of(old))
    assert chosen_strategies(None, "", old) == four
    assert chosen_strategies(None, "", old, as_released=False) == everyone
    assert chosen_strategies(None, "", nctc.load_scenario(old, {"format": 2})) == everyone
    assert chosen_strategies("all", "", old) == everyone

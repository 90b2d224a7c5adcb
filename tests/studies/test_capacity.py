"""Hosting capacity, against arithmetic and against audited runs."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mosaik_nctc
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.studies.bisection import Bisection
from mosaik_nctc.studies.capacity_search import apportion

ALIKE = ("arrival_spread_minutes", "km_spread_pct")


@given(st.sets(st.integers(0, 70)), st.integers(1, 60), st.booleans())
def test_with_enough_checks_the_first_failure_is_found_wherever_the_others_lie(fails, start, near):
    search = Bisection(lambda count: count not in fails - {0}, most=60, checks=60)
    search.search(start, near)
    assert search.last_pass == min((fails - {0}) | {61}) - 1


@given(st.integers(0, 5000), st.integers(1, 5000))
def test_a_single_threshold_takes_few_trials(last, start):
    search = Bisection(lambda count: count <= last, most=9000, checks=2)
    search.search(start, near=False)
    assert (search.last_pass, search.first_failure, search.monotone) == (last, last + 1, True)
    assert len(search.passed) <= 30


def test_a_failure_just_below_the_first_answer_lowers_it_and_is_reported():
    search = Bisection(lambda count: count <= 20 and count != 19, most=99, checks=2)
    search.search(10, near=False)
    assert (search.last_pass, search.monotone) == (18, False)


def test_evs_are_shared_as_in_the_scenario():
    assert apportion(110, {"a": 28, "b": 27, "c": 0}) == {"a": 56, "b": 54, "c": 0}
    assert apportion(0, {"a": 1, "b": 2}) == {"a": 0, "b": 0}


@pytest.mark.slow
def test_the_count_passes_the_audit_in_each_placement_and_one_more_does_not(
    command, street, tmp_path, audit
):
    asked = ("--strategy", "uncontrolled", "--placements", 2, "--checks", 0, "--workers", 1)
    fleets = ("--set", "aggregator.*.evs.count=2")
    status, printed, _ = command("capacity", street, *asked, *fleets, "--json", "--out", tmp_path)
    assert status == 0
    assert json.loads(printed) == json.loads((tmp_path / "capacity.json").read_text())
    answer = json.loads(printed)["uncontrolled"]

    def audited(evs, seed):
        counts = {"north": (evs + 1) // 2, "south": evs // 2}
        settings = {f"aggregator.{name}.evs.count": count for name, count in counts.items()}
        scenario = mosaik_nctc.load_scenario(street, settings | {"seed": seed})
        results = mosaik_nctc.run(with_strategy(scenario, "uncontrolled"))
        return audit(results.folder, "--limits", "--served")

    assert audited(answer["evs"], 1) == audited(answer["evs"], 2) == []
    assert audited(answer["evs"] + 1, answer["seed"])
    again = (f"--set={key}={value}" for key, value in answer["failing"].items())
    assert command("run", street, *again, "--out", tmp_path / "again")[0] == 0
    (worst,) = (one for one in answer["placements"] if one["seed"] == answer["seed"])
    repeated = mosaik_nctc.open_results(tmp_path / "again").summary
    assert repeated["v_min_pu"] == worst["first_failure"]["v_min_pu"]
    assert (answer["reason"], answer["limit"]) == ("violation", "under_voltage")


@pytest.mark.slow
def test_under_a_cap_a_negotiation_serves_the_energy_that_fits_in_the_night(command, street):
    """From 17:30 to 07:00 a cap of 4 kW gives some 55 kWh: about four EVs of 14 kWh."""
    asked = ("--strategy", "day_ahead", "--placements", 1, "--checks", 0, "--workers", 1, "--json")
    settings = ["grid.flexible_cap_kw=4", "aggregator.*.evs.count=2", "forecast.perfect=true"]
    settings += [f"aggregator.*.evs.{key}=0" for key in ALIKE]
    _, printed, _ = command("capacity", street, *asked, *(f"--set={s}" for s in settings))
    answer = json.loads(printed)["day_ahead"]
    assert answer["evs"] in (3, 4)
    assert (answer["reason"], answer["limit"]) == ("unmet", "flexible_cap")


@pytest.mark.slow
def test_a_power_flow_that_fails_is_not_served(command, street):
    asked = ("--strategy", "uncontrolled", "--placements", 1, "--max-evs", 1, "--workers", 1)
    sizes = ("charger_kw=5000", "km_per_day=9000", "battery_kwh=9000")
    _, printed, _ = command(
        "capacity", street, *asked, *(f"--set=aggregator.*.evs.{s}" for s in sizes)
    )
    row = printed.splitlines()[1]
    assert "does not converge" in row
    assert row.split()[-3:] == ["0", "0", "0"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (("--set", 'aggregator.north.evs.at=["house1"]'), "Give `count` in its place"),
        (("--set", "aggregator.*.evs="), "no aggregator has EVs"),
        (("--max-unmet-pct", "nan"), "from 0 to under 100"),
        (("--set", "time.hours=10", "--strategy", "uncontrolled"), "still open when the run ends"),
    ],
)
def test_a_question_without_an_answer_is_refused(command, street, arguments, said):
    status, printed, errors = command("capacity", street, *arguments)
    assert (status, printed) == (2, "")
    assert said in errors

"""Hosting capacity, against arithmetic and against audited runs."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mosaik_nctc
from mosaik_nctc.results.criteria import Criteria
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.studies.bisection import Bisection
from mosaik_nctc.studies.capacity_trials import apportion, onset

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


@given(st.integers(0, 500), st.integers(1, 500), st.integers(-50, 900))
def test_a_wrong_guess_costs_a_few_trials_and_never_the_answer(last, start, guess):
    search = Bisection(lambda count: count <= last, 900, 0, lambda _: guess)
    search.search(start, near=False)
    assert (search.last_pass, search.first_failure) == (last, last + 1)
    assert len(search.passed) <= 34


@pytest.mark.parametrize("lost_share", [1, 0.4])
def test_unmet_energy_leads_the_search_to_where_the_night_is_full(lost_share):
    """Beyond 225 cars, this share of each further one's energy goes unmet."""
    trials = {}

    def serves(count):
        unmet_pct = 100 * lost_share * max(count - 225, 0) / count
        trials[count] = {"unmet_pct": unmet_pct, "reason": "unmet"}
        return unmet_pct <= 0.5

    search = Bisection(serves, 3200, 0, lambda failed: onset(trials, failed, Criteria()))
    search.search(200, near=False)
    assert search.last_pass == int(225 / (1 - 0.005 / lost_share))
    assert len(trials) <= 6


@pytest.mark.slow
def test_a_run_that_has_failed_for_good_ends_with_that_day(street):
    week = {"time.days": 7, "placement": "households", "aggregator.*.evs.count": 1}
    large = {"aggregator.*.evs.charger_kw": 40, "aggregator.*.evs.km_per_day": 250}
    scenario = mosaik_nctc.load_scenario(street, week | large)
    found = mosaik_nctc.capacity(scenario, ["uncontrolled"], placements=1, workers=1)
    (placement,) = found.summary["uncontrolled"]["placements"]
    trials = [(t["evs"], t["steps"], t["reason"]) for t in placement["trials"]]
    assert trials == [(0, 168, None), (1, 24, "violation"), (2, 24, "violation")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "table", "month", "limit"),
    [
        ("pv", {"peak_kw": 15}, 6, "over_voltage"),
        ("heat_pumps", {}, 1, "under_voltage"),
    ],
)
def test_heat_pumps_and_pv_are_counted_as_evs_are(street, audit, device, table, month, limit):
    settings = {"placement": "households", "time.start": f"2024-0{month}-15T12:00:00"}
    settings |= {"aggregator.*.evs": None, f"aggregator.north.{device}": table | {"count": 6}}
    scenario = mosaik_nctc.load_scenario(street, settings | {"strategy": "uncontrolled"})
    found = mosaik_nctc.capacity(scenario, "uncontrolled", device=device, placements=1, workers=1)
    count, key = int(found.table[device][0]), f"aggregator.north.{device}.count"
    runs = [mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, {key: count + n})) for n in (0, 1)]
    assert [bool(audit(own.folder, "--limits")) for own in runs] == [False, True]
    assert found.table.limit[0] == limit


@pytest.mark.slow
def test_pv_that_a_network_holds_only_by_curtailing_it_is_not_served(street):
    settings = {"time.start": "2024-06-15T08:00:00", "time.hours": 8, "aggregator.*.evs": None}
    settings |= {"aggregator.north.pv": {"count": 12, "peak_kw": 40}, "strategy": "day_ahead"}
    settings["grid.v_max_pu"] = 1.04
    scenario = mosaik_nctc.load_scenario(street, settings)
    results = mosaik_nctc.run(scenario)
    summary, fed_kwh = results.summary, -results.feeder.flexible_kw.sum()
    assert summary["pv_available_kwh"] == pytest.approx(fed_kwh + summary["curtailed_kwh"])
    assert Criteria().faults(summary) == ["curtailed"]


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
def test_a_failure_that_no_limit_explains_is_reported(command, street, tmp_path):
    arguments = ("--strategies", "envelopes", "--placements", 1, "--workers", 1, "--checks", 0)
    starved = ("--set", "rules.envelopes.import_kw=0.5", "--set", "time.step_minutes=60")
    assert command("capacity", street, *arguments, *starved, "--out", tmp_path)[0] == 0
    assert "one more fails on unmet energy." in (tmp_path / "report.html").read_text("utf-8")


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
        (("--device", "pv"), "no aggregator has PV systems"),
        (("--device", "heatpumps"), "Did you mean 'heat_pumps'"),
        (("--max-cold-kh", "-1"), "0 or more"),
        (("--max-unmet-pct", "nan"), "from 0 to under 100"),
        (("--set", "time.hours=10", "--strategy", "uncontrolled"), "still open when the run ends"),
    ],
)
def test_a_question_without_an_answer_is_refused(command, street, arguments, said):
    status, printed, errors = command("capacity", street, *arguments)
    assert (status, printed) == (2, "")
    assert said in errors

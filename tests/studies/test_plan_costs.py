"""A plan's yearly costs: their errors, the year that is run, and the choice."""

import json

import numpy as np
import pandas as pd
import pytest

import mosaik_nctc
from mosaik_nctc import load_scenario
from mosaik_nctc.report.plan_verdict import cost_rows, verdict
from mosaik_nctc.simulation.run import run_unreported
from mosaik_nctc.studies.plan.cases import Case
from mosaik_nctc.studies.plan.choice import recommendation
from mosaik_nctc.studies.plan.entries import entry_of
from mosaik_nctc.studies.plan.estimate import Estimator
from mosaik_nctc.studies.plan.search import Search
from mosaik_nctc.studies.plan.study import Planner
from tests.small_plans import finish, small_street


def entry(strategy, total, period_costs=(0,), cable=0, estimated=True):
    return {
        "uptake_pct": 50,
        "strategy": strategy,
        "passes": True,
        "yardstick": strategy == "foresight",
        "works": [{"kind": "cable", "cost": cable}, {"kind": "tap", "cost": 500}],
        "annual_total": total,
        "period_costs": period_costs,
        "estimated": estimated,
    }


def evenly(stretches, periods):
    counts = dict.fromkeys(range(periods), stretches // periods)
    return Estimator(np.zeros((stretches, 1)), np.zeros(1), counts, 1, 0)


@pytest.mark.parametrize("periods", [5, 20])
def test_the_error_holds_the_years_cost_19_times_in_20(periods):
    rng, held = np.random.default_rng(0), []
    counts = dict.fromkeys(range(periods), 180 // periods)
    for _ in range(300):
        money = rng.normal(size=(180, 7)) * [130, 30, 20, 30, 30, 25, 60]
        costs = money @ rng.normal(size=7) + 40 * rng.standard_t(5, 180)
        estimator, run = Estimator(money, money.sum(0), counts, 2, 0), costs[:periods]
        held.append(abs(estimator.weights @ run - 182.5 * costs.mean()) < estimator.error(run, run))
    assert 0.93 < np.mean(held) < 0.995


def test_no_choice_is_made_on_a_lead_within_its_error():
    """Student's interval for 4 of 364 days whose differences have a deviation of 2/√3."""
    error = 3.182 * 365 * 2 / 3**0.5 * (1 / 4 - 1 / 364) ** 0.5
    seasons = np.array([100, 300, -200, 50])

    def choice(lead, estimated=True):
        other = entry("b", lead, seasons + np.array([1, -1, 1, -1]), 0, estimated)
        entries = [entry("a", 0, seasons, 0, estimated), other]
        return recommendation(entries, evenly(364, 4), 0.05)

    close, clear = choice(0.99 * error), choice(1.01 * error)
    assert close["margin_error"] == pytest.approx(error, rel=1e-3)
    assert (close["strategy"], close["contenders"]) == (None, ["a", "b"])
    assert (clear["strategy"], clear["contenders"]) == ("a", ["a"])
    assert choice(10, estimated=False)["strategy"] == "a"


@pytest.mark.parametrize("one_price", [False, True])
def test_the_answer_itself_says_if_only_the_market_trades_on_a_second_price(one_price):
    passing = {"passes": True, "default_rated_lines": 0, "whole_year": None}
    answer = {
        "entries": [passing | {"strategy": name} for name in ("dimming", "transactive")],
        "assumptions": ["Under transactive: The regulating price is known as its step begins."]
        + ["The regulating price equals the day-ahead price."] * one_price,
        "recommendations": [],
        "settings": {"cable": None},
        "currency": "EUR",
        "illustrations": None,
    }
    assert ("may owe nothing to the network" in " ".join(verdict(answer))) != one_price


def test_the_choice_turns_at_the_cost_of_cable_that_it_names():
    costs = {
        "build": (40_000, 400),
        "both": (10_000, 1000),
        "steer": (0, 1750),
        "foresight": (0, 1),
    }
    entries = [entry(name, 0.05 * c + rest, cable=c) for name, (c, rest) in costs.items()]
    choice = recommendation(entries, evenly(1, 1), 0.05)
    assert (choice["strategy"], choice["runner_up"], choice["margin"]) == ("both", "steer", 250)
    assert choice["dearer_cable"] == {"factor": pytest.approx(1.5), "strategy": "steer"}
    assert choice["cheaper_cable"] == {"factor": pytest.approx(0.4), "strategy": "build"}


@pytest.mark.slow
def test_the_cheapest_has_its_year_run_around_a_gap(tmp_path):
    strategies = {"strategies": ["uncontrolled", "capped"], "running_cost": {"capped": 1e5}}
    street = small_street(tmp_path, 1, until="2025-01-14", typical_periods=1, **strategies)
    street["aggregator"] = [{"name": "a", "evs": {"at": ["b"], "behaviour": "daily"}}]
    street["grid"] |= {"v_min_pu": 0.8, "v_max_pu": 1.1, "max_loading_pct": 300}
    hours = pd.date_range("2025-01-06 12:00", periods=9 * 24, freq="h", tz="Europe/Copenhagen")
    price = pd.Series(np.random.default_rng(0).uniform(0.05, 0.3, 9).repeat(24), hours)
    money = {"prices.currency": "EUR", "prices.day_ahead_format.unit": "per_kwh"}
    gapped = load_scenario(street, money | {"prices.day_ahead": price.drop(hours[3 * 24 + 20])})
    found = mosaik_nctc.plan(gapped, tmp_path / "out", workers=1)
    cheap, dear = found.table.to_dict("records")
    assert (cheap["estimated"], cheap["whole_year"]["days"], dear["whole_year"]) == (False, 7, None)

    def cost_of_first(days):
        changes = {"prices.day_ahead": price, "strategy": "uncontrolled", "time.days": days}
        scenario = load_scenario(street, money | changes)
        return run_unreported(scenario, tmp_path / str(days)).summary["social_cost"]

    but_the_gap = cost_of_first(8) - cost_of_first(4) + cost_of_first(3)
    assert cheap["annual_total"] == pytest.approx(365 / 7 * but_the_gap, rel=1e-3)
    answer = json.loads((tmp_path / "out/plan.json").read_text())
    assert [row[-1] for row in cost_rows(answer)] == ["Days run", "7", str(len(answer["periods"]))]
    answer["entries"][0]["whole_year"]["outside_steps"] = 3
    answer["recommendations"][0]["contenders"] = ["uncontrolled", "capped"]
    choice, outside, *_ = verdict(answer)
    assert "too close to call" in choice
    assert "choose" not in choice
    assert "outside a limit in 3 of 168 steps" in outside


@pytest.mark.slow
def test_a_placement_that_fails_only_in_a_typical_period_counts(tmp_path):
    street = small_street(tmp_path, 6, until="2025-01-09", placements=2)
    street["aggregator"] = [{"name": "a", "evs": {"count": 4, "charger_kw": 3.7}}]
    street["grid"] |= {"v_min_pu": 0.7, "v_max_pu": 1.1, "load_scale": 0.3}
    (cases,) = Planner(load_scenario(street)).cases
    runs = {Case(n, k): cases.scenario(Case(n, k), ()) for n in range(3) for k in range(2)}
    loading_pct = {
        case: run_unreported(own, tmp_path / "run", True).summary["max_loading_pct"]
        for case, own in runs.items()
    }
    *_, second, worst = sorted(loading_pct, key=loading_pct.get)
    assert worst not in cases.all
    street["grid"]["max_loading_pct"] = (loading_pct[second] + loading_pct[worst]) / 2
    planner = Planner(load_scenario(street))
    search = Search(planner.cases[0], planner.offers)
    entry = entry_of(search, finish(search.run(), tmp_path), planner.catalogue)
    assert (entry["failing_share"], entry["passes"]) == (0.5, True)
    assert not search.records[worst, search.works]["outside_steps"]


@pytest.mark.slow
def test_batteries_start_a_period_as_a_long_run_finds_them(tmp_path):
    strategies = ["price_only", "uncontrolled"]
    street = small_street(tmp_path, 1, until="2025-01-12", strategies=strategies)
    street["aggregator"] = [{"name": "a", "batteries": {"count": 2, "soc_pct": 30}}]
    steered, idle = Planner(load_scenario(street)).cases
    changes = {"strategy": "price_only", "time.days": 6}
    states = run_unreported(load_scenario(street, changes), tmp_path / "long").states
    found_pct = [30, *states.groupby("time").soc_pct.mean()[23::24]]
    assert np.ptp(found_pct) > 20
    for case in steered.all:
        (own,) = steered.scenario(case, ()).aggregator
        long_pct = found_pct[steered.periods[case.period].offset_days]
        assert own.batteries.start_soc_pct == pytest.approx(long_pct, abs=0.1)
        assert idle.scenario(case, ()).aggregator[0].batteries.start_soc_pct is None


@pytest.mark.slow
def test_a_battery_that_starts_full_ends_its_plan_at_soc_pct(tmp_path):
    street = small_street(tmp_path, 1)
    street["aggregator"] = [{"name": "a", "batteries": {"count": 1, "start_soc_pct": 100}}]
    hours = pd.date_range("2025-01-06 12:00", periods=48, freq="h", tz="Europe/Copenhagen")
    changes = {"strategy": "price_only", "prices.day_ahead": pd.Series(0.1, hours)}
    changes |= {"prices.currency": "EUR", "prices.day_ahead_format.unit": "per_kwh"}
    summary = run_unreported(load_scenario(street, changes), tmp_path / "run").summary
    assert summary["final_soc_pct"] == pytest.approx(100 - 50 * 24 / 36, abs=0.1)


def test_only_steered_devices_have_a_running_cost(tmp_path):
    street = small_street(tmp_path, 1, strategies=["capped", "dimming", "transactive"])
    fleets = {"evs": {"count": 1}, "heat_pumps": {"count": 2}, "batteries": {"count": 4}}
    others = {"name": "b", "independent": True, "evs": {"count": 3}}
    street["aggregator"] = [{"name": "a", **fleets}, others]
    counts = [cases.steered_devices for cases in Planner(load_scenario(street)).cases]
    # Idle batteries need nothing, and heat pumps of 3 kW are never dimmed.
    assert counts == [1 + 2, 1 + 2 / 2 + 4, 1 + 2 + 4]

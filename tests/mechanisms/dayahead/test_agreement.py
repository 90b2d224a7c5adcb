"""Ordinary studies end in agreement, and a day without one is named or goes on safely."""

from pathlib import Path

import pytest

from mosaik_nctc import ConvergenceError, load_scenario, run
from mosaik_nctc.results.verdict import verdict
from tests import random_studies

CASES = Path(__file__).parents[2] / "cases" / "negotiation"
HASTY = {"day_ahead.max_rounds": 3}


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["pv-only", "no-losses", "v2g-heat-pumps", "check-misses", "one-line/s"]
)
def test_a_study_with_a_slow_tail_or_a_broken_base_case_agrees_and_holds(case, audit):
    results = run(CASES / f"{case}.toml")
    assert results.summary["violation_steps"] == results.summary["fallback_days"] == 0
    assert results.rounds.groupby("time").ac_ok.last().all()
    assert results.summary["rounds"] < 250
    assert not audit(results.folder, "--limits")


@pytest.mark.slow
@pytest.mark.parametrize("case", ["pv-only", "one-line/s"])
def test_it_stops_within_a_thousandth_of_the_central_optimum(case):
    ours, best = (
        run(load_scenario(CASES / f"{case}.toml", {"day_ahead.method": method})).summary
        for method in ("admm", "central")
    )
    assert ours["objective"] == pytest.approx(best["objective"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 5, 7, 8, 9, 53, 168])
def test_a_random_study_ends_passes_the_audit_and_holds(seed):
    assert random_studies.trial(seed)[1] == []


def test_a_feeder_that_independent_customers_collapse_is_refused_in_their_name():
    assert random_studies.trial(177) == (None, [])


def test_a_failure_names_the_limit_that_the_plan_still_breaks(street):
    with pytest.raises(ConvergenceError, match=r"plan for 2024-10-1. ..:00 is under the voltage"):
        run(load_scenario(street, HASTY | {"day_ahead.max_rounds": 2}))


def test_a_plan_that_holds_is_not_blamed_on_the_network(street):
    roomy = {"grid.v_min_pu": 0.6, "grid.max_loading_pct": 900, "day_ahead.max_rounds": 2}
    with pytest.raises(ConvergenceError, match=r"worth .*% .*though the plan holds.*tolerance"):
        run(load_scenario(street, roomy))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["admm", "subgradient"])
def test_a_day_without_agreement_falls_back_on_a_plan_that_holds(street, method, audit):
    alone = {"forecast.perfect": True, "real_time.method": "schedule", "time.days": 2}
    settings = HASTY | alone | {"day_ahead.on_no_agreement": "fall_back"}
    results = run(load_scenario(street, settings | {"day_ahead.method": method}))
    summary, schedule = results.summary, results.schedule
    assert summary["fallback_days"] == results.rounds.fell_back.sum() == 2
    assert "no agreement on 2 days" in " ".join(verdict(summary))
    assert not audit(results.folder, "--limits")
    assert summary["network_charges"] == summary["compensation"] == 0
    assert schedule.agreed_kw.sum() < schedule.own_kw.sum() - 1
    assert summary["delivered_kwh"] > schedule.agreed_kw.sum()  # the envelopes make up for it
    assert results.market.bought_kwh.sum() == pytest.approx(schedule.agreed_kw.sum())
    cut = results.caps.merge(schedule, on=["time", "aggregator", "connection"])
    assert (cut.allowed_kw >= cut[["asked_kw", "agreed_kw"]].min(axis=1) - 1e-6).all()

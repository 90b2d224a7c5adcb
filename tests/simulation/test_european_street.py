"""Whole runs on a public feeder with real prices, replayed in bare OpenDSS by the audit."""

import pytest

from mosaik_nctc import load_scenario, run
from mosaik_nctc.scenario.strategies import with_strategy


@pytest.fixture(scope="module")
def european(shared):
    return load_scenario(shared / "scenarios/european_lv.toml")


@pytest.fixture(scope="module")
def transactive(european):
    return run(european)


@pytest.mark.slow
def test_every_ev_is_served_and_no_limit_breaks(transactive, both_audits):
    assert both_audits(transactive.folder, "--limits", "--served") == []
    assert transactive.summary["unmet_kwh"] == 0
    assert transactive.devices.bus.nunique() == 55


@pytest.mark.slow
def test_prices_alone_break_the_limits_and_the_audit_agrees(european, both_audits):
    results = run(with_strategy(european, "price_only"))
    assert results.summary["violation_steps"] > 0
    ours, theirs = both_audits(results.folder, "--limits")
    assert ours.startswith(f"limits: {results.summary['violation_steps']} steps")
    assert theirs.startswith(f"FAIL limits: {results.summary['violation_steps']} steps")


@pytest.mark.slow
def test_the_market_earns_more_than_charging_on_arrival(european, transactive):
    uncontrolled = run(with_strategy(european, "uncontrolled")).summary
    assert transactive.summary["aggregator_profit"] > uncontrolled["aggregator_profit"]
    assert transactive.summary["owners_paid"] < uncontrolled["owners_paid"]
    assert transactive.summary["delivered_kwh"] == pytest.approx(uncontrolled["delivered_kwh"])


@pytest.mark.slow
def test_the_negotiation_and_not_the_caps_keeps_the_street_safe(european, transactive, audit):
    capped = run(load_scenario(european, {"day_ahead.method": "price_only"}))
    assert audit(capped.folder, "--limits", "--served") == []
    assert transactive.summary["capped_kwh"] < capped.summary["capped_kwh"] / 4


@pytest.mark.slow
def test_another_currency_gives_the_same_dispatch(european, transactive):
    euros = run(load_scenario(european, {"prices.currency": "EUR"}))
    dkk_kw, eur_kw = (r.dispatch.set_index(["time", "device"]).p_kw for r in (transactive, euros))
    assert dkk_kw.sub(eur_kw, fill_value=0).abs().sum() < 1e-3 * dkk_kw.sum()
    ratio = transactive.summary["aggregator_profit"] / euros.summary["aggregator_profit"]
    assert ratio == pytest.approx(7.46, abs=0.005)


@pytest.mark.slow
def test_more_demand_than_the_feeder_carries_is_a_result(european, audit):
    overload = {
        "aggregator.*.evs.count": 150,
        "aggregator.*.evs.charger_kw": 11,
        "grid.v_min_pu": 0.98,
        "time.step_minutes": 60,
    }
    results = run(load_scenario(european, overload))
    assert audit(results.folder, "--limits") == []
    assert 0.05 < results.summary["unmet_kwh"] / results.summary["requested_kwh"] < 0.3
    assert results.summary["binding"][0]["limit"] == "under_voltage"
    served = results.sessions.eval("delivered_kwh / requested_kwh")
    assert served.min() > 0.2  # the shortfall is shared

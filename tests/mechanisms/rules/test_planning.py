"""Plans under the rules' terms, against one central solve, and exports as the ledger pays them."""

import cvxpy as cp
import numpy as np
import pytest

from mosaik_nctc import Simulation, load_scenario, run

ONE_OWNER = {
    "aggregator.north.evs": {"count": 6, "loads": ["house1?"]},
    "aggregator.north.heat_pumps": {"count": 4, "loads": ["house1?"]},
    "aggregator.north.batteries": {"count": 4, "loads": ["house1?"]},
    "aggregator.north.pv": {"count": 8, "peak_kw": 8, "loads": ["house1?"]},
    "aggregator.south.evs.count": 1,
    "weather.cloudiness": 0.0,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"rules.envelopes": {"import_kw": 4.0, "export_kw": 2.0}},
        {"rules.envelopes.import_kw": 1.5},
        {"rules.capacity_tariff": {}},
        {"prices.tariff": 0.08},
        {"rules.time_of_use": {}, "rules.capacity_tariff": {}, "rules.envelopes.export_kw": 3.0},
    ],
    ids=["envelopes", "scarcity", "peaks", "exports", "all"],
)
def test_an_aggregator_s_plan_costs_what_a_central_solve_s_does(street, terms):
    simulation = Simulation(load_scenario(street, {"strategy": "price_only"} | ONE_OWNER | terms))
    simulation.observe()
    aggregator = simulation._loop.aggregators["north"]
    portfolio, plan_kw = aggregator._portfolio, aggregator.plan_kw
    model = portfolio.convex()
    best = cp.Problem(cp.Minimize(model.cost), model.constraints).solve(solver="CLARABEL")
    turnover = portfolio.position.price_level * np.abs(plan_kw).sum() + abs(best)
    assert portfolio.cost(plan_kw) == pytest.approx(best, abs=0.01 * turnover)
    blind = type(portfolio)(
        portfolio.position.model_copy(update={"terms": None, "tariff": None}), portfolio.settings
    )
    assert np.abs(blind.own_plan() - plan_kw).max() > 1


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["price_only", "transactive"])
def test_a_battery_alone_trades_only_where_the_spread_pays_the_tariff(ruled, strategy):
    alone = {"aggregator.*.evs": None, "aggregator.south.batteries.count": 2}
    alone |= {"aggregator.north.evs.count": 1, "prices.regulating": None}

    def fed_kwh(tariff):
        dispatch = ruled(strategy, alone | {"prices.tariff": tariff}).dispatch
        return -dispatch.p_kw.clip(upper=0).sum()

    assert fed_kwh(0.0) > 10
    assert fed_kwh(0.5) < 0.01


@pytest.mark.slow
def test_the_negotiation_beside_the_rules_finds_the_central_optimum(street, audit):
    rules = {"rules.time_of_use": {}, "rules.capacity_tariff.price_per_kw_month": 0.3}
    changes = rules | {"aggregator.south.batteries.count": 3, "real_time.method": "schedule"}
    ours = run(load_scenario(street, changes))
    best = run(load_scenario(street, changes | {"day_ahead.method": "central"}))
    assert ours.summary["objective"] == pytest.approx(best.summary["objective"], rel=0.005)
    assert audit(ours.folder, "--limits", "--served") == []

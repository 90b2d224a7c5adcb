"""The negotiation on the European street with perfect forecasts, against one cvxpy solve."""

import numpy as np
import pytest

import mosaik_nctc
from mosaik_nctc.mechanisms.dayahead import admm, central
from mosaik_nctc.mechanisms.dayahead.dso_day import OperatorDay


@pytest.fixture(scope="module")
def european(shared):
    return mosaik_nctc.load_scenario(
        shared / "scenarios/european_lv.toml", {"forecast.perfect": True}
    )


def watched(european):
    """The run, and a look over the parties' shoulders at the problem that they solved."""
    seen = {"bidders": []}
    start, commit = admm.Bidder.__init__, OperatorDay.commit

    def watch_bidder(self, *arguments):
        start(self, *arguments)
        seen["bidders"].append(self)

    def watch_commit(self, proposals, price):
        seen.update(day=self, price=price, network=central.NetworkProblem.of(self.slots))
        seen["outcome"] = commit(self, proposals, price)
        seen["envelopes_hold"] = self.slots.hold(
            self._pool.total(
                ((n, g.envelope_kw) for n, g in seen["outcome"].grants.items()), (144,)
            )
        )
        return seen["outcome"]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(admm.Bidder, "__init__", watch_bidder)
        patch.setattr(OperatorDay, "commit", watch_commit)
        return mosaik_nctc.run(european), seen


@pytest.fixture(scope="module")
def negotiated(european):
    return watched(european)


@pytest.mark.slow
def test_it_ends_within_a_hundred_rounds_at_the_central_optimum(european, negotiated):
    ours = negotiated[0].summary
    best = mosaik_nctc.run(mosaik_nctc.load_scenario(european, {"day_ahead.method": "central"}))
    assert 1 < ours["rounds"] <= 100
    assert ours["objective"] == pytest.approx(best.summary["objective"], rel=1e-3)
    assert any("saw every" in note for note in best.summary["assumptions"])


@pytest.mark.slow
@pytest.mark.parametrize(("tolerance", "share"), [(None, 0.025), (1e-5, 0.005)])
def test_its_prices_are_the_duals_of_the_central_problem_on_the_same_rows(
    european, negotiated, tolerance, share
):
    tighter = mosaik_nctc.load_scenario(european, {"day_ahead.tolerance": tolerance})
    seen = (watched(tighter) if tolerance else negotiated)[1]
    names = seen["day"].slots.setting.model.connections
    portfolios = [bidder._portfolio for bidder in seen["bidders"]]
    rows = [np.array([names.index(c) for c in p.contracts.connections]) for p in portfolios]
    duals = central.solve(list(zip(portfolios, rows, strict=True)), seen["network"]).price
    assert duals.max() > 0.01
    assert np.abs(seen["price"] - duals).max() <= share * duals.max()


@pytest.mark.slow
def test_envelopes_add_room_and_are_safe_when_all_are_used_at_once(negotiated):
    results, seen = negotiated
    schedule = results.schedule
    assert seen["envelopes_hold"]
    assert (schedule.envelope_kw >= schedule.agreed_kw).all()
    assert schedule.envelope_kw.between(schedule.agreed_kw + 0.1, 7.3).any()


@pytest.mark.slow
def test_congestion_has_a_price_only_where_a_limit_binds(negotiated):
    results = negotiated[0]
    priced = results.schedule.query("abs(congestion_price) > 1e-3")
    bound = set(results.limits.query("stage == 'day_ahead'").time)
    assert set(priced.time) <= bound
    assert 0 < len(bound) < 48
    assert priced.groupby("time").congestion_price.std().max() > 1e-3  # by place and phase


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "overrides", "column", "most"),
    [
        ("flexible_cap", {"grid.flexible_cap_kw": 40}, "flexible_kw", 40),
        ("loading", {"grid.max_loading_pct": 60, "grid.v_min_pu": 0.8}, "max_loading_pct", 60),
        ("over_voltage", {"grid.v_max_pu": 1.03, "grid.v_min_pu": 0.8}, "v_max_pu", 1.03),
    ],
)
def test_each_kind_of_limit_holds_by_negotiation_alone(street, limit, overrides, column, most):
    alone = {"forecast.perfect": True, "real_time.method": "schedule", "real_time.dso_check": False}
    if limit == "over_voltage":  # load on one phase lifts the others, through the neutral
        alone |= {"aggregator.*.evs.at": ["house34"] * 2}
    scenario = mosaik_nctc.load_scenario(street, alone | overrides)
    blind = mosaik_nctc.run(mosaik_nctc.load_scenario(scenario, {"day_ahead.method": "price_only"}))
    results = mosaik_nctc.run(scenario)
    assert blind.feeder[column].max() > most >= results.feeder[column].max()
    assert limit in {entry["limit"] for entry in results.summary["binding"]}
    assert results.summary["violation_steps"] == results.summary["unmet_kwh"] == 0


@pytest.mark.slow
def test_pricing_losses_lowers_them(street):
    loose = {"grid.v_min_pu": 0.7, "grid.max_loading_pct": 500, "real_time.method": "schedule"}
    priced, free = (
        mosaik_nctc.run(mosaik_nctc.load_scenario(street, loose | {"day_ahead.losses": losses}))
        for losses in (True, False)
    )
    assert priced.summary["loss_kwh"] < free.summary["loss_kwh"]
    assert priced.summary["energy_cost"] > free.summary["energy_cost"]
    assert not free.schedule.loss_price.any()
    assert not priced.schedule.congestion_price.any()

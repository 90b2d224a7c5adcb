"""The published methods, against the papers' problems written out here and against `central`."""

import cvxpy as cp
import numpy as np
import opendssdirect
import pytest

import mosaik_nctc
from mosaik_nctc.studies.reproduce.trials import RunCache, centrally, replay

HOURLY = {"time.step_minutes": 60}
STREET, THESIS, RETAIL = "dalsgaard-2016", "iit-madras-2017", "hu-2017-energies"
TIGHT = {
    "day_ahead.subgradient.stop_change": 2e-5,
    "day_ahead.uniform.stop_change": 5e-5,
    "day_ahead.one_stage.stop_change": 1e-4,
}
NIGHT = {
    "time.hours": 18,
    "aggregator.retailer1.heat_pumps.at": ["bus13"],
    "aggregator.retailer2.heat_pumps": None,
    "grid.flexible_cap_kw": 40,
    "day_ahead.max_rounds": 120,
}
FREE = {"day_ahead.one_stage.negative_prices": True}
PRINTED = HOURLY | TIGHT | {"day_ahead.subgradient.bounded": False, "day_ahead.losses": False}


@pytest.fixture(scope="module")
def bench():
    return RunCache()


def sensitivities(trial):
    """Per hour: the buses' voltages at the base load, and their slopes, by bare OpenDSS."""
    dss = opendssdirect.NewContext()
    dss(f'Redirect "{trial.scenario.grid.feeder}"\nSet tolerance=1e-10 maxiterations=100')
    buses = [name.split(".")[0] for name in trial.connections]
    for bus in buses:
        dss(f"New Load.probe{bus} bus1={bus} kv=0.4 kw=0 kvar=0 vminpu=0.5")

    def voltages(bus, kw):
        dss(f"Edit Load.probe{bus} kw={kw} kvar=0\nSolve\nEdit Load.probe{bus} kw=0 kvar=0")
        return np.array(dss.Circuit.AllNodeVmagPUByPhase(1))

    for _, loads in trial.results.base_load.groupby("time"):
        for load in loads.itertuples():
            dss(f"Edit Load.{load.load} kw={load.p_kw} kvar={load.q_kvar}")
        slopes = [(voltages(bus, 0.1) - voltages(bus, -0.1)) / 0.2 for bus in buses]
        yield voltages(buses[0], 0), np.array(slopes).T


@pytest.mark.slow
def test_subgradient_solves_equation_7_on_a_jacobian_taken_from_bare_opendss(bench):
    trial, hours = bench(STREET, PRINTED), 14
    own = {name: np.zeros((len(trial.connections), hours)) for name in ("fo1", "fo2")}
    for name, proposal in trial.proposals[0].items():
        rows = [trial.connections.index(c) for c in proposal.connections]
        own[name][rows] = proposal.power_kw[:, :hours]
    plans = {name: cp.Variable(kw.shape) for name, kw in own.items()}
    total = plans["fo1"] + plans["fo2"]
    cost = 0.1 * cp.sum_squares(total - sum(own.values()))
    limits = [cp.sum(total, axis=0) <= 120]
    for name, weight in (("fo1", 0.5), ("fo2", 0.1)):
        cost += weight * cp.sum_squares(plans[name] - own[name])
        limits += [cp.sum(plans[name], axis=1) == own[name].sum(1)]
        limits += [plans[name][own[name].sum(1) == 0] == 0]
    for t, (base_pu, slopes) in enumerate(sensitivities(trial)):
        limits.append(1e3 * (base_pu + slopes @ total[:, t]) >= 900)
    best = cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
    assert best > 10
    assert trial.objective == pytest.approx(best, rel=1e-3)
    assert np.abs(trial.offered_kw[-1][:, :hours] - total.value).max() < 0.01


def test_stage_one_is_the_linear_program_s_cheapest_hours(bench):
    trial = bench(STREET, PRINTED)
    cheapest = np.sort(trial.study.prices.day_ahead[:14])
    per_car = 3.7 * cheapest[:5].sum() + 0.7 * cheapest[5]
    assert trial.cost("fo1", 0) == pytest.approx(18 * per_car, rel=1e-6)


@pytest.mark.slow
def test_the_loss_term_is_b_times_the_added_megawatts_of_ac_power_flow(bench):
    trial = bench(STREET, PRINTED | {"day_ahead.losses": True})
    tracking = 0.1 * ((trial.accepted_kw[-1] - trial.offered_kw[0]) ** 2).sum()
    term = trial.results.plans.set_index("party").cost.drop(["fo1", "fo2"]).item() - tracking
    added_mw = trial.after.loss_mwh - replay(trial.study, 0 * trial.offered_kw[0]).loss_mwh
    assert term == pytest.approx(300 * added_mw, rel=0.03)


@pytest.mark.slow
def test_an_unbounded_plan_is_dispatched_within_the_chargers(bench):
    trial = bench(STREET, PRINTED | {"grid.v_min_pu": 0.905})
    proposals = trial.proposals[-1].values()
    assert any((p.power_kw < -0.01).any() for p in proposals)
    assert trial.results.dispatch.p_kw.between(0, 3.7 + 1e-9).all()
    assert trial.results.sessions.delivered_kwh.to_numpy() == pytest.approx(19.2, abs=1e-3)


MIXED = NIGHT | {
    "aggregator.retailer1.batteries": {"count": 1},
    "aggregator.retailer1.pv": {"count": 1},
    "day_ahead.subgradient.stop_change": 1e-4,
    "aggregator.retailer1.evs.at": ["bus9", "bus14"],
    "aggregator.retailer2.evs.at": ["bus14"],
    "grid.flexible_cap_kw": 10,
    "day_ahead.method": "subgradient",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "case"),
    [
        (STREET, HOURLY),
        (THESIS, HOURLY | {"day_ahead.uniform.voltage": False, "day_ahead.uniform.step": 0.02}),
        (RETAIL, NIGHT),
        (RETAIL, NIGHT | FREE),
        (RETAIL, MIXED),
    ],
    ids=["subgradient", "uniform", "one-stage", "one-stage free", "every kind"],
)
def test_at_a_tight_tolerance_a_method_reaches_its_own_central_optimum(bench, name, case):
    ours = bench(name, TIGHT | case)
    best = bench(name, TIGHT | case | centrally(ours.scenario.day_ahead.method))
    assert ours.rounds > 5
    assert ours.objective == pytest.approx(best.objective, rel=1e-3)
    assert np.abs(ours.offered_kw[-1] - best.offered_kw[-1]).max() < 0.02
    if ours.scenario.day_ahead.method != "uniform":
        assert np.abs(ours.prices[-1] - best.prices[-1]).max() < 0.01 * best.prices[-1].max()


@pytest.mark.slow
def test_one_price_per_slot_keeps_a_floor_only_at_a_loss(bench):
    case = HOURLY | {"day_ahead.uniform.step": 0.02, "day_ahead.uniform.bounded": False}
    ours, best = (
        bench(STREET, case | m) for m in ({"day_ahead.method": "uniform"}, centrally("uniform"))
    )
    assert not np.ptp(ours.prices[-1], axis=0).any()
    assert ours.objective > 1.1 * best.objective
    assert ours.after.v_min_pu == pytest.approx(0.9, abs=0.006)


@pytest.mark.slow
def test_the_swarm_comes_near_the_exact_answer(bench):
    case = HOURLY | {"day_ahead.uniform.voltage": False, "day_ahead.uniform.bounded": False}
    case |= {"day_ahead.uniform.swarm_generations": 6}
    case |= {"day_ahead.uniform.step": 0.02, "day_ahead.uniform.stop_change": 0.004}
    exact, swarm = (
        bench(THESIS, case | {"day_ahead.uniform.solver": s}) for s in ("exact", "swarm")
    )
    assert swarm.objective != exact.objective
    assert swarm.objective == pytest.approx(exact.objective, rel=0.1)
    assert swarm.after.table.flexible_kw.max() < 70.2 < exact.before.table.flexible_kw.max()


@pytest.mark.slow
def test_a_single_linearisation_reports_its_miss_and_refreshing_ends_it(bench):
    once = bench(STREET, HOURLY | TIGHT)
    assert not once.results.rounds.ac_ok.iloc[-1]
    missed_pu = 0.9 - once.results.summary["v_min_pu"]
    assert once.last_reply.miss.voltage_pu == pytest.approx(missed_pu, abs=1e-5)
    assert missed_pu > 0.001
    for name, method in ((STREET, "subgradient"), (THESIS, "uniform")):
        case = {"day_ahead.method": method, f"day_ahead.{method}.refresh": True}
        summary = bench(name, HOURLY | case | {"day_ahead.uniform.step": 0.02}).results.summary
        assert summary["violation_steps"] == summary["unmet_kwh"] == 0
        assert 0.9 <= summary["v_min_pu"] < 0.903


@pytest.mark.slow
def test_a_price_that_is_not_money_is_never_paid_and_the_market_holds_the_limits(street, audit):
    scenario = mosaik_nctc.load_scenario(street, {"day_ahead.method": "subgradient"})
    results = mosaik_nctc.run(scenario)
    assert (results.limits.stage == "day_ahead").any()
    assert not results.schedule[["congestion_price", "loss_price"]].any().any()
    assert results.summary["network_charges"] == 0
    assert not audit(results.folder, "--limits")


def test_a_safe_plan_is_accepted_at_once_and_levels_each_retailer_s_marginal_price(bench):
    trial = bench(RETAIL, {"grid.v_min_pu": 0.6, "grid.flexible_cap_kw": None})
    assert trial.rounds == 1
    assert not trial.results.schedule.congestion_price.any()
    results = trial.results
    car = results.devices.query("kind == 'ev'").device.iloc[0]
    drawn = results.dispatch.query("device == @car and 0.01 < p_kw < 3.69", local_dict={"car": car})
    drawn = drawn.merge(results.market.query("aggregator == 'retailer1'"), on="time")
    smoothing = 0.01 * results.summary["price_level_per_kwh"] / 3.7
    assert len(drawn) > 3
    assert np.ptp(drawn.day_ahead_price + (2 * 0.04 + smoothing) * drawn.p_kw) < 1e-5


@pytest.mark.slow
def test_prices_fall_below_zero_only_where_that_is_allowed(bench):
    free, clipped = (bench(RETAIL, NIGHT | {"day_ahead.losses": False} | c) for c in (FREE, {}))
    assert free.prices[-1].min() < 0 == clipped.prices[-1].min()


def test_one_stage_s_price_is_money_and_reaches_the_schedule(bench):
    trial = bench(RETAIL, TIGHT | NIGHT)
    highest = trial.results.schedule.congestion_price.max()
    assert highest == pytest.approx(trial.prices[-1][:, :18].max())
    assert highest > 0.01


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        (["max_rounds=5"], 3, "no agreement in 5 rounds"),
        (
            ["subgradient.step=2", "subgradient.bounded=false"],
            3,
            "Lower day_ahead.subgradient.step",
        ),
        (["subgradient.shift_weights.fo3=1"], 2, "there is no aggregator 'fo3'"),
        (["uniform.refresh=true", "uniform.voltage=false"], 2, "`refresh` holds every limit"),
    ],
)
def test_a_method_that_stops_short_or_cannot_start_says_so(
    command, tmp_path, settings, status, words
):
    flags = [part for setting in settings for part in ("--set", f"day_ahead.{setting}")]
    found, _, error = command(
        "run", STREET, "--set", "time.step_minutes=60", *flags, "--out", tmp_path
    )
    assert found == status
    assert words in error

"""The plain loop against mosaik, and `Simulation` as its users step it."""

import gc

import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, InputError, Simulation, load_scenario, open_results, run

EVERYTHING = {
    "time.start": "2024-03-30T12:00:00",
    "time.days": None,
    "time.hours": 30,
    "aggregator": [
        {
            "name": "north",
            "evs": {"count": 8, "v2g_share_pct": 25, "min_current_a": 6, "trips_per_day": 2},
            "heat_pumps": {"count": 3},
        },
        {"name": "north east", "batteries": {"count": 2}, "pv": {"count": 5}},
        {"name": "alone", "independent": True, "evs": {"count": 2}, "pv": {"count": 1}},
    ],
    "day_ahead.tolerance": 0.01,
    "real_time.dso_metering": "last_step",
    "settlement.tariff_revenue_per_day": 5,
}
SHORT = {"time.start": "2024-10-15T17:00:00", "time.days": None, "time.hours": 4}
LEFT_ALONE = SHORT | {"day_ahead.method": "price_only", "real_time.method": "uncontrolled"}


def finished(simulation):
    while not simulation.done:
        simulation.step()
    return simulation.results()


def assert_identical(one, other):
    for name in one.tables:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert one.summary == other.summary


@pytest.mark.parametrize(
    "overrides",
    [
        EVERYTHING,
        {"day_ahead.method": "price_only", "real_time.method": "market"},
        {"day_ahead.max_rounds": 3, "day_ahead.on_no_agreement": "fall_back"},
    ],
    ids=["every kind", "caps", "fall-back"],
)
def test_the_plain_loop_and_mosaik_give_identical_tables(street, overrides):
    scenario = load_scenario(street, overrides)
    on_mosaik = run(scenario)
    assert_identical(finished(Simulation(scenario)), on_mosaik)
    if overrides is EVERYTHING:
        assert set(on_mosaik.dispatch.merge(on_mosaik.devices).kind) == {
            *("ev", "heat_pump", "battery", "pv")
        }


def test_both_fail_alike(street, tmp_path):
    scenario = load_scenario(street, {"day_ahead.max_rounds": 3})
    simulation = Simulation(scenario, tmp_path / "loop")
    with pytest.raises(ConvergenceError) as in_loop:
        simulation.step()
    with pytest.raises(ConvergenceError) as on_mosaik:
        run(scenario, tmp_path / "mosaik")
    assert str(in_loop.value) == str(on_mosaik.value)
    assert_identical(simulation.results(), open_results(tmp_path / "mosaik"))
    with pytest.raises(InputError, match="has failed"):
        simulation.observe()


def test_replaying_the_defaults_gives_the_built_in_profit(street):
    simulation, profit = Simulation(load_scenario(street, SHORT)), 0.0
    while not simulation.done:
        simulation.observe().aggregators["north"].default_kw[:] = -1  # a copy
        views = simulation.observe().aggregators
        result = simulation.step({name: view.default_kw for name, view in views.items()})
        profit += sum(result.profit.values())
    assert profit == pytest.approx(run(load_scenario(street, SHORT)).summary["aggregator_profit"])
    assert result.time == simulation.results().feeder.time.iloc[-1]
    assert result.feeder["v_min_pu"] == simulation.results().feeder.v_min_pu.iloc[-1]


def test_a_step_is_settled_on_what_was_drawn_and_not_on_what_was_awarded(street):
    simulation, awarded_kwh, drawn_kwh = Simulation(load_scenario(street, LEFT_ALONE)), 0, 0
    while not simulation.done:
        rating_kw = np.full(len(simulation.observe().aggregators["north"].devices), 7.4)
        power_kw = simulation.step({"north": rating_kw}).power_kw
        awarded_kwh += rating_kw.sum()
        drawn_kwh += sum(kw for name, kw in power_kw.items() if name.startswith("north"))
    results = simulation.results()
    assert drawn_kwh < 0.9 * awarded_kwh  # cars arrive within a step, and fill up
    assert results.market.query("aggregator == 'north'").consumed_kwh.sum() == pytest.approx(
        drawn_kwh
    )
    billed = results.ledger.query("payee == 'north' and item == 'charging'").amount.sum()
    assert billed == pytest.approx(drawn_kwh * results.summary["base_price_per_kwh"])
    assert "Aggregator north was steered" in results.summary["assumptions"][0]


def test_reset_starts_the_same_run_again_or_that_of_another_seed(street):
    simulation = Simulation(load_scenario(street, LEFT_ALONE))
    first = finished(simulation)
    simulation.reset()
    simulation.step()
    simulation.reset()
    assert_identical(finished(simulation), first)
    simulation.reset(seed=7)
    other = finished(simulation)
    del simulation
    gc.collect()
    assert_identical(other, run(load_scenario(street, LEFT_ALONE | {"seed": 7})))
    assert not other.dispatch.equals(first.dispatch)


def test_a_bad_action_is_refused_and_costs_nothing(street, tmp_path):
    simulation = Simulation(load_scenario(street, LEFT_ALONE), tmp_path)
    default_kw = simulation.observe().aggregators["north"].default_kw
    for actions, words in [
        ({"nort": default_kw}, "Did you mean 'north'"),
        ({"north": [1.0] * 99}, r"shape \(99,\)"),
        ({"north": default_kw + np.nan}, "nan kW for north.ev"),
    ]:
        with pytest.raises(InputError, match=words):
            simulation.step(actions)
    assert_identical(finished(simulation), run(load_scenario(street, LEFT_ALONE)))
    assert (tmp_path / "report.html").exists()
    with pytest.raises(InputError, match="is done"):
        simulation.step()
    with pytest.raises(InputError, match="already holds results"):
        Simulation(street, tmp_path)


def test_a_remote_party_is_left_to_mosaik(street):
    with pytest.raises(InputError, match=r"parties.dso needs mosaik"):
        Simulation(load_scenario(street, {"parties.dso": "process"}))


def test_actions_without_their_aggregator_are_refused(street):
    with pytest.raises(InputError, match="a dict of kW by aggregator, not a list"):
        Simulation(street).step([1.0, 2.0])

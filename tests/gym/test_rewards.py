"""Rewards are the results' own figures, and an episode's end is nothing to gain from."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import Simulation, run
from mosaik_nctc.gym import AggregatorEnv

pytestmark = pytest.mark.slow
ROOT, PRICE = Path(__file__).parents[2], 0.1
HOURS = pd.date_range("2024-01-15", periods=96, freq="h", tz="Europe/Copenhagen")
FLAT = {
    "prices.day_ahead": pd.Series(PRICE, HOURS, name="price EUR/kWh"),
    "prices.regulating": None,
}


def always(share):
    return lambda seen, info: np.full(len(seen["kind"]), share)


def test_replaying_the_market_gives_its_ledger_to_the_last_bit(evening, play):
    scenario = evening({"strategy": "transactive", "seed": 4})
    built_in, env = run(scenario), AggregatorEnv(scenario, "north")
    _, _, infos = play(env)
    assert built_in.summary["reimbursement"] > 0
    pd.testing.assert_frame_equal(env.results().ledger, built_in.ledger, check_exact=True)
    profit = built_in.summary["aggregators"]["north"]["profit"]
    assert sum(info["profit"] for info in infos[1:]) == pytest.approx(profit, abs=1e-12)


@pytest.mark.parametrize("strategy", ["dimming", "envelopes"])
def test_so_does_replaying_a_rival(evening, play, strategy):
    simulation = Simulation(scenario := evening({"strategy": strategy}))
    while not simulation.done:
        simulation.step()
    play(env := AggregatorEnv(scenario, "north"))
    assert env.results().ledger.equals(simulation.results().ledger)


def test_a_random_agents_rewards_add_up_to_its_results(evening, play):
    """Two planning days, with a compensation and a peak charge on each. It ends at dawn."""
    overrides = {"strategy": "day_ahead", "rules.capacity_tariff": {}, "time.hours": 37}
    overrides |= {"aggregator.north.heat_pumps.max_kw": 0.7, "aggregator.south.evs.charger_kw": 1}
    env = AggregatorEnv(evening(overrides), "north")
    env.action_space.seed(0)
    _, rewards, _ = play(env, lambda *_: env.action_space.sample() ** 5)
    results = env.results()
    summary, own = results.summary, results.devices.query("aggregator == 'north'")
    sessions = results.sessions.merge(own[["device", "max_kw"]])
    short_kwh, end = sessions.requested_kwh - sessions.delivered_kwh, results.feeder.time.max()
    hours_left = (sessions.departure - end).dt.total_seconds() / 3600 - 1
    too_late_kwh = (short_kwh - sessions.max_kw * hours_left).clip(lower=0)[~sessions.ended].sum()
    unmet_kwh = short_kwh[sessions.ended].sum()
    held = results.owner_costs[results.owner_costs.device.isin(own.device)]
    held, price = held.groupby("device").last(), results.market.day_ahead_price.mean()
    margin = (summary["base_price_per_kwh"] - price) * held.stored_kwh[held.kind != "battery"]
    parts = [
        summary["aggregators"]["north"]["profit"],
        -unmet_kwh * summary["unmet_value_per_kwh"],
        -summary["discomfort_kh"] * summary["cold_value_per_kh"],
        -too_late_kwh * summary["unmet_value_per_kwh"],
        price * held.stored_kwh[held.kind == "battery"].sum(),
    ]
    assert min(map(abs, parts)) > 0.01 and summary["unmet_kwh"] > unmet_kwh + 1
    assert summary["aggregators"]["north"]["capacity_tariff"] < 0
    assert summary["aggregators"]["north"]["compensation"] > 0
    assert sum(rewards) == pytest.approx(sum(parts) - margin.clip(lower=0).sum(), abs=1e-9)


def test_with_all_cars_away_at_the_end_the_reward_is_profit_less_shortfall(street, play):
    env = AggregatorEnv(street, "north")
    _, rewards, _ = play(env, always(0.1), options={"strategy": "uncontrolled"})
    summary = env.results().summary
    assert summary["shortfall_cost"] > 10
    profit = summary["aggregators"]["north"]["profit"]
    assert sum(rewards) == pytest.approx(profit - summary["shortfall_cost"], abs=1e-9)


def test_at_a_flat_price_a_battery_gains_nothing_by_ending_empty_or_full(evening, play):
    battery = {"count": 1, "wear_per_kwh": 0.0, "round_trip_efficiency": 1.0}
    env = AggregatorEnv(evening(FLAT, {"batteries": battery}), "north")
    for share in (-1, 1):
        _, rewards, infos = play(env, always(share))
        assert sum(info["profit"] for info in infos[1:]) == pytest.approx(-share * 5 * PRICE)
        assert sum(rewards) == pytest.approx(0, abs=1e-12)


def test_heat_that_is_sold_in_the_last_step_earns_next_to_nothing(evening, play):
    house = {"count": 1, "cop": 3.0, "max_kw": 10}
    env = AggregatorEnv(evening(FLAT | {"time.hours": 1}, {"heat_pumps": house}), "north")
    (_, (usual,), (_, thermostat)), (_, (hot,), (_, full)) = play(env), play(env, always(1), seed=1)
    assert env.results().states.temperature_c.max() == pytest.approx(24)
    assert abs(hot - usual) < 0.1 * (full["profit"] - thermostat["profit"])
    assert play(env, always(-1), seed=1)[1][0] < usual
    assert env.results().summary["discomfort_kh"] == 0


def test_a_car_that_can_no_longer_be_served_counts_although_it_has_not_left(evening, play):
    log = {"charger": ["a"], "arrival": ["2024-01-15 16:00"], "departure": ["2024-01-15 22:00"]}
    car = {"sessions": pd.DataFrame(log | {"energy_kwh": [20.0]}), "charger_kw": 5}
    env = AggregatorEnv(evening(FLAT, {"evs": car}), "north")
    assert sum(play(env, always(0))[1]) == pytest.approx(-(20 - 5) * 10 * PRICE)
    assert env.results().summary["shortfall_cost"] == 0
    assert sum(play(env, always(0), options={"time.hours": 2})[1]) == pytest.approx(0)


def test_the_examples_learner_beats_charging_on_arrival_on_unseen_seeds(capsys):
    example = runpy.run_path(str(ROOT / "scenarios/learning_agent.py"), run_name="__main__")
    assert not set(example["TEST_SEEDS"]) & set(example["TRAINING_SEEDS"])
    reward = dict(re.findall(r"(\w+): (\S+) EUR", capsys.readouterr().out))
    assert float(reward["learner"]) > 1.3 * float(reward["capped"]) > 0


def test_the_manuals_example_prints_the_profit_twice(capsys):
    page = (ROOT / "docs/learning.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    reward, profit = map(float, capsys.readouterr().out.split())
    assert reward == pytest.approx(profit) and profit > 1

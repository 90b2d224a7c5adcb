"""What the agent sees and may do."""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence

import mosaik_nctc
from mosaik_nctc import InputError
from mosaik_nctc.gym import AggregatorEnv

CARS = {"evs": {"count": 12}}


def full_power(seen, info):
    return np.ones(len(seen["kind"]))


def by_step(table, column, env):
    """Steps by the agent's devices, from a table with a row per connection."""
    results = env.results()
    rows = table[table.aggregator == "north"].groupby(["time", "connection"])[column].last()
    places = results.devices.set_index("device").connection_name[env.devices]
    return rows.unstack().reindex(index=results.feeder.time, columns=places).to_numpy()


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_has_no_complaint(evening):
    check_env(mosaik_nctc.gym.AggregatorEnv(evening(), "north"))


def test_the_manual_explains_every_observation(evening):
    page = (Path(__file__).parents[2] / "docs/learning.md").read_text(encoding="utf-8")
    table = page.partition("## Observations")[2].partition("\n## ")[0]
    keys = re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.M)))
    assert sorted(keys) == sorted(AggregatorEnv(evening(), "north").observation_space)


@pytest.mark.slow
def test_envelopes_caps_and_prices_are_those_of_the_results(evening, play):
    rules = {"rules.envelopes.import_kw": 6, "rules.time_of_use.preset": "denmark"}
    env = AggregatorEnv(evening(rules | {"seeds.placement": 2}, CARS), "north")
    seen, _, _ = play(env, full_power)
    results = env.results()
    for key, column in (("import_kw", "import_kw"), ("network_price", "import_price")):
        announced = by_step(results.terms, column, env)
        assert np.ptp(announced) > 0
        assert pytest.approx(announced) == seen[0][key][:, :5].T
        assert np.array([now[key][:, 0] for now in seen[:-1]]) == pytest.approx(announced)
    assert seen[0]["energy_price"][:5] == pytest.approx(results.market.day_ahead_price[::2])
    alone = np.bincount(place := seen[0]["connection"].astype(int))[place] == 1
    allowed_kw = by_step(results.caps, "allowed_kw", env)[:, alone]
    cap_kw = np.array([now["cap_kw"][alone] for now in seen[1:]])
    assert np.isfinite(allowed_kw).sum() > 3
    assert cap_kw == pytest.approx(np.nan_to_num(allowed_kw, nan=7.4))
    drawn_kw = [now["drawn_kw"].sum() for now in seen[1:]]
    assert drawn_kw == pytest.approx(list(results.market.consumed_kwh[::2]))


def test_the_terms_of_dimming_and_of_a_peak_charge_are_in_view(evening):
    rules = {"rules.dimming": {}, "rules.capacity_tariff": {}, "time.hours": 1}
    env = AggregatorEnv(evening(rules, {"evs": {"count": 1}}), "south")
    seen, info = env.reset(options={"placement": "households"})
    env.step(info["baseline_action"])
    results = env.results()
    homes = results.devices.set_index("device").household[env.devices]
    own_kw = results.base_load.set_index("load").p_kw[homes]
    assert seen["peak_room_kw"] == pytest.approx(2.5 - own_kw, abs=1e-6)
    assert seen["peak_price_per_kw"].min() > 0
    assert seen["assured_kw"] == pytest.approx(4.2)


@pytest.mark.slow
def test_nothing_shows_before_the_aggregator_could_know_it(evening, play):
    """The other world has early leavers, a busier rival, and a regulating price that leaps."""
    hours = pd.date_range("2024-01-15", periods=96, freq="h", tz="Europe/Copenhagen")
    calm = pd.Series(0.1, hours, name="price EUR/kWh")
    known = {"prices.regulating": calm, "prices.regulating_known": "after"}
    other = {
        "prices.regulating": calm.mask(hours >= "2024-01-15 19:00", 0.5),
        "aggregator.north.evs.leave_early_pct": 100,
        "aggregator.south.evs.charger_kw": 11,
        "grid.load_scale": 1.2,
    }
    env = AggregatorEnv(evening(known), "north")
    seen, others = play(env)[0], play(env, seed=1, options=other)[0]
    assert seen[3]["need_kwh"].any()
    same = [data_equivalence(a, b, exact=True) for a, b in zip(seen, others, strict=True)]
    assert same[:5] == [True, True, True, True, False]
    assert others[4]["regulating_gap"] - seen[4]["regulating_gap"] == pytest.approx(0.4)


@pytest.mark.slow
def test_each_device_draws_the_nearest_power_that_its_bid_allows(evening, play):
    env, rng, shares = AggregatorEnv(evening(), "north"), np.random.default_rng(0), []

    def agent(seen, info):
        shares.append(rng.uniform(-1, 1, len(env.devices)) ** 3)
        return shares[-1]

    seen, rounded = play(env, agent, options={"time.hours": 22})[0], 0
    for share, now, after in zip(shares, seen, seen[1:], strict=False):
        kw, least_kw = (
            np.clip(share * now["rating_kw"], now["least_kw"], now["most_kw"]),
            now["min_kw"],
        )
        low = (kw > 0) & (kw < least_kw)
        kw[low], rounded = (least_kw * (kw > least_kw / 2))[low], rounded + low.sum()
        assert after["drawn_kw"] == pytest.approx(kw, abs=1e-5)
    feeding = {int(k) for now in seen for k in now["kind"][now["drawn_kw"] < 0]}
    assert rounded > 5 and feeding == {0, 2, 3}


def test_a_car_that_leaves_and_returns_within_a_step_is_one_device(evening, play):
    log = pd.DataFrame(
        {
            "charger": ["a", "a"],
            "arrival": ["2024-01-15 16:00", "2024-01-15 16:45"],
            "departure": ["2024-01-15 16:30", "2024-01-15 22:00"],
            "energy_kwh": [4.0, 20.0],
        }
    )
    env = AggregatorEnv(
        evening({"time.hours": 1}, {"evs": {"sessions": log, "charger_kw": 8}}), "north"
    )
    (seen, after), _, _ = play(env, lambda *_: [0.375])
    stated = [seen[key][0] for key in ("plugged", "most_kw", "need_kwh", "departure_hours")]
    assert stated == [1, 6, 4, 0.5] and after["drawn_kw"] == pytest.approx(3)
    assert list(env.results().sessions.delivered_kwh[:2]) == pytest.approx([2, 1])


@pytest.mark.slow
def test_a_seed_gives_its_own_day_and_the_days_after_it(evening):
    env = AggregatorEnv(evening({"seed": 7, "time.start": "2024-01-15T20:00:00"}, CARS), "north")
    first, second, other, again, after = (
        env.reset(seed=s) for s in (None, None, 8, np.int64(7), None)
    )
    assert first[1]["seed"] == 7 and second[1]["seed"] not in (7, 8)
    assert data_equivalence(first, again, exact=True) and data_equivalence(
        second, after, exact=True
    )
    for key in ("need_kwh", "energy_price"):
        assert len({own[0][key].tobytes() for own in (first, second, other)}) == 3


def test_a_bad_action_is_refused_and_the_step_can_be_taken_again(evening):
    env = AggregatorEnv(evening({"time.hours": 1}, {"evs": {"count": 2}}), "north")
    with pytest.raises(InputError, match=r"Call reset\(\)"):
        env.step([0, 0])
    env.reset()
    for action, fault in (
        ([0, 0, 0], r"has the shape \(3,\).*in the shape \(2,\)"),
        ([[0, 0]], r"has the shape \(1, 2\)"),
        ([0, 7.4], rf"in step 0 it holds 7.4 for {env.devices[1]}.*from -1 to 1"),
        ([np.nan, 0], f"holds nan for {env.devices[0]}"),
        *((bad, "no array of numbers") for bad in (None, 1, ["0", "1"], [0, [1]], {}, [1j, 0])),
    ):
        with pytest.raises(InputError, match=fault):
            env.step(action)
    assert env.step([0, 1])[2]
    with pytest.raises(InputError, match=r"Call reset\(\)"):
        env.step([0, 0])


def test_a_refused_reset_leaves_the_episode_as_it_was(evening):
    env = AggregatorEnv(evening({"time.hours": 1}, CARS), "north")
    _, info = env.reset()
    for arguments, fault in (
        ({"options": {"aggregator.north.evs.count": 3}}, "the spaces are fixed"),
        ({"options": {"time.step_minutes": 30}}, "the spaces are fixed"),
        ({"options": {"aggregator.north.independent": True}}, "no aggregator 'north' to steer"),
        ({"options": {"time.strat": 1}}, "start"),
        ({"options": {"seed": 1}}, "an argument of its own"),
        ({"options": [1]}, "in a dict"),
        ({"seed": -1}, "seed"),
    ):
        with pytest.raises(InputError, match=fault):
            env.reset(**arguments)
    assert env.step(info["baseline_action"])[2]
    results = env.results()
    env.close()
    env.reset()
    assert results.summary["complete"] and len(results.feeder) == 1


def test_only_an_aggregator_with_devices_can_be_steered(evening):
    with pytest.raises(InputError, match=r"no aggregator 'nort'.*Name one of: north, south"):
        AggregatorEnv(evening(), "nort")
    with pytest.raises(InputError, match="north has no devices"):
        AggregatorEnv(evening(devices={"evs": {"count": 0}}), "north")


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "mosaik_nctc.gym")
    with pytest.raises(ImportError, match=r'pip install "mosaik-nctc\[gym\]"') as refusal:
        __import__("mosaik_nctc.gym")
    assert isinstance(refusal.value, InputError)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_nctc import load_scenario, run
from mosaik_nctc.devices import battery
from mosaik_nctc.devices.protocols import Valuation

VALUATION = Valuation(smoothing_price=0.001, unserved_price=50.0)


def plan_kw(price, wear_price=0.0):
    outlook = battery.Outlook(
        stored_kwh=[5], capacity_kwh=10, final_kwh=5, efficiency=0.9, wear_price=wear_price
    )
    model, price = (
        battery.Flexibility(outlook, np.array([5.0]), len(price), 1.0, VALUATION),
        np.array([price], float),
    )
    return model.respond(price, 0 * price, 0.0)[0]


def test_a_battery_trades_only_where_the_spread_pays_for_losses_and_wear():
    assert plan_kw([1, 2]) == pytest.approx([5, -5 * 0.81], abs=1e-3)
    assert plan_kw([1, 1.2]) == pytest.approx([0, 0], abs=1e-3)
    assert plan_kw([1, 2], wear_price=0.8) == pytest.approx([0, 0], abs=1e-3)


@settings(max_examples=25)
@given(st.lists(st.floats(-5, 5), min_size=2, max_size=12))
def test_the_net_power_of_any_plan_fits_the_battery_and_does_not_drain_it(price):
    power_kw = plan_kw(price)
    stored_kwh = 5 + np.cumsum(np.where(power_kw > 0, 0.9 * power_kw, power_kw / 0.9))
    assert stored_kwh.min() > -1e-3
    assert stored_kwh.max() < 10 + 1e-3  # burning energy at negative prices would overfill it
    assert stored_kwh[-1] > 5 - 1e-3


@pytest.fixture(scope="module")
def swings(street, tmp_path_factory):
    """Dear evenings and negative nights."""
    path = tmp_path_factory.mktemp("prices") / "swings.csv"
    hours = np.arange(96)
    prices = np.where(hours % 24 < 4, -1.0, 0.5) + 3 * np.isin(hours % 24, (18, 19, 20))
    rows = [
        f"2024-10-{15 + h // 24}T{h % 24:02}:00Z,{p}" for h, p in zip(hours, prices, strict=True)
    ]
    path.write_text("\n".join(["time,price (DKK/kWh)", *rows]))
    return load_scenario(street, {"prices": {"day_ahead": str(path)}, "aggregator.south.evs": None})


@pytest.mark.slow
@pytest.mark.parametrize("method", ["market", "schedule"])
def test_a_batterys_energy_balance_closes(swings, method, audit):
    results = run(
        load_scenario(swings, {"aggregator.south.batteries.count": 3, "real_time.method": method})
    )
    assert audit(results.folder, "--limits", "--served") == []
    steps = results.states.merge(results.dispatch, how="left").fillna({"p_kw": 0})
    gained_kwh = steps.p_kw * np.where(steps.p_kw > 0, 0.9**0.5, 0.9**-0.5)
    assert 5 + gained_kwh.groupby(steps.device).cumsum().to_numpy() == pytest.approx(
        steps.soc_pct / 10, abs=1e-9
    )
    fed_kwh = -steps.p_kw.clip(upper=0).sum()
    assert fed_kwh > 20
    wear = results.ledger.query("item == 'wear'").amount.sum()
    assert wear == pytest.approx(0.1 * results.summary["base_price_per_kwh"] * fed_kwh)
    assert results.summary["aggregators"]["south"]["profit"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("method", ["market", "schedule"])
def test_only_willing_cars_feed_in_and_they_still_leave_full(swings, method, audit):
    two_way = {"aggregator.north.evs.v2g_share_pct": 50, "aggregator.north.evs.v2g_min_soc_pct": 55}
    results = run(load_scenario(swings, two_way | {"real_time.method": method}))
    assert audit(results.folder, "--limits", "--served") == []
    assert results.summary["unmet_kwh"] < 1e-3
    fed_kwh = -results.dispatch.p_kw.clip(upper=0).groupby(results.dispatch.device).sum()
    assert set(fed_kwh.index[fed_kwh > 1e-3]) <= set(results.states.device)
    assert results.states.device.nunique() == 6
    assert fed_kwh.sum() > 20
    feeding = results.states.merge(results.dispatch).query("p_kw < -1e-3")
    assert feeding.soc_pct.min() >= 55 - 1e-6
    assert results.states.groupby("device").soc_pct.last().to_numpy() == pytest.approx(
        100, abs=1e-2
    )
    plain = run(load_scenario(swings, {"real_time.method": method})).summary
    assert results.summary["delivered_kwh"] == pytest.approx(
        plain["delivered_kwh"] + fed_kwh.sum() * (1 / 0.85 - 1)
    )
    assert results.summary["energy_cost"] < plain["energy_cost"]


def test_the_delay_of_a_car_that_feeds_in_is_that_of_the_energy_it_draws(swings):
    evs = {"count": 2, "v2g_share_pct": 100, "km_per_day": 10, "charger_kw": 5}
    on_the_hour = {"arrival": "17:00", "arrival_spread_minutes": 0}
    settings = {"forecast.ev_time_error_minutes": 0, "real_time.method": "schedule"}
    results = run(load_scenario(swings, settings | {"aggregator.north.evs": evs | on_the_hour}))
    assert len(results.sessions) == 2
    for stay in results.sessions.itertuples():
        drawn = results.dispatch.query("device == @stay.device and p_kw > 0")
        assert drawn.p_kw.sum() > 2 * stay.delivered_kwh
        hours = (drawn.time - stay.arrival).dt.total_seconds() / 3600 + drawn.p_kw / 5 / 2
        on_arrival_hours = drawn.p_kw.sum() / 5 / 2
        expected_hours = np.average(hours, weights=drawn.p_kw) - on_arrival_hours
        assert stay.delay_hours == pytest.approx(expected_hours)

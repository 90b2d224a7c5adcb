"""How far the market trusts its forecast of the regulating price."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mosaik_nctc import load_scenario, run
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import expected_regulating, regulating_trust
from mosaik_nctc.inputs.prices import Prices

HOURS, LAST = 24 * 61, 24 * 60
LEARNING = ForecastSettings()
AFTER = {"prices.regulating_known": "after"}


def known_after(gap, spread=0.0):
    flat = np.ones(len(gap))
    return Prices(
        day_ahead=flat,
        regulating=flat + gap,
        spread=spread * flat,
        published=np.arange(len(gap)) - 1,
        noise=np.random.default_rng(99).standard_normal(len(gap)),
        tariff=0 * flat,
        level=1.0,
        currency="EUR",
    )


def gaps(persistence, seed=0):
    return lfilter([1], [1, -persistence], np.random.default_rng(seed).standard_normal(HOURS))


@pytest.mark.parametrize("persistence", [0.25, 0.5])
def test_trust_is_a_little_under_the_share_of_the_forecast_that_comes_true(persistence):
    def bet(factor):
        fading = factor ** np.arange(1, 14)
        return fading[0] - fading[1:].mean()

    found = [
        regulating_trust(known_after(gaps(persistence, seed)), LAST, 1, LEARNING)
        for seed in range(10)
    ]
    assert bet(persistence) / bet(0.5) - np.mean(found) == pytest.approx(0.1, abs=0.06)


def test_a_gap_that_predicts_nothing_is_seldom_trusted_and_never_much():
    found = [
        regulating_trust(known_after(gaps(0, seed)), 24 * day, 1, LEARNING)
        for seed in range(20)
        for day in (3, 10, 30, 60)
    ]
    assert np.mean(np.array(found) > 0) < 0.1
    assert np.mean(found) < 0.01


@pytest.mark.parametrize(
    "gap",
    [np.zeros(HOURS), np.full(HOURS, 0.3), 50.0 * (np.arange(HOURS) // 4 == 31) + gaps(0) / 10],
    ids=["none", "constant", "one spike"],
)
def test_what_no_shift_could_earn_from_again_earns_no_trust(gap):
    assert regulating_trust(known_after(gap), 240, 1, LEARNING) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("error_pct", [None, 100.0])
def test_trust_rests_only_on_what_is_published(error_pct):
    forecast, gap = ForecastSettings(regulating_error_pct=error_pct), gaps(0.5)
    other = np.where(np.arange(HOURS) < 480, gap, 100.0)
    trust = regulating_trust(known_after(gap), 480, 1, forecast)
    assert 0 < trust == regulating_trust(known_after(other), 480, 1, forecast) < 1


def test_without_trust_it_expects_day_ahead_prices_and_the_usual_spread():
    prices = known_after(np.full(48, 0.1), spread=0.2)
    price, spread = expected_regulating(prices, np.ones(10), 30, 1, LEARNING, trust=0.0)
    assert (price == 1).all()
    assert spread == pytest.approx(0.2)


def test_a_perfect_forecast_knows_the_prices_that_are_published_only_afterwards(street):
    perfect = {"forecast.perfect": True, "day_ahead.method": "price_only"}
    now, after = (run(load_scenario(street, perfect | known)) for known in ({}, AFTER))
    assert after.dispatch.equals(now.dispatch)
    blind = run(load_scenario(street, perfect | AFTER | {"forecast.perfect": False}))
    assert after.summary["wholesale_cost"] < blind.summary["wholesale_cost"]


@pytest.mark.slow
def test_a_market_without_trust_stays_with_its_purchase(street):
    def imbalance_kwh(more):
        results = run(load_scenario(street, AFTER | {"time.days": 2} | more))
        market = results.market
        return (market.consumed_kwh - market.bought_kwh).abs().sum(), results.learning

    cautious, learning = imbalance_kwh({})
    assert (learning.regulating_trust == 0).all()
    assert cautious < imbalance_kwh({"forecast.regulating_trust": 1})[0] / 2

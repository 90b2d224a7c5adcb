import numpy as np
import pandas as pd
import pytest

from mosaik_nctc import InputError, load_scenario

FEW = {"aggregator.*.evs.count": 2}


def price_by_time(results):
    return results.terms.groupby("time").import_price.first()


@pytest.mark.parametrize(
    ("start", "low_high_peak"),
    [("2024-10-26T12:00:00", (1 / 3, 1, 3)), ("2024-06-01T12:00:00", (1 / 3, 0.5, 1.3))],
    ids=["winter, as the clock goes back", "summer"],
)
def test_the_danish_levels_follow_the_local_clock(ruled, start, low_high_peak):
    results = ruled("time_of_use", FEW | {"time.start": start})
    price = price_by_time(results)
    hour, (low, high, peak) = price.index.hour, low_high_peak
    level = np.where(hour < 6, low, np.where((hour >= 17) & (hour < 21), peak, high))
    assert price.to_numpy() == pytest.approx(level * 0.51 / 7.46)
    assert any("0.134 EUR per DKK" in note for note in results.summary["assumptions"])


def test_a_step_has_the_mean_of_its_windows_and_the_ledger_bills_that(ruled):
    windows = [
        {"start": "22:15", "end": "05:00", "per_kwh": 0.01},
        {"start": "05:00", "end": "22:15", "per_kwh": 0.21},
    ]
    results = ruled("time_of_use", {"rules.time_of_use.windows": windows})
    price = price_by_time(results)
    assert price[price.index.hour == 22].item() == pytest.approx(0.25 * 0.21 + 0.75 * 0.01)
    drawn_kwh = results.dispatch.groupby("time").p_kw.sum()
    paid = results.ledger.query("item == 'time_of_use'").amount.sum()
    assert paid == pytest.approx((drawn_kwh * price).sum())
    assert paid == pytest.approx(results.summary["dso_income"])


def test_cars_leave_the_hours_that_it_makes_dear(ruled):
    dear_night = [
        {"start": "00:00", "end": "06:00", "per_kwh": 1.0},
        {"start": "06:00", "end": "00:00", "per_kwh": 0.0},
    ]

    def night_kwh(results):
        return results.dispatch.p_kw[results.dispatch.time.dt.hour < 6].sum()

    ours = ruled("time_of_use", {"rules.time_of_use.windows": dear_night})
    assert night_kwh(ours) < 0.1 * night_kwh(ruled("price_only"))
    assert ours.summary["unmet_kwh"] < 0.01


def test_weekends_and_months_have_their_own_price(ruled):
    windows = [
        {"per_kwh": 1.0, "days": "weekdays"},
        {"per_kwh": 2.0, "days": "weekends", "months": [11]},
        {"per_kwh": 3.0, "days": "weekends", "months": [*range(1, 11), 12]},
    ]
    changes = {"rules.time_of_use.windows": windows, "time.start": "2024-11-29T12:00:00"}
    price = price_by_time(ruled("time_of_use", FEW | changes | {"time.days": 2}))
    assert price.groupby(price.index.day).first().to_dict() == {29: 1, 30: 2, 1: 3}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"windows": [{"start": "06:00", "end": "23:30", "per_kwh": 1}]}, "00:00 to 06:00 without"),
        ({"windows": [{"per_kwh": 1, "days": "weekdays"}]}, "00:00 to 24:00 on weekends without"),
        ({"windows": [{"per_kwh": 1, "months": [1]}]}, "in February without a price"),
        (
            {"windows": [{"per_kwh": 1}, {"start": "17:00", "end": "21:00", "per_kwh": 2}]},
            "1 and 2 both price 17:00 to 21:00",
        ),
        ({"preset": "denmark", "windows": [{"per_kwh": 1}]}, "contradict"),
        ({"preset": "danmark"}, "Did you mean 'denmark'"),
        ({"windows": [{"per_kwh": 1, "from": "06:00"}]}, "entry 1.from: unknown key"),
    ],
)
def test_a_faulty_tariff_is_refused_by_name(street, table, words):
    with pytest.raises(InputError, match=f"rules.time_of_use.*{words}"):
        load_scenario(street, {"rules.time_of_use": table})


def test_a_preset_in_an_unknown_currency_asks_for_own_prices(ruled):
    hours = pd.date_range("2024-10-14", periods=120, freq="h", tz="UTC")
    prices = pd.Series(50.0, hours, name="price [JPY/kWh]")
    changes = {"prices.day_ahead": prices, "prices.regulating": None, "prices.currency": "JPY"}
    with pytest.raises(InputError, match=r"rules.time_of_use: .* no rate to JPY .* `windows`"):
        ruled("time_of_use", changes)

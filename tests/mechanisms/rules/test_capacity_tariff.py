import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc.mechanisms.capacity_tariff import PRESETS

FLANDERS, NORWAY = (PRESETS[name][2](1.0) for name in ("flanders", "norway"))
OVER_A_MONTH_END = {"time.start": "2024-10-30T12:00:00", "time.days": 3}


def test_eleven_flemish_months_of_2_kw_and_one_of_8_5_are_billed_as_3():
    monthly_kw = np.array([FLANDERS.month_kw(np.array([[kw]])) for kw in [20, *[2] * 11, 8.5]])
    assert FLANDERS.billed_kw(monthly_kw) == pytest.approx([3.0])
    assert 12 * FLANDERS.per_month(np.array([3.0])) == pytest.approx([120])


def test_norwegian_days_of_7_4_and_5_1_and_3_kw_cost_240_a_month():
    peak_kw = NORWAY.month_kw(np.array([[3.0], [1.0], [7.4], [5.1], [2.9]]))
    assert NORWAY.per_month(peak_kw) == pytest.approx([240])


@given(st.sampled_from([FLANDERS, NORWAY]), st.lists(st.floats(0, 19), min_size=3, max_size=6))
def test_the_free_peak_is_the_highest_that_adds_nothing(tariff, past_kw):
    def charge(later_kw):
        return tariff.per_month(tariff.month_kw(np.c_[past_kw + [later_kw] * 3])).item()

    free_kw = tariff.margin(np.c_[past_kw])[0].item()
    assert charge(free_kw) == charge(0) < charge(free_kw + 0.04)


@pytest.fixture(scope="module")
def flemish(ruled):
    return ruled("capacity_tariff", OVER_A_MONTH_END)


@pytest.mark.slow
def test_each_month_is_billed_on_the_whole_draw_for_the_part_that_ran(flemish, household_kw):
    def charges(power_kw):
        months = power_kw.groupby(power_kw.index.month)
        billed_kw = months.max().clip(lower=2.5).expanding().mean()
        return billed_kw.mul(months.size() / [31 * 24 + 1, 30 * 24], axis=0).sum() * 40 / 12

    own, whole = map(charges, household_kw(flemish))
    booked = flemish.peaks.groupby("household")[["charge", "own_charge"]].sum()
    pd.testing.assert_series_equal(booked.charge, whole, check_names=False)
    pd.testing.assert_series_equal(booked.own_charge, own, check_names=False)
    paid = flemish.ledger.query("item == 'capacity_tariff'").amount.sum()
    assert paid == pytest.approx((whole - own).sum())


@pytest.mark.slow
def test_norway_bills_hours_on_different_days(ruled, household_kw):
    changes = {"rules.capacity_tariff.preset": "norway", "time.days": 3, "time.step_minutes": 30}
    results = ruled("capacity_tariff", changes | {"aggregator.*.evs.count": 4})
    daily_kw = household_kw(results)[1].resample("h").mean().resample("D").max()
    billed_kw = results.peaks.groupby("household").peak_kw.last()
    expected_kw = daily_kw.apply(lambda days_kw: days_kw.nlargest(3).mean())
    pd.testing.assert_series_equal(billed_kw, expected_kw, check_names=False)


@pytest.mark.slow
def test_households_flatten_their_draw_and_are_still_served(ruled, flemish, household_kw):
    def added_kw(results):
        own_kw, whole_kw = household_kw(results)
        return (whole_kw.max() - own_kw.max()).sum()

    assert added_kw(flemish) < 0.3 * added_kw(ruled("price_only", OVER_A_MONTH_END))
    assert flemish.summary["unmet_kwh"] < 0.01


@pytest.mark.slow
def test_its_meters_outlast_a_stop_on_mosaik(resumed, flemish):
    results = resumed({"strategy": "capacity_tariff"} | OVER_A_MONTH_END)
    for table in ("peaks", "dispatch", "ledger"):
        pd.testing.assert_frame_equal(getattr(results, table), getattr(flemish, table))

"""What is learned must move only a little when a clearing does."""

import numpy as np
import pytest

from mosaik_nctc.devices.response_curves import Curves
from mosaik_nctc.mechanisms.realtime.clearing import Market
from mosaik_nctc.mechanisms.realtime.learning import ResponseEstimator


def learned(price, baseline_kw=(7.0, 7.0), high_kw=None):
    """The response and the hours, after one ordinary clearing and this one."""
    experience, baseline_kw = ResponseEstimator(prior_response=1000), np.array(baseline_kw)
    experience.add(4.0, 0.04, hours=1)
    curves, nothing = Curves.straight(np.full(len(baseline_kw), 100.0)), 0 * baseline_kw
    high_kw = baseline_kw if high_kw is None else np.array(high_kw)
    market = Market(curves, baseline_kw, nothing, high_kw, nothing, [])
    experience.observe(market, price, np.isfinite(baseline_kw), scale=1.0, hours=1.0)
    return 1 / experience.waiting().slope, experience.hours


def test_a_clearing_that_owners_answer_counts_whole():
    assert learned(0.02)[1] == 2


def test_a_price_next_to_zero_teaches_next_to_nothing():
    assert learned(1e-9) == pytest.approx(learned(0.0), rel=1e-4)


@pytest.mark.parametrize("price", [0.01, 0.03, 0.03 + 1e-9])
def test_a_price_that_envelopes_leave_unanswered_teaches_nothing(price):
    assert learned(price, high_kw=(4.0, 4.0)) == pytest.approx(learned(0.0), rel=1e-4)


@pytest.mark.parametrize("left_kw", [0.0, 1e-8])
def test_a_car_that_is_all_but_full_is_no_further_owner(left_kw):
    assert learned(0.02, (7.0, 7.0, left_kw)) == pytest.approx(learned(0.02), rel=1e-4)

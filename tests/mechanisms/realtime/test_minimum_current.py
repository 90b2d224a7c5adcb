"""Chargers with a minimum current take turns."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc import load_scenario, run
from mosaik_nctc.mechanisms.realtime.minimum_current import Turns

MIN_KW = 3 * 6 * 0.23
CAPPED = {
    "day_ahead.method": "price_only",
    "real_time.method": "uncontrolled",
    "real_time.dso_check": True,
}
BIDS = st.lists(
    st.tuples(st.integers(0, 2), st.floats(0.01, 11), st.floats(1, 9)), min_size=1, max_size=12
)


def arrays(bids):
    connection, power_kw, laxity_hours = map(np.array, zip(*bids, strict=True))
    return Turns(connection, np.full(len(bids), MIN_KW), laxity_hours), power_kw


@pytest.mark.slow
@pytest.mark.parametrize("strategy", [{}, {"real_time.method": "schedule"}, CAPPED])
def test_under_a_cap_all_the_energy_still_arrives(strategy, audit):
    chargers = {"aggregator.*.evs.charger_kw": 11, "aggregator.*.evs.min_current_a": 6}
    results = run(load_scenario("danish-lv", chargers | strategy))
    assert results.summary["delivered_kwh"] == pytest.approx(36 * 19.2, rel=5e-3)
    assert not audit(results.folder, "--limits", "--served")
    but_the_last = results.dispatch[results.dispatch.duplicated("device", keep="last")]
    assert but_the_last.p_kw.min() >= MIN_KW - 1e-6


@given(BIDS)
def test_rounding_keeps_the_total_to_half_a_charger(bids):
    turns, power_kw = arrays(bids)
    rounded_kw = turns.rounded(power_kw, 0 * power_kw, 0.25)
    assert ((rounded_kw == 0) | (rounded_kw >= MIN_KW - 1e-9)).all()
    assert abs(rounded_kw.sum() - power_kw.sum()) <= MIN_KW / 2 + 1e-9


@given(BIDS, st.floats(0.05, 1))
def test_a_cut_is_kept_and_as_many_run_as_fit_the_most_urgent_first(bids, share):
    turns, asked_kw = arrays(bids)
    asked_kw = np.maximum(asked_kw, MIN_KW)
    power_kw = turns.within_cut(asked_kw, share * asked_kw, 0 * asked_kw)
    for connection in set(turns.connection):
        own = turns.connection == connection
        cap_kw, runs = share * asked_kw[own].sum(), power_kw[own] > 0
        assert power_kw[own].sum() <= cap_kw + 1e-6
        assert (power_kw[own][runs] >= MIN_KW - 1e-6).all()
        assert runs.sum() == min(own.sum(), (cap_kw + 1e-9) // MIN_KW)
        laxity_hours = turns.laxity_hours[own]
        assert laxity_hours[runs].max(initial=0) <= laxity_hours[~runs].min(initial=9)

"""Synthetic households through the year."""

from datetime import date

import numpy as np
import pytest

from mosaik_nctc import load_scenario
from mosaik_nctc.inputs.synthetic import household_shares
from mosaik_nctc.simulation.idle_keys import idle_key_notes


def day(*ymd, seasons=True):
    hours = 24 * (date(*ymd) - date(1970, 1, 1)).days + np.arange(48) / 2
    return household_shares(hours, 0.5, np.ones(1), None, seasons)[:, 0]


def test_the_loads_kw_are_the_peak_of_january():
    assert day(2025, 1, 16) == pytest.approx(day(2025, 7, 5, seasons=False), rel=1e-3)
    # By hand, the polynomial gives 0.785 on day 205, and 1.257 on day 16.
    assert day(2025, 7, 24).max() == pytest.approx(0.785 / 1.257, abs=0.002)
    assert day(2024, 12, 31).max() == pytest.approx(1, abs=0.01)


def test_weekends_rise_later_and_use_more():
    friday, saturday, sunday, monday = (day(2025, 1, number) for number in range(17, 21))
    assert saturday[14] < 0.7 * friday[14]
    assert saturday.sum() > friday.sum()
    assert (sunday, monday) == (pytest.approx(saturday, rel=0.01), pytest.approx(friday, rel=0.01))


def test_seasons_are_named_as_idle_on_a_feeders_own_shapes(street):
    scenario = load_scenario(street, {"grid.seasons": True, "grid.base_load": "feeder"})
    assert idle_key_notes(scenario) == [
        'Set, but of no effect without "residential" load: grid.seasons.'
    ]

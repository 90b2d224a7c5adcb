import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mosaik_nctc.devices.curves import Curves
from mosaik_nctc.realtime.clearing import clearing_price, owner_price, reduction_kw


def test_one_owner_is_offered_half_of_what_waiting_saves():
    # A monopsonist who pays θλ² to save s θλ stops at λ = s / 2.
    curves, nothing, most_kw = Curves.straight(np.array([10.0])), np.zeros(1), np.array([7.0])
    assert clearing_price(curves, nothing, most_kw, np.array([0.6])) == pytest.approx(0.3)
    assert clearing_price(curves, nothing, most_kw, np.array([9.0])) == pytest.approx(0.7)
    assert clearing_price(curves, nothing, most_kw, np.array([-1.0])) == 0


def test_a_capped_owner_is_paid_the_price_on_their_own_curve():
    curves = Curves.straight(np.array([10.0, 100.0]))
    assert owner_price(curves, np.array([5.0, 5.0]), 0.1) == pytest.approx([0.5, 0.1])


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_no_price_on_a_fine_grid_is_better(seed, owners):
    rng = np.random.default_rng(seed)
    response = rng.uniform(5, 50, owners)
    curves = Curves(response, rng.uniform(0, 6, owners), response * rng.uniform(0.2, 3, owners))
    least_kw = rng.uniform(0, 3, owners) * rng.integers(0, 2, owners)
    most_kw = least_kw + rng.uniform(0, 7, owners) * (rng.uniform(size=owners) > 0.2)
    saving = rng.normal(0.5, 1, owners)

    def cost(price):
        reduced_kw = reduction_kw(curves, least_kw, most_kw, price)
        return reduced_kw @ (owner_price(curves, reduced_kw, price) - saving)

    best = min(map(cost, np.linspace(0, curves.price(most_kw).max(), 1500)))
    assert cost(clearing_price(curves, least_kw, most_kw, saving)) <= best + 1e-9

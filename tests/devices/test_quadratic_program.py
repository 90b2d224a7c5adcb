import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_nctc import ConvergenceError
from mosaik_nctc.devices import heat_pump, interior_point, storage
from mosaik_nctc.devices.heat_pump.building import Buildings
from mosaik_nctc.devices.protocols import Valuation
from mosaik_nctc.devices.quadratic_program import QuadraticProgram

MAX_KW = np.array([3.0, 5.0, 11.0])


def valuation(level):
    return Valuation(smoothing_price=0.01 * level, unserved_price=20 * level)


def envelopes_kw(rng, slots):
    """Some slots are closed, and some are all but closed."""
    return MAX_KW[:, None] * rng.choice([0, 1e-5, 0.3, 1, 1, 1], (3, slots))


def stores(rng, slots, hours, level):
    """Batteries, or cars that must end full."""
    capacity_kwh, cars = rng.uniform(2, 40, 3), rng.integers(2)
    efficiency = rng.choice([0.8, 0.95, 1.0])
    fleet = storage.Stores(
        device=np.arange(3),
        charge_kw=envelopes_kw(rng, slots),
        discharge_kw=envelopes_kw(rng, slots),
        stored_kwh=capacity_kwh * rng.choice([0, 0.4, 1], 3),
        capacity_kwh=capacity_kwh,
        final_kwh=capacity_kwh * (1 if cars else 0.5),
        efficiency_in=1.0 if cars else efficiency,
        efficiency_out=efficiency,
        wear_price=level * rng.choice([0, 0.1]),
        leeway_kwh=cars * (1 - efficiency) * capacity_kwh,
    )
    return storage.program(fleet, MAX_KW, hours, valuation(level))


def houses(rng, slots, hours, level):
    usual = dict(zip(Buildings.model_fields, (1.0, 12.0, 0.08, 1.2, 0.1, 4.0), strict=True))
    outlook = heat_pump.Outlook(
        buildings=Buildings(**{key: one * rng.uniform(0.5, 2, 3) for key, one in usual.items()}),
        temperatures_c=rng.uniform(18, 25, (3, 2)),
        band_c=(20, 21, 23),
        outdoor_c=rng.uniform(-20, 20) + rng.normal(0, 2, slots),
        irradiance_w_m2=rng.choice([0, 0, 600], slots),
        cop=rng.uniform(2, 4, slots),
    )
    flexibility = heat_pump.Flexibility(outlook, MAX_KW, slots, hours, valuation(level))
    return flexibility._model(outlook.temperatures_c, 0, envelopes_kw(rng, slots))


def compare_rounds(kind, seed, slots):
    """The first solve starts cold, and the others from the one before."""
    rng = np.random.default_rng(seed)
    level = rng.choice([0.05, 1.0, 300.0])
    program = kind(rng, slots, rng.choice([0.25, 1.0]), level)
    for rho in level * rng.choice([0, 0, 0.1, 30], 3):
        price = level * rng.choice([1, 1, 30]) * rng.normal(0.5, 1, (3, slots)).round(1)
        anchor_kw, weight = rng.uniform(-3, 6, (3, slots)), rho / 2 / MAX_KW[:, None]
        variables = program.solve(price, anchor_kw, rho)
        ours_kw = program._row_kw(variables)
        ours = program.cost(variables)
        ours += (price * ours_kw + weight * (ours_kw - anchor_kw) ** 2).sum()

        _, power_kw, cost, constraints = program.convex()
        cost += cp.sum(
            cp.multiply(price, power_kw) + cp.multiply(weight, (power_kw - anchor_kw) ** 2)
        )
        best = cp.Problem(cp.Minimize(cost / level), constraints).solve(cp.CLARABEL)
        assert ours / level == pytest.approx(best, rel=1e-6, abs=1e-4)
        assert ours_kw == pytest.approx(power_kw.value, abs=0.05)


@pytest.mark.parametrize("kind", [stores, houses])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), slots=st.sampled_from([1, 5, 24]))
def test_the_interior_point_method_finds_what_clarabel_finds(kind, seed, slots):
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(QuadraticProgram, "_solve_with_clarabel")
        compare_rounds(kind, seed, slots)


@pytest.mark.parametrize("kind", [stores, houses])
def test_clarabel_stands_in_where_the_method_stalls(kind, monkeypatch):
    program, price = kind(np.random.default_rng(0), 8, 1.0, 1.0), np.sin(np.arange(24.0))
    arguments = price.reshape(3, 8), np.ones((3, 8)), 0.3
    expected_kw = program.power_kw(program.solve(*arguments))
    monkeypatch.setattr(interior_point, "solve", lambda *_: False)
    assert program.power_kw(program.solve(*arguments)) == pytest.approx(expected_kw, abs=1e-3)


def test_a_problem_without_a_solution_is_an_error():
    closed_kw, full_kwh = np.zeros((1, 4)), np.ones(1)
    overfull = storage.Stores(
        np.arange(1), closed_kw + 1, closed_kw, 2 * full_kwh, full_kwh, full_kwh, 1.0, 1.0, 0.0
    )
    with pytest.raises(ConvergenceError, match="infeasible"):
        storage.program(overfull, np.ones(1), 1.0, valuation(1)).solve(closed_kw)


def test_a_plan_is_taken_as_it_is_only_if_the_store_can_follow_it():
    rating_kw, one = np.full((1, 2), 5.0), np.ones(1)
    half_full = storage.Stores(
        np.arange(1), rating_kw, rating_kw, 4 * one, 8 * one, 4 * one, 1.0, 0.5, 0.1
    )
    program = storage.program(half_full, 5 * one, 1.0, valuation(1))
    variables = program.following(np.array([[4.0, -2.0]]))
    assert variables[0, :, 0] == pytest.approx([8, 4, 4])
    assert program.cost(variables) == pytest.approx(0.1 * 2 + 0.01 * (16 + 4) / 10)
    for overfills_or_ends_short in ([5.0, 0.0], [4.0, -3.0], [-1.0, 6.0]):
        assert program.following(np.array([overfills_or_ends_short])) is None

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from mosaik_nctc import ConvergenceError
from mosaik_nctc.devices.ev import waiting
from mosaik_nctc.devices.ev.charging import Charging
from mosaik_nctc.devices.protocols import Valuation, Waiting


def random_charging(rng, sessions, slots):
    """Needs of nothing, of all that fits and of more, with gaps in the room and ties in price."""
    rating_kw, slot = rng.choice([3.7, 11.0], sessions), np.arange(slots)
    arrival, departure = np.sort(rng.integers(0, slots + 1, (2, sessions, 1)), axis=0)
    charger_kw = rating_kw[:, None] * ((slot >= arrival) & (slot < departure))
    cap_kw = charger_kw * rng.choice([0, 0.4, 1, 1], charger_kw.shape)
    need = cap_kw.sum(1) * rng.choice([0, 0.1, 0.37, 0.8, 1, 1.2], sessions)
    reduction = (
        waiting.on_whole_gap(charger_kw > 0, 0.25),
        waiting.fading_with_need(charger_kw > 0, need, rating_kw),
        waiting.until_finish(charger_kw, rng.integers(-1, slots, sessions)),
    )[rng.integers(3)]
    valuation = Valuation(
        smoothing_price=rng.choice([1e-4, 0.01]),
        unserved_price=20,
        waiting=Waiting(slope=rng.choice([1e-3, 0.1]), offset=rng.normal(0, 0.01)),
    )
    risk, terminal = rng.choice([0, 0.01]), (rng.choice([0, 0.05]), 5.0)
    scenario = rng.integers(0, 3, sessions)
    model = Charging(scenario, 3, rating_kw, cap_kw, reduction, valuation, risk, terminal)
    return model, need


def compare_solves(seed, sessions, slots):
    rng = np.random.default_rng(seed)
    (model, need), guess = random_charging(rng, sessions, slots), None
    power_kw, cost, _, constraints = model.convex(need, need)
    for scale in (1, 40):  # the second starts from the first, and passes the unserved price
        price = scale * rng.normal(0.5, 0.5, slots).round(1) + np.zeros((sessions, 1))
        solution = model.solve(need, price, guess=guess)
        guess = solution.duals
        ours = model.cost(need, solution.power_kw)
        assert model.cost(need, solution.power_kw, solution.totals) == pytest.approx(ours)
        energy = cp.sum(cp.multiply(price, power_kw)) / 3
        best = cp.Problem(cp.Minimize(cost + energy), constraints).solve(cp.CLARABEL)
        ours += (price * solution.power_kw).sum() / 3
        assert ours == pytest.approx(best, rel=1e-6, abs=1e-5)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_water_filling_under_any_coupling_finds_what_clarabel_finds(seed):
    compare_solves(seed, 15, 10)


def test_a_need_that_is_no_number_is_an_error():
    model, need = random_charging(np.random.default_rng(0), 15, 10)
    with pytest.raises(ConvergenceError):
        model.solve(np.nan * need, np.ones((15, 10)))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_best_finish_is_that_of_the_best_linear_program_over_the_deadlines(seed):
    rng = np.random.default_rng(seed)
    price, cap_kw = rng.uniform(0, 1, 12), rng.choice([0, 2.0, 7.0], 12) + np.eye(12)[0]
    need, pay, deadlines = rng.uniform(0.05, 1) * cap_kw.sum(), rng.choice([0, 0.1, 2]), [3, 6, 9]
    plans = []
    for end in [*deadlines, 12]:
        bounds = [(0, cap) for cap in cap_kw[:end]]
        if (plan := linprog(price[:end], A_eq=np.ones((1, end)), b_eq=need, bounds=bounds)).success:
            last = np.flatnonzero(plan.x > 1e-7)[-1]
            plans.append((plan.fun + pay * last, last))
    finish = waiting.best_finish(
        np.array([need]), price[None], cap_kw[None], np.array([pay]), np.array(deadlines)
    )
    assert finish == [min(plans)[1]]


@pytest.mark.slow
def test_devices_that_are_left_alone_load_no_kernel(street):
    script = f"""
import sys
from mosaik_nctc import load_scenario
from mosaik_nctc.simulation.stepping import Simulation
more = {{"strategy": "uncontrolled", "aggregator.north.evs.v2g_share_pct": 50}}
more |= {{f"aggregator.south.{{key}}.count": 2 for key in ("heat_pumps", "batteries", "pv")}}
Simulation(load_scenario({str(street)!r}, more)).step()
print([name for name in sys.modules if name.endswith((".water_filling", ".interior_point"))])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr

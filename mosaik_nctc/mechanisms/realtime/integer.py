"""The clearing as the paper states it: an integer program, in cvxpy with SCIP. A reference.

SCIP can crash on these problems, so each is solved in a process of its own, which runs this module.
"""

import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from tempfile import TemporaryFile

import numpy as np

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.mechanisms.realtime.clearing import Market

MAX_DEVICES = 50
# The heuristics that call a nonlinear solver corrupt its memory on large problems.
SCIP_SETTINGS = {"limits/gap": 1e-5, "limits/time": 600, "nlp/disable": True}


def require_solver(devices: int) -> None:
    if devices > MAX_DEVICES:
        raise InputError(
            f'real_time.solver: "integer" is for up to {MAX_DEVICES} EVs per aggregator, not '
            f'{devices}. Use "fast", which solves the same problem.'
        )
    if find_spec("pyscipopt") is None:
        raise InputError(
            'real_time.solver: "integer" needs SCIP: pip install "mosaik-nctc[integer]"'
        )


def solve(market: Market) -> tuple[float, float]:
    """The clearing price and the least cost (Liu et al. 2018, eqs. 21 to 36).

    Binaries pick the piece of each owner's curve that holds the price: held back, first slope,
    second slope, or saturated. On one piece, the payment is convex.
    """
    import cvxpy as cp

    curves, highest = market.curves, market.highest_price
    least_kw, most_kw = market.baseline_kw - market.high_kw, market.baseline_kw - market.low_kw
    corners_kw = np.stack([least_kw, least_kw, np.clip(curves.knee_kw, least_kw, most_kw), most_kw])
    starts = np.stack([0 * least_kw, *(curves.price(kw) for kw in corners_kw[1:])])
    ends = np.vstack([starts[1:], np.maximum(starts[3], highest)])
    slopes = np.stack([0 * least_kw, curves.response, curves.response_beyond, 0 * least_kw])
    offsets_kw = corners_kw - slopes * starts

    # In units of the highest price, SCIP's tolerances mean the same in any currency.
    unit = float(ends.max()) or 1.0
    price, on_piece = cp.Variable(), cp.Variable(starts.shape, nonneg=True)
    chosen = cp.Variable(starts.shape, boolean=True)
    reduced_kw = cp.sum(
        cp.multiply(unit * slopes, on_piece) + cp.multiply(offsets_kw, chosen), axis=0
    )
    paid = cp.sum_squares(cp.multiply(unit * np.sqrt(slopes), on_piece))
    paid += (
        cp.sum(cp.multiply(unit * offsets_kw[1:], on_piece[1:]))
        + (least_kw * starts[1]) @ chosen[0]
    )
    power_kw = market.baseline_kw - reduced_kw
    cost = paid + market.energy_price @ power_kw
    cost += market.shortage_premium * cp.pos(cp.sum(power_kw) - market.bought_kw)
    constraints = [
        cp.sum(chosen, axis=0) == 1,
        cp.sum(on_piece, axis=0) == price,
        on_piece >= cp.multiply(starts / unit, chosen),
        on_piece <= cp.multiply(ends / unit, chosen),
        price <= highest / unit,
    ]
    for bids, cost_to_go in market.costs_to_go:
        later, more = cost_to_go.convex(power_kw[bids])
        cost, constraints = cost + later, constraints + more
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver=cp.SCIP, scip_params=SCIP_SETTINGS)
    if problem.solver_stats.extra_stats["scip_status"] not in ("optimal", "gaplimit"):
        raise ConvergenceError(f"it ended as {problem.solver_stats.extra_stats['scip_status']}")
    return float(np.clip(unit * price.value, 0, highest)), float(problem.value)


def clearing_price(market: Market) -> float:
    if market.highest_price <= 0 or not (market.high_kw > market.low_kw).any():
        return 0.0
    return solve_in_subprocess(market)[0]


def solve_in_subprocess(market: Market) -> tuple[float, float]:
    with TemporaryFile() as problem:
        pickle.dump(market, problem)
        problem.seek(0)
        done = subprocess.run(
            [sys.executable, "-m", __name__],
            stdin=problem,
            capture_output=True,
            text=True,
            check=False,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    if done.returncode:
        reason = (done.stderr.strip().splitlines() or ["it crashed"])[-1]
        raise ConvergenceError(
            f"SCIP could not clear the market ({reason}). Use fewer EVs or scenarios, or "
            'real_time.solver = "fast"'
        )
    price, cost = map(float, done.stdout.split()[-2:])
    return price, cost


if __name__ == "__main__":
    print(*solve(pickle.load(sys.stdin.buffer)))

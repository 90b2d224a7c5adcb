"""Kernels for the terms that tie charging sessions together.

Those terms are ½‖R · totals + offsets‖². The totals are each scenario's power, once weighted as in
the reduction and once plain. Totals, rows, duals and prices are arrays of 2 by scenarios by slots.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._kernels import kernel

# A Newton step is solved until its residual is this share of the gradient.
RESIDUAL_SHARE = 1e-4


@kernel
def multiply(
    root: Matrix,
    memory: float,
    risk: float,
    end: float,
    transposed: bool | np.bool_,
    values: Matrix,
    out: Matrix,
) -> None:
    """Writes R · values, which turns totals into rows, or Rᵀ · values, duals into prices.

    `root`, `risk` and `end` weigh waiting, the deviation from the mean, and the last slot's mean.
    `memory` is one where a reduction falls with all earlier charging, and otherwise zero.
    """
    scenarios, slots = root.shape
    for one in range(scenarios):
        total = 0.0
        for t in range(slots):
            if transposed:
                back = slots - 1 - t
                total = memory * total - root[one, back] * values[0, one, back]
                out[0, one, back] = total
            else:
                total = memory * total - values[0, one, t]
                out[0, one, t] = root[one, t] * total
    for t in range(slots):
        mean = 0.0
        for one in range(scenarios):
            mean += values[1, one, t]
        mean /= scenarios
        for one in range(scenarios):
            out[1, one, t] = risk * (values[1, one, t] - mean) + (t == slots - 1) * end * mean


@kernel
def newton_step(  # noqa: C901
    root: Matrix,
    memory: float,
    risk: float,
    end: float,
    scenario: Integers,
    spans: Integers,
    weight: Vector,
    cap_kw: Matrix,
    slope: Vector,
    shortfall_slope: Vector,
    power_kw: Matrix,
    free: Integers,
    ends: Integers,
    work: Matrix,
) -> None:
    """Solves (I + R J Rᵀ) step = gradient by conjugate gradients. J is how totals answer prices.

    `work` is six arrays like the duals: the gradient, then zeros, of which the first becomes the
    step. Wherever the iteration stops, the step leads uphill. `free` and `ends` are room for the
    slots in which each session can move.
    """
    count = 0
    for i in range(len(slope)):
        start = count
        for t in range(spans[i, 0], spans[i, 2]):
            free[count] = t
            count += (power_kw[i, t] > 0) & (power_kw[i, t] < cap_kw[i, t])
        if count == start + 1 and shortfall_slope[i] == 0:  # a need holds one free slot in place
            count = start
        ends[i] = count

    search, prices, totals, image = work[2], work[3], work[4], work[5]
    flat = work.reshape(6, -1)
    size, norm = flat.shape[1], 0.0
    for k in range(size):
        flat[2, k] = flat[0, k]
        norm += flat[0, k] * flat[0, k]
    enough = RESIDUAL_SHARE * RESIDUAL_SHARE * norm
    for _ in range(4 * size):
        if not norm > enough:
            break
        # A plain True would have numba compile `multiply` once more, for that constant.
        multiply(root, memory, risk, end, np.bool_(True), search, prices)
        start = 0
        for i in range(len(slope)):
            stop, one, until, total = ends[i], scenario[i], spans[i, 1], 0.0
            if stop == start:
                continue
            for k in range(start, stop):
                t = free[k]
                total += prices[1, one, t] + (t < until) * weight[i] * prices[0, one, t]
            level = total / (stop - start + shortfall_slope[i] / slope[i])
            for k in range(start, stop):
                t = free[k]
                share = (t < until) * weight[i]
                moved = slope[i] * (prices[1, one, t] + share * prices[0, one, t] - level)
                totals[0, one, t] += share * moved
                totals[1, one, t] += moved
            start = stop
        multiply(root, memory, risk, end, np.bool_(False), totals, image)
        curvature = 0.0
        for k in range(size):
            flat[4, k] = 0.0
            flat[5, k] += flat[2, k]
            curvature += flat[2, k] * flat[5, k]
        length, before, norm = norm / curvature, norm, 0.0
        for k in range(size):
            flat[1, k] += length * flat[2, k]
            flat[0, k] -= length * flat[5, k]
            norm += flat[0, k] * flat[0, k]
        for k in range(size):
            flat[2, k] = flat[0, k] + norm / before * flat[2, k]

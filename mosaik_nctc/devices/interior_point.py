"""Kernels that solve a `QuadraticProgram` row by row: Mehrotra's predictor-corrector method.

The states follow from the controls, so each Newton step is a Riccati recursion along the stages.
A stage's four variables are its two states, as the stage ends, and its two controls.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._kernels import kernel

# A cold start takes about 14 iterations, so a warm one that takes longer is given up.
MAX_ITERATIONS, MAX_WARM_ITERATIONS = 80, 16
# The largest error in a limit, in a marginal cost, and in the mean of slack × dual.
PRIMAL_TOLERANCE, DUAL_TOLERANCE, GAP_TOLERANCE = 1e-8, 1e-7, 1e-10
# It bounds a limit's weight in the Newton step, and does not move the solution.
REGULARISATION = 1e-12
ROUNDING = 1e-15
# A step goes this share of the way to the nearest limit.
TO_BOUNDARY = 0.995
# A warm start keeps this far from the limits, so that it can leave those that bound last time.
WARM_FLOOR = 1e-2
# The curvature that holds a control in place.
PINNED = 1e30


@kernel
def _newton_step(
    memory: Matrix, gain: Matrix, hessian: Matrix, factorise: bool, factors: Matrix, step: Matrix
) -> None:
    """Minimises a quadratic along the dynamics. `step` comes in as its gradient.

    A stage's `factors` are the LDLᵀ of its controls' Hessian, and their feedback on the states.
    """
    a00, a01, a10, a11 = memory[0, 0], memory[0, 1], memory[1, 0], memory[1, 1]
    p00 = p01 = p11 = v0 = v1 = 0.0  # the Hessian and the gradient of the cost-to-go
    for back in range(len(step)):
        t = len(step) - 1 - back
        b00, b01, b10, b11 = gain[t, 0, 0], gain[t, 0, 1], gain[t, 1, 0], gain[t, 1, 1]
        if factorise:
            p00, p01, p11 = p00 + hessian[t, 0], p01 + hessian[t, 1], p11 + hessian[t, 2]
            h00, h01, h10, h11 = hessian[t, 3], hessian[t, 4], hessian[t, 5], hessian[t, 6]
            s00, s01 = p00 * b00 + p01 * b10 + h00, p00 * b01 + p01 * b11 + h01
            s10, s11 = p01 * b00 + p11 * b10 + h10, p01 * b01 + p11 * b11 + h11
            r00 = hessian[t, 7] + b00 * (s00 + h00) + b10 * (s10 + h10)
            r01 = hessian[t, 8] + b00 * s01 + b10 * s11 + h00 * b01 + h10 * b11
            r11 = hessian[t, 9] + b01 * (s01 + h01) + b11 * (s11 + h11)
            # One control is eliminated after the other. An inverse would lose too many digits.
            first = 1 / r00
            link = r01 * first
            rest = r11 - link * r01
            second = 1 / (rest if rest > ROUNDING * r11 else ROUNDING * r11)
            s01, s11 = s01 - link * s00, s11 - link * s10
            k00, k01, k10, k11 = -first * s00, -first * s10, -second * s01, -second * s11
            factors[t, 0], factors[t, 1], factors[t, 2] = first, link, second
            factors[t, 3], factors[t, 4], factors[t, 5], factors[t, 6] = k00, k01, k10, k11
            p00, p01 = p00 + s00 * k00 + s01 * k10, p01 + s00 * k01 + s01 * k11
            p11 += s10 * k01 + s11 * k11
            s00, s01 = p00 * a00 + p01 * a10, p00 * a01 + p01 * a11
            s10, s11 = p01 * a00 + p11 * a10, p01 * a01 + p11 * a11
            p00, p01, p11 = a00 * s00 + a10 * s10, a00 * s01 + a10 * s11, a01 * s01 + a11 * s11
        v0, v1 = v0 + step[t, 0], v1 + step[t, 1]
        m0, m1 = step[t, 2] + b00 * v0 + b10 * v1, step[t, 3] + b01 * v0 + b11 * v1
        m1 -= factors[t, 1] * m0
        step[t, 2], step[t, 3] = -factors[t, 0] * m0, -factors[t, 2] * m1
        v0 += factors[t, 3] * m0 + factors[t, 5] * m1
        v1 += factors[t, 4] * m0 + factors[t, 6] * m1
        v0, v1 = a00 * v0 + a10 * v1, a01 * v0 + a11 * v1
    x0 = x1 = 0.0
    for t in range(len(step)):
        x0, x1 = a00 * x0 + a01 * x1, a10 * x0 + a11 * x1
        u1 = step[t, 3] + factors[t, 5] * x0 + factors[t, 6] * x1
        u0 = step[t, 2] + factors[t, 3] * x0 + factors[t, 4] * x1 - factors[t, 1] * u1
        x0 += gain[t, 0, 0] * u0 + gain[t, 0, 1] * u1
        x1 += gain[t, 1, 0] * u0 + gain[t, 1, 1] * u1
        step[t, 0], step[t, 1], step[t, 2], step[t, 3] = x0, x1, u0, u1


@kernel
def solve(  # noqa: C901
    memory: Matrix,
    gain: Matrix,
    drift: Matrix,
    most: Matrix,
    terms: Matrix,
    bounds: Matrix,
    power: Vector,
    curvature: Vector,
    linear: Matrix,
    warm: bool,
    variables: Matrix,
    duals: Matrix,
    by_stage: Matrix,
    by_limit: Matrix,
) -> bool:
    """Minimises Σ linear · controls + curvature (power · controls)² / 2 for one row.

    In each stage t, `terms[k] · variables[t] ≤ bounds[t, k]` wherever that bound is finite. A
    control stays where `most` is zero. It starts from the controls in `variables` and from `duals`,
    closely if `warm`, and leaves the solution in both. Gives whether it converged.

    `by_stage` and `by_limit` are room: 4 by stages by 10, and 6 arrays like `bounds`.
    """
    stages, kinds = bounds.shape
    hessian, factors, gradient, step = by_stage[0], by_stage[1], by_stage[2], by_stage[3]
    slack, excess, inverse, target = by_limit[0], by_limit[1], by_limit[2], by_limit[3]
    slack_step, dual_step = by_limit[4], by_limit[5]
    limits, length, floor = 0, 0.0, WARM_FLOOR if warm else 1.0
    for iteration in range(MAX_WARM_ITERATIONS if warm else MAX_ITERATIONS):
        # Take the last step. Then find the errors, and the Newton system for the next.
        x0 = x1 = gap = primal_error = 0.0
        for t in range(stages):
            u0, u1 = variables[t, 2], variables[t, 3]
            if iteration:
                u0, u1 = u0 + length * step[t, 2], u1 + length * step[t, 3]
            x0, x1 = memory[0, 0] * x0 + memory[0, 1] * x1, memory[1, 0] * x0 + memory[1, 1] * x1
            x0 += drift[t, 0] + gain[t, 0, 0] * u0 + gain[t, 0, 1] * u1
            x1 += drift[t, 1] + gain[t, 1, 0] * u0 + gain[t, 1, 1] * u1
            variables[t, 0], variables[t, 1], variables[t, 2], variables[t, 3] = x0, x1, u0, u1
            c0, c1 = curvature[t] * power[0], curvature[t] * power[1]
            g0 = g1 = e0 = e1 = e2 = e3 = h0 = h1 = h2 = h3 = h4 = h5 = h6 = 0.0
            g2, g3 = linear[t, 0] + power[0] * (c0 * u0 + c1 * u1), linear[t, 1]
            g3 += power[1] * (c0 * u0 + c1 * u1)
            h7 = c0 * power[0] + (REGULARISATION if most[t, 0] > 0 else PINNED)
            h8 = c0 * power[1]
            h9 = c1 * power[1] + (REGULARISATION if most[t, 1] > 0 else PINNED)
            for k in range(kinds):
                if bounds[t, k] == np.inf:
                    continue
                t0, t1, t2, t3 = terms[k, 0], terms[k, 1], terms[k, 2], terms[k, 3]
                over = t0 * x0 + t1 * x1 + t2 * u0 + t3 * u1 - bounds[t, k]
                if iteration:
                    room = slack[t, k] + length * slack_step[t, k]
                    dual = duals[t, k] + length * dual_step[t, k]
                else:
                    room = -over if -over > floor else floor
                    dual = floor * floor / room if warm else floor
                    dual = duals[t, k] if duals[t, k] > dual else dual
                    limits += 1
                over += room
                slack[t, k], duals[t, k], excess[t, k] = room, dual, over
                gap += room * dual
                primal_error = abs(over) if abs(over) > primal_error else primal_error
                inverse[t, k] = scale = 1 / (room + REGULARISATION * dual)
                target[t, k] = 0.0
                w0, w1, w2, w3 = dual * t0, dual * t1, dual * t2, dual * t3
                g0, g1, g2, g3 = g0 + w0, g1 + w1, g2 + w2, g3 + w3
                w0, w1, w2, w3, over = w0 * scale, w1 * scale, w2 * scale, w3 * scale, over - room
                e0, e1, e2, e3 = e0 + w0 * over, e1 + w1 * over, e2 + w2 * over, e3 + w3 * over
                h0, h1, h2, h3, h4 = (
                    h0 + w0 * t0,
                    h1 + w0 * t1,
                    h2 + w1 * t1,
                    h3 + w0 * t2,
                    h4 + w0 * t3,
                )
                h5, h6, h7, h8, h9 = (
                    h5 + w1 * t2,
                    h6 + w1 * t3,
                    h7 + w2 * t2,
                    h8 + w2 * t3,
                    h9 + w3 * t3,
                )
            hessian[t, 0], hessian[t, 1], hessian[t, 2], hessian[t, 3] = h0, h1, h2, h3
            hessian[t, 4], hessian[t, 5], hessian[t, 6] = h4, h5, h6
            hessian[t, 7], hessian[t, 8], hessian[t, 9] = h7, h8, h9
            gradient[t, 4], gradient[t, 5], gradient[t, 6], gradient[t, 7] = g0, g1, g2, g3
            gradient[t, 0], gradient[t, 1] = step[t, 0], step[t, 1] = g0 + e0, g1 + e1
            gradient[t, 2], gradient[t, 3] = step[t, 2], step[t, 3] = g2 + e2, g3 + e3
        if not gap < np.inf:
            break
        if primal_error <= PRIMAL_TOLERANCE and gap <= GAP_TOLERANCE * limits:
            x0 = x1 = 0.0
            stationary = True
            for back in range(stages):
                t = stages - 1 - back
                x0, x1 = x0 + gradient[t, 4], x1 + gradient[t, 5]
                for k in range(2):
                    error = gradient[t, 6 + k] + gain[t, 0, k] * x0 + gain[t, 1, k] * x1
                    stationary &= most[t, k] == 0 or abs(error) <= DUAL_TOLERANCE
                x0, x1 = (
                    memory[0, 0] * x0 + memory[1, 0] * x1,
                    memory[0, 1] * x0 + memory[1, 1] * x1,
                )
            if stationary:
                return True

        for corrector in range(2):
            _newton_step(memory, gain, hessian, corrector == 0, factors, step)
            reach, second_order = 1.0, 0.0  # the inverse of the longest step that stays inside
            for t in range(stages):
                x0, x1, u0, u1 = step[t, 0], step[t, 1], step[t, 2], step[t, 3]
                for k in range(kinds):
                    if bounds[t, k] == np.inf:
                        continue
                    over = terms[k, 0] * x0 + terms[k, 1] * x1 + terms[k, 2] * u0 + terms[k, 3] * u1
                    over += excess[t, k]
                    room, dual = slack[t, k], duals[t, k]
                    dual_step[t, k] = rise = (target[t, k] + dual * (over - room)) * inverse[t, k]
                    slack_step[t, k] = more = REGULARISATION * rise - over
                    second_order += rise * more
                    if -more > reach * room:
                        reach = -more / room
                    if -rise > reach * dual:
                        reach = -rise / dual
            length = 1 / reach
            if corrector:
                length *= TO_BOUNDARY
                break
            left = 1 - length + length * length * second_order / gap
            centre = left * left * left * gap / limits
            centre = centre if centre > GAP_TOLERANCE / 10 else GAP_TOLERANCE / 10
            trust = length if length < 0.3 else 1.0  # a short predictor overrates its second order
            for t in range(stages):
                g0, g1, g2, g3 = gradient[t, 0], gradient[t, 1], gradient[t, 2], gradient[t, 3]
                for k in range(kinds):
                    if bounds[t, k] == np.inf:
                        continue
                    target[t, k] = centre - trust * slack_step[t, k] * dual_step[t, k]
                    push = target[t, k] * inverse[t, k]
                    g0, g1 = g0 + push * terms[k, 0], g1 + push * terms[k, 1]
                    g2, g3 = g2 + push * terms[k, 2], g3 + push * terms[k, 3]
                step[t, 0], step[t, 1], step[t, 2], step[t, 3] = g0, g1, g2, g3
    return False

"""Newton's method on the reduced network, and the sparse LU that it shares with the tangents.

A load's current is not complex-linear in its voltage, so an entry of the Jacobian is a real 2×2
*block*. It is stored as two complex numbers: the answers to one real and one imaginary volt.
Vectors over the nodes end with a zero for ground, which is node -1.
"""

import math

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Phasors, Vector
from mosaik_nctc._kernels import kernel
from mosaik_nctc.grid.linear.load_models import (
    CONSTANT_I,
    CONSTANT_Z,
    FIXED_Q,
    FIXED_X,
    GENERATOR,
    ZIP,
)

Pattern = tuple[Integers, Integers, Integers]
"""`Layout.arrays`."""
Stamps = tuple[Integers, Matrix]
"""Per branch: its two nodes and four entries in the layout, and its row of `Branches.models`."""
Compressed = tuple[Integers, Integers, Phasors]
"""A matrix by rows: their starts, the columns and the values."""

DEAD_V = 1.0
TOLERANCE_PU = 1e-7
MOST_ITERATIONS = 25
# The Jacobian is renewed unless a step is under this share of the one before.
CONTRACTION = 0.1


@kernel
def _apply(by_real: complex, by_imaginary: complex, x: complex) -> complex:
    return complex(
        by_real.real * x.real + by_imaginary.real * x.imag,
        by_real.imag * x.real + by_imaginary.imag * x.imag,
    )


@kernel
def _apply_transposed(by_real: complex, by_imaginary: complex, x: complex) -> complex:
    return complex(
        by_real.real * x.real + by_real.imag * x.imag,
        by_imaginary.real * x.real + by_imaginary.imag * x.imag,
    )


@kernel
def _square(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@kernel
def _over(x: complex, divisor: float) -> complex:
    return complex(x.real / divisor, x.imag / divisor)


@kernel
def factorise(pattern: Pattern, blocks: Phasors) -> None:
    """In place, with the pivots inverted. The diagonal dominates, so no rows are swapped."""
    starts, _, targets = pattern
    nodes, used = len(starts) - 1, 0
    lower = nodes + starts[nodes]
    for k in range(nodes):
        a, b = blocks[k, 0], blocks[k, 1]
        determinant = a.real * b.imag - a.imag * b.real
        a, b = (
            _over(complex(b.imag, -a.imag), determinant),
            _over(complex(-b.real, a.real), determinant),
        )
        blocks[k, 0], blocks[k, 1] = a, b
        for i in range(lower + starts[k], lower + starts[k + 1]):
            c, d = _apply(blocks[i, 0], blocks[i, 1], a), _apply(blocks[i, 0], blocks[i, 1], b)
            blocks[i, 0], blocks[i, 1] = c, d
            for j in range(nodes + starts[k], nodes + starts[k + 1]):
                blocks[targets[used], 0] -= _apply(c, d, blocks[j, 0])
                blocks[targets[used], 1] -= _apply(c, d, blocks[j, 1])
                used += 1


@kernel
def solve(pattern: Pattern, lu: Phasors, x: Phasors) -> None:
    """In place."""
    starts, later, _ = pattern
    nodes = len(starts) - 1
    lower = nodes + starts[nodes]
    for k in range(nodes):
        for e in range(starts[k], starts[k + 1]):
            x[later[e]] -= _apply(lu[lower + e, 0], lu[lower + e, 1], x[k])
    for k in range(nodes - 1, -1, -1):
        left = x[k]
        for e in range(starts[k], starts[k + 1]):
            left -= _apply(lu[nodes + e, 0], lu[nodes + e, 1], x[later[e]])
        x[k] = _apply(lu[k, 0], lu[k, 1], left)
    x[nodes] = 0


@kernel
def _solve_transposed(pattern: Pattern, lu: Phasors, x: Phasors) -> None:
    starts, later, _ = pattern
    nodes = len(starts) - 1
    lower = nodes + starts[nodes]
    for k in range(nodes):
        if x[k] != 0:  # a limit's gradient touches few nodes
            x[k] = _apply_transposed(lu[k, 0], lu[k, 1], x[k])
            for e in range(starts[k], starts[k + 1]):
                x[later[e]] -= _apply_transposed(lu[nodes + e, 0], lu[nodes + e, 1], x[k])
    for k in range(nodes - 1, -1, -1):
        for e in range(starts[k], starts[k + 1]):
            x[k] -= _apply_transposed(lu[lower + e, 0], lu[lower + e, 1], x[later[e]])
    x[nodes] = 0


@kernel
def multiply(pattern: Pattern, values: Phasors, x: Phasors) -> Phasors:
    """A complex matrix in the layout, times x."""
    starts, later, _ = pattern
    nodes, product = len(starts) - 1, np.zeros(len(x), np.complex128)
    lower = nodes + starts[nodes]
    for k in range(nodes):
        total = values[k] * x[k]
        for e in range(starts[k], starts[k + 1]):
            total += values[nodes + e] * x[later[e]]
            product[later[e]] += values[lower + e] * x[k]
        product[k] += total
    return product


@kernel
def _shares(models: Matrix, row: int, volts: float) -> tuple[float, float]:
    """P and Q as shares of nominal, in and outside the band, as OpenDSS's Load has them."""
    kind, v = models[row, 0], volts / models[row, 1]
    low, least, most = models[row, 2], max(models[row, 3], 1e-6), models[row, 4]
    if kind == CONSTANT_Z or v <= low:
        return v * v, v * v
    inside = least < v <= most
    if kind == FIXED_Q or kind == FIXED_X or kind == GENERATOR:  # noqa: SIM109
        p = 1.0 if inside else (v / (least if v <= least else most)) ** 2
        return p, p if kind == GENERATOR or (inside and kind == FIXED_Q) else v * v
    power, current = 1.0, v
    if v <= least:
        between = (v - low) / max(least - low, 1e-9)
        power, current = v * (low + between * (1 / least - low)), v * (low + between * (1 - low))
    elif v > most:
        power, current = (v / most) ** 2, v * v / most
    if kind == CONSTANT_I:
        return current, current
    if kind == ZIP:
        p = models[row, 7] * v * v + models[row, 8] * current + models[row, 9] * power
        q = models[row, 10] * v * v + models[row, 11] * current + models[row, 12] * power
        on = (1 + math.tanh(500 * (v - models[row, 13]))) / 2 if models[row, 13] > 0 else 1.0
        return on * p, on * q
    if inside and (models[row, 5] or models[row, 6]):
        return v ** models[row, 5], v ** models[row, 6]
    return power, power


@kernel
def _power(models: Matrix, row: int, nominal: complex, volts: float) -> complex:
    p, q = _shares(models, row, volts)
    return complex(nominal.real * p, nominal.imag * q)


@kernel
def draw(stamps: Stamps, nominal_va: Phasors, volts: Phasors, amps: Phasors) -> None:
    """Add what the branches draw at these volts to the nodes' `amps`."""
    places, models = stamps
    for row in range(len(places)):
        high, low = places[row, 0], places[row, 1]
        across = volts[high] - volts[low]
        square = _square(across)
        if square > DEAD_V and nominal_va[row] != 0:
            power = _power(models, row, nominal_va[row], math.sqrt(square))
            current = _over(power.conjugate() * across, square)
            amps[high] += current
            amps[low] -= current


@kernel
def jacobian(system: Phasors, stamps: Stamps, nominal_va: Phasors, volts: Phasors) -> Phasors:
    """The blocks of the admittances and the branches. One more takes the stamps on ground."""
    places, models = stamps
    blocks = np.zeros((len(system) + 1, 2), np.complex128)
    for e in range(len(system)):
        blocks[e, 0], blocks[e, 1] = system[e], complex(-system[e].imag, system[e].real)
    for row in range(len(places)):
        across, nominal = volts[places[row, 0]] - volts[places[row, 1]], nominal_va[row]
        square = _square(across)
        if square <= DEAD_V or nominal == 0:
            continue
        size = math.sqrt(square)
        power = _power(models, row, nominal, size)
        rise = _power(models, row, nominal, size * (1 + 1e-7)) - power
        if _square(rise) > 1e-8 * _square(nominal):  # some models jump at the edge of their band
            rise = 0j
        # The current changes by `direct` du + `mirror` conj(du).
        direct = _over(rise.conjugate(), 2e-7 * square)
        mirror = (direct - _over(power.conjugate(), square)) * _over(across * across, square)
        by_real, by_imaginary = direct + mirror, 1j * (direct - mirror)
        for stamp in range(2, 6):
            sign = 1.0 if stamp < 4 else -1.0
            blocks[places[row, stamp], 0] += sign * by_real
            blocks[places[row, stamp], 1] += sign * by_imaginary
    return blocks


@kernel
def newton(
    pattern: Pattern,
    system: Phasors,
    source_amps: Phasors,
    stamps: Stamps,
    nominal_va: Phasors,
    volts: Phasors,
) -> bool:
    """Move `volts` to the power flow's solution. Gives whether they reached it."""
    places, models = stamps
    lu, last_pu = jacobian(system, stamps, nominal_va, volts), math.inf
    factorise(pattern, lu)
    for _ in range(MOST_ITERATIONS):
        step = multiply(pattern, system, volts)
        draw(stamps, nominal_va, volts, step)
        for k in range(len(step)):
            step[k] -= source_amps[k]
        solve(pattern, lu, step)
        total, step_pu = 0j, 0.0
        for k in range(len(step)):
            volts[k] -= step[k]
            total += step[k]
        if not math.isfinite(_square(total)):
            return False
        for row in range(len(places)):
            moved = _square(step[places[row, 0]] - step[places[row, 1]])
            step_pu = max(step_pu, moved / models[row, 1] ** 2)
        step_pu = math.sqrt(step_pu)
        if step_pu < TOLERANCE_PU:
            return True
        if step_pu > CONTRACTION * last_pu:
            lu = jacobian(system, stamps, nominal_va, volts)
            factorise(pattern, lu)
        last_pu = step_pu
    return False


@kernel
def observe(matrix: Compressed, volts: Phasors) -> tuple[Vector, Phasors]:
    """The size of each phasor of `matrix @ volts`, and its direction."""
    starts, columns, values = matrix
    sizes, directions = np.empty(len(starts) - 1), np.empty(len(starts) - 1, np.complex128)
    for row in range(len(sizes)):
        phasor = 0j
        for e in range(starts[row], starts[row + 1]):
            phasor += values[e] * volts[columns[e]]
        sizes[row] = math.sqrt(_square(phasor))
        directions[row] = _over(phasor, max(sizes[row], 1e-9))
    return sizes, directions


@kernel
def along(matrix: Compressed, directions: Phasors, change_v: Phasors) -> Vector:
    """The first-order change in those sizes."""
    starts, columns, values = matrix
    changes = np.empty(len(directions))
    for row in range(len(changes)):
        phasor = 0j
        for e in range(starts[row], starts[row + 1]):
            phasor += values[e] * change_v[columns[e]]
        changes[row] = directions[row].real * phasor.real + directions[row].imag * phasor.imag
    return changes


@kernel
def gradient(matrix: Compressed, directions: Phasors, weights: Vector, size: int) -> Phasors:
    """The transpose of `along`."""
    starts, columns, values = matrix
    total = np.zeros(size, np.complex128)
    for row in range(len(weights)):
        if weights[row] != 0:
            turned = weights[row] * directions[row]
            for e in range(starts[row], starts[row + 1]):
                total[columns[e]] += values[e].conjugate() * turned
    return total


@kernel
def response(
    pattern: Pattern, lu: Phasors, devices: Integers, amps_per_kw: Phasors, change_kw: Vector
) -> Phasors:
    """The volts' change. `devices` has the two nodes and the connection of each device branch."""
    change_v = np.zeros(len(pattern[0]), np.complex128)
    for row in range(len(devices)):
        amps = amps_per_kw[row] * change_kw[devices[row, 2]]
        change_v[devices[row, 0]] -= amps
        change_v[devices[row, 1]] += amps
    solve(pattern, lu, change_v)
    return change_v


@kernel
def slopes(
    pattern: Pattern, lu: Phasors, devices: Integers, amps_per_kw: Phasors, by_volts: Phasors
) -> Vector:
    """The transpose of `response`, which is the adjoint method. It overwrites `by_volts`."""
    _solve_transposed(pattern, lu, by_volts)
    per_kw = np.zeros(devices[-1, 2] + 1 if len(devices) else 0)
    for row in range(len(devices)):
        across, amps = by_volts[devices[row, 0]] - by_volts[devices[row, 1]], amps_per_kw[row]
        per_kw[devices[row, 2]] -= across.real * amps.real + across.imag * amps.imag
    return per_kw

"""Chooses at most one upgrade for each slot, at least cost, so that no linear row is positive."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp

from mosaik_nctc._arrays import Mask, Matrix, Vector
from mosaik_nctc.studies.plan.upgrades import Upgrade, Works

NEW_ROWS, NEARLY_BROKEN = 40, -0.03
# A limit on nodes, unlike one on time, gives the same answer on every machine.
GAP, MOST_NODES = 0.01, 100
# With hundreds of upgrades, one program takes seconds. So only the most promising ones enter.
CORE = 70
# Where nothing holds, a row that is past its limit by 1 counts as this many of the dearest upgrade.
PENALTY = 100
# Of equal costs, the fewer upgrades win.
TIE = 1e-6


def least_cost(upgrades: list[Upgrade], at_zero: Vector, effects: Matrix) -> Works:
    """`effects` is rows by upgrades. If no choice holds, it gives the one that comes nearest."""
    costs = np.array([upgrade.cost for upgrade in upgrades])
    costs = costs / max(costs.max(), 1) + TIE
    _, slot = np.unique([" ".join(upgrade.slot) for upgrade in upgrades], return_inverse=True)
    one_each = (np.arange(slot.max() + 1)[:, None] == slot).astype(float)
    program = _Program(costs, one_each, effects, at_zero)
    for soft in (False, True):
        relaxed = program.run(soft, whole=False)  # a quick way to find the rows that matter
        if relaxed is not None and (chosen := program.run(soft, whole=True)) is not None:
            return tuple(u for u, on in zip(upgrades, chosen, strict=True) if on)
    return ()


class _Program:
    """Rows join it only once a choice breaks them, since most never matter."""

    def __init__(self, costs: Vector, one_each: Matrix, effects: Matrix, at_zero: Vector) -> None:
        self._costs, self._one_each, self._effects, self._at_zero = (
            costs,
            one_each,
            effects,
            at_zero,
        )
        self._rows = np.argsort(-at_zero)[:NEW_ROWS]

    def run(self, soft: bool, whole: bool) -> Vector | None:
        """With `soft` rows, or hard ones. Without `whole`, upgrades may be taken in part."""
        while True:
            rows = self._rows
            effects, room = self._effects[rows], -self._at_zero[rows]
            chosen = _solve(self._costs, self._one_each, effects, room, soft * len(rows), whole)
            if chosen is None:
                return None
            excess = self._at_zero + self._effects @ chosen
            excess[rows] = -np.inf
            if excess.max() <= 1e-9:
                return chosen
            nearest = np.argsort(-excess)[:NEW_ROWS]
            self._rows = np.r_[rows, nearest[excess[nearest] > NEARLY_BROKEN]]


def _solve(
    costs: Vector, one_each: Matrix, effects: Matrix, room: Vector, slacks: int, whole: bool
) -> Vector | None:
    count, limits = len(costs), np.r_[room, np.ones(len(one_each))]
    costs = np.r_[costs, np.full(slacks, PENALTY)]
    matrix = np.block(
        [[effects, -np.eye(len(room), slacks)], [one_each, np.zeros((len(one_each), slacks))]]
    )
    relaxed = linprog(costs, matrix, limits)
    if relaxed.x is None or not whole:
        return None if relaxed.x is None else relaxed.x[:count]
    binary = np.arange(count + slacks) < count
    for core in (CORE, 3 * CORE):
        used = np.r_[_core(relaxed.x, relaxed.lower.marginals, one_each, core), ~binary[count:]]
        result = milp(
            costs[used],
            constraints=LinearConstraint(matrix[:, used], ub=limits),
            integrality=binary[used].astype(np.int64),
            bounds=Bounds(0, np.where(binary[used], 1, np.inf)),
            options={"mip_rel_gap": GAP, "node_limit": MOST_NODES},
        )
        if result.x is not None:
            chosen = np.zeros(len(used))
            chosen[used] = result.x.round()
            return chosen[:count]
    return None


def _core(relaxed: Vector, reduced_costs: Vector, one_each: Matrix, size: int) -> Mask:
    """The slots that the relaxation uses, and the upgrades of least reduced cost."""
    count = one_each.shape[1]
    used: Mask = one_each.T @ (one_each @ relaxed[:count]) > 1e-6
    used[np.argsort(reduced_costs[:count], kind="stable")[:size]] = True
    return used

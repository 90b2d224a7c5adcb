"""What owners will be paid to give up in later slots, as a linear function of the plan.

Matrices are sessions by slots, and energy is counted in kW for one slot.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector, ratio

NEGLIGIBLE_KW = 1e-7


@dataclass(frozen=True)
class Reduction:
    """An owner's reduction is `weight × (charger_kw − power)` or, without `charger_kw`,
    `weight × (the need still open)`, as in Liu et al. 2018, eq. 20."""

    weight: Matrix
    bidding: Mask
    charger_kw: Matrix | None = None


def on_whole_gap(plugged: Mask, step_hours: float) -> Reduction:
    """The reduction as the paper counts it: the whole need still open."""
    return Reduction(np.full(plugged.shape, step_hours), plugged)


def fading_with_need(plugged: Mask, need: Vector, rating_kw: Vector) -> Reduction:
    """For a plan a day ahead: the charger's whole power at first, and nothing once full."""
    weight = np.minimum(ratio(rating_kw, need), 1)
    return Reduction(np.broadcast_to(weight[:, None], plugged.shape), plugged)


def until_finish(charger_kw: Matrix, finish: Integers) -> tuple[Reduction, Matrix]:
    """An owner gives up the charger's power until the last slot that the car charges in.

    That is not convex, so the finish is estimated first. Energy that comes later still is paid for
    in each slot that it is late. Gives the reduction, and how late each slot is.
    """
    late = np.arange(charger_kw.shape[1]) - finish[:, None]
    bidding = (late < 0) & (charger_kw > 0)
    return Reduction(bidding.astype(float), bidding, charger_kw), np.maximum(late, 0).astype(float)


def best_finish(
    need: Vector, price: Matrix, cap_kw: Matrix, pay: Vector, deadlines: Integers
) -> Integers:
    """Each car's last slot, if it costs `pay` for every slot until then.

    For each deadline, the need goes into the cheapest slots before it. An earlier finish buys
    dearer energy and pays for less waiting.
    """
    earliest = (np.cumsum(cap_kw, axis=1) < need[:, None] - 2 * NEGLIGIBLE_KW).sum(1)
    order = np.argsort(price, axis=1, kind="stable")
    cells = order + price.shape[1] * np.arange(len(need))[:, None]
    price, cap_kw = price.take(cells), cap_kw.take(cells)
    best, finish = np.full(len(need), np.inf), np.zeros(len(need), np.int64)
    last = np.full(len(need), price.shape[1])  # in the latest plan, while an earlier may be better
    for deadline in [price.shape[1], *deadlines[::-1]]:
        if not len(cars := np.flatnonzero(last >= deadline)):
            continue
        own_order, own_need = order[cars], need[cars]
        usable = cap_kw[cars] * (own_order < deadline)
        drawn = np.cumsum(usable, axis=1)
        fits = drawn[:, -1] >= own_need - NEGLIGIBLE_KW
        drawn = np.minimum(np.maximum(own_need[:, None] - drawn + usable, 0), usable)
        ends = (own_order * (drawn > NEGLIGIBLE_KW)).max(1)
        energy = np.where(fits, np.einsum("ij,ij->i", drawn, price[cars]), np.inf)
        cost = energy + pay[cars] * ends
        finish[cars] = np.where(fits & (cost <= best[cars]), ends, finish[cars])
        best[cars] = np.minimum(best[cars], cost)
        # Energy only gets dearer as the deadline comes closer.
        last[cars] = np.where(fits & (energy + pay[cars] * earliest[cars] <= best[cars]), ends, -1)
    return finish

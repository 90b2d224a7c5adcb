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
    need: Vector, price: Matrix, room_kw: Matrix, pay: Vector, deadlines: Integers
) -> Integers:
    """Each car's last slot, if it costs `pay` for every slot until then.

    For each deadline, the need goes into the cheapest room before it. An earlier finish buys
    dearer energy and pays for less waiting.
    """
    order = np.argsort(price, axis=1, kind="stable")
    price, room_kw = (np.take_along_axis(a, order, axis=1) for a in (price, room_kw))
    best, finish = np.full(len(need), np.inf), np.zeros(len(need), np.int64)
    for deadline in [*deadlines, price.shape[1]]:
        usable = room_kw * (order < deadline)
        fits = usable.sum(1) >= need - NEGLIGIBLE_KW
        if not fits.any():
            continue
        drawn = np.minimum(
            np.maximum(need[:, None] - np.cumsum(usable, axis=1) + usable, 0), usable
        )
        last = (order * (drawn > NEGLIGIBLE_KW)).max(1)
        cost = np.where(fits, (drawn * price).sum(1) + pay * last, np.inf)
        best, finish = np.minimum(best, cost), np.where(cost < best, last, finish)
    return finish

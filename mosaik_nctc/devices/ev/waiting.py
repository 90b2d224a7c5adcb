"""What owners will be paid to give up in later slots, as a linear function of the plan.

Matrices are sessions by slots, and energy is counted in kW for one slot.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector, ratio

NEGLIGIBLE_KW = 1e-7


@dataclass(frozen=True)
class Reduction:
    """An owner's reduction is `charger_kw − power` while bidding or, without `charger_kw`,
    `weight × (the need still open)`, as in Liu et al. 2018, eq. 20."""

    weight: Vector
    until: Integers
    """Per session: the slot from which its power no longer counts."""
    bidding: Mask
    charger_kw: Matrix | None = None

    def weights(self) -> Matrix:
        counts = np.arange(self.bidding.shape[1]) < self.until[:, None]
        return np.asarray(self.weight[:, None] * counts)


def _on_open_need(weight: Vector, plugged: Mask) -> Reduction:
    return Reduction(weight, np.full(len(plugged), plugged.shape[1]), plugged)


def on_whole_gap(plugged: Mask, step_hours: float) -> Reduction:
    """The reduction as the paper counts it: the whole need still open."""
    return _on_open_need(np.full(len(plugged), step_hours, float), plugged)


def fading_with_need(plugged: Mask, need: Vector, rating_kw: Vector) -> Reduction:
    """For a plan a day ahead: the charger's whole power at first, and nothing once full."""
    return _on_open_need(np.minimum(ratio(rating_kw, need), 1), plugged)


def until_finish(charger_kw: Matrix, finish: Integers) -> Reduction:
    """An owner gives up the charger's power until the last slot that the car charges in.

    That is not convex, so the finish is estimated first.
    """
    bidding = (np.arange(charger_kw.shape[1]) < finish[:, None]) & (charger_kw > 0)
    return Reduction(np.ones(len(finish)), finish, bidding, charger_kw)


def best_finish(
    need: Vector, price: Matrix, cap_kw: Matrix, pay: Vector, deadlines: Integers
) -> Integers:
    """Each car's last slot, if it costs `pay` for every slot until then.

    It is the best of the cheapest plans that end before one of the deadlines, or with the slots.
    """
    from mosaik_nctc.devices.ev import water_filling

    price, cap_kw = np.ascontiguousarray(price), np.ascontiguousarray(cap_kw)
    order, finish = price.argsort(axis=1, kind="stable"), np.empty(len(need), np.int64)
    falling = np.concatenate([[price.shape[1]], deadlines[::-1]])
    water_filling.best_finish(need, price, order, cap_kw, pay, falling, NEGLIGIBLE_KW, finish)
    return finish

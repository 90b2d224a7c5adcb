"""Operating envelopes: agreed power plus a share of the headroom, safe if all are used at once.

The headroom is shared in proportional fairness within the linearised limits. A connection far from
every tight limit gets all that its devices could still add.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.grid.linear.linearised import GridModel, Margin, OperatingPoint
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.fair_shares import proportionally_fair

# Envelopes may use this share of the plan's margin, since they are seldom all used at once.
MARGIN_SHARE = 0.75
AC_TRIES = 4


def headroom_kw(slots: Slots, agreed_kw: Matrix, most_kw: Vector) -> Matrix:
    """Connections by slots: what each may draw on top of the agreed power."""
    setting = slots.setting
    margin = Margin(*((1 - MARGIN_SHARE) * part for part in vars(setting.margin).values()))
    extras_kw = np.zeros_like(agreed_kw)
    guess_kw, taps = most_kw / 2, slots.slots[0].positions
    price: Vector | None = None
    streets = setting.model.streets
    for t, slot in enumerate(slots.slots):
        wanted_kw = np.maximum(most_kw - agreed_kw[:, t], 0)
        agreed = slot.solve(agreed_kw[:, t])
        # Neighbouring slots are alike, so the last envelope is a good place to linearise.
        tried_kw = np.clip(guess_kw - agreed.power_kw, 0, wanted_kw)
        whole = np.allclose(tried_kw, wanted_kw)
        near = _point_with_extra(
            setting.model, agreed, tried_kw, agreed.positions if whole else taps
        )
        extra_kw, taps = wanted_kw, near.positions
        if not (whole and near.holds):
            headroom = near.headroom(margin) - near.use(agreed.power_kw - near.power_kw)
            # At the taps of a full feeder, an empty one would seem to have too high a voltage.
            headroom = np.maximum(headroom, agreed.headroom(margin))
            headroom = np.maximum(headroom, 1e-4 * near.span)
            share_kw, price = proportionally_fair(near, headroom, wanted_kw, price, streets)
            extra_kw, taps = _scaled_to_hold(setting.model, agreed, share_kw, margin)
        extras_kw[:, t], guess_kw = extra_kw, agreed.power_kw + extra_kw
    return extras_kw


def _point_with_extra(
    model: GridModel, agreed: OperatingPoint, extra_kw: Vector, taps: Positions
) -> OperatingPoint:
    state = agreed.assessment
    return model.point(
        state.demand, agreed.power_kw + extra_kw, taps, state.base_case, losses=False
    )


def _scaled_to_hold(
    model: GridModel, agreed: OperatingPoint, extra_kw: Vector, margin: Margin
) -> tuple[Vector, Positions]:
    """Scale the extras back until AC power flow holds. Also gives where the taps then rest.

    They start from the plan's, so they stop at the low edge of their band, as under a rising load.
    """
    for _ in range(AC_TRIES):
        point = _point_with_extra(model, agreed, extra_kw, agreed.positions)
        if point.holds:
            return extra_kw, point.positions
        before, after = np.maximum(agreed.headroom(margin), 0), point.headroom(margin)
        shares = before[after < 0] / (before - after)[after < 0]
        extra_kw = (point.power_kw - agreed.power_kw).clip(0) * min(shares.min(initial=1), 0.98)
    return np.zeros_like(extra_kw), agreed.positions

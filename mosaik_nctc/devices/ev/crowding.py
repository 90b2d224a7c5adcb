"""What cars will get of the cheap slots, when all want the same ones and the DSO cuts."""

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Vector

# Of the room that was learned. The last cars are those at the far end, and get less than a mix.
TRUSTED_SHARE = 0.8


def left_after_cuts(
    need: Vector, room_kw: Matrix, exposure: Vector, chance: Vector, limit_kw: Vector
) -> tuple[Vector, Mask]:
    """Per session: the need that these slots leave, in kW for one step, and whether it was cut.

    `room_kw` is sessions by slots, the cheapest first. In each, all ask for what they still lack,
    and give way by their exposure until Σ chance × exposure × kW is within the slot's limit.
    """
    left, was_cut, weight = need.copy(), np.zeros(len(need), bool), chance * exposure
    for slot in np.flatnonzero(room_kw.any(0)):
        power_kw = np.minimum(room_kw[:, slot], left)
        if (excess_kw := weight @ power_kw - limit_kw[slot]) > 0:
            was_cut |= power_kw * exposure > 0
            power_kw *= 1 - np.minimum(exposure * excess_kw / (weight * exposure @ power_kw), 1)
        left -= power_kw
    return left, was_cut

"""What waiting costs an EV's owner, counted from the power that the car really drew."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.devices.response_curves import Curves

# A bid's target fills the battery within one step, so it grows as steps get shorter. The longest
# step stands in for it, which also means that nobody gives up more than they bid for.
FILL_HOURS = 1.0
MOMENTS = (np.arange(4)[:, None] + 0.5) / 4
ROUNDING_KW = 1e-9


def waiting_cost(
    curves: Curves, charger_kw: Vector, room_kwh: Vector, plugged_hours: Vector, drawn_kwh: Vector
) -> Vector:
    """Per bid: the area under the owner's curve up to what they give up, over the time plugged in.

        given up(t) = max(min(charger, room(t) / 1 h) − power, 0)

    The room in the battery shrinks as the step goes on. Power fed in is given up too.
    """
    wanted_kw = np.minimum(charger_kw, (room_kwh - MOMENTS * drawn_kwh) / FILL_HOURS)
    given_up_kw = wanted_kw - drawn_kwh / plugged_hours
    given_up_kw[given_up_kw < ROUNDING_KW] = 0
    return np.asarray(plugged_hours * curves.area(given_up_kw).sum(0) / len(MOMENTS))

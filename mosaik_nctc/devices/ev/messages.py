"""What EV owners tell their aggregator."""

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Vector, clip
from mosaik_nctc._wire import Wire, WireIntegers, WireMatrix, WireVector
from mosaik_nctc.devices import protocols
from mosaik_nctc.devices.response_curves import Curves


class Discharge(Wire):
    """The terms on which owners let their cars feed in."""

    depth_kwh: WireVector
    """Per EV: the largest need that discharging may leave. Zero for an owner who says no."""
    efficiency: float
    """kWh fed in per kWh that must then be drawn again."""
    wear_price: float
    """Per kWh fed in."""


class PastDays(Wire):
    """The sessions of earlier days, moved to this one. An EV's day may go as any of its own did."""

    chance: WireMatrix
    """EVs by earlier days. A row adds up to one, or to zero for an EV that is not known yet."""
    device: WireIntegers
    """The EV of each session."""
    day: WireIntegers
    """Its column of `chance`."""
    arrival_hours: WireVector
    """From the start of the planning day."""
    departure_hours: WireVector
    """From the start of the planning day."""
    need_kwh: WireVector
    """At the grid."""

    def only(self, which: Mask) -> "PastDays":
        """With only these sessions."""
        return self.model_copy(update={k: v[which] for k, v in self if k != "chance"})

    def plug_in_chance(self) -> Vector:
        """Per EV: the chance of a session."""
        has_one = np.zeros(self.chance.shape, bool)
        has_one[self.device, self.day] = True
        return np.asarray((self.chance * has_one).sum(1))


class Outlook(Wire):
    """The charging sessions that are open or expected as a planning day starts."""

    device: WireIntegers
    """The EV of each session."""
    arrival_hours: WireVector
    """From the start of the planning day. Zero for a car that is plugged in."""
    departure_hours: WireVector
    """From the start of the planning day."""
    need_kwh: WireVector
    """What the session still needs, at the grid."""
    time_error_hours: float = 0.0
    """Standard deviation of the arrival and the departure of a session that has not begun."""
    energy_error_pct: float = 0.0
    """Standard deviation of its need."""
    discharge: Discharge | None = None
    """Absent where no car may feed in."""
    past_days: PastDays | None = None
    """For EVs whose habits are learned. The sessions above that have not begun are its means,
    with the chance of a plug-in in their need."""


class Bids(protocols.Bids):
    """One bid per session that is plugged in during this step and still needs energy."""

    need_kwh: WireVector
    """What the session still needs, at the grid."""
    arrival_hours: WireVector
    """From the start of this step. Zero unless the car arrives within it."""
    departure_hours: WireVector
    """From the start of this step."""
    response: WireVector
    """The kW that the owner gives up per unit of the clearing price."""
    knee_kw: WireVector | None = None
    """The reduction at which the owner's curve bends. Absent: all curves are straight."""
    response_beyond: WireVector | None = None
    """The response beyond the knee."""
    least_kw: WireVector | None = None
    """Negative for a car that may feed in during this step. Such a car also bids when full."""
    min_kw: WireVector | None = None
    """The least that the charger can run at, other than zero."""
    room_kwh: WireVector | None = None
    """What the battery can take now, where a further trip is part of the need."""
    return_hours: WireVector | None = None
    """When the car is back from its last such trip, from the start of this step."""

    @property
    def curves(self) -> Curves:
        if self.knee_kw is None or self.response_beyond is None:
            return Curves.straight(self.response)
        return Curves(self.response, self.knee_kw, self.response_beyond)


def plugged_share(
    arrival_hours: Vector, departure_hours: Vector, slots: int, step_hours: float
) -> Matrix:
    """Sessions by slots: the share of each slot for which the car is plugged in."""
    starts = np.arange(float(slots))
    until = np.minimum(departure_hours[:, None] / step_hours - starts, 1)
    until -= np.maximum(arrival_hours[:, None] / step_hours - starts, 0)
    return np.asarray(np.maximum(until, 0, out=until))


def need_within(
    need_kwh: Vector, arrival_hours: Vector, departure_hours: Vector, horizon_hours: float
) -> Vector:
    """A session that outlasts the plan takes its need in proportion to the time inside it."""
    stay_hours = np.maximum(departure_hours - arrival_hours, 1e-9)
    return np.asarray(need_kwh * clip((horizon_hours - arrival_hours) / stay_hours, 0, 1))

"""An aggregator's look ahead for each plugged-in EV, from this step to its departure."""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio
from mosaik_nctc.devices.curves import Curves
from mosaik_nctc.devices.ev.messages import Bids, need_within, plugged_share
from mosaik_nctc.devices.roles import Terms, View

NEGLIGIBLE_KW = 1e-7


class _Stay:
    """Bids by slots. Energy is counted in kW for one step."""

    def __init__(self, bids: Bids, max_kw: Vector, view: View) -> None:
        hours, horizon = view.step_hours, view.price.shape[1]
        arrival, departure = bids.arrival_hours, bids.departure_hours
        self.slots = slots = min(horizon, int(np.ceil(departure.max(initial=0) / hours)) + 1)
        self.need = need_within(bids.need_kwh, arrival, departure, horizon * hours) / hours
        self.cap = max_kw[:, None] * plugged_share(arrival, departure, slots, hours)
        early = max_kw[:, None] * plugged_share(arrival, departure - view.spare_hours, slots, hours)
        early[:, 0] = self.cap[:, 0]
        self.price = view.price[bids.device, :slots]
        self.allowed = np.minimum(self.cap, view.allowance_kw[bids.device, :slots])
        self.early = np.minimum(early, self.allowed)
        # Only a car that could not otherwise be served asks for more than its envelope.
        forced = np.clip(self.need - self.allowed[:, 1:].sum(1), 0, bids.target_kw)
        self.high_kw = np.maximum(np.minimum(bids.target_kw, self.allowed[:, 0]), forced)
        self.low_kw = np.clip(self.need - self.early[:, 1:].sum(1), 0, self.high_kw)


class Steering:
    def __init__(self, bids: Bids, max_kw: Vector) -> None:
        self._bids, self._max_kw = bids, max_kw[bids.device]
        self.device, self.target_kw = bids.device, bids.target_kw

    def follow(self, view: View) -> tuple[Vector, Vector]:
        """The plan, plus what a late or hungrier car lacks, put in the cheapest room left."""
        stay = _Stay(self._bids, self._max_kw, view)
        planned = np.minimum(view.plan_kw[self.device, : stay.slots], stay.cap)
        lacking = stay.need - planned.sum(1)
        room = np.maximum(stay.early - planned, 0)
        cheaper = (room * (stay.price < stay.price[:, :1])).sum(1)
        power_kw = planned[:, 0] + np.maximum(lacking - cheaper, 0) * (lacking > NEGLIGIBLE_KW)
        power_kw = np.minimum(power_kw, stay.high_kw)
        return power_kw, np.minimum(stay.low_kw, power_kw)

    def terms(self, view: View) -> Terms:
        stay = _Stay(self._bids, self._max_kw, view)
        curves = Curves.straight(self._bids.response)
        # With one price for all, making everyone wait costs what the stiffest owner asks.
        waiting_price = curves.price(self._max_kw).max(initial=0.0)
        per_hour = round(1 / view.step_hours)
        to_plan_end = view.price.shape[1] - 1 - np.arange(1, stay.slots + 1)
        after_low, after_high = cost_to_go(
            np.stack([stay.need - stay.low_kw, stay.need - stay.high_kw]),
            stay.price[:, 1:],
            stay.early[:, 1:],
            self._max_kw,
            waiting_price,
            deadlines=np.flatnonzero(to_plan_end % per_hour == 0) + 1,
        )
        width_kw = stay.high_kw - stay.low_kw
        value = ratio(after_low - after_high, np.where(width_kw > NEGLIGIBLE_KW, width_kw, 0))
        return Terms(stay.low_kw, stay.high_kw, value, curves)


def cost_to_go(
    needs: Matrix,
    price: Matrix,
    room: Matrix,
    max_kw: Vector,
    waiting_price: float,
    deadlines: Integers,
) -> Matrix:
    """The least that each need still costs: its energy, and the owner's pay until it is met.

    For each deadline, in slots, the need goes into the cheapest room before it. An earlier
    finish buys dearer energy and pays for less waiting. `needs` holds one row per case.
    """
    slots = price.shape[1]
    order = np.argsort(price, axis=1, kind="stable")
    price, room = (np.take_along_axis(a, order, axis=1) for a in (price, room))
    needs = np.clip(needs, 0, room.sum(1))
    best = np.full(needs.shape, np.inf)
    for deadline in [*deadlines[deadlines < slots], slots]:
        usable = room * (order < deadline)
        before = np.cumsum(usable, axis=1) - usable
        drawn = np.minimum(np.maximum(needs[..., None] - before, 0), usable)
        finish = ((order + ratio(drawn, usable)) * (drawn > NEGLIGIBLE_KW)).max(2, initial=0)
        waited = np.maximum(max_kw * finish - needs, 0) * np.minimum(needs / max_kw, 1)
        cost = (drawn * price).sum(2) + waiting_price * waited
        fits = usable.sum(1) >= needs - NEGLIGIBLE_KW
        best = np.where(fits, np.minimum(best, cost), best)
    return best

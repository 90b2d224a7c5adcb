"""What an aggregator may do with each plugged-in EV in this step, and what it costs later."""

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.devices.ev.messages import Bids, need_within, plugged_share
from mosaik_nctc.devices.ev.mpc_horizon import CostToGo, HorizonSessions
from mosaik_nctc.devices.ev.trip_scenarios import TripScenarios
from mosaik_nctc.devices.ev.waiting import NEGLIGIBLE_KW
from mosaik_nctc.devices.protocols import Baselines, ClearingRange, DispatchWindow, Valuation
from mosaik_nctc.devices.response_curves import Curves


class ChargingBounds:
    """Bounds on each plugged-in EV's power. Bids by slots, and energy in kW for one step.

    `cap` is the charger's limit, `allowed` that within the envelope, and `early` that without the
    last `spare_hours`. `low_kw` and `high_kw` bound this step, such that the need can still be met.
    """

    def __init__(self, bids: Bids, max_kw: Vector, window: DispatchWindow) -> None:
        hours, slots = window.step_hours, window.price.shape[1]
        departure = bids.departure_hours
        # A car with another trip ahead is counted on only in this step, and once it is back.
        arrival = bids.arrival_hours if bids.return_hours is None else bids.return_hours
        self.need = need_within(bids.need_kwh, bids.arrival_hours, departure, slots * hours) / hours
        self.cap = max_kw[:, None] * plugged_share(arrival, departure, slots, hours)
        early = max_kw[:, None] * plugged_share(
            arrival, departure - window.spare_hours, slots, hours
        )
        self.cap[:, 0] = early[:, 0] = bids.target_kw
        self.allowed = np.minimum(self.cap, window.allowance_kw[bids.device])
        self.early = np.minimum(early, self.allowed)
        # Only a car that could not otherwise be served asks for more than its envelope.
        forced = np.clip(self.need - self.allowed[:, 1:].sum(1), 0, bids.target_kw)
        self.high_kw = np.maximum(self.allowed[:, 0], forced)
        self.low_kw = np.clip(self.need - self.early[:, 1:].sum(1), 0, self.high_kw)


class Steering:
    def __init__(
        self, bids: Bids, max_kw: Vector, driving: TripScenarios, valuation: Valuation
    ) -> None:
        self._bids, self._all_kw, self._max_kw = bids, max_kw, max_kw[bids.device]
        self._driving, self._valuation = driving, valuation
        self.device, self.target_kw, self.most_kw = bids.device, bids.target_kw, bids.target_kw
        self.min_kw = np.zeros(len(bids.device)) if bids.min_kw is None else bids.min_kw
        self.laxity_hours = bids.departure_hours - bids.need_kwh / self._max_kw

    def payments(self, power_kw: Vector) -> dict[str, Vector]:
        return {}

    def baselines(self, step_hours: float) -> Baselines:
        """The whole gap is paid for in every step, so its curve is scaled to the step."""
        bids = self._bids
        curves = Curves.straight(bids.response)
        if bids.knee_kw is not None and bids.response_beyond is not None:
            curves = Curves(bids.response, bids.knee_kw, bids.response_beyond)
        if not self._valuation.whole_gap:
            return Baselines(bids.target_kw, curves, 1.0)
        gap_kw, scale = (
            (bids.need_kwh if bids.room_kwh is None else bids.room_kwh) / step_hours,
            1 / step_hours,
        )
        scaled = Curves(
            curves.response * scale**2, curves.knee_kw * scale, curves.response_beyond * scale**2
        )
        return Baselines(gap_kw, scaled, scale)

    def follow(self, window: DispatchWindow) -> tuple[Vector, Vector]:
        """The plan, plus what a late or emptier car lacks, put in the cheapest headroom left."""
        stay, price = ChargingBounds(self._bids, self._max_kw, window), window.price[self.device]
        planned = np.clip(window.plan_kw[self.device], 0, stay.cap)
        lacking = stay.need - planned.sum(1)
        headroom = np.maximum(stay.early - planned, 0)
        cheaper = (headroom * (price < price[:, :1])).sum(1)
        power_kw = planned[:, 0] + np.maximum(lacking - cheaper, 0) * (lacking > NEGLIGIBLE_KW)
        power_kw = np.minimum(power_kw, stay.high_kw)
        return power_kw, np.minimum(stay.low_kw, power_kw)

    def clearing_range(self, window: DispatchWindow) -> ClearingRange:
        stay = ChargingBounds(self._bids, self._max_kw, window)
        need = np.minimum(stay.need, stay.high_kw + stay.early[:, 1:].sum(1))
        room_kw = np.c_[stay.high_kw, stay.early[:, 1:]]
        present = HorizonSessions(need, self._max_kw, window.price[self.device], room_kw, stay.cap)
        cost_to_go = CostToGo(present, *self._coming(window), window, self._valuation)
        return ClearingRange(stay.low_kw, stay.high_kw, stay.low_kw, cost_to_go)

    def _coming(self, window: DispatchWindow) -> tuple[HorizonSessions, Integers, int]:
        """The sessions of each scenario that have yet to begin, their scenario, and how many."""
        now_hours = window.slot * window.step_hours
        free_from = np.zeros(len(self._all_kw))
        np.maximum.at(free_from, self.device, now_hours + self._bids.departure_hours)
        every = self._driving
        later = every[
            every.arrival_hours
            >= np.maximum(free_from[every.device], now_hours + window.step_hours)
        ]
        rating_kw = self._all_kw[later.device]
        charger_kw = later.share[:, window.slot :] * rating_kw[:, None]
        room_kw = np.minimum(charger_kw, window.allowance_kw[later.device])
        need = np.minimum(later.need_kwh / window.step_hours, room_kw.sum(1))
        sessions = HorizonSessions(need, rating_kw, window.price[later.device], room_kw, charger_kw)
        return sessions, later.scenario, later.scenarios

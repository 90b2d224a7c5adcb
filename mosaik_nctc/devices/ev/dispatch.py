"""What an aggregator may do with each plugged-in EV in this step, and what it costs later."""

from functools import cached_property
from math import ceil

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, clip, ratio
from mosaik_nctc.devices.ev.crowding import TRUSTED_SHARE, left_after_cuts
from mosaik_nctc.devices.ev.messages import Bids, need_within, plugged_share
from mosaik_nctc.devices.ev.mpc_horizon import CostToGo, HorizonSessions, WarmStart
from mosaik_nctc.devices.ev.trip_scenarios import TripScenarios
from mosaik_nctc.devices.ev.waiting import NEGLIGIBLE_KW
from mosaik_nctc.devices.protocols import (
    Baselines,
    ClearingRange,
    DispatchWindow,
    SharedLimit,
    Valuation,
)
from mosaik_nctc.devices.response_curves import Curves


class ChargingBounds:
    """Bounds on each plugged-in EV's power. Energy is in kW for one step.

    Matrices are bids by the slots until `end`, by which every car has left.
    `cap` is the charger's limit, `allowed` that within the envelope, and `early` that without the
    last `spare_hours`. `low_kw` and `high_kw` bound this step, such that the need can still be met.
    With `trust_plan`, `early` includes what was planned for those last hours.
    """

    def __init__(
        self, bids: Bids, max_kw: Vector, window: DispatchWindow, trust_plan: bool = False
    ) -> None:
        hours, slots = window.step_hours, window.price.shape[1]
        departure = bids.departure_hours
        # A car with another trip ahead is counted on only in this step, and once it is back.
        arrival = bids.arrival_hours if bids.return_hours is None else bids.return_hours
        self.need = need_within(bids.need_kwh, bids.arrival_hours, departure, slots * hours) / hours
        self.end = end = min(max(ceil(departure.max(initial=0) / hours), 1), slots)
        self.cap = max_kw[:, None] * plugged_share(arrival, departure, end, hours)
        early = max_kw[:, None] * plugged_share(arrival, departure - window.spare_hours, end, hours)
        self.cap[:, 0] = early[:, 0] = bids.target_kw
        self.allowed = np.minimum(self.cap, window.allowance_kw[bids.device, :end])
        if window.peak_is_priced:
            above = self.cap - self.allowed
            lacking = np.maximum(self.need - self.allowed.sum(1), 0)
            self.allowed = self.allowed + above * clip(ratio(lacking, above.sum(1)), 0, 1)[:, None]
        if trust_plan:
            early = np.maximum(early, window.plan_kw[bids.device, :end])
        self.early = np.minimum(early, self.allowed)
        # Only a car that could not otherwise be served asks for more than its envelope.
        forced = clip(self.need - self.allowed[:, 1:].sum(1), 0, bids.target_kw)
        self.high_kw = np.maximum(self.allowed[:, 0], forced)
        self.later = self.early[:, 1:].sum(1)
        self.low_kw = clip(self.need - self.later, 0, self.high_kw)
        self.assuring_kw: Vector | float = 0.0
        """What it must draw now to be served even if it is dimmed from then on."""
        if window.assured_kw is not None:
            assured = window.assured_kw[bids.device, None] / max_kw[:, None] * self.cap
            later = np.minimum(assured, self.allowed)[:, 1:].sum(1)
            self.assuring_kw = clip(self.need - later, 0, self.high_kw)
            self.low_kw = np.maximum(self.low_kw, self.assuring_kw)


class Steering:
    def __init__(
        self,
        bids: Bids,
        max_kw: Vector,
        driving: TripScenarios,
        valuation: Valuation,
        warm_start: WarmStart,
    ) -> None:
        self._bids, self._all_kw, self._max_kw = bids, max_kw, max_kw[bids.device]
        self._driving, self._valuation, self._warm_start = driving, valuation, warm_start
        self.device, self.target_kw, self.most_kw = bids.device, bids.target_kw, bids.target_kw
        self.min_kw = np.zeros(len(bids.device)) if bids.min_kw is None else bids.min_kw

    @cached_property
    def laxity_hours(self) -> Vector:
        return self._bids.departure_hours - self._bids.need_kwh / self._max_kw

    def payments(self, power_kw: Vector) -> dict[str, Vector]:
        return {}

    def baselines(self, step_hours: float) -> Baselines:
        """The whole gap is paid for in every step, so its curve is scaled to the step."""
        bids, curves = self._bids, self._bids.curves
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
        stay = ChargingBounds(self._bids, self._max_kw, window)
        price = window.price[self.device, : stay.end]
        planned = clip(window.plan_kw[self.device, : stay.end], 0, stay.cap)
        planned *= not self._driving.learned
        lacking = stay.need - planned.sum(1)
        headroom = np.maximum(stay.early - planned, 0)
        cheaper = (headroom * (price < price[:, :1])).sum(1)
        power_kw = planned[:, 0] + np.maximum(lacking - cheaper, 0) * (lacking > NEGLIGIBLE_KW)
        if window.shared_limit:
            power_kw = np.maximum(power_kw, self._crowded_out_kw(stay, window, window.shared_limit))
        power_kw = clip(power_kw, stay.assuring_kw, stay.high_kw)
        return power_kw, np.minimum(stay.low_kw, power_kw)

    def _crowded_out_kw(
        self, stay: ChargingBounds, window: DispatchWindow, limit: SharedLimit
    ) -> Vector:
        """What cheaper slots will not hold of each need, for the cars that will be cut in them."""
        coming, bids = self._coming(window), len(self.device)
        need, room_kw, _ = self._room(coming, window, stay.end)
        device = np.r_[self.device, self._driving.device[coming]]
        price = window.price[device, : stay.end]
        room_kw = np.r_[stay.early, room_kw] * (price < price[:, :1])
        by_price = price.mean(0).argsort(kind="stable")
        left, was_cut = left_after_cuts(
            need=np.r_[stay.need, need],
            room_kw=room_kw[:, by_price],
            exposure=limit.exposure[device],
            chance=np.r_[np.ones(bids), np.full(len(coming), 1 / self._driving.scenarios)],
            limit_kw=TRUSTED_SHARE * limit.room_kw[by_price],
        )
        return (left * was_cut)[:bids]

    def clearing_range(self, window: DispatchWindow) -> ClearingRange:
        trust_plan = window.may_follow_plan and not self._driving.learned
        stay = ChargingBounds(self._bids, self._max_kw, window, trust_plan)
        low_kw = self._not_worth_delaying(stay, window) if window.may_follow_plan else stay.low_kw
        if (low_kw == stay.high_kw).all() and window.horizon is None:
            return ClearingRange(low_kw, stay.high_kw, stay.low_kw)
        coming, end, terminal = self._coming(window), stay.end, (0.0, 0.0)
        first = self._driving.spans[0][coming] - window.slot
        if window.horizon is not None and 1 + window.horizon < end:
            # Eq. 36: leave as much for after the horizon as the day-ahead plan did.
            end = 1 + window.horizon
            need = self._room(coming[first >= end], window, window.price.shape[1])[0]
            planned = window.plan_kw[:, end:].sum() - need.sum() / self._driving.scenarios
            price = window.terminal_price * window.step_hours / self._max_kw.sum()
            terminal = float(price), max(float(planned), 0.0)
        # Cars that come after these have left change nothing now.
        sessions = self._sessions(stay, coming[first < end], window)
        cost_to_go = CostToGo(sessions, terminal, window, self._valuation, self._warm_start)
        return ClearingRange(low_kw, stay.high_kw, stay.low_kw, cost_to_go)

    def _not_worth_delaying(self, stay: ChargingBounds, window: DispatchWindow) -> Vector:
        """What `follow` would draw now, as far as it fits in no cheaper slot.

        One clearing price would hold it back together with the cars that do gain by waiting.
        """
        price = window.price[self.device, : stay.end]
        cheaper = (stay.early * (price < price[:, :1])).sum(1)
        power_kw = np.minimum(self.follow(window)[0], stay.need - cheaper)
        return clip(power_kw, stay.low_kw, stay.high_kw)

    def _coming(self, window: DispatchWindow) -> Integers:
        """The sessions of all scenarios that have yet to begin."""
        now_hours, every = window.slot * window.step_hours, self._driving
        free_from = np.full(len(self._all_kw), now_hours + window.step_hours)
        np.maximum.at(free_from, self.device, now_hours + self._bids.departure_hours)
        return (every.arrival_hours >= free_from[every.device]).nonzero()[0]

    def _room(
        self, coming: Integers, window: DispatchWindow, end: int
    ) -> tuple[Vector, Matrix, Matrix]:
        """Of these sessions: the need, the room under the envelope, and the charger's limit."""
        every = self._driving
        device = every.device[coming]
        charger_kw = every.share[coming, window.slot : window.slot + end]
        charger_kw *= self._all_kw[device, None]
        room_kw = np.minimum(charger_kw, window.allowance_kw[device, :end])
        need = np.minimum(every.need_kwh[coming] / window.step_hours, room_kw.sum(1))
        return need, room_kw, charger_kw

    def _sessions(
        self, stay: ChargingBounds, coming: Integers, window: DispatchWindow
    ) -> HorizonSessions:
        every, bids = self._driving, len(self.device)
        end = max(stay.end, int(every.spans[1][coming].max(initial=0)) - window.slot)
        device = np.concatenate([self.device, every.device[coming]])
        need, (room_kw, charger_kw) = np.empty(len(device)), np.zeros((2, len(device), end))
        need[:bids] = np.minimum(stay.need, stay.high_kw + stay.later)
        room_kw[:bids, : stay.end], charger_kw[:bids, : stay.end] = stay.early, stay.cap
        room_kw[:bids, 0] = stay.high_kw
        if len(coming):
            need[bids:], room_kw[bids:], charger_kw[bids:] = self._room(coming, window, end)
        return HorizonSessions(
            device=device,
            need=need,
            rating_kw=self._all_kw[device],
            price=window.price[device, :end],
            cap_kw=room_kw,
            charger_kw=charger_kw,
            scenario=every.scenario[coming],
            scenarios=every.scenarios,
        )

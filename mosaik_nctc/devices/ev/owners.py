"""The real cars: who is home, what they need, and what they get."""

from dataclasses import replace
from typing import cast

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector, clip, ratio, sum_by
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.ev.given_up import waiting_cost
from mosaik_nctc.devices.ev.learning import mean_sessions, past_days
from mosaik_nctc.devices.ev.messages import Bids, Outlook, plugged_share
from mosaik_nctc.devices.ev.roster import Private
from mosaik_nctc.devices.ev.trips import ForecastTrips, Sessions
from mosaik_nctc.devices.protocols import Tables, state_rows
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.timeaxis import PlanningDay

FULL_WITHIN_KWH = 1e-9
METERS = 4


class Owners:
    """A session runs from coming home to leaving for the day. Errands cut it into stays."""

    def __init__(self, private: Json, names: list[str], surroundings: Surroundings) -> None:
        self._private = Private.decode(private)
        self._names, self._around = np.array(names, object), surroundings
        self._axis, self._perfect = surroundings.axis, surroundings.forecast.perfect
        self._trips, self._routine = self._private.trips(surroundings), self._private.routine
        discharge = self._private.discharge
        self._depth_kwh = discharge.depth_kwh if discharge else np.zeros(len(names))
        self._round_trip = discharge.efficiency if discharge else 1.0
        # Per stay: the net kWh delivered, each kWh drawn times its hours since the arrival, the kWh
        # lost by feeding in, and the kWh drawn.
        self._meters: Matrix = np.zeros((0, METERS))
        self._carried: dict[tuple[int, int], list[float]] = {}

    def _real(self, from_s: int, until_s: int) -> tuple[Sessions, Integers]:
        """The sessions with the departure that their owners give, and the real one."""
        charger_kw = self._private.charger_kw if self._private.as_found else None
        sessions = self._trips.real(from_s, until_s).since(self._axis.start_s, charger_kw)
        leaves_s = self._routine.real_departure_s(sessions, len(self._names), self._around)
        if self._perfect:
            sessions = replace(sessions, departure_s=leaves_s)
        return sessions[leaves_s > from_s], leaves_s[leaves_s > from_s]

    def _keys(self) -> list[tuple[int, int]]:
        return list(zip(self._device.tolist(), self._stays.arrival_s.tolist(), strict=True))

    def begin_day(self, day: PlanningDay) -> Outlook:
        now_s, end_s, horizon_s = map(self._axis.time_s, (day.first, day.end, day.horizon_end))
        self._day = day
        self._sessions, self._leaves_s = today, leaves_s = self._real(now_s, end_s)
        self._stays = self._routine.stays(today.arrival_s, leaves_s)
        self._device = today.device[self._stays.session]
        self._meters = np.array(
            [self._carried.get(key, [0.0] * METERS) for key in self._keys()]
        ).reshape(-1, METERS)

        past = None
        if self._perfect:
            coming, _ = self._real(now_s, horizon_s)
            coming = coming[coming.arrival_s > now_s]
        elif memory := self._private.memory:
            past = past_days(self._trips, memory, self._axis, now_s, horizon_s)
            coming = mean_sessions(past, now_s)
        else:
            coming = cast(ForecastTrips, self._trips).expected(now_s, horizon_s)
        begun = replace(today, energy_kwh=today.energy_kwh - self._gained_kwh())
        ahead = Sessions.join([begun[today.arrival_s <= now_s], coming])
        # Tomorrow's sessions matter only while they compete with today's.
        last_s = ahead.departure_s[ahead.arrival_s < end_s].max(initial=end_s)
        takes_part = (ahead.energy_kwh > FULL_WITHIN_KWH) | (self._depth_kwh[ahead.device] > 0)
        ahead = ahead[(ahead.arrival_s < last_s) & takes_part]
        back_s = self._routine.last_return_s(ahead.arrival_s, ahead.departure_s)
        forecast, scatters = self._around.forecast, not (self._perfect or past)
        return Outlook(
            device=ahead.device,
            arrival_hours=np.maximum(back_s - now_s, 0) / 3600,
            departure_hours=(ahead.departure_s - now_s) / 3600,
            need_kwh=np.maximum(ahead.energy_kwh, 0),
            discharge=self._private.discharge,
            time_error_hours=forecast.ev_time_error_minutes / 60 * scatters,
            energy_error_pct=forecast.ev_energy_error_pct * scatters,
            past_days=past and past.only(past.arrival_hours < (last_s - now_s) / 3600),
        )

    def _gained_kwh(self) -> Vector:
        """Per session: the net kWh delivered, less what feeding in lost."""
        return sum_by(
            self._stays.session, self._meters[:, 0] - self._meters[:, 2], len(self._leaves_s)
        )

    def bids(self, step: int) -> Bids:
        now_s, hours, stays = self._axis.time_s(step), self._axis.step_hours, self._stays
        private, sessions = self._private, self._sessions
        arrival = np.maximum(stays.arrival_s - now_s, 0) / 3600
        share = plugged_share(arrival, (stays.departure_s - now_s) / 3600, 1, hours)[:, 0]
        energy_kwh, delivered_kwh = (
            sessions.energy_kwh[stays.session],
            self._gained_kwh()[stays.session],
        )
        room_kwh = np.maximum(stays.used_share * energy_kwh - delivered_kwh, 0)
        depth_kwh = self._depth_kwh[self._device] * stays.last
        plugged = ((share > 0) & ((room_kwh > FULL_WITHIN_KWH) | (depth_kwh > 0))).nonzero()[0]
        if self._routine.errands:  # of two stays within the step, the first bids
            plugged = plugged[np.unique(stays.session[plugged], return_index=True)[1]]
        self._bidding: Integers = plugged
        bidding, session, device = plugged, stays.session[plugged], self._device[plugged]
        charger_kw = share[bidding] * private.charger_kw[device]
        self._target_kw = np.minimum(charger_kw, room_kwh[bidding] / hours)
        self._room_kwh, self._plugged_hours = room_kwh[bidding], hours * share[bidding]
        self._least_kw = np.zeros(len(bidding))
        if private.discharge:
            spare_kwh = np.maximum(depth_kwh - room_kwh, 0)[bidding] * self._round_trip
            self._least_kw -= np.minimum(charger_kw, spare_kwh / hours)
        leaves_s = self._leaves_s[session]
        departure_s = np.where(
            leaves_s <= now_s + self._axis.step_s, leaves_s, sessions.departure_s[session]
        )
        response = (
            private.response * self._routine.response_factor(now_s, len(self._names), self._around)
        )[device]
        bends, runs_errands = private.knee_kw is not None, bool(self._routine.errands)
        return Bids(
            device=device,
            target_kw=self._target_kw,
            need_kwh=np.maximum(energy_kwh - delivered_kwh, 0)[bidding],
            arrival_hours=arrival[bidding],
            departure_hours=(departure_s - now_s) / 3600,
            response=response,
            knee_kw=np.full(len(device), private.knee_kw) if bends else None,
            response_beyond=private.response_beyond * response if bends else None,
            least_kw=self._least_kw if private.discharge else None,
            min_kw=np.minimum(private.min_kw[device] * share[bidding], self._target_kw)
            if private.min_kw.any()
            else None,
            room_kwh=room_kwh[bidding] if runs_errands else None,
            return_hours=arrival[stays.last][session] if runs_errands else None,
        )

    def draw(self, step: int, award_kw: Vector) -> Vector:
        return clip(award_kw, self._least_kw, self._target_kw)

    def costs(self, bids: Bids, power_kw: Vector) -> dict[str, Vector]:
        if (power_kw == bids.target_kw).all():
            return {}
        drawn_kwh, discharge = self._axis.step_hours * power_kw, self._private.discharge
        charger_kw = self._private.charger_kw[bids.device]
        return {
            "waiting_cost": waiting_cost(
                bids.curves, charger_kw, self._room_kwh, self._plugged_hours, drawn_kwh
            ),
            "wear_cost": (discharge.wear_price if discharge else 0.0) * np.maximum(-drawn_kwh, 0),
        }

    def stored_kwh(self, step: int) -> Vector:
        sessions, next_s = self._sessions, self._axis.time_s(step + 1)
        goes_on = (sessions.arrival_s < next_s) & (self._leaves_s > next_s)
        ahead_kwh = (self._gained_kwh() - sessions.energy_kwh) * goes_on
        return sum_by(sessions.device, ahead_kwh, len(self._names))

    def advance(self, step: int, power_kw: Vector) -> Tables:
        stays, axis, bidding = self._stays, self._axis, self._bidding
        now_s, next_s = axis.time_s(step), axis.time_s(step + 1)
        energy_kwh = power_kw * axis.step_hours
        drawn_kwh = np.maximum(energy_kwh, 0)
        waited_hours = np.maximum(now_s - stays.arrival_s[bidding], 0) / 3600
        waited_hours += drawn_kwh / self._private.charger_kw[self._device[bidding]] / 2
        lost_kwh = np.maximum(-energy_kwh, 0) * (1 / self._round_trip - 1)
        self._meters[bidding] += np.array(
            [energy_kwh, drawn_kwh * waited_hours, lost_kwh, drawn_kwh]
        ).T
        if step + 1 == self._day.end:
            goes_on = self._leaves_s[stays.session] > next_s
            meters = zip(self._keys(), self._meters.tolist(), goes_on, strict=True)
            self._carried = {key: meter for key, meter, carried in meters if carried}
        ended = stays.departure_s <= next_s
        listed = (stays.departure_s > now_s) & (
            ended | (step + 1 == axis.steps) & (stays.arrival_s < next_s)
        )
        tables = {"sessions": self._rows(listed, ended)} if listed.any() else {}
        return tables | self._states(bidding[self._depth_kwh[self._device[bidding]] > 0])

    def _states(self, shown: Integers) -> Tables:
        if not len(shown):
            return {}
        stays, device, private = self._stays, self._device[shown], self._private
        session = stays.session[shown]
        used_kwh = stays.used_share[shown] * self._sessions.energy_kwh[session]
        room_pct = 100 * (used_kwh - self._gained_kwh()[session]) / private.full_kwh[device]
        return state_rows(self._names[device].tolist(), soc_pct=private.soc_max_pct - room_pct)

    def _rows(self, listed: Mask, ended: Mask) -> Json:
        """The last stay must refill the battery. A stop before an errand asks for nothing."""
        stays, charger_kw = self._stays, self._private.charger_kw[self._device]
        delivered_kwh, moment, lost_kwh, drawn_kwh = self._meters.T
        open_kwh = (self._sessions.energy_kwh - self._gained_kwh())[stays.session]
        requested_kwh = delivered_kwh + open_kwh * stays.last
        alone = np.bincount(stays.session)[stays.session] == 1
        exact_kwh = self._sessions.energy_kwh[stays.session] + lost_kwh  # to the last bit
        requested_kwh[alone] = exact_kwh[alone]
        stay_hours = (stays.departure_s - stays.arrival_s) / 3600
        rows = {
            "device": self._names[self._device],
            "arrival": stays.arrival_s,
            "departure": stays.departure_s,
            "requested_kwh": requested_kwh,
            "delivered_kwh": delivered_kwh,
            "reachable_kwh": np.minimum(requested_kwh, charger_kw * stay_hours),
            "ended": ended,
            "delay_hours": np.maximum(ratio(moment, drawn_kwh) - drawn_kwh / charger_kw / 2, 0),
        }
        return {key: column[listed].tolist() for key, column in rows.items()}

    def save(self) -> Json:
        return {"meters": [[*key, *meter] for key, meter in self._carried.items()]}

    def restore(self, state: Json) -> None:
        """An older checkpoint lacks the kWh drawn, so the net kWh stand in."""
        self._carried = {
            (device, arrival_s): [*meter, max(meter[0], 0.0)][:METERS]
            for device, arrival_s, *meter in state["meters"]
        }

"""The real cars: who is home, what they need, and what they get."""

import numpy as np

from mosaik_nctc._arrays import Integers, Vector, sum_by
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.ev.messages import Bids, Outlook, plugged_share
from mosaik_nctc.devices.ev.roster import Private
from mosaik_nctc.devices.ev.trips import Sessions
from mosaik_nctc.devices.roles import Tables
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.timeaxis import PlanningDay

FULL_WITHIN_KWH = 1e-9


class Owners:
    def __init__(self, private: Json, names: list[str], surroundings: Surroundings) -> None:
        self._private = Private.decode(private)
        self._names = np.array(names, object)
        self._axis, self._perfect = surroundings.axis, surroundings.forecast.perfect
        self._trips = self._private.trips(surroundings)
        self._delivered_kwh: Vector = np.zeros(0)
        self._carried: dict[tuple[int, int], float] = {}

    def _real(self, from_s: int, until_s: int) -> Sessions:
        return self._trips.real(from_s, until_s).since(self._axis.start_s)

    def begin_day(self, day: PlanningDay) -> Outlook:
        now_s, end_s, horizon_s = map(self._axis.time_s, (day.first, day.end, day.horizon_end))
        self._day = day
        self._sessions = today = self._real(now_s, end_s)
        keys = zip(today.device.tolist(), today.arrival_s.tolist(), strict=True)
        self._delivered_kwh = np.array([self._carried.get(key, 0.0) for key in keys])

        needs = Sessions(today.device, today.arrival_s, today.departure_s, self._need_kwh())
        if self._perfect:
            coming = self._real(now_s, horizon_s)
            coming = coming[coming.arrival_s > now_s]
        else:
            coming = self._trips.expected(now_s, horizon_s)
        ahead = Sessions.join([needs[today.arrival_s <= now_s], coming])
        # Tomorrow's sessions matter only while they compete with today's.
        last_s = ahead.departure_s[ahead.arrival_s < end_s].max(initial=end_s)
        ahead = ahead[(ahead.arrival_s < last_s) & (ahead.energy_kwh > FULL_WITHIN_KWH)]
        return Outlook(
            device=ahead.device,
            arrival_hours=np.maximum(ahead.arrival_s - now_s, 0) / 3600,
            departure_hours=(ahead.departure_s - now_s) / 3600,
            need_kwh=ahead.energy_kwh,
        )

    def _need_kwh(self) -> Vector:
        return np.maximum(self._sessions.energy_kwh - self._delivered_kwh, 0)

    def bids(self, step: int) -> Bids:
        now_s, hours, sessions = self._axis.time_s(step), self._axis.step_hours, self._sessions
        arrival = np.maximum(sessions.arrival_s - now_s, 0) / 3600
        departure = (sessions.departure_s - now_s) / 3600
        share, need_kwh = plugged_share(arrival, departure, 1, hours)[:, 0], self._need_kwh()
        self._bidding: Integers = np.flatnonzero((share > 0) & (need_kwh > FULL_WITHIN_KWH))
        target_kw = np.minimum(share * self._private.charger_kw[sessions.device], need_kwh / hours)
        self._target_kw = target_kw[self._bidding]
        device = sessions.device[self._bidding]
        return Bids(
            device=device,
            target_kw=self._target_kw,
            need_kwh=need_kwh[self._bidding],
            arrival_hours=arrival[self._bidding],
            departure_hours=departure[self._bidding],
            response=self._private.response[device],
        )

    def advance(self, step: int, power_kw: Vector) -> tuple[Vector, Tables]:
        sessions, axis = self._sessions, self._axis
        power_kw = np.clip(power_kw, 0, self._target_kw)
        self._delivered_kwh[self._bidding] += power_kw * axis.step_hours
        now_s, next_s = axis.time_s(step), axis.time_s(step + 1)
        staying = sessions.departure_s > next_s
        if step + 1 == self._day.end:
            keys = zip(
                sessions.device[staying].tolist(), sessions.arrival_s[staying].tolist(), strict=True
            )
            self._carried = dict(zip(keys, self._delivered_kwh[staying].tolist(), strict=True))
        listed = (sessions.departure_s > now_s) & (~staying | (step + 1 == axis.steps))
        over = sessions[listed]
        stay_hours = (over.departure_s - over.arrival_s) / 3600
        rows = {
            "device": self._names[over.device],
            "arrival": over.arrival_s,
            "departure": over.departure_s,
            "requested_kwh": over.energy_kwh,
            "delivered_kwh": self._delivered_kwh[listed],
            "reachable_kwh": np.minimum(
                over.energy_kwh, self._private.charger_kw[over.device] * stay_hours
            ),
            "ended": ~staying[listed],
        }
        device_kw = sum_by(sessions.device[self._bidding], power_kw, len(self._names))
        return device_kw, {"sessions": {key: column.tolist() for key, column in rows.items()}}

    def save(self) -> Json:
        return {"delivered_kwh": [[*key, kwh] for key, kwh in self._carried.items()]}

    def restore(self, state: Json) -> None:
        self._carried = {(device, arrival): kwh for device, arrival, kwh in state["delivered_kwh"]}

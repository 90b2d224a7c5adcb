"""Recorded charging sessions as they are replayed, and a forecast from their earlier days."""

import numpy as np

from mosaik_nctc._arrays import Integers, Vector, ratio, sum_by
from mosaik_nctc._wire import Wire, WireIntegers, WireVector
from mosaik_nctc.devices.ev.trips import SHORTEST_STAY_HOURS, Sessions
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.timeaxis import TimeAxis


class Log(Wire):
    """Sessions on the run's clock, from the start of the history to the end of the look-ahead."""

    device: WireIntegers
    arrival_s: WireIntegers
    departure_s: WireIntegers
    energy_kwh: WireVector
    begins_s: int
    """Nothing was recorded before this, so earlier days are not days without charging."""
    history_days: int


class RecordedTrips:
    """Each EV is expected once a day, at its usual time, for its mean energy per day.

    The habit comes from the sessions that began in the last `history_days`. An EV without any is
    not expected.
    """

    def __init__(self, log: Log, count: int, axis: TimeAxis) -> None:
        self._log, self._count, self._axis = log, count, axis
        self._sessions = Sessions(log.device, log.arrival_s, log.departure_s, log.energy_kwh)

    def real(self, from_s: int, until_s: int) -> Sessions:
        return self._sessions.overlapping(from_s, until_s)

    def expected(self, now_s: int, until_s: int) -> Sessions:
        begun = self._sessions[self._sessions.arrival_s <= now_s]
        since_s = max(now_s - DAY_S * self._log.history_days, self._log.begins_s)
        past = begun[(begun.arrival_s >= since_s) & (begun.energy_kwh > 0)]
        total_kwh = sum_by(past.device, past.energy_kwh, self._count)
        daily_kwh = total_kwh / max((now_s - since_s) / DAY_S, 1)
        arrival_hour, stay_hours = self._usual_times(past, total_kwh)

        first, last = self._axis.clock_hours(np.array([now_s, until_s])) // 24
        dates = np.arange(first, last + 1)
        device = np.tile(np.flatnonzero(total_kwh), len(dates))
        clock_hours = 24 * np.repeat(dates, np.count_nonzero(total_kwh)) + arrival_hour[device]
        usual = Sessions(
            device,
            self._axis.instants_s(clock_hours),
            self._axis.instants_s(clock_hours + stay_hours[device]),
            daily_kwh[device],
        )
        # A car that is plugged in has said when it leaves, and cannot arrive before that.
        free_s: Integers = np.full(self._count, now_s)
        np.maximum.at(free_s, begun.device, begun.departure_s)
        possible = (usual.arrival_s > free_s[device]) & (usual.departure_s > usual.arrival_s)
        return usual[possible].overlapping(now_s, until_s)

    def _usual_times(self, past: Sessions, total_kwh: Vector) -> tuple[Vector, Vector]:
        """Means weighted by energy. Arrivals lie on a circle: 23:00 and 01:00 give midnight."""

        def mean(values: Vector) -> Vector:
            return ratio(sum_by(past.device, past.energy_kwh * values, self._count), total_kwh)

        angle = 2 * np.pi / 24 * (self._axis.clock_hours(past.arrival_s) % 24)
        arrival_hour = 24 / (2 * np.pi) * np.arctan2(mean(np.sin(angle)), mean(np.cos(angle))) % 24
        stay_hours = np.clip((past.departure_s - past.arrival_s) / 3600, SHORTEST_STAY_HOURS, 24)
        return arrival_hour, mean(stay_hours)

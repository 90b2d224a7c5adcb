"""Synthetic owners who plug in on some days, and carry their need over the others."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Mask, Matrix, Vector
from mosaik_nctc.devices.ev.trips import SHORTEST_STAY_HOURS, Habits, Sessions
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.clock import is_weekend
from mosaik_nctc.inputs.random_streams import factors

QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
# The odds of a plug-in go with this power of the need. At 2, an owner's sessions differ more in
# size than the log's, even if they drive the same every day.
READINESS_EXPONENT = 4
# Each owner refills on a date of their own this often. No earlier day matters after it, so a
# date's trips are the same wherever the run starts.
REFILL_DAYS = 28
SHORTEST_TRIP_HOURS = 0.25
NIGHT_SLACK_HOURS = 1.0
Hours = tuple[float, ...]
"""At `QUANTILES`."""


@dataclass(frozen=True)
class Pattern:
    """How days scatter around an owner's habit. Pairs are for weekdays and weekends."""

    threshold_kwh: float
    """The owners' mean need at which a plug-in is as likely as not."""
    threshold_spread: float
    driving_spread: float
    """The relative standard deviation of an owner's distance from day to day."""
    weekend_odds: float
    stop_only_share: float
    stop_and_night_share: float
    """Of the days with a plug-in. On the rest, the car plugs in for the night alone."""
    stop_use: float
    """The most that a stop asks for, as a share of what the charger could give in it."""
    stop_hours: Hours
    stop_late_hours: tuple[Hours, Hours]
    night_late_hours: tuple[Hours, Hours]
    """After the owner's habitual arrival."""
    leaves_late_hours: tuple[Hours, Hours]
    """After their habitual departure."""


# Fitted by tests/habits to the first half of Sørensen et al.'s residential charging reports from
# Trondheim, as are the defaults of `typical` in the settings.
TRONDHEIM = Pattern(
    threshold_kwh=22.89,
    threshold_spread=1.54,
    driving_spread=0.36,
    weekend_odds=0.52,
    stop_only_share=0.17,
    stop_and_night_share=0.2,
    stop_use=0.47,
    stop_hours=(0.01, 0.05, 0.31, 0.9, 1.94, 3.32, 5.34, 6.96, 9.58),
    stop_late_hours=(
        (-13.7, -12.28, -9.63, -6.2, -4.4, -1.92, -0.44, 0.49, 1.91),
        (-16.44, -12.63, -10.57, -8.1, -5.48, -3.41, -1.91, -0.5, 1.2),
    ),
    night_late_hours=(
        (-8.24, -5.07, -2.91, -1.45, 0.01, 1.42, 2.98, 4.27, 6.44),
        (-7.25, -5.64, -4.6, -2.53, -0.07, 1.51, 3.45, 4.7, 7.14),
    ),
    leaves_late_hours=(
        (-4.54, -2.69, -1.34, -0.28, 0.0, 0.68, 3.17, 5.36, 8.63),
        (-3.73, -1.25, -0.22, 1.49, 3.15, 5.37, 7.57, 9.05, 11.64),
    ),
)


class TypicalTrips:
    """No session depends on what an earlier one got, so every strategy meets the same ones."""

    def __init__(
        self,
        habits: Habits,
        charger_kw: Vector,
        surroundings: Surroundings,
        pattern: Pattern = TRONDHEIM,
    ) -> None:
        self._habits, self._charger_kw, self._pattern = habits, charger_kw, pattern
        self._stream, self._axis = surroundings.stream, surroundings.axis
        self._count = count = len(charger_kw)
        self._threshold_kwh = pattern.threshold_kwh * factors(
            self._stream("habit", "threshold"), np.full(count, pattern.threshold_spread)
        )
        self._refill_date = np.floor(REFILL_DAYS * self._stream("habit", "refill").random(count))
        self._first_date: int | None = None
        self._days: list[Matrix] = []

    def real(self, from_s: int, until_s: int) -> Sessions:
        first, last = (self._axis.clock_hours(np.array([from_s, until_s])) // 24).astype(int)
        first, last = int(first) - 3, int(last) + 1
        if self._first_date is None or first < self._first_date + REFILL_DAYS:
            self._first_date, self._days = first - REFILL_DAYS, []
            self._need_kwh, self._left_hour = np.zeros((2, self._count))
        for date in range(self._first_date + len(self._days), last + 1):
            self._days.append(self._live(date))
        days = self._days[first - self._first_date : last + 1 - self._first_date]
        device, arrival, departure, energy_kwh = np.hstack(days)
        arrival_s, departure_s = self._axis.instants_s(np.r_[arrival, departure]).reshape(2, -1)
        sessions = Sessions(device.astype(np.int64), arrival_s, departure_s, energy_kwh)
        return sessions[departure_s > arrival_s].overlapping(from_s, until_s)

    def _live(self, date: int) -> Matrix:
        """Go through one date. Gives its sessions' cars, clock readings and kWh, as four rows."""
        habits, pattern, count = self._habits, self._pattern, self._count
        wish, kind, *times = self._stream("plug-in", date).random((count, 6)).T
        spread = np.full(count, pattern.driving_spread)
        driven_kwh = habits.energy_kwh * factors(self._stream("energy", date), spread)
        # Driving beyond the battery's range is charged elsewhere.
        driven_kwh = np.minimum(driven_kwh, habits.battery_kwh - self._need_kwh)
        need_kwh = self._need_kwh + driven_kwh

        odds = (need_kwh / self._threshold_kwh) ** READINESS_EXPONENT
        odds *= pattern.weekend_odds if is_weekend(date) else 1
        refills = self._refill_date == date % REFILL_DAYS
        must = refills | (need_kwh + habits.energy_kwh > habits.battery_kwh)
        plugs_in = must | (wish < odds / (1 + odds))
        stops = plugs_in & (kind < pattern.stop_only_share + pattern.stop_and_night_share)
        stays = must | plugs_in & (kind >= pattern.stop_only_share)

        stop, stop_end, night, morning = self._clock_hours(date, np.array(times), stops & stays)
        stops &= stop_end > stop
        # Half of the day's driving comes after a stop.
        stop_kwh = stops * np.minimum(
            need_kwh - driven_kwh / 2, pattern.stop_use * self._charger_kw * (stop_end - stop)
        )
        night_kwh = stays * np.minimum(
            need_kwh - stop_kwh, self._charger_kw * (morning - night - NIGHT_SLACK_HOURS)
        )
        self._need_kwh = (need_kwh - stop_kwh - night_kwh) * ~refills
        self._left_hour = np.select([stays, stops], [morning, stop_end], self._left_hour)
        device = np.arange(count)
        rows = np.hstack([[device, stop, stop_end, stop_kwh], [device, night, morning, night_kwh]])
        return np.asarray(rows[:, rows[3] > 1e-6])

    def _clock_hours(self, date: int, draws: Matrix, both: Mask) -> Matrix:
        """When a stop would begin and end, and a night. Each is a whole minute."""
        habits, pattern, today = self._habits, self._pattern, int(is_weekend(date))
        tables = (
            pattern.stop_late_hours[today],
            pattern.stop_hours,
            pattern.night_late_hours[today],
            pattern.leaves_late_hours[int(is_weekend(date + 1))],
        )
        stop, length, night, morning = (
            np.interp(draw, QUANTILES, table) for draw, table in zip(draws, tables, strict=True)
        )
        stop, night = np.where(both, np.sort([stop, night], 0), [stop, night])
        stop, night = np.maximum(
            24 * date + habits.arrival_hour + [stop, night], self._left_hour + SHORTEST_TRIP_HOURS
        )
        stop_end = stop + np.maximum(length, SHORTEST_STAY_HOURS)
        stop_end = np.where(both, np.minimum(stop_end, night - SHORTEST_TRIP_HOURS), stop_end)
        morning = np.maximum(
            24 * date + habits.departure_hour + morning, night + 2 * NIGHT_SLACK_HOURS
        )
        return np.asarray(np.round(60 * np.array([stop, stop_end, night, morning])) / 60)

"""Charging sessions: those that happen, and those that are expected."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Vector
from mosaik_nctc._wire import Wire, WireVector
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.random_streams import factors

SHORTEST_STAY_HOURS = 0.25
MAX_DEVIATIONS = 3


@dataclass(frozen=True)
class Sessions:
    device: Integers
    arrival_s: Integers
    departure_s: Integers
    energy_kwh: Vector

    def __getitem__(self, which: Mask | Integers) -> "Sessions":
        return Sessions(*(column[which] for column in vars(self).values()))

    @staticmethod
    def join(parts: list["Sessions"]) -> "Sessions":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Sessions(*map(np.concatenate, columns))

    def overlapping(self, from_s: int, until_s: int) -> "Sessions":
        return self[(self.departure_s > from_s) & (self.arrival_s < until_s)]

    def since(self, start_s: int, charger_kw: Vector | None = None) -> "Sessions":
        """A car that is home as the run starts has had its share of the energy already or, with
        each EV's `charger_kw`, has charged since it arrived."""
        arrival_s = np.maximum(self.arrival_s, start_s)
        if charger_kw is not None:
            had_kwh = charger_kw[self.device] * (arrival_s - self.arrival_s) / 3600
            left_kwh = np.maximum(self.energy_kwh - had_kwh, 0)
            return Sessions(self.device, arrival_s, self.departure_s, left_kwh)
        share = (self.departure_s - arrival_s) / np.maximum(self.departure_s - self.arrival_s, 1)
        return Sessions(self.device, arrival_s, self.departure_s, self.energy_kwh * share)


class Trips(Protocol):
    def real(self, from_s: int, until_s: int) -> Sessions:
        """The sessions that overlap this span."""


class ForecastTrips(Trips, Protocol):
    def expected(self, now_s: int, until_s: int) -> Sessions:
        """The forecast of the sessions that have not begun by now and will before `until_s`."""


class Habits(Wire):
    """Each owner's usual day. Hours count from the midnight before the arrival."""

    arrival_hour: WireVector
    departure_hour: WireVector
    energy_kwh: WireVector
    battery_kwh: WireVector
    """The most that a day's driving can take from the grid."""
    surprise: WireVector
    """The real energy, as a multiple of the one that is expected."""


def deviations(rng: np.random.Generator, count: int) -> Vector:
    return np.clip(rng.standard_normal(count), -MAX_DEVIATIONS, MAX_DEVIATIONS)


class SyntheticTrips:
    """One session a day. The habit is the forecast, and each real day scatters around it."""

    def __init__(self, habits: Habits, surroundings: Surroundings) -> None:
        self._habits, self._surroundings = habits, surroundings
        self._count = len(habits.energy_kwh)

    def _dates(self, from_s: int, until_s: int) -> range:
        first, last = self._surroundings.axis.clock_hours(np.array([from_s, until_s])) // 24
        return range(int(first) - 2, int(last) + 2)

    def _hours_late(self, purpose: str, date: int) -> Vector:
        error_hours = self._surroundings.forecast.ev_time_error_minutes / 60
        return error_hours * deviations(self._surroundings.stream(purpose, date), self._count)

    def _on(self, date: int, real: bool) -> tuple[Vector, Vector, Vector]:
        """Per car: what the clock reads at the arrival and the departure, and the energy."""
        habits, surroundings = self._habits, self._surroundings
        arrival, departure, energy_kwh = (
            habits.arrival_hour,
            habits.departure_hour,
            habits.energy_kwh,
        )
        if real:
            next_arrival = 24 + arrival + self._hours_late("arrival", date + 1)
            arrival = arrival + self._hours_late("arrival", date)
            departure = departure + self._hours_late("departure", date)
            departure = np.minimum(
                np.maximum(departure, arrival + SHORTEST_STAY_HOURS), next_arrival
            )
            spread = np.full(self._count, surroundings.forecast.ev_energy_error_pct / 100)
            energy_kwh = (
                habits.surprise * energy_kwh * factors(surroundings.stream("energy", date), spread)
            )
        return (
            arrival + 24 * date,
            departure + 24 * date,
            np.minimum(energy_kwh, habits.battery_kwh),
        )

    def _over(self, dates: range, real: bool) -> Sessions:
        """The clock is read once for all dates, since that is most of the work."""
        arrival, departure, energy_kwh = np.hstack([self._on(date, real) for date in dates])
        times_s = self._surroundings.axis.instants_s(np.concatenate([arrival, departure]))
        arrival_s, departure_s = times_s.reshape(2, -1)
        device = np.tile(np.arange(self._count), len(dates))
        return Sessions(device, arrival_s, departure_s, energy_kwh)

    def real(self, from_s: int, until_s: int) -> Sessions:
        sessions = self._over(self._dates(from_s, until_s), True)
        return sessions[sessions.departure_s > sessions.arrival_s].overlapping(from_s, until_s)

    def expected(self, now_s: int, until_s: int) -> Sessions:
        dates = self._dates(now_s, until_s)
        still_away = self._over(dates, True).arrival_s > now_s
        return self._over(dates, False)[still_away].overlapping(now_s, until_s)

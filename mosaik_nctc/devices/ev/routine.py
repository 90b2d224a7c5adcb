"""What owners do beyond coming and going once a day: errands, early starts, changes of mind."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Vector, rank_within
from mosaik_nctc._wire import Wire
from mosaik_nctc.devices.ev.trips import SHORTEST_STAY_HOURS, Sessions
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.random_streams import factors


@dataclass(frozen=True)
class Stays:
    """The spells for which a session's car is really plugged in, in order."""

    session: Integers
    arrival_s: Integers
    departure_s: Integers
    used_share: Vector
    """How much of the session's energy has been driven by then."""
    last: Mask


class Routine(Wire):
    errands: int
    errand_hours: float
    errand_share: float
    early_share: float
    early_hours: float
    mood_spread: float

    def real_departure_s(self, sessions: Sessions, devices: int, around: Surroundings) -> Integers:
        """Some owners leave before the time that they gave."""
        early = np.zeros(len(sessions.device), bool)
        dates = sessions.departure_s // DAY_S
        for date in np.unique(dates) if self.early_share else ():
            draws = around.stream("leaves early", date).uniform(size=devices)
            early |= (dates == date) & (draws[sessions.device] < self.early_share)
        soonest_s = np.minimum(
            sessions.arrival_s + round(3600 * SHORTEST_STAY_HOURS), sessions.departure_s
        )
        leaves_s = sessions.departure_s - early * round(3600 * self.early_hours)
        return np.asarray(np.maximum(leaves_s, soonest_s))

    def _errands(self, arrival_s: Integers, departure_s: Integers) -> Integers:
        """A stop at home and an errand take turns, as often as leaves a last stay."""
        spells = (departure_s - arrival_s) // round(3600 * self.errand_hours)
        return np.asarray(np.clip((spells - 1) // 2, 0, self.errands))

    def last_return_s(self, arrival_s: Integers, departure_s: Integers) -> Integers:
        return arrival_s + 2 * self._errands(arrival_s, departure_s) * round(
            3600 * self.errand_hours
        )

    def stays(self, arrival_s: Integers, departure_s: Integers) -> Stays:
        errands, spell_s = self._errands(arrival_s, departure_s), round(3600 * self.errand_hours)
        session = np.arange(len(errands)).repeat(errands + 1)
        number = rank_within(session)
        ahead = errands[session] - number
        start_s = arrival_s[session] + 2 * number * spell_s
        return Stays(
            session=session,
            arrival_s=start_s,
            departure_s=np.where(ahead == 0, departure_s[session], start_s + spell_s),
            used_share=1 - self.errand_share * ahead / np.maximum(errands[session], 1),
            last=ahead == 0,
        )

    def response_factor(self, time_s: int, devices: int, around: Surroundings) -> Vector:
        """Each owner's response in this hour, as a multiple of their usual one."""
        if not self.mood_spread:
            return np.ones(devices)
        return factors(around.stream("mood", time_s // 3600), np.full(devices, self.mood_spread))

"""What an aggregator learns of each owner: the coming day may go as one of their earlier days did.

That holds the chance of a plug-in and the spread of times and needs, whatever their shape.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio, sum_by
from mosaik_nctc._wire import Wire, WireIntegers
from mosaik_nctc.devices.ev.messages import PastDays
from mosaik_nctc.devices.ev.trips import SHORTEST_STAY_HOURS, Sessions, Trips
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S, is_weekend
from mosaik_nctc.inputs.timeaxis import TimeAxis

# An earlier day's weight falls by this for each of its two dates that is of the other kind,
# weekday or weekend.
OTHER_KIND_WEIGHT = 0.3


class Memory(Wire):
    """Which earlier days are known."""

    days: int
    known_s: WireIntegers
    """Per EV: when it was first seen. The days before are not days without a plug-in."""
    dates_moved: int = 0
    """By how many days a log is played later than it was recorded. Its weekends move with it."""


def past_days(trips: Trips, memory: Memory, axis: TimeAxis, now_s: int, until_s: int) -> PastDays:
    """From the sessions that have begun by now, of which owners stated the need and departure."""
    seen = trips.real(now_s - DAY_S * memory.days - HOUR_S, now_s + 1)
    clock = axis.clock_hours(np.r_[now_s, seen.arrival_s, seen.departure_s])
    now, (arrival, departure) = clock[0], clock[1:].reshape(2, -1)
    # Day 0 is the last 24 hours. A plan outlasts its day, so a session also ends the day before.
    own_day = ((now - arrival) // 24).astype(np.int64).clip(0)
    session, day = np.tile(np.arange(len(own_day)), 2), np.r_[own_day, own_day + 1]
    moved = np.array([arrival[session], departure[session]]) + 24 * (day + 1)
    arrival_s, departure_s = axis.instants_s(moved.ravel()).reshape(2, -1)
    device, need_kwh = seen.device[session], seen.energy_kwh[session]

    # A car that is plugged in has said when it leaves, and cannot arrive before that.
    free_s: Integers = np.full(len(memory.known_s), now_s + 1)
    np.maximum.at(free_s, seen.device, seen.departure_s)
    waits = free_s[device] > arrival_s
    arrival_s = np.maximum(arrival_s, free_s[device])
    kept = (day < memory.days) & (arrival_s < until_s) & (need_kwh > 0)
    kept &= departure_s > arrival_s + waits * HOUR_S * SHORTEST_STAY_HOURS
    return PastDays(
        chance=_chances(memory, now, now_s),
        device=device[kept],
        day=day[kept],
        arrival_hours=(arrival_s[kept] - now_s) / HOUR_S,
        departure_hours=(departure_s[kept] - now_s) / HOUR_S,
        need_kwh=need_kwh[kept],
    )


def _chances(memory: Memory, now_hours: float, now_s: int) -> Matrix:
    """EVs by earlier days. Weighing them also by the time since the last plug-in forecasts a
    fleet no better, and too low."""
    days = np.arange(memory.days)
    dates = int(now_hours // 24) - memory.dates_moved + np.arange(2)
    unlike = (is_weekend(dates - 1 - days[:, None]) != is_weekend(dates)).sum(1)
    weight = OTHER_KIND_WEIGHT**unlike * (now_s - DAY_S * days >= memory.known_s[:, None])
    return ratio(weight, weight.sum(1, keepdims=True))


def mean_sessions(past: PastDays, now_s: int) -> Sessions:
    """One session per EV and 24 hours: its expected energy, at the times weighted by energy."""
    slot = 2 * past.device + (past.arrival_hours > 24)
    weight_kwh = past.chance[past.device, past.day] * past.need_kwh
    energy_kwh = sum_by(slot, weight_kwh, 2 * len(past.chance))
    used = energy_kwh.nonzero()[0]

    def mean_s(hours: Vector) -> Integers:
        mean = sum_by(slot, weight_kwh * hours, len(energy_kwh))[used] / energy_kwh[used]
        return np.asarray(now_s + np.round(HOUR_S * mean), np.int64)

    return Sessions(
        used // 2, mean_s(past.arrival_hours), mean_s(past.departure_hours), energy_kwh[used]
    )

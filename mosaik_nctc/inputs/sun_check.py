"""Whether recorded irradiance keeps time with the sun."""

import statistics

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.weather import WeatherRecord
from mosaik_nctc.inputs.sun import sine_of_elevation

FAR_HOURS = 3
"""No place's standard time is further from its sun than this."""
_ABOVE_THE_AIR_W_M2 = 1400
_TWILIGHT_W_M2 = 10
_MISTIMED_HOURS = 0.75
"""Samples that are taken for means are half an hour late, and are let through."""
_ON_TIME_HOURS = 0.4
_STRETCH_DAYS = 28


def check_sun(
    name: str,
    record: WeatherRecord,
    latitude: float | None,
    longitude: float | None,
    table: str = "",
) -> list[str]:
    """Refuse irradiance that comes early or late, and say what is assumed where it cannot tell.

    `table` is where the format's settings stand.
    """
    late, placed = None, None not in (latitude, longitude)
    if latitude is not None and longitude is not None:
        late = _hours_late(record, latitude, longitude)
    settings = [f"{table}{s}" for s in record.assumed if s != "stamp" or abs(late or 0) < 2]
    if late:
        cure = f"Set {' or '.join(settings)} to fit its times" if settings else "Mend its times"
        raise InputError(
            f"the irradiance in {name} would fit the sun {abs(late)} h "
            f"{'later' if late < 0 else 'earlier'} at longitude {longitude:g}. "
            f"{cure}, or mend the longitude."
        )
    if late == 0 or not settings:
        return []
    why = "its light does not show" if placed else "without a place, nothing shows"
    return [
        f"The times in {name} are taken as {' and as '.join(record.assumed.values())}, though "
        f"{why} that this is right to the hour. Set {' or '.join(settings)} if it is not."
    ]


def _hours_late(record: WeatherRecord, latitude: float, longitude: float) -> int | None:
    """By the middle of the hours of daylight, which clouds hardly move; None if in doubt.

    Each four weeks are judged alone, since a wrong zone may be right in winter.
    """
    seconds = record.end_s - record.start_s
    parts = -(-int(seconds.max()) // 900)
    times_s = record.start_s + (seconds * (np.arange(parts)[:, None] + 0.5) / parts).astype(int)
    # Half of what a clear sky gives.
    sun_w_m2 = 500 * np.maximum(sine_of_elevation(latitude, longitude, times_s), 0).mean(axis=0)
    # Any daylight counts nearly alike, so that dawn and dusk decide.
    seen, due = (light / (light + 5) for light in (_global_w_m2(record), sun_w_m2))
    days = seconds.sum() / DAY_S
    lags = []
    for rows in np.array_split(np.arange(len(seconds)), max(1, int(days / _STRETCH_DAYS))):
        middles = [_middle_hours(record, lit, rows, 0.15) for lit in (seen, due)]
        round_the_clock = _middle_hours(record, np.ones(len(seconds)), rows, 0.15) is None
        if round_the_clock and middles[0] is not None and middles[1] is not None:
            lags.append(around_zero(middles[0] - middles[1]))
    wrong = [round(lag) for lag in lags if abs(lag) > _MISTIMED_HOURS]
    if 3 * len(wrong) < len(lags):
        return 0 if max(map(abs, lags)) < _ON_TIME_HOURS else None
    # One day's clouds can move even that middle by an hour.
    if wrong and (days > 1.5 or abs(wrong[0]) > 1):
        return statistics.mode(wrong)
    return _hours_into_the_night(record, latitude, longitude) or None


def noon_hours(record: WeatherRecord) -> float | None:
    """The hour of the UTC day on which the irradiance is centred, if whole days show one."""
    return _middle_hours(record, _global_w_m2(record), np.arange(len(record.start_s)), 0.3)


def _middle_hours(
    record: WeatherRecord, weights: Vector, rows: Integers, least: float
) -> float | None:
    """The circular mean of the UTC hour, if there is a day and its resultant exceeds `least`."""
    start_s, end_s = record.start_s[rows], record.end_s[rows]
    mass = weights[rows] * (end_s - start_s)
    centre = (mass * np.exp(1j * np.pi * (start_s + end_s) / DAY_S)).sum()
    if (end_s - start_s).sum() < DAY_S or abs(centre) <= least * mass.sum():
        return None
    return float(np.angle(centre) * 12 / np.pi % 24)


def around_zero(hours: float) -> float:
    return (hours + 12) % 24 - 12


def _global_w_m2(record: WeatherRecord) -> Vector:
    return record.light_w_m2["plane" if "plane" in record.light_w_m2 else "ghi"]


def _hours_into_the_night(record: WeatherRecord, latitude: float, longitude: float) -> int:
    """How late the times are, if light comes that the sun cannot give, and a shift explains it.

    Clouds only ever dim, so this holds for a single day too.
    """
    lit = _global_w_m2(record) > _TWILIGHT_W_M2
    light, start_s, end_s = _global_w_m2(record)[lit], record.start_s[lit], record.end_s[lit]

    def excess_w_m2(late: int) -> Vector:
        ends = (sine_of_elevation(latitude, longitude, s - late * HOUR_S) for s in (start_s, end_s))
        sine = np.maximum(np.maximum(*ends), 0)
        most = _ABOVE_THE_AIR_W_M2 * (2.0 * (sine > 0) if "plane" in record.light_w_m2 else sine)
        return np.maximum(light - most - _TWILIGHT_W_M2, 0)

    excess, days = excess_w_m2(0), (record.end_s - record.start_s).sum() / DAY_S
    # A spike on the odd day is a faulty sensor.
    if len(np.unique(start_s[excess > 0] // DAY_S)) < max(1, days / 3):
        return 0
    shifts = sorted(range(-12, 13), key=abs)
    return next((late for late in shifts if excess_w_m2(late).sum() < 0.05 * excess.sum()), 0)

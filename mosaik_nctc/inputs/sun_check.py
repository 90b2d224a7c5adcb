"""Whether recorded irradiance keeps time with the sun."""

import statistics

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.readers.weather import WeatherRecord
from mosaik_nctc.inputs.sun import sine_of_elevation

FAR_HOURS = 3
"""No place's standard time is further from its sun than this."""
_ABOVE_THE_AIR_W_M2 = 1400
_TWILIGHT_W_M2 = 10
_QUARTER_S = HOUR_S // 4
_LAGS = np.arange(-48, 49)
"""How late the times may be, in quarter hours."""
_ON_TIME = np.abs(_LAGS) <= 2
"""Samples that are taken for means are half an hour late, and are let through."""
_CLEARLY = 1.2
_STRETCH_HOURS = 28 * 24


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
        if late is None:
            late = _hours_into_the_night(record, latitude, longitude) or None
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
    """By the lag at which the clearness index changes least from hour to hour; None if in doubt.

    At a wrong lag it leaps at dawn and dusk, under any sky. Each four weeks are judged alone,
    since a wrong zone may be right in winter.
    """
    starts, ends = record.start_s.astype(float), record.end_s.astype(float)
    hours_s = np.arange(ends[0], ends[-1], HOUR_S)
    light = staircase_means(starts, ends, _global_w_m2(record), hours_s, hours_s + HOUR_S)
    pairs = np.flatnonzero(~np.isnan(np.diff(light)))
    if len(pairs) < 20 or not np.nanmin(light) < _TWILIGHT_W_M2 < np.nanmax(light) / 2:
        return None
    quarters = np.arange(-_LAGS[-1], 4 * len(hours_s) + _LAGS[-1]) + 0.5
    sine = sine_of_elevation(
        latitude, longitude, int(ends[0]) + (_QUARTER_S * quarters).astype(int)
    )
    # 500 W/m² with the sun overhead is a middling sky, and 5 W/m² keeps the night's index at 1.
    sun = np.log(500 * np.convolve(np.maximum(sine, 0), np.full(4, 0.25), "valid") + 5)
    sun_steps, light_steps = sun[4:] - sun[:-4], np.diff(np.log(light + 5))
    lates, on_time = [], True
    for own in np.array_split(pairs, max(1, len(pairs) // _STRETCH_HOURS)):
        at = 4 * own + _LAGS[-1] - _LAGS[:, None]
        change = np.abs(light_steps[own] - sun_steps[at]).sum(axis=1)
        near, far = change[_ON_TIME].min(), change[~_ON_TIME].min()
        lates.append(round(_LAGS[change.argmin()] / 4) if near > _CLEARLY * far else 0)
        on_time &= far > _CLEARLY * near
    if 3 * np.count_nonzero(lates) >= len(lates):
        return int(statistics.mode(filter(None, lates)))
    return 0 if on_time else None


def noon_hours(record: WeatherRecord) -> float | None:
    """The hour of the UTC day on which the irradiance is centred, if whole days show one."""
    light, seconds = _global_w_m2(record), record.end_s - record.start_s
    turn = np.exp(1j * np.pi * (record.start_s + record.end_s) / DAY_S)
    centre = (light * seconds * turn).sum()
    if seconds.sum() < DAY_S or abs(centre) <= 0.3 * (light * seconds).sum():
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

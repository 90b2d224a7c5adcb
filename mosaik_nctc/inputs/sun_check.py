"""Whether recorded irradiance keeps time with the sun."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.weather import WeatherRecord
from mosaik_nctc.inputs.sun import sine_of_elevation

FAR_HOURS = 3
"""No place's standard time is further from its sun than this."""
MISTIMED_HOURS = 0.75
NOON_CHECK_DAYS = 28
"""Over so many days, clouds no longer move the irradiance's centre far from noon."""
ABOVE_THE_AIR_W_M2 = 1400
TWILIGHT_W_M2 = 10


def check_sun(
    name: str, record: WeatherRecord, latitude: float, longitude: float, table: str = ""
) -> None:
    """Refuse irradiance that comes early or late. `table` is where the format's settings stand."""
    days = (record.end_s - record.start_s).sum() / DAY_S
    noon = None if "plane" in record.light_w_m2 else noon_hours(record)
    late = 0.0 if noon is None else around_zero(noon - 12 + longitude / 15)
    if abs(late) > min(FAR_HOURS, MISTIMED_HOURS * max(1, NOON_CHECK_DAYS / days) ** 0.5):
        cause = (
            f"is centred {abs(late):.1f} hours {'after' if late > 0 else 'before'} the sun's noon"
        )
    elif noon is not None and days >= NOON_CHECK_DAYS:
        return
    elif late := _hours_into_the_night(record, latitude, longitude, days):
        way = "later" if late < 0 else "earlier"
        cause = f"comes in the dark, and would fit the sun {abs(late):g} h {way}"
    else:
        return
    settings = [f"{table}{s}" for s in record.open_settings if s != "stamp" or abs(late) < 1.75]
    cure = f"Set {' or '.join(settings)} to fit its times" if settings else "Mend its times"
    raise InputError(
        f"the irradiance in {name} {cause} at longitude {longitude:g}. "
        f"{cure}, or mend the longitude."
    )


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


def _hours_into_the_night(
    record: WeatherRecord, latitude: float, longitude: float, days: float
) -> int:
    """How late the times are, if light comes that the sun cannot give, and a shift explains it.

    Clouds only ever dim, so this holds for a single day too.
    """
    lit = _global_w_m2(record) > TWILIGHT_W_M2
    light, start_s, end_s = _global_w_m2(record)[lit], record.start_s[lit], record.end_s[lit]

    def excess_w_m2(late: int) -> Vector:
        ends = (sine_of_elevation(latitude, longitude, s - late * HOUR_S) for s in (start_s, end_s))
        sine = np.maximum(np.maximum(*ends), 0)
        most = ABOVE_THE_AIR_W_M2 * (2.0 * (sine > 0) if "plane" in record.light_w_m2 else sine)
        return np.maximum(light - most - TWILIGHT_W_M2, 0)

    excess = excess_w_m2(0)
    # A spike on the odd day is a faulty sensor.
    if len(np.unique(start_s[excess > 0] // DAY_S)) < max(1, days / 3):
        return 0
    shifts = sorted(range(-12, 13), key=abs)
    return next((late for late in shifts if excess_w_m2(late).sum() < 0.05 * excess.sum()), 0)

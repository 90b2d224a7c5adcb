"""Synthetic prices and household profiles. They are plausible in shape and fitted to nothing."""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.inputs.clock import DAY_S, is_weekend
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.random_streams import factors, stream
from mosaik_nctc.inputs.readers.prices import PriceSeries
from mosaik_nctc.inputs.timeaxis import TimeAxis

MEAN_PRICE_EUR_PER_KWH = 0.085
HOUSEHOLD_PEAK_KW = 5.0
HOUSEHOLD_SPREAD = 0.5
# The BDEW's factor for its household profile H0, as a polynomial in the day of the year.
_H0_BY_DAY = np.polyval([-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24], np.arange(1, 367))
_HALF_HOURS = np.arange(48) / 2


def _bump(hour: Vector, centre: float, width_hours: float) -> Vector:
    distance = (hour - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width_hours) ** 2)


def synthetic_day_ahead(axis: TimeAxis, seed: int) -> PriceSeries:
    """Hourly prices in EUR: cheap at night, dear at breakfast and dinner, and no two days alike."""
    first_s = axis.start_s - round(3600 * (axis.clock_hours(axis.starts_s(0, 1))[0] % 1))
    start_s = np.arange(first_s - DAY_S, axis.time_s(axis.horizon_end), 3600, dtype=np.int64)
    day, hour = np.divmod(np.round(axis.clock_hours(start_s)).astype(np.int64), 24)
    middle = hour + 0.5
    shape = 0.95 + 0.35 * _bump(middle, 8, 1.5) + 0.6 * _bump(middle, 18.5, 2)
    shape -= 0.4 * _bump(middle, 3, 2.2)
    for date in np.unique(day):
        rng = stream(seed, "day-ahead price", date)
        scale = factors(rng, np.array([0.15])) * factors(rng, np.full(24, 0.04))
        shape[day == date] *= scale[hour[day == date]]
    return PriceSeries(
        start_s=start_s,
        end_s=start_s + 3600,
        price_per_kwh=MEAN_PRICE_EUR_PER_KWH * shape,
        currency="EUR",
        area=None,
        notes=(),
    )


def synthetic_regulating(axis: TimeAxis, seed: int) -> Vector:
    """Regulating minus day-ahead price per step, in price levels: spells of a few hours."""
    starts = axis.clock_hours(axis.starts_s(0, axis.horizon_end))
    days = np.arange(starts[0] // 24 - 1, starts[-1] // 24 + 2, dtype=np.int64)
    shocks = np.concatenate([stream(seed, "regulating price", d).standard_normal(24) for d in days])
    spells = np.convolve(shocks, 0.2 * 0.6 ** np.arange(12))[: len(shocks)]
    hours = 24.0 * days[0] + np.arange(len(shocks))
    return staircase_means(hours, hours + 1, spells, starts, starts + axis.step_hours)


def hourly_noise(axis: TimeAxis, seed: int) -> Vector:
    """Per step: a standard normal draw that holds for an hour."""
    day, hour = np.divmod(axis.starts_s(0, axis.horizon_end) // 3600, 24)
    draws = [
        stream(seed, "price forecast", d).standard_normal(24) for d in range(day[0], day[-1] + 1)
    ]
    return np.asarray(np.array(draws)[day - day[0], hour])


def household_curve(weekend: bool = False) -> Vector:
    """What many households draw together in each half hour, as a share of their common peak."""
    hour = _HALF_HOURS + 0.25
    breakfast, midday = (9.5, 0.35) if weekend else (7.5, 0.2)
    curve = 0.25 + 0.28 * _bump(hour, breakfast, 1.2) + midday * _bump(hour, 13, 3)
    curve += 0.62 * _bump(hour, 18.3, 1.6) + 0.25 * _bump(hour, 21.3, 1.5)
    return np.asarray(curve / curve.max())


def _through_the_year(dates: Integers) -> Matrix:
    """Dates by half hours, as a share of the peak of mid-January."""
    days = dates.astype("datetime64[D]")
    day_of_year = (days - days.astype("datetime64[Y]")).astype(int)
    season = np.minimum(_H0_BY_DAY[day_of_year] / _H0_BY_DAY[:31].max(), 1)
    curves = np.where(is_weekend(dates)[:, None], household_curve(True), household_curve())
    return np.asarray(season[:, None] * curves)


def household_shares(
    clock_hours: Vector, step_hours: float, peak_kw: Vector, seed: int | None, seasons: bool = False
) -> Matrix:
    """Steps by loads: each load's power as a share of its kW. Without a seed, the expected one.

    A load of more than one household's peak stands for several, and scatters less.
    """
    days = np.arange(clock_hours.min() // 24, clock_hours.max() // 24 + 2, dtype=np.int64)
    curves = _through_the_year(days) if seasons else np.tile(household_curve(), len(days))
    shares = np.tile(curves.reshape(-1, 1), len(peak_kw))
    if seed is not None:
        spread = HOUSEHOLD_SPREAD / np.sqrt(np.maximum(1, peak_kw / HOUSEHOLD_PEAK_KW))
        spreads = np.tile(spread, (48, 1))
        shares *= np.concatenate([factors(stream(seed, "households", d), spreads) for d in days])
    starts = (24.0 * days[:, None] + _HALF_HOURS).ravel()
    return staircase_means(starts, starts + 0.5, shares, clock_hours, clock_hours + step_hours)

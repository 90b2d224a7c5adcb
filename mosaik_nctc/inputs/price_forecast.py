"""The prices that a party may expect, given what has been published."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.prices import Prices


def expected_day_ahead(
    day_ahead: Vector,
    day_before: Vector | None,
    steps: slice,
    published: int,
    forecast: ForecastSettings,
) -> Vector:
    """The day-ahead price forecast for these steps.

    Under persistence, a step from `published` on repeats the last published 24 hours.
    """
    if day_before is None or not forecast.repeats_prices:
        return day_ahead[steps]
    per_day, step = len(day_before), np.arange(steps.start, steps.stop)
    days_back = np.maximum((step - published) // per_day + 1, 0)
    return np.asarray(np.r_[day_before, day_ahead][step - (days_back - 1) * per_day])


def expected_regulating(
    prices: Prices, day_ahead: Vector, step: int, step_hours: float, forecast: ForecastSettings
) -> tuple[Vector, float]:
    """The regulating price forecast from this step on, and this step's spread (up minus down).

    `day_ahead` is the forecast of the day-ahead prices for the same steps.
    """
    ahead = slice(step, step + len(day_ahead))
    if forecast.perfect:
        return prices.regulating[ahead], float(prices.spread[step])
    last = int(prices.published[step])
    hours_ahead = step_hours * (np.arange(ahead.start, ahead.stop) - last)
    fading = 0.5 ** (hours_ahead / forecast.regulating_half_life_hours)
    spread = float(prices.spread[last] * fading[0]) if last >= 0 else 0.0
    if forecast.regulating_error_pct is not None:
        error = prices.level * forecast.regulating_error_pct / 100 * prices.noise[ahead]
        return prices.regulating[ahead] + error * (hours_ahead > 0), spread
    gap = prices.regulating[last] - prices.day_ahead[last] if last >= 0 else 0.0
    return np.asarray(day_ahead + gap * fading), spread

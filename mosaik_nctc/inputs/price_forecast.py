"""The prices that a party may expect, given what has been published."""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.prices import Prices

# A bet is scored against the mean of this many later hours, in which a device could draw instead.
BET_HOURS = 12
MEMORY_DAYS = 60
# Trust is the fitted slope less this many standard errors, once there are this many blocks of bets.
DOUBT, LEAST_BLOCKS = 2.0, 4
# Without trust, the spread is at least this share of the mean gap, so a deviation must earn it.
CAUTION = 0.5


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


def _forecast_gap(
    prices: Prices, steps: Integers, count: int, step_hours: float, forecast: ForecastSettings
) -> tuple[Matrix, Matrix]:
    """As each of `steps` begins, for `count` steps from it on: the forecast of the regulating less
    the day-ahead price, and the hours since the last published step."""
    gap, last = prices.regulating - prices.day_ahead, prices.published[steps, None]
    ahead = steps[:, None] + np.arange(count)
    hours_ahead = step_hours * (ahead - last)
    if forecast.regulating_error_pct is not None:
        error = prices.level * forecast.regulating_error_pct / 100 * prices.noise[ahead]
        return gap[ahead] + error * (hours_ahead > 0), hours_ahead
    fading = 0.5 ** (hours_ahead / forecast.regulating_half_life_hours)
    return np.where(last >= 0, gap[last], 0.0) * fading, hours_ahead


def regulating_trust(
    prices: Prices, step: int, step_hours: float, forecast: ForecastSettings
) -> float:
    """How much of its forecast gap an aggregator believes, by what is published as `step` begins.

    Moving a kWh earns the difference between the gap now and later. So the real difference is
    regressed on the forecast one, over the past steps of the run. It is a function of the prices
    alone, so a resumed run finds it again.
    """
    if forecast.perfect:
        return 1.0
    if forecast.regulating_trust is not None:
        return forecast.regulating_trust
    if (last := int(prices.published[step])) == step:
        return 1.0
    later = max(round(BET_HOURS / step_hours), 1)
    end = last + 1 - later
    blocks = min(end // later, MEMORY_DAYS * 24 // BET_HOURS)
    if blocks < LEAST_BLOCKS:
        return 0.0
    steps = np.arange(end - blocks * later, end)
    said = _forecast_gap(prices, steps, 1 + later, step_hours, forecast)[0]
    came = (prices.regulating - prices.day_ahead)[steps[:, None] + np.arange(1 + later)]
    bet, gain = ((gap[:, 0] - gap[:, 1:].mean(1)).reshape(blocks, later) for gap in (said, came))
    return _proven_slope((bet * bet).sum(1), (bet * gain).sum(1))


def _proven_slope(xx: Vector, xy: Vector) -> float:
    """A lower confidence bound, within 0 and 1, on the slope through the origin, from block sums.

    The error is the jackknife's, so that one price spike cannot pass for a pattern.
    """
    if not (xx.sum() > xx).all():
        return 0.0
    without_one = (xy.sum() - xy) / (xx.sum() - xx)
    error = np.sqrt((len(xx) - 1) * without_one.var())
    return float(np.clip(xy.sum() / xx.sum() - DOUBT * error, 0, 1))


def expected_regulating(
    prices: Prices,
    day_ahead: Vector,
    step: int,
    step_hours: float,
    forecast: ForecastSettings,
    trust: float,
) -> tuple[Vector, float]:
    """The regulating price forecast from this step on, and this step's spread (up minus down).

    `day_ahead` is the forecast of the day-ahead prices for the same steps. Without `trust` it is
    the answer, and the spread is the past's mean: with two prices, no deviation is free.
    """
    ahead = slice(step, step + len(day_ahead))
    if forecast.perfect:
        return prices.regulating[ahead], float(prices.spread[step])
    (gap,), (hours_ahead,) = _forecast_gap(
        prices, np.array([step]), len(day_ahead), step_hours, forecast
    )
    believed = np.where(hours_ahead > 0, trust, 1.0)
    if forecast.regulating_error_pct is not None:  # a forecast of the price itself
        gap = gap + prices.day_ahead[ahead] - day_ahead
    spread = 0.0
    if (last := int(prices.published[step])) >= 0:
        fading = 0.5 ** (hours_ahead[0] / forecast.regulating_half_life_hours)
        past = slice(max(last + 1 - round(MEMORY_DAYS * 24 / step_hours), 0), last + 1)
        missed = np.abs(prices.regulating[past] - prices.day_ahead[past])
        usual = np.maximum(prices.spread[past], CAUTION * missed)
        spread = believed[0] * prices.spread[last] * fading + (1 - believed[0]) * usual.mean()
    return np.asarray(day_ahead + believed * gap), float(spread)

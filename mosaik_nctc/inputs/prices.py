"""The market prices of a run, on its steps."""

from pathlib import Path
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Positive, Settings
from mosaik_nctc._wire import Wire, WireVector
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.readers.prices import PriceFormat, PriceSeries, read_prices
from mosaik_nctc.inputs.synthetic import synthetic_day_ahead, synthetic_regulating
from mosaik_nctc.inputs.timeaxis import TimeAxis

SYNTHETIC = "synthetic"
LEVEL_DAYS = 30
DAY_S = 86_400


class PriceSettings(Settings):
    day_ahead: str
    """A price file, or "synthetic"."""
    regulating: str | None = None
    """A price file, or "synthetic". Absent: equal to the day-ahead price."""
    area: str | None = None
    """The price area to take from a file that holds several."""
    currency: str | None = None
    """The currency of all money. Needed where a file holds several; synthetic prices are EUR."""
    level_per_kwh: Positive | None = None
    """The price level, which all defaults that carry money scale with. Absent: the mean
    absolute day-ahead price over the first planning day and up to 30 days before it."""
    day_ahead_format: PriceFormat = PriceFormat()
    """Settles what the day-ahead file leaves open."""
    regulating_format: PriceFormat = PriceFormat()
    """Settles what the regulating file leaves open."""


class Prices(Wire):
    """Prices per kWh for each step, up to the end of the last plan's look-ahead."""

    day_ahead: WireVector
    regulating: WireVector
    level: float
    currency: str


def load_prices(settings: PriceSettings, axis: TimeAxis, seed: int, notes: Notes) -> Prices:
    if settings.day_ahead == SYNTHETIC:
        if (settings.currency or "EUR").upper() != "EUR":
            raise InputError(
                f"prices.currency: synthetic prices are in EUR, not {settings.currency}. "
                "Remove the currency, or supply a price file."
            )
        spot = synthetic_day_ahead(axis, seed)
        notes.assumed.append("Day-ahead prices are synthetic.")
    else:
        spot = _read(settings, "day_ahead", settings.currency, settings.area, notes)
    day_ahead = _on_steps(spot, axis, "day_ahead", settings.day_ahead)
    if np.isnan(day_ahead).any():
        _repeat_last_day(day_ahead, spot, axis)
        notes.assumed.append(
            "The last plan looks past the day-ahead prices; their last day repeats there."
        )
    level = settings.level_per_kwh or _level(spot, axis)

    if settings.regulating is None:
        regulating = day_ahead
        notes.assumed.append("The regulating price equals the day-ahead price.")
    elif settings.regulating == SYNTHETIC:
        regulating = day_ahead + level * synthetic_regulating(axis, seed)
        notes.assumed.append("Regulating prices are synthetic.")
    else:
        series = _read(settings, "regulating", spot.currency, settings.area or spot.area, notes)
        regulating = _on_steps(series, axis, "regulating", settings.regulating)
        regulating = np.where(np.isnan(regulating), day_ahead, regulating)
    return Prices(day_ahead=day_ahead, regulating=regulating, level=level, currency=spot.currency)


def _read(
    settings: PriceSettings,
    market: Literal["day_ahead", "regulating"],
    currency: str | None,
    area: str | None,
    notes: Notes,
) -> PriceSeries:
    path = Path(getattr(settings, market))
    layout = getattr(settings, f"{market}_format")
    try:
        series = read_prices(path, market=market, area=area, currency=currency, layout=layout)
    except InputError as error:
        raise InputError(f"prices.{market}: {error}") from None
    notes.read[path.name] = list(series.notes)
    return series


def _means(series: PriceSeries, starts_s: Integers, step_s: int) -> Vector:
    starts, ends, lows = (times.astype(float) for times in (series.start_s, series.end_s, starts_s))
    return staircase_means(starts, ends, series.price_per_kwh, lows, lows + step_s)


def _on_steps(series: PriceSeries, axis: TimeAxis, key: str, file: str) -> Vector:
    """NaN where the look-ahead has no price. A gap inside the run is an error."""
    price = _means(series, axis.starts_s(0, axis.horizon_end), axis.step_s)
    missing = np.isnan(price[: axis.steps])
    if not missing.any():
        return price
    first = int(missing.argmax())
    end = first + int(np.append(missing[first:], False).argmin())
    inside = series.start_s[0] <= axis.time_s(first) and axis.time_s(end) <= series.end_s[-1]
    raise InputError(
        f"prices.{key}: {Path(file).name} has no {series.area + ' ' if series.area else ''}price "
        f"from {axis.label(axis.time_s(first))} to {axis.label(axis.time_s(end))}.\n"
        f"It covers {axis.label(series.start_s[0])} to {axis.label(series.end_s[-1])}. "
        f"Move time.start, or {'fill the gap' if inside else 'supply a longer file'}."
    )


def _repeat_last_day(price: Vector, series: PriceSeries, axis: TimeAxis) -> None:
    for step in np.flatnonzero(np.isnan(price)).tolist():
        day_before = _means(series, np.array([axis.time_s(step) - DAY_S]), axis.step_s)[0]
        price[step] = price[step - 1] if np.isnan(day_before) else day_before


def _level(series: PriceSeries, axis: TimeAxis) -> float:
    """Taken from no later price than the first plan's own, so that the future cannot move it."""
    low_s, high_s = axis.start_s - LEVEL_DAYS * DAY_S, axis.time_s(axis.day(0).end)
    seconds = np.clip(series.end_s, low_s, high_s) - np.clip(series.start_s, low_s, high_s)
    used = seconds > 0
    level = float(np.average(np.abs(series.price_per_kwh[used]), weights=seconds[used]))
    if level == 0:
        raise InputError(
            "prices.day_ahead: every price up to the end of the first day is zero, so owners' "
            "prices have nothing to scale with. Set prices.level_per_kwh."
        )
    return level

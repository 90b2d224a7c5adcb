"""The market prices of a run, on its steps."""

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Number, Positive, Settings
from mosaik_nctc._wire import Wire, WireIntegers, WireVector
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.file_evidence import read_once
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.readers.prices import PriceFormat, PriceSeries, read_prices
from mosaik_nctc.inputs.readers.tables.gaps import gap_cure
from mosaik_nctc.inputs.synthetic import hourly_noise, synthetic_day_ahead, synthetic_regulating
from mosaik_nctc.inputs.timeaxis import TimeAxis

SYNTHETIC = "synthetic"
SYNTHETIC_PRICES = "Day-ahead prices are synthetic."
LEVEL_DAYS = 30
PriceKey = Literal["day_ahead", "regulating", "tariff"]


class PriceSettings(Settings):
    day_ahead: str
    """A price file, or "synthetic"."""
    regulating: str | None = None
    """A price file, or "synthetic". Absent: equal to the day-ahead price."""
    imbalance: Literal["single", "two_price"] = "single"
    """One price for any imbalance, or the up price for a shortage and the down price for a
    surplus."""
    regulating_known: Literal["now", "after"] = "now"
    """A regulating price is known as its step begins, or only once its interval is over."""
    tariff: Number | str = 0.0
    """A grid tariff per kWh, or a file of them. Aggregators pay it to the DSO."""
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
    tariff_format: PriceFormat = PriceFormat()
    """Settles what the tariff file leaves open."""


class Prices(Wire):
    """Prices per kWh for each step, up to the end of the last plan's look-ahead."""

    day_ahead: WireVector
    regulating: WireVector
    """Halfway between up and down, where there are two."""
    spread: WireVector
    """Up minus down."""
    published: WireIntegers
    """The last step whose regulating price is known as each step begins, or -1."""
    noise: WireVector
    """Standard normal errors for a regulating forecast."""
    tariff: WireVector
    day_before: WireVector | None = None
    """The day-ahead prices of the 24 hours before the run, where plans repeat them."""
    level: float
    currency: str


def load_prices(
    settings: PriceSettings, axis: TimeAxis, seed: int, notes: Notes, persistence: bool = False
) -> Prices:
    if settings.day_ahead == SYNTHETIC:
        if (settings.currency or "EUR").upper() != "EUR":
            raise InputError(
                f"prices.currency: synthetic prices are in EUR, not {settings.currency}. "
                "Supply a price file, or remove the currency and give your own costs in EUR."
            )
        spot = synthetic_day_ahead(axis, seed)
        notes.assumed.append(SYNTHETIC_PRICES)
    else:
        spot = read_series(settings, "day_ahead", settings.currency, settings.area, notes)
    day_ahead = on_steps(spot, axis, "day_ahead", settings.day_ahead)
    if _repeat_last_day(day_ahead, spot, axis):
        notes.assumed.append(
            "The last plan looks past the day-ahead prices; their last day repeats there."
        )
    day_before = _day_before(spot, axis, settings.day_ahead) if persistence else None
    known_s = axis.time_s(0 if persistence else axis.day(0).end)
    level = settings.level_per_kwh or _level(spot, axis.start_s, known_s)
    up, down, ends_s = _regulating(settings, axis, seed, spot, day_ahead, level, notes)
    published = np.arange(axis.horizon_end)
    if settings.regulating_known == "after":
        published = np.searchsorted(ends_s, axis.starts_s(0, axis.horizon_end), side="right") - 1
    return Prices(
        day_ahead=day_ahead,
        regulating=(up + down) / 2,
        spread=up - down,
        published=published,
        noise=hourly_noise(axis, seed),
        tariff=_tariff(settings, axis, spot.currency, notes),
        day_before=day_before,
        level=level,
        currency=spot.currency,
    )


def _regulating(
    settings: PriceSettings,
    axis: TimeAxis,
    seed: int,
    spot: PriceSeries,
    day_ahead: Vector,
    level: float,
    notes: Notes,
) -> tuple[Vector, Vector, Integers]:
    """Per step: the price of a shortage and of a surplus, and when their interval ends."""
    series, two = spot, settings.imbalance == "two_price"
    if settings.regulating is None:
        up = down = day_ahead
        notes.assumed.append("The regulating price equals the day-ahead price.")
    elif settings.regulating == SYNTHETIC:
        up = down = day_ahead + level * synthetic_regulating(axis, seed)
        if two:
            up, down = np.maximum(up, day_ahead), np.minimum(down, day_ahead)
        series = synthetic_day_ahead(axis, seed)  # for its hours
        notes.assumed.append("Regulating prices are synthetic.")
        if settings.day_ahead != SYNTHETIC:
            notes.assumed.append(
                "What the market earns on them is synthetic too, though the day-ahead prices are "
                "real. It can decide a comparison: remove prices.regulating, or name a file."
            )
    else:
        series = read_series(
            settings, "regulating", spot.currency, settings.area or spot.area, notes
        )
        sides = (
            (series.up_price_per_kwh, series.down_price_per_kwh)
            if two
            else (series.price_per_kwh,) * 2
        )
        if sides[0] is None or sides[1] is None:
            raise InputError(
                f"prices.imbalance: {Path(settings.regulating).name} has no separate up and down "
                'prices. Supply a file with both, or set imbalance = "single".'
            )
        found = (
            on_steps(replace(series, price_per_kwh=side), axis, "regulating", settings.regulating)
            for side in sides
            if side is not None
        )
        up, down = (np.where(np.isnan(price), day_ahead, price) for price in found)
    step_ends_s = axis.starts_s(1, axis.horizon_end + 1)
    interval = np.minimum(np.searchsorted(series.end_s, step_ends_s), len(series.end_s) - 1)
    return up, down, np.maximum(series.end_s[interval], step_ends_s)


def _tariff(settings: PriceSettings, axis: TimeAxis, currency: str, notes: Notes) -> Vector:
    if not isinstance(settings.tariff, str):
        return np.full(axis.horizon_end, float(settings.tariff))
    series = read_series(settings, "tariff", currency, None, notes)
    tariff = on_steps(series, axis, "tariff", settings.tariff)
    _repeat_last_day(tariff, series, axis)
    return tariff


def _day_before(series: PriceSeries, axis: TimeAxis, file: str) -> Vector:
    price = _means(series, axis.starts_s(-DAY_S // axis.step_s, 0), axis.step_s)
    if np.isnan(price).any():
        raise InputError(
            f"forecast.day_ahead_prices: the first plan repeats the prices from "
            f"{axis.label(axis.start_s - DAY_S)} on, which {Path(file).name} lacks. "
            "Start a day later."
        )
    return price


def read_series(
    settings: PriceSettings,
    key: PriceKey,
    currency: str | None,
    area: str | None,
    notes: Notes,
) -> PriceSeries:
    path, layout = Path(getattr(settings, key)), getattr(settings, f"{key}_format")
    market, area = (None, None) if key == "tariff" else (key, area)
    try:
        series = read_once(
            read_prices, path, market=market, area=area, currency=currency, layout=layout
        )
    except InputError as error:
        raise InputError(f"prices.{key}: {error}") from None
    notes.add_read(path, series.notes)
    return series


def _means(series: PriceSeries, starts_s: Integers, step_s: int) -> Vector:
    starts, ends, lows = (times.astype(float) for times in (series.start_s, series.end_s, starts_s))
    return staircase_means(starts, ends, series.price_per_kwh, lows, lows + step_s)


def on_steps(series: PriceSeries, axis: TimeAxis, key: str, file: str) -> Vector:
    """NaN where the look-ahead has no price. A gap inside the run is an error."""
    price = _means(series, axis.starts_s(0, axis.horizon_end), axis.step_s)
    missing = np.isnan(price[: axis.steps])
    if not missing.any():
        return price
    first = int(missing.argmax())
    end = first + int(np.append(missing[first:], False).argmin())
    given, lacking_s = ~np.isnan(series.price_per_kwh), axis.starts_s(0, axis.steps)[missing]
    cure = gap_cure(
        series.start_s[given], series.end_s[given], lacking_s, axis.step_s, f"prices.{key}_format"
    )
    raise InputError(
        f"prices.{key}: {Path(file).name} has no {series.area + ' ' if series.area else ''}price "
        f"from {axis.label(axis.time_s(first))} to {axis.label(axis.time_s(end))}.\n"
        f"It covers {axis.label(series.start_s[0])} to {axis.label(series.end_s[-1])}. "
        f"Move time.start, or {cure}."
    )


def _repeat_last_day(price: Vector, series: PriceSeries, axis: TimeAxis) -> bool:
    """Fill the look-ahead's gaps, and say whether there were any."""
    for step in (gaps := np.flatnonzero(np.isnan(price)).tolist()):
        day_before = _means(series, np.array([axis.time_s(step) - DAY_S]), axis.step_s)[0]
        price[step] = price[step - 1] if np.isnan(day_before) else day_before
    return bool(gaps)


def _level(series: PriceSeries, start_s: int, high_s: int) -> float:
    """Taken from no later price than the first plan's own, so that the future cannot move it."""
    low_s = start_s - LEVEL_DAYS * DAY_S
    seconds = np.clip(series.end_s, low_s, high_s) - np.clip(series.start_s, low_s, high_s)
    used = seconds > 0
    level = float(np.average(np.abs(series.price_per_kwh[used]), weights=seconds[used]))
    if level == 0:
        raise InputError(
            "prices.day_ahead: every price up to the end of the first day is zero, so owners' "
            "prices have nothing to scale with. Set prices.level_per_kwh."
        )
    return level

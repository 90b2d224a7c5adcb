"""Synthetic weather: a plausible day for the season and the latitude, and no place's record."""

import numpy as np
from scipy.special import ndtr

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.random_streams import stream
from mosaik_nctc.inputs.sun import Roof, clear_sky_w_m2, on_roof_w_m2

YEAR_DAYS = 365.2425
COLDEST_DAY = 25
SPELL_DAYS = 6
"""How many days a draw lingers for, fading by `SPELL_MEMORY` a day."""
SPELL_MEMORY = 0.6
SPELL_K = 2.5


def synthetic_weather(
    roof: Roof, times_s: Integers, seed: int, cloudiness: float | None
) -> tuple[Vector, Vector]:
    """The air temperature in °C, and the irradiance on the roof in W/m², at these instants."""
    solar_days = times_s / DAY_S + roof.longitude / 360
    away = abs(roof.latitude)
    winter = np.cos(2 * np.pi * (solar_days - COLDEST_DAY) / YEAR_DAYS)
    winter *= np.sign(roof.latitude) * min(away / 45, 1)
    cloud = np.full(len(times_s), cloudiness or 0.0)
    if cloudiness is None:
        usual = np.interp(away, [30, 55], [0.0, 0.85]) + 0.5 * winter
        cloud = ndtr(usual + _daily_noise(seed, "clouds", solar_days))
    # Kasten and Czeplak's share of the clear sky's irradiance, by the share of the sky covered.
    ghi = clear_sky_w_m2(roof, times_s) * (1 - 0.75 * cloud**3.4)
    mean_c = np.interp(away, [15, 40, 56, 70, 90], [27, 15.5, 8.5, 0, -18]) - 8.5 * winter
    swing_k = (4.5 - 2.5 * cloud) * (1 - 0.4 * winter)
    afternoon = np.cos(2 * np.pi * (solar_days - 15 / 24))
    temperature_c = (
        mean_c + SPELL_K * _daily_noise(seed, "warmth", solar_days) + swing_k * afternoon
    )
    return temperature_c, on_roof_w_m2(roof, times_s, {"ghi": ghi})


def _daily_noise(seed: int, purpose: str, solar_days: Vector) -> Vector:
    """Autocorrelated noise: standard normal at each noon, linear between, seeded by the date."""
    first, last = int(np.floor(solar_days.min())) - 1, int(np.floor(solar_days.max())) + 1
    days = range(first - SPELL_DAYS + 1, last + 1)
    draws = [stream(seed, "weather", purpose, day).standard_normal() for day in days]
    weights = SPELL_MEMORY ** np.arange(SPELL_DAYS)
    daily = np.convolve(draws, weights / np.linalg.norm(weights), mode="valid")
    return np.asarray(np.interp(solar_days, np.arange(first, last + 1) + 0.5, daily))

"""Irradiance on a roof, and PV yield. All through pvlib, which is slow to import."""

# mypy: disable-error-code="import-untyped"

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Vector

ALBEDO = 0.2
POWER_PER_K = -0.004
"""Of crystalline silicon: the change of power with the cells' temperature."""


@dataclass(frozen=True)
class Roof:
    latitude: float
    longitude: float
    tilt_deg: float
    azimuth_deg: float

    def __str__(self) -> str:
        return (
            f"roofs at latitude {self.latitude:g}, longitude {self.longitude:g}, tilted "
            f"{self.tilt_deg:g}° towards azimuth {self.azimuth_deg:g}°"
        )


def _position(roof: Roof, times_s: Integers) -> Any:
    from pvlib.solarposition import get_solarposition

    times = pd.to_datetime(times_s, unit="s", utc=True).as_unit("ns")
    return get_solarposition(times, roof.latitude, roof.longitude)


def sine_of_elevation(latitude: float, longitude: float, times_s: Integers) -> Vector:
    """By Spencer's series: good to half a degree, and far quicker than the exact position."""
    from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

    day = times_s / 86_400 % 365.2425 + 0.5
    minutes = times_s % 86_400 / 60 + 4 * longitude + equation_of_time_spencer71(day)
    tilt, north = declination_spencer71(day), np.radians(latitude)
    swing = np.cos(north) * np.cos(tilt) * np.cos(np.radians(minutes / 4))
    return np.asarray(np.sin(north) * np.sin(tilt) - swing, dtype=float)


def clear_sky_w_m2(roof: Roof, times_s: Integers) -> Vector:
    """Global horizontal irradiance without clouds (Haurwitz's model)."""
    from pvlib.clearsky import haurwitz

    return np.asarray(haurwitz(_position(roof, times_s)["apparent_zenith"])["ghi"], dtype=float)


def on_roof_w_m2(roof: Roof, times_s: Integers, light_w_m2: dict[str, Vector]) -> Vector:
    """Hay and Davies's transposition. Erbs's model splits "ghi" if it comes alone."""
    from pvlib.irradiance import erbs, get_extra_radiation, get_total_irradiance

    sun = _position(roof, times_s)
    zenith, day = sun["apparent_zenith"].to_numpy(), sun.index.day_of_year.to_numpy()
    ghi = light_w_m2["ghi"]
    parts = light_w_m2 if "dni" in light_w_m2 else erbs(ghi, zenith, day)
    plane = get_total_irradiance(
        roof.tilt_deg,
        roof.azimuth_deg,
        zenith,
        sun["azimuth"].to_numpy(),
        dni=parts["dni"],
        ghi=ghi,
        dhi=parts["dhi"],
        dni_extra=get_extra_radiation(day),
        albedo=ALBEDO,
        model="haydavies",
    )
    return np.asarray(plane["poa_global"], dtype=float)


def pv_yield(plane_w_m2: Vector, temperature_c: Vector, loss_pct: float) -> Vector:
    """AC power per peak power: PVWatts at Faiman's cell temperature, capped by the inverter."""
    from pvlib.pvsystem import pvwatts_dc
    from pvlib.temperature import faiman

    direct = pvwatts_dc(plane_w_m2, faiman(plane_w_m2, temperature_c), 1.0, POWER_PER_K)
    return np.asarray(np.clip(direct * (1 - loss_pct / 100), 0, 1), dtype=float)

"""The weather of a run, on its steps."""

from datetime import datetime
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Number, Percent, Settings
from mosaik_nctc._wire import Wire, WireVector
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.file_evidence import read_once
from mosaik_nctc.inputs.intervals import staircase_means
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.readers.tables.gaps import gap_cure
from mosaik_nctc.inputs.readers.tables.intervals import utc_text
from mosaik_nctc.inputs.readers.weather import WeatherRecord, in_typical_year, read_weather
from mosaik_nctc.inputs.readers.weather_columns import WeatherFormat
from mosaik_nctc.inputs.replay import ReplayDate
from mosaik_nctc.inputs.sun import Roof, on_roof_w_m2, pv_yield
from mosaik_nctc.inputs.sun_check import FAR_HOURS, around_zero, check_sun, noon_hours
from mosaik_nctc.inputs.synthetic_weather import synthetic_weather
from mosaik_nctc.inputs.timeaxis import TimeAxis

DEFAULT_LATITUDE = 55.7
DEFAULT_TILT_DEG = 35.0


class WeatherSettings(Settings):
    file: str | None = None
    """An EPW file, a PVGIS download or a plain table. Absent: synthetic weather."""
    replay_from: ReplayDate | None = None
    """The date of the file that plays on the run's first date. Absent: the run's own dates."""
    format: WeatherFormat = WeatherFormat()
    """Settles what the file leaves open."""
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    """Degrees north. Absent: the file's; for synthetic weather, 55.7."""
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    """Degrees east. Absent: the file's; for synthetic weather, that of the zone's standard time."""
    tilt_deg: Annotated[Number, Field(ge=0, le=90)] | None = None
    """The roofs' slope. Absent: that of the file's plane, or else 35."""
    azimuth_deg: Annotated[Number, Field(ge=0, le=360)] | None = None
    """Where the roofs face, clockwise from north. Absent: as the file's plane, or the equator."""
    pv_loss_pct: Percent = 14.0
    """What reflection, dirt, cables and the inverter take from the panels' power."""
    cloudiness: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The share of a synthetic sky that clouds cover, from 0 to 1. Absent: drawn for each day."""
    temperature_shift_k: Annotated[Number, Field(ge=-50, le=50)] = 0.0
    """Added to every outdoor temperature."""

    @model_validator(mode="after")
    def _keys_fit_the_source(self) -> Self:
        if self.file is None and (self.replay_from or self.format != WeatherFormat()):
            raise ValueError("`replay_from` and `format` need a `file`. Name one, or remove them")
        if self.file is not None and self.cloudiness is not None:
            raise ValueError("`cloudiness` is for synthetic weather. Remove it, or remove `file`")
        return self


class Weather(Wire):
    """Means over each step, up to the end of the last plan's look-ahead."""

    temperature_c: WireVector
    irradiance_w_m2: WireVector
    """On the roofs' plane."""
    pv_yield: WireVector
    """AC kW per kW of peak power, from 0 to 1."""


def load_weather(settings: WeatherSettings, axis: TimeAxis, seed: int, notes: Notes) -> Weather:
    if settings.file is None:
        latitude = DEFAULT_LATITUDE if settings.latitude is None else settings.latitude
        meridian = (15 * _standard_hours(axis) + 180) % 360 - 180
        longitude = meridian if settings.longitude is None else settings.longitude
        roof = _roof(settings, latitude, longitude)
        middles_s = axis.starts_s(0, axis.horizon_end) + axis.step_s // 2
        air_c, plane_w_m2 = synthetic_weather(roof, middles_s, seed, settings.cloudiness)
        notes.assumed.append(f"The weather is synthetic, for {roof}.")
    else:
        try:
            air_c, plane_w_m2 = _recorded(Path(settings.file), settings, axis, notes).T
        except InputError as error:
            raise InputError(f"weather.file: {error}") from None
    air_c = air_c + settings.temperature_shift_k
    return Weather(
        temperature_c=air_c,
        irradiance_w_m2=plane_w_m2,
        pv_yield=pv_yield(plane_w_m2, air_c, settings.pv_loss_pct),
    )


def _standard_hours(axis: TimeAxis) -> float:
    year = datetime.fromtimestamp(axis.start_s, axis.zone).year
    offsets = (datetime(year, month, 1, tzinfo=axis.zone).utcoffset() for month in (1, 7))
    return min(offset.total_seconds() for offset in offsets if offset is not None) / 3600


def _roof(settings: WeatherSettings, latitude: float, longitude: float) -> Roof:
    tilt, azimuth = settings.tilt_deg, settings.azimuth_deg
    return Roof(
        latitude,
        longitude,
        DEFAULT_TILT_DEG if tilt is None else tilt,
        180.0 * (latitude >= 0) if azimuth is None else azimuth,
    )


def _recorded(path: Path, settings: WeatherSettings, axis: TimeAxis, notes: Notes) -> Matrix:
    """Steps by the temperature and the irradiance on the roofs."""
    record = read_once(read_weather, path, zone=axis.zone.key, layout=settings.format)
    notes.add_read(path, record.notes)
    longitude = record.longitude if settings.longitude is None else settings.longitude
    plane_w_m2 = _on_roofs(path, record, settings, longitude, notes)
    file_s = axis.starts_s(0, axis.horizon_end) + _shift_s(
        path, record, settings, longitude, axis, notes
    )
    starts, ends = record.start_s.astype(float), record.end_s.astype(float)
    values = np.column_stack([record.temperature_c, plane_w_m2])
    if record.typical:
        file_s = in_typical_year(file_s)
        years_s = 365 * DAY_S * np.arange(-1, 2)[:, None]
        starts, ends = (starts + years_s).ravel(), (ends + years_s).ravel()
        values = np.tile(values, (3, 1))
    lows = file_s.astype(float)
    means = staircase_means(starts, ends, values, lows, lows + axis.step_s)
    missing = np.isnan(means[:, 0])
    if missing[: axis.steps].any():
        raise _gap(path, record, file_s, np.flatnonzero(missing[: axis.steps]), axis)
    for step in np.flatnonzero(missing).tolist():
        before = np.array([file_s[step] - DAY_S], dtype=float)
        day_before = staircase_means(starts, ends, values, before, before + axis.step_s)[0]
        means[step] = means[step - 1] if np.isnan(day_before[0]) else day_before
    if missing.any():
        notes.assumed.append("The last plan looks past the weather; its last day repeats there.")
    return means


def _on_roofs(
    path: Path,
    record: WeatherRecord,
    settings: WeatherSettings,
    longitude: float | None,
    notes: Notes,
) -> Vector:
    latitude = record.latitude if settings.latitude is None else settings.latitude
    notes.assumed.extend(check_sun(path.name, record, latitude, longitude, "weather.format."))
    if "plane" in record.light_w_m2:
        for name in ("tilt_deg", "azimuth_deg"):
            if getattr(settings, name) not in (None, getattr(record, name)):
                raise InputError(
                    f"{path.name} gives the irradiance on a plane of its own, which cannot be "
                    f"turned. Remove weather.{name}, or supply horizontal irradiance."
                )
        notes.assumed.append(f"All roofs lie in the plane of the irradiance in {path.name}.")
        return record.light_w_m2["plane"]
    if latitude is None or longitude is None:
        raise InputError(
            f"{path.name} gives horizontal irradiance, but not where. Set weather.latitude and "
            "weather.longitude, so that it can be turned onto the roofs."
        )
    roof = _roof(settings, latitude, longitude)
    notes.assumed.append(f"The irradiance in {path.name} falls on {roof}.")
    return on_roof_w_m2(roof, (record.start_s + record.end_s) // 2, record.light_w_m2)


def _shift_s(
    path: Path,
    record: WeatherRecord,
    settings: WeatherSettings,
    longitude: float | None,
    axis: TimeAxis,
    notes: Notes,
) -> int:
    """From the run's instants to the file's. Whole days, since the sun keeps no summer time."""
    run_date = datetime.fromtimestamp(axis.start_s, axis.zone).date()
    shift_s = DAY_S * ((settings.replay_from or run_date) - run_date).days
    if settings.replay_from:
        notes.assumed.append(f"The weather of {settings.replay_from} plays on {run_date}.")
    elif record.typical:
        notes.assumed.append(f"The weather is that of the typical year in {path.name}.")
    noon = noon_hours(record) if longitude is None else 12 - longitude / 15
    late = 0.0 if noon is None else noon + _standard_hours(axis) - 12
    if abs(around_zero(late)) <= FAR_HOURS:
        return shift_s
    if not settings.replay_from and not record.typical:
        moved = "zone" in record.assumed
        raise InputError(
            f"the sun in {path.name} is highest at about {round(12 + late) % 24:02}:00 in "
            f"{axis.zone.key}. Set "
            + "weather.format.zone if its times are on another clock, or " * moved
            + "weather.replay_from to play the weather of a faraway place."
        )
    notes.assumed.append(
        f"The weather is from far away, and is moved by {-round(late):+} hours so that its sun "
        f"is highest near noon in {axis.zone.key}."
    )
    return shift_s + 3600 * round(late)


def _gap(
    path: Path, record: WeatherRecord, file_s: Integers, steps: Integers, axis: TimeAxis
) -> InputError:
    breaks = np.flatnonzero(np.diff(steps) > 1)
    first, last = int(steps[0]), int(steps[breaks[0] if len(breaks) else -1])
    cure = gap_cure(record.start_s, record.end_s, file_s[steps], axis.step_s, "weather.format")
    return InputError(
        f"{path.name} has no weather from {utc_text(file_s[first])} to "
        f"{utc_text(file_s[last] + axis.step_s)}, which the run needs from "
        f"{axis.label(axis.time_s(first))}"
        f"{f', nor in {len(breaks)} more of its stretches' if len(breaks) else ''}.\n"
        f"It covers {utc_text(record.start_s[0])} to {utc_text(record.end_s[-1])}. "
        f"Set weather.replay_from, or {cure}."
    )

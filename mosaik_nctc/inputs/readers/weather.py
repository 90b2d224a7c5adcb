"""Weather from EPW, PVGIS or a plain table, over intervals on the UTC clock."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables import epw
from mosaik_nctc.inputs.readers.tables.cells import key
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.gaps import fill_gaps
from mosaik_nctc.inputs.readers.tables.intervals import Intervals, describe, read_intervals
from mosaik_nctc.inputs.readers.tables.publishers import publisher_of
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_columns import find_time_columns
from mosaik_nctc.inputs.readers.tables.time_names import is_time_name
from mosaik_nctc.inputs.readers.weather_columns import (
    WeatherFormat,
    in_w_m2,
    is_weather_name,
    read_values,
)

_LONGEST_S = 5400  # as the last hour of a PVGIS file may be, once it is printed
_LEGEND = re.compile(r"[A-Za-z][\w()]{0,7}: \S|PVGIS \(c\)")


@dataclass(frozen=True)
class WeatherRecord:
    """Means over intervals that are sorted and do not overlap, but may leave gaps."""

    start_s: Integers
    end_s: Integers
    temperature_c: Vector
    light_w_m2: dict[str, Vector]
    """Either "plane", or "ghi" with or without "dni" and "dhi"."""
    typical: bool
    """Whether the dates stand for any year's. They then lie in `epw.TYPICAL_YEAR`."""
    latitude: float | None
    longitude: float | None
    tilt_deg: float | None
    azimuth_deg: float | None
    """Of the plane, clockwise from north."""
    notes: tuple[str, ...]
    assumed: dict[str, str]
    """By each of "zone" and "stamp" that would move its times: what they were taken as."""


def read_weather(
    path: Path, *, zone: str | None = None, layout: WeatherFormat | None = None
) -> WeatherRecord:
    """Read weather. `zone` applies where neither the file, its publisher nor `layout` has one."""
    layout = layout or WeatherFormat()
    named = (layout.time_column, layout.temperature_column, layout.irradiance_column)
    table = read_table(path, layout, _is_known, named, legend=_LEGEND)
    is_epw, is_pvgis = "epwfile" in table.facts, publisher_of(table).name == "PVGIS"
    if fixed := is_epw or is_pvgis:
        layout = _with_fixed_hours(table, layout)
    light, values = read_values(table, layout)
    if not layout.fill_gaps_minutes:
        values[np.isnan(values).any(axis=1)] = np.nan
    found = read_intervals(table, find_time_columns(table, layout), values, layout, zone)
    for setting in found.assumed:  # The sun is asked about those.
        table.retract(setting)
    rows, start_s, end_s = found.rows, found.start_s, found.end_s
    if (end_s - start_s > _LONGEST_S).any():
        raise table.fault(
            "holds for over an hour, which hides the sun's course. Supply hourly values or finer.",
            rows[(end_s - start_s).argmax()],
        )
    seconds = np.full(len(table), np.nan)
    seconds[rows] = end_s - start_s
    names, values = in_w_m2(table, light, values, seconds)
    typical = is_epw and "typicalyear" in table.facts
    if not is_epw and (year := _as_typical_year(found)):
        typical, (rows, start_s, end_s) = True, year
    if is_pvgis:
        start_s, end_s = _around_samples(table, start_s)
    elif is_epw:
        _replace_time_notes(table, "Read EPW hours as ending at their time, in standard time.")
    elif table.called(["minute"]) and not layout.stamp and _on_half_hours(found):
        start_s, end_s = start_s - HOUR_S // 2, end_s - HOUR_S // 2
        _replace_time_notes(table, "Took each value at minute 30 for the hour around it.")
    start_s, end_s, values = fill_gaps(
        start_s, end_s, values[rows], layout.fill_gaps_minutes, table.notes
    )
    whole = ~np.isnan(values).any(axis=1)
    if not whole.any():
        raise table.fault("has no row with both a temperature and an irradiance.")
    start_s, end_s, values = start_s[whole], end_s[whole], values[whole]
    tilt, azimuth = _stated(table, "slope"), _stated(table, "azimuth")
    if names == ("plane",) and tilt == 0:
        names = ("ghi",)
    plane = "the roofs' plane" if names == ("plane",) else "the horizontal"
    notes = [*table.notes, f"Took the irradiance as on {plane}.", describe(start_s, end_s)]
    if typical:
        notes.append(f"It is a typical year, whose dates are shown in {epw.TYPICAL_YEAR}.")
    return WeatherRecord(
        start_s=start_s,
        end_s=end_s,
        temperature_c=values[:, 0],
        light_w_m2=dict(zip(names, values[:, 1:].T, strict=True)),
        typical=typical,
        latitude=_stated(table, "latitude", limit=90, negative="S|South"),
        longitude=_stated(table, "longitude", negative="W|West"),
        tilt_deg=tilt,
        azimuth_deg=(azimuth + 180) % 360 if is_pvgis and azimuth is not None else None,
        notes=tuple(dict.fromkeys(notes)),
        assumed={s: own for s, own in found.assumed.items() if s == "zone" or not fixed},
    )


def in_typical_year(times_s: Integers) -> Integers:
    """The same dates and times in the typical year, where 28 February plays the 29th too."""
    times = pd.DatetimeIndex(times_s.astype("datetime64[s]"))
    day = times.day_of_year.to_numpy() - 1
    day = day - (times.is_leap_year & (day >= 59))
    first_s = np.datetime64(str(epw.TYPICAL_YEAR), "s").astype(np.int64)
    return np.asarray(first_s + DAY_S * day.astype(np.int64) + times_s % DAY_S)


def _is_known(name: str) -> bool:
    return is_time_name(name) or is_weather_name(name)


def _with_fixed_hours(table: Table, layout: WeatherFormat) -> WeatherFormat:
    fixed = {"stamp": "start", "step_minutes": 60}
    for setting, value in fixed.items():
        if getattr(layout, setting) not in (None, value):
            table.idle(setting, "this format fixes the hour of each value")
    return layout.model_copy(update=fixed | {"zone": layout.zone or "UTC"})


def _stated(table: Table, word: str, limit: float = 180, negative: str = "") -> float | None:
    """A number among the facts, in a column or in the title, as in "Latitude (degrees): 45".

    `negative` matches the words after it that stand for a minus sign, as in "33.9° S".
    """
    fact = table.facts.get(key(word)) or (negative and table.facts.get(word[:3]))
    if negative and not fact:
        values = [value for column in table.called([word]) for value in table.values(column)]
        fact = values[0] if len(values) == 1 else None
    text = f"{word}: {fact}" if fact and re.match(r"-?\d", fact) else table.title
    pattern = rf'{word}(?: \([^)]*\))?"?[: ]\s*(-?\d+(?:[.,]\d+)?)'
    match = re.search(pattern, text, re.IGNORECASE)
    if match is None:
        return None
    value = float(match[1].replace(",", "."))
    if abs(value) > limit:
        raise table.fault(f"states the {word} as {value:g}, which cannot be. Mend it.")
    side = rf"(?i)[\d\W]*(?:deg\w*\W*)?(?:{negative})\b"
    return -abs(value) if negative and re.match(side, text[match.end() :]) else value


def _as_typical_year(found: Intervals) -> tuple[Integers, Integers, Integers] | None:
    """The rows and their times, if months of several years close up when laid into one."""
    offset_s = found.offset_s[found.rows]
    clock_s = found.start_s + offset_s
    dates = pd.DatetimeIndex(clock_s.astype("datetime64[s]"))
    start_s = in_typical_year(clock_s) - offset_s
    order = np.flatnonzero((dates.month != 2) | (dates.day != 29))
    order = order[np.argsort(start_s[order])]
    start_s, end_s = start_s[order], (start_s + found.end_s - found.start_s)[order]
    apart_s, recorded_s = start_s[1:] - end_s[:-1], np.diff(found.start_s)
    if (apart_s < 0).any() or (apart_s > 2 * DAY_S).sum() >= (recorded_s > 27 * DAY_S).sum():
        return None
    return found.rows[order], start_s, end_s


def _on_half_hours(found: Intervals) -> bool:
    clock_s = found.start_s + found.offset_s[found.rows]
    return bool((clock_s % HOUR_S == HOUR_S // 2).all())


def _around_samples(table: Table, stamp_s: Integers) -> tuple[Integers, Integers]:
    """PVGIS gives the irradiance at an instant, which stands for the hour around it."""
    sample_s = stamp_s + round(HOUR_S * (_stated(table, "irradiance.time.offset", 1) or 0))
    start_s, end_s = sample_s - HOUR_S // 2, sample_s + HOUR_S // 2
    # So that a year's file covers a year's run.
    start_s[0] = stamp_s[0] // HOUR_S * HOUR_S
    end_s[-1] = (stamp_s[-1] // HOUR_S + 1) * HOUR_S
    _replace_time_notes(table, "Took each PVGIS value for the hour around its instant, in UTC.")
    return start_s, end_s


def _replace_time_notes(table: Table, note: str) -> None:
    general = ("Took each time as", "Read times with the offset", "The file states its own")
    table.notes[:] = [*(own for own in table.notes if not own.startswith(general)), note]

"""Files as they were understood, as plain CSV that the readers accept again."""

import csv
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.inputs.readers.meters import MeterFormat, read_meters
from mosaik_nctc.inputs.readers.prices import PriceFormat, read_prices
from mosaik_nctc.inputs.readers.sessions import SessionFormat, read_sessions
from mosaik_nctc.inputs.readers.tables.formats import TableFormat
from mosaik_nctc.inputs.readers.weather import read_weather
from mosaik_nctc.inputs.readers.weather_columns import WeatherFormat
from mosaik_nctc.inputs.sun_check import check_sun

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Listing:
    header: Sequence[str]
    rows: Iterable[Sequence[str]]
    notes: Sequence[str]


def inert(name: str) -> str:
    """A name that a spreadsheet will show, and not run as a formula."""
    return f"'{name}" if name.lstrip(" ").startswith(FORMULA_STARTS) else name


def write_csv(listing: Listing, out: TextIO) -> None:
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(listing.header)
    writer.writerows(listing.rows)


def _times(times_s: Integers) -> list[str]:
    return [f"{text}+00:00" for text in np.datetime_as_string(times_s.astype("datetime64[s]"))]


def _numbers(values: Vector) -> list[str]:
    """Twelve digits keep every digit of a file, and hide those that a change of unit adds."""
    return [f"{value + 0.0:.12g}" for value in values.tolist()]


def _prices(path: Path, layout: PriceFormat, **choices: Any) -> Listing:
    series = read_prices(path, layout=layout, **choices)
    rows = zip(_times(series.start_s), _numbers(series.price_per_kwh), strict=True)
    place = f", for {series.area}" if series.area else ""
    notes = [*series.notes, f"Prices are in {series.currency} per kWh{place}."]
    return Listing(("time", "price_per_kwh"), rows, notes)


def _sessions(path: Path, layout: SessionFormat) -> Listing:
    log = read_sessions(path, layout=layout)
    times = (_times(log.arrival_s), _times(log.departure_s))
    rows = zip(map(inert, log.ev), *times, _numbers(log.energy_kwh), strict=True)
    return Listing(("ev", "arrival", "departure", "energy_kwh"), rows, log.notes)


def _load(path: Path, layout: MeterFormat) -> Listing:
    meters = read_meters(path, layout=layout)
    powers = [meters.p_kw] if meters.q_kvar is None else [meters.p_kw, meters.q_kvar]
    order = np.argsort(meters.loads)
    names = [inert(meters.loads[column]) for column in order]
    rows = (
        row
        for interval, time in enumerate(_times(meters.start_s))
        for row in zip(repeat(time), names, *(_numbers(own[interval, order]) for own in powers))
    )
    return Listing(("time", "load", "p_kw", "q_kvar")[: 2 + len(powers)], rows, meters.notes)


def _weather(path: Path, layout: WeatherFormat) -> Listing:
    record = read_weather(path, layout=layout)
    doubts = check_sun(str(path), record, record.latitude, record.longitude)
    values = map(_numbers, (record.temperature_c, *record.light_w_m2.values()))
    rows = zip(_times(record.start_s), _times(record.end_s), *values, strict=True)
    light = (f"{name}_w_m2" for name in record.light_w_m2)
    return Listing(("time", "end", "temperature_c", *light), rows, [*record.notes, *doubts])


LISTINGS: dict[str, tuple[type[TableFormat], Callable[..., Listing]]] = {
    "prices": (PriceFormat, _prices),
    "sessions": (SessionFormat, _sessions),
    "load": (MeterFormat, _load),
    "weather": (WeatherFormat, _weather),
}

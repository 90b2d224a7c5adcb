"""Which columns of a weather table hold the air temperature and the irradiance."""

import re
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.inputs.readers.tables.cells import key
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table

_AIR = re.compile(
    r"(?:(?:air|outdoor|outside|ambient|drybulb)?temp(?:erature?)?(?:air|2m)?|t2m|drybulb)"
    r"(?:deg(?:rees)?)?(?:[cfk]|celsius|fahrenheit|kelvin)?"
)
_LIGHT_UNIT = r"(?:k?wh?(?:per)?m2)?"
_LIGHT = {
    name: re.compile(f"(?:{names}){_LIGHT_UNIT}")
    for name, names in {
        "plane": "gi|poa|poaglobal|gti|globaltiltedirradiance|planeirradiance|plane",
        "ghi": "gh|ghi|globalhorizontal(?:irradiance|radiation)?",
        "dni": "gbn|dni|directnormal(?:irradiance|radiation)?",
        "dhi": "gdh|dhi|diffusehorizontal(?:irradiance|radiation)?",
        "beam": "gbi",
        "sky": "gdi",
        "ground": "gri",
        "either": "(?:solar|global)?(?:irradiance|radiation)|solar",
    }.items()
}
# In "Temp (°F) mean", "temp_f", "TempF" and "tmpf". The first that fits counts.
_SCALES = [
    re.compile(pattern)
    for pattern in (
        r"(?:°|deg(?:rees?)?[ _.]?|[\[(]o?) ?([cfk])(?![a-z\d])",
        r"(c(?=elsius)|f(?=ahrenheit)|k(?=elvin))",
        r"(?:^|[\W_]|te?mp(?:erature)?(?:air)?|2m|bulb)([fk])\W*$",
    )
]
_COLDEST_C, _HOTTEST_C = -90, 60
# Pyranometers read a little under zero at night; cloud edges lift a reading above the sun's own.
_DARKEST_W_M2, _BRIGHTEST_W_M2 = -20, 1800


class WeatherFormat(SeriesFormat):
    """What a weather table leaves open."""

    temperature_column: str | None = None
    """The column with the air temperature: in °C, unless its header says °F or K."""

    irradiance_column: str | None = None
    """The column with the global irradiance: in W/m², unless its header says kW/m²."""

    irradiance_on: Literal["roof", "horizontal"] | None = None
    """The plane of that irradiance. Needed where the column's name does not show it."""


def is_weather_name(name: str) -> bool:
    return any(pattern.fullmatch(key(name)) for pattern in (_AIR, *_LIGHT.values()))


def read_values(table: Table, layout: WeatherFormat) -> tuple[tuple[str, ...], Matrix]:
    """The temperature in °C, then the irradiances in W/m², with the name of each irradiance."""
    if layout.temperature_column:
        air = table.named(layout.temperature_column, "temperature_column")
    else:
        air = table.only(_matching(table, _AIR), "the temperature", "temperature_column")
    light = _light_columns(table, layout)
    values = read_numbers(table, [air, *light.values()], layout.decimal)
    heading = table.names[air]
    scale = next((found[1] for form in _SCALES if (found := form.search(heading.lower()))), "c")
    if scale != "c":
        values[:, 0] = values[:, 0] - 273.15 if scale == "k" else (values[:, 0] - 32) / 1.8
    unit = "K" if scale == "k" else f"°{scale.upper()}"
    table.notes.append(f"Read the temperature from {heading!r}, in {unit}.")
    table.refuse(
        (values[:, 0] < _COLDEST_C) | (values[:, 0] > _HOTTEST_C),
        air,
        "is no air temperature. Put the unit in the header, as in [°F] or [K], or leave it empty.",
    )
    for own, column in zip(values.T[1:], light.values(), strict=True):
        own *= _to_w_m2(table, column)
        table.refuse(
            (own < _DARKEST_W_M2) | (own > _BRIGHTEST_W_M2),
            column,
            "is no irradiance in W/m². Convert the column, or leave the cell empty.",
        )
    table.note("Changed", (values[:, 1:] < 0).sum(axis=1) > 0, "with a negative irradiance to 0")
    values[:, 1:] = np.maximum(values[:, 1:], 0)
    if "beam" in light:
        return ("plane",), np.column_stack([values[:, 0], values[:, 1:].sum(axis=1)])
    return tuple(light), values


def _matching(table: Table, pattern: re.Pattern[str]) -> list[int]:
    return [column for column, name in enumerate(table.names) if pattern.fullmatch(key(name))]


def _light_columns(table: Table, layout: WeatherFormat) -> dict[str, int]:
    found = {name: columns for name, p in _LIGHT.items() if (columns := _matching(table, p))}
    if layout.irradiance_column:
        column = table.named(layout.irradiance_column, "irradiance_column")
        found = {
            next((n for n in ("plane", "ghi") if column in found.get(n, [])), "either"): [column]
        }
    choices = [("plane",), ("beam", "sky", "ground"), ("ghi", "dni", "dhi"), ("ghi",), ("either",)]
    names = next((names for names in choices if set(names) <= set(found)), ("either",))
    light = {n: table.only(found.get(n, []), "the irradiance", "irradiance_column") for n in names}
    if layout.irradiance_on and len(light) == 1:
        return {"plane" if layout.irradiance_on == "roof" else "ghi": light[names[0]]}
    if "either" in light:
        raise table.fault(
            "may be the irradiance on the roofs or on the horizontal. Set irradiance_on to "
            '"roof" or "horizontal".',
            column=light["either"],
        )
    return light


def _to_w_m2(table: Table, column: int) -> float:
    name = key(table.names[column])
    if re.search("(?:wh|j)(?:per)?c?m2", name):
        raise table.fault(
            "holds energy. Divide it by each row's duration, and head it [W/m2].", column=column
        )
    return 1000.0 if re.search("kw(?:per)?m2", name) else 1.0

"""Which columns of a weather table hold the air temperature and the irradiance."""

import re
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.inputs.clock import DAY_S, HOUR_S
from mosaik_nctc.inputs.readers.tables.cells import key
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.publishers import publisher_of
from mosaik_nctc.inputs.readers.tables.table import Table

_AIR = re.compile(
    r"(?:(?:air|outdoor|outside|ambient|drybulb)?temp(?:erature?)?(?:air|2m)?|t2m|drybulb|tdry|tamb)"
    r"(?:deg(?:rees)?)?(?:[cfk]|celsius|fahrenheit|kelvin)?"
)
# Names from formats whose default is °C.
_METRIC = re.compile("t2m|temperature2m|tdry|tamb|tempair")
_LIGHT_UNIT = r"(?:(?:k?wh?|[km]?j)(?:per)?c?m\D?2)?"
_LIGHT = {
    name: re.compile(f"(?:{names}){_LIGHT_UNIT}")
    for name, names in {
        "plane": "gi|poa|poaglobal|planeofarray|gti|globaltiltedirradiance|planeirradiance|plane",
        "ghi": "gh|ghi|globalhorizontal(?:irradiance|radiation)?(?:ghi)?|shortwaveradiation"
        "|allskysfcswdwn|swgdn|ssrd",
        "dni": "gbn|dni|directnormal(?:irradiance|radiation)?(?:dni)?",
        "dhi": "gdh|dhi|diffusehorizontal(?:irradiance|radiation)?(?:dhi|dif)?|diffuseradiation",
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
        r"(?:^|[\W_]|te?mp(?:erature)?(?:air)?|2m|bulb)([cfk])\W*$",
    )
]
_UNIT = re.compile(r"(?P<prefix>k|m(?=j)|)(?P<base>wh|w|j)(?:per)?(?:(?P<area>c?)m\D?2|(?<=mj)hr)")
_TENTHS = re.compile(r"(?i)(?:\b0[.,]1|1/10|tenths(?: of)?) ?(?:°|deg|grad|c\b)")
_SCALE = {"": 1.0, "k": 1e3, "m": 1e6}
_MISSING = (-99, -99.9, -999, -999.9, -7999, -9900, -9999)
_DIMMEST_DAY_W_M2 = 4.5
_COLDEST_C, _HOTTEST_C = -90, 60
# Pyranometers read a little under zero at night; cloud edges lift a reading above the sun's own.
_DARKEST_W_M2, _BRIGHTEST_W_M2 = -20, 1800


class WeatherFormat(SeriesFormat):
    """What a weather table leaves open."""

    temperature_column: str | None = None
    """The column with the air temperature: in °C, unless its header says °F or K."""

    irradiance_column: str | None = None
    """The column with the global irradiance: in W/m², unless its header has another unit."""

    irradiance_on: Literal["roof", "horizontal"] | None = None
    """The plane of that irradiance. Needed where the column's name does not show it."""


def is_weather_name(name: str) -> bool:
    return any(pattern.fullmatch(key(name)) for pattern in (_AIR, *_LIGHT.values()))


def read_values(table: Table, layout: WeatherFormat) -> tuple[dict[str, int], Matrix]:
    """The irradiances' columns by name; and the temperature in °C, then those as they stand."""
    airs = _matching(table, _AIR)
    air = table.only(airs, "the temperature", "temperature_column", layout.temperature_column)
    light = _light_columns(table, layout)
    values = read_numbers(table, [air, *light.values()], layout.decimal)
    values[np.isin(values, _MISSING)] = np.nan
    heading = table.explained(air)
    if _TENTHS.search(heading):
        values[:, 0] /= 10
    scale = next((found[1] for form in _SCALES if (found := form.search(heading.lower()))), "")
    given = values[:, 0][~np.isnan(values[:, 0])]
    if not scale:
        scale = "k" if len(given) and given.min() > 273.15 + _COLDEST_C else "c"
        if scale == "c" and not _METRIC.fullmatch(key(heading)) and not _TENTHS.search(heading):
            table.assume(f"{heading!r} is in °C", "add [°F] or [0.1 °C] to its heading")
    if scale != "c":
        values[:, 0] = values[:, 0] - 273.15 if scale == "k" else (values[:, 0] - 32) / 1.8
    unit = "K" if scale == "k" else f"°{scale.upper()}"
    table.notes.append(f"Read the temperature from {heading!r}, in {unit}.")
    table.refuse(
        (values[:, 0] < _COLDEST_C) | (values[:, 0] > _HOTTEST_C),
        air,
        "is no air temperature. Put the unit in the header, as in [°F] or [K], or leave it empty.",
    )
    return light, values


def in_w_m2(
    table: Table, light: dict[str, int], values: Matrix, seconds: Vector
) -> tuple[tuple[str, ...], Matrix]:
    """The values with their irradiances in W/m², given how long each row holds."""
    for own, column in zip(values.T[1:], light.values(), strict=True):
        name = key(table.explained(column))
        unit = _UNIT.search(name) or _UNIT.search(key(publisher_of(table).unit))
        if unit:
            own *= _SCALE[unit["prefix"]] * (1e4 if unit["area"] else 1)
            own *= {"w": 1, "wh": HOUR_S / seconds, "j": 1 / seconds}[unit["base"]]
        elif strange := re.search(r"(?i)[\[(] *(?!w)[^\])]*/[^\])]*[\])]", table.explained(column)):
            raise table.fault(
                f"is in {strange[0]}, which is not known. Convert it to W/m².", column=column
            )
        elif np.nansum(seconds) >= DAY_S and 0 < np.nanmax(own) < _DIMMEST_DAY_W_M2:
            raise table.fault(
                "is too dim for W/m². Put the unit in the header, as in [kW/m2] or [MJ/m2].",
                column=column,
            )
        elif not any(_LIGHT[kind].fullmatch(name) for kind in _LIGHT if kind != "either"):
            cure = "add its unit to its heading, as in [J/cm2]"
            table.assume(f"{table.names[column]!r} is in W/m²", cure)
        table.refuse(
            (own < _DARKEST_W_M2) | (own > _BRIGHTEST_W_M2),
            column,
            "is no irradiance in W/m². Put the unit in the header, or leave the cell empty.",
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
    elif layout.irradiance_on == "horizontal" and "ghi" in found:
        found = {name: found[name] for name in ("ghi", "dni", "dhi") if name in found}
    elif publisher_of(table).name == "Bright Sky":
        found = {"ghi": table.called(["solar"])}
    choices = [("plane",), ("beam", "sky", "ground"), ("ghi", "dni", "dhi"), ("ghi",), ("either",)]
    names = next((names for names in choices if set(names) <= set(found)), ("either",))
    light = {n: table.only(found.get(n, []), "the irradiance", "irradiance_column") for n in names}
    if layout.irradiance_on and len(light) == 1:
        return {"plane" if layout.irradiance_on == "roof" else "ghi": light[names[0]]}
    if layout.irradiance_on == ("roof" if "ghi" in light else "horizontal"):
        raise table.fault(
            f'has no irradiance that is "{layout.irradiance_on}" by its name. Remove '
            "irradiance_on, or set irradiance_column."
        )
    if "either" in light:
        raise table.fault(
            "may be the irradiance on the roofs or on the horizontal. Set irradiance_on to "
            '"roof" or "horizontal".',
            column=light["either"],
        )
    return light

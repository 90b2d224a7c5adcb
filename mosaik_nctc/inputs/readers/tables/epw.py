"""EnergyPlus weather (EPW) files, as a table with a header and times that state their offset."""

import re
from itertools import pairwise
from pathlib import Path

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables.cells import Row, as_text, quoted
from mosaik_nctc.inputs.readers.tables.delimited import delimited_rows
from mosaik_nctc.inputs.readers.tables.numbers import parse_number

TYPICAL_YEAR = 2001
"""The year, without a leap day, in which the months of a typical year are laid end to end."""

START = re.compile(r'\s*"?LOCATION"?([,;\t])(?=.*\n\s*"?DESIGN CONDITIONS)', re.IGNORECASE)
# Each value's field, and the number that marks it as missing.
_FIELDS = {"temp_air": (6, 99.9), "ghi": (13, 9999), "dni": (14, 9999), "dhi": (15, 9999)}


def epw_rows(path: Path, text: str, separator: str) -> tuple[list[Row], dict[str, str]]:
    """The rows below a header of our own, and the facts in the file's head."""
    rows = delimited_rows(path, text, separator)
    mark = "," if separator != "," and "," in "".join(map(as_text, rows[0][1][6:])) else "."
    latitude, longitude, offset_hours = _numbers(path, rows[0], (6, 7, 8), mark)
    heads = [as_text(cells[0]).upper() for _, cells in rows[:20]]
    if "DATA PERIODS" not in heads:
        raise InputError(f"{path}: has no DATA PERIODS line, as an EPW file must. Get it again.")
    last = heads.index("DATA PERIODS")
    if _numbers(path, rows[last], (2,), mark) != [1]:
        raise InputError(
            f"{path}, line {rows[last][0]}: has several records an hour. Supply an hourly EPW "
            "file, or a plain table."
        )
    head = " ".join(as_text(cell) for _, cells in rows[: last + 1] for cell in cells)
    facts = {"epwfile": "", "latitude": str(latitude), "longitude": str(longitude)}
    stated = re.search(r"Irradiance Time Offset \(h\): *(-?\d+(?:\.\d+)?)", head)
    if stated or re.search("unknown - unknown ECMWF/ERA", head):
        # PVGIS writes UTC whatever zone it states, and counts its offset from the hour's end.
        offset_hours = 0
        facts["irradiancetimeoffset"] = f"{float(stated[1]) + 1 if stated else 0:.4f}"
    body = rows[last + 1 :]
    dates = [[int(n) for n in _numbers(path, row, (0, 1, 2, 3), mark)] for row in body]
    leap = [date[1:3] == [2, 29] for date in dates]
    one_year = len({date[0] for date in dates}) == 1
    ordered = all(a[1:] < b[1:] for a, b in pairwise(dates))
    typical = ordered and not (one_year and any(leap))
    minutes = round(60 * abs(offset_hours))
    offset = f"{'-' if offset_hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}"
    table: list[Row] = [(rows[last][0], ("time", *_FIELDS))]
    for row, (year, month, day, hour), is_leap in zip(body, dates, leap, strict=True):
        if not (typical and is_leap):
            day_text = f"{TYPICAL_YEAR if typical else year}-{month:02}-{day:02}"
            values = _numbers(path, row, tuple(field for field, _ in _FIELDS.values()), mark)
            cells = (v if v < m else "" for v, (_, m) in zip(values, _FIELDS.values(), strict=True))
            table.append((row[0], (f"{day_text} {hour - 1:02}:00{offset}", *cells)))
    return table, facts | ({"typicalyear": ""} if typical else {})


def _numbers(path: Path, row: Row, fields: tuple[int, ...], mark: str) -> list[float]:
    line, cells = row
    found = []
    for field in fields:
        cell = cells[field] if field < len(cells) else ""
        found.append(parse_number(cell, mark))
        if found[-1] != found[-1]:
            raise InputError(
                f"{path}, line {line}, field {field + 1}: {quoted(cell)} is not the number that "
                "an EPW file has there. Mend it, or get the file again."
            )
    return found

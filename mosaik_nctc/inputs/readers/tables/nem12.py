"""Australian meter data (NEM12), as a table with a row per register and interval."""

import re
from pathlib import Path

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables.cells import Cell, Row, as_text

START = re.compile(r'^"?200"?([,;\t|]).*\s+"?300"?\1 *"?\d{8}\b', re.MULTILINE)
_DIRECTIONS = {"E": "import", "B": "export"}


def nem12_rows(path: Path, records: list[Row]) -> list[Row]:
    """A 200 record names a register, a 300 record holds its day, and a 400 marks a part of that."""
    days: list[tuple[int, list[str], str, list[Cell]]] = []
    register: list[str] = []
    for line, cells in records:
        texts = [*map(as_text, cells), *[""] * 9]
        if texts[0] == "200":
            register = texts
        elif texts[0] == "300":
            minutes = int(register[8]) if register and register[8].isdecimal() else 0
            count = 1440 // minutes if minutes else len(cells)
            if not "".join(texts[2 + count : 3 + count])[:1].isalpha():
                raise InputError(
                    f"{path}, line {line}: lacks a day's values and their quality, at the interval "
                    "that the 200 record above it gives. Get the file again."
                )
            null = texts[2 + count] == "N"
            days.append((line, register, texts[1], ["" if null else c for c in cells[2:][:count]]))
        elif texts[0] == "400" and texts[3] == "N" and days and "".join(texts[1:3]).isdecimal():
            span = slice(int(texts[1] or 1) - 1, int(texts[2] or 0))
            days[-1][3][span] = [""] * len(days[-1][3][span])
    # The market keeps the standard time of Brisbane all year.
    rows: list[Row] = [(0, ("meter", "register", "unit", "date (UTC+10)", "time", "value"))]
    for line, register, date, values in days:
        name = f"{_DIRECTIONS.get(register[4][:1].upper(), 'reactive')} {register[4]}"
        edges = [1440 * slot // len(values) for slot in range(len(values) + 1)]
        clocks = [f"{minute // 60}:{minute % 60:02}" for minute in edges]
        rows += [
            (line, (register[1], name, register[7], date, f"{start}-{end}", value))
            for start, end, value in zip(clocks, clocks[1:], values, strict=False)
        ]
    return rows

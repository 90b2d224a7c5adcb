"""What stands around a table: facts above it, a row of units, remarks and a footer."""

import re
from itertools import pairwise

from mosaik_nctc.inputs.readers.tables.cells import Cell, Row, as_text, counted, is_blank, key
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number

_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|i alt|totalt|average|mean):?", re.I)
_LAST_LINE = re.compile("end of (?:report|file|data)", re.I)
_PROSE = re.compile(r"[^\W\d_]{3}.*|[-=_*#]{3}.*", re.DOTALL)
_UNIT = re.compile(
    r"[\[(]?(?:[^\d/]{1,12}/)?(?:[kM]?(?:W|var)h?|[€£$%hs]|EUR|DKK|UTC|km|min|hours|hh:mm"
    r"|k?W/m\^?2|(?:°|deg ?)[CF])[\])]?|\w+ \((?:\w+/)?[kM]Wh?(?:,.*)?\)",
    re.I,
)
# The line of a station in TMY3 and its imitators, after its number, name and state.
_STATION = ("timezone", "latitude", "longitude", "elevation")


def facts_above(rows: list[Row]) -> dict[str, str]:
    """By key: the values under a row of names, those of a station's line, and a lone date."""
    lines = [[as_text(cell) for cell in cells] for _, cells in rows]
    facts: dict[str, str] = {}
    for names, values in pairwise(lines):
        if sum(map(bool, names)) > 1 and not any(map(looks_like_number, names)):
            facts |= {key(name): value for name, value in zip(names, values, strict=False) if name}
    for line in lines[-1:]:
        numeric = [looks_like_number(cell) for cell in line[:7]]
        if numeric == [True, False, False, True, True, True, True]:
            facts |= dict(zip(_STATION, line[3:], strict=False))
    dates = {cell for line in lines for cell in line if looks_like_date(cell)}
    return facts | ({"date": dates.pop()} if len(dates) == 1 else {})


def with_units(
    names: list[str], body: list[Row], word: str, notes: list[str]
) -> tuple[list[str], list[Row]]:
    """The names with the units in a row below them, and the rows below all such subheadings."""
    texts = [list(map(as_text, cells)) for _, cells in body[:4]]
    figures = [bool(re.search(r"\d", re.sub(r"/m\^?2|CO2", "", "".join(row)))) for row in texts]
    first = figures.index(True) if any(figures) else 0
    units = next((row for row in texts[:first] if _is_units(row, texts[first])), [])
    if units:
        notes.append("Read the row below the header as units.")
    else:
        first = int(bool(texts) and set(texts[0]) <= {"", "-"})
    skipped = [line for (line, _), row in zip(body[:first], texts, strict=False) if row != units]
    notes += [f"Skipped {word} {line}, which holds no values." for line in skipped]
    names = list(names)
    for column, unit in enumerate(cell.strip("[]()") for cell in units[: len(names)]):
        if unit and not names[column].lower().endswith((f"({unit})".lower(), f"[{unit}]".lower())):
            names[column] += f" [{unit}]"
    return names, body[first:]


def _is_units(row: list[str], below: list[str]) -> bool:
    return any(
        _UNIT.fullmatch(text) and re.match(r"[-+−(]?\d", value)
        for text, value in zip(row, below, strict=False)
    )


def data_rows(body: list[Row], header: tuple[Cell, ...], word: str, notes: list[str]) -> list[Row]:
    """The rows without repeats of the header, as in joined files, remarks or a footer."""
    rows = [row for row in body if row[1] != header]
    if len(rows) < len(body):
        notes.append(f"Skipped {counted(len(body) - len(rows), 'repeat')} of the header.")
    dated = (c for _, cells in rows[:5] for c, cell in enumerate(cells) if looks_like_date(cell))
    date = next(dated, None) if word != "record" else None
    while rows and _is_footer(rows[-1][1], date):
        notes.append(f"Skipped {word} {rows.pop()[0]}, a total or a remark below the table.")
    alone = (row for row in rows if not any(row[1][1:]) and (date is not None or row[1][0] == "#"))
    remarks = {line for line, cells in alone if _is_footer(cells, date)}
    if remarks:
        notes.append(f"Skipped {counted(len(remarks), 'remark')} (first at {word} {min(remarks)}).")
    return [row for row in rows if row[0] not in remarks]


def _is_footer(cells: tuple[Cell, ...], date: int | None) -> bool:
    """Whether a row has no date, and is a total or has words where the dates stand."""
    filled = [as_text(cell) for cell in cells if cell != ""]
    if not filled or any(map(looks_like_date, filled)):
        return False
    remark = len(filled) == 1 and filled[0].startswith(("#", "*", "```"))
    if remark or _SUMMARY.fullmatch(filled[0]) or any(map(_LAST_LINE.fullmatch, filled[:2])):
        return True
    if date is None:
        return False
    text = filled[0] if len(filled) == 1 else "".join(map(as_text, cells[date : date + 1]))
    if len(filled) > 1 and re.search(r"\d:\d\d|\d{4}", text):  # A date in an unknown spelling.
        return False
    return not is_blank(text) and bool(_PROSE.fullmatch(text))

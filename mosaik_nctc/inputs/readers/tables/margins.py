"""What stands around a table: facts above it, and remarks within and below it."""

import re
from itertools import pairwise

from mosaik_nctc.inputs.readers.tables.cells import Cell, Row, as_text, counted, is_blank, key
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number

_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|summe|gesamt|i alt|totalt|average|mean):?", re.I)
_PROSE = re.compile(r"[^\W\d_]{3}.*|[-=_*#]{3}.*", re.DOTALL)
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


def data_rows(body: list[Row], header: tuple[Cell, ...], word: str, notes: list[str]) -> list[Row]:
    """The rows without repeats of the header, as in joined files, remarks or a footer."""
    rows = [row for row in body if row[1] != header]
    if len(rows) < len(body):
        notes.append(f"Skipped {counted(len(body) - len(rows), 'repeat')} of the header.")
    dated = (c for _, cells in rows[:5] for c, cell in enumerate(cells) if looks_like_date(cell))
    date = next(dated, None) if word != "record" else None
    while rows and _is_footer(rows[-1][1], date):
        notes.append(f"Skipped {word} {rows.pop()[0]}, a total or a remark below the table.")
    if date is None:
        return rows
    remarks = {line for line, cells in rows if not any(cells[1:]) and _is_footer(cells, date)}
    if remarks:
        notes.append(f"Skipped {counted(len(remarks), 'remark')} (first at {word} {min(remarks)}).")
    return [row for row in rows if row[0] not in remarks]


def _is_footer(cells: tuple[Cell, ...], date: int | None) -> bool:
    """Whether a row has no date, and is a total or has words where the dates stand."""
    filled = [as_text(cell) for cell in cells if cell != ""]
    if not filled or any(map(looks_like_date, filled)):
        return False
    if _SUMMARY.fullmatch(filled[0]) or (len(filled) == 1 and filled[0].startswith(("#", "```"))):
        return True
    if date is None:
        return False
    text = filled[0] if len(filled) == 1 else "".join(map(as_text, cells[date : date + 1]))
    if len(filled) > 1 and re.search(r"\d:\d\d|\d{4}", text):  # A date in an unknown spelling.
        return False
    return not is_blank(text) and bool(_PROSE.fullmatch(text))

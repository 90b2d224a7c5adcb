"""Which row names the columns, below any titles and notes."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from mosaik_nctc.inputs.readers.tables.cells import Cell, Row, as_text
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date, parse_clock_s, split_range
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number
from mosaik_nctc.inputs.readers.tables.size_limits import HEADER_SEARCH_ROWS, MAX_NAME_LENGTH

# Whether a reader knows a column of this name.
Vocabulary: TypeAlias = Callable[[str], bool]

_NUMBERED = re.compile(r"(?:h|he|hr|hour|hora|ora|q|period)?[ _]?(\d{1,3})(?:q([1-4]))?", re.I)
_SLOTS_A_DAY = (23, 24, 25, 46, 48, 50, 92, 96, 100, 144, 288)


class Header(NamedTuple):
    """A row that may be the header."""

    known: int
    names: int
    row: int


def find_header(rows: Sequence[Row], knows: Vocabulary) -> Header | None:
    """The first row without a date that has the most known names, and then the most names."""
    head = [cells for _, cells in rows[:HEADER_SEARCH_ROWS]]
    dated = [any(map(looks_like_date, cells)) for cells in head]
    found = []
    for index, cells in enumerate(head):
        if dated[index] or _heads_facts(head[index : index + 4], dated[index : index + 4]):
            continue
        names = [cell for cell in cells if cell != ""]
        known = sum(
            isinstance(name, str) and len(name) <= MAX_NAME_LENGTH and knows(name) for name in names
        )
        slots = day_slots(cells) if len(cells) >= _SLOTS_A_DAY[0] else {}
        known += len(slots) * (len(slots) > 12)
        if known or not (cells[0] != "" and all(map(looks_like_number, names))):
            found.append(Header(known, len(names), index))
    return max(found, key=lambda header: (header.known, header.names), default=None)


def _heads_facts(rows: Sequence[Sequence[Cell]], dated: list[bool]) -> bool:
    """Whether names stand over one row, as of a meter's number, and then comes another table."""
    if dated != [False, True, False, True] or any(map(looks_like_number, rows[2])):
        return False
    widths = [max((c for c, cell in enumerate(row) if cell != ""), default=0) for row in rows]
    return 0 < widths[2] == widths[3] != widths[0]


def day_slots(header: Sequence[Cell]) -> dict[int, str]:
    """The columns that stand for the intervals of a day, each with its time or its number."""
    texts = dict(enumerate(map(as_text, header)))
    clocks = {c: t for c, t in texts.items() if parse_clock_s(split_range(t)[0]) is not None}
    if len(clocks) > 1:
        last = max(clocks)
        return clocks | ({last: "24:00"} if parse_clock_s(clocks[last]) == 0 else {})
    numbers = {
        column: 4 * (int(match[1]) - 1) + int(match[2]) if match[2] else int(match[1])
        for column, text in texts.items()
        if (match := _NUMBERED.fullmatch(text))
    }
    counts = [list(range(first, first + len(numbers))) for first in (0, 1)]
    whole = len(numbers) in _SLOTS_A_DAY and list(numbers.values()) in counts
    return {column: str(number) for column, number in numbers.items()} if whole else {}

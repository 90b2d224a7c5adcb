"""Which row names the columns, below any titles and notes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from mosaik_nctc.inputs.readers.tables.cells import Row
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date
from mosaik_nctc.inputs.readers.tables.size_limits import HEADER_SEARCH_ROWS, MAX_NAME_LENGTH

# Whether a reader knows a column of this name.
Vocabulary: TypeAlias = Callable[[str], bool]


class Header(NamedTuple):
    """A row that may be the header."""

    known: int
    names: int
    row: int


def find_header(rows: Sequence[Row], knows: Vocabulary) -> Header | None:
    """The first row without a date that has the most known names, and then the most names."""
    found = []
    for index, (_, cells) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        if any(looks_like_date(cell) for cell in cells):
            continue
        names = [cell for cell in cells if cell != ""]
        known = sum(
            isinstance(name, str) and len(name) <= MAX_NAME_LENGTH and knows(name) for name in names
        )
        found.append(Header(known, len(names), index))
    return max(found, key=lambda header: (header.known, header.names), default=None)

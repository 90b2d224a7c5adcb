"""The OpenDSS script as it is written: its commands, its names, and what the user must be told."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.studies.onboarding.pandapower.network import Row

LONGEST_NAME = 60
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ß": "ss", "æ": "ae", "ø": "oe"})


class Script:
    def __init__(self) -> None:
        self.commands: list[str] = []
        self.files: dict[str, str] = {}
        """The text of those that the commands read, by path from the master."""
        self.assumptions, self.refusals = Notes(), Notes()
        self.origins: list[tuple[Row, str]] = []
        """Each converted row, and what it became."""
        self._taken: dict[str, set[str]] = defaultdict(set)

    def name(self, kind: str, wish: str) -> str:
        """A name that OpenDSS takes, and that nothing else of this class has."""
        name = stem = plain_name(wish) or kind.lower()
        number = len(self._taken[kind])
        while name in self._taken[kind]:
            name, number = f"{stem}_{number}", number + 1
        self._taken[kind].add(name)
        return name

    def new(self, kind: str, wish: str, origin: Row | None = None, **properties: Any) -> str:
        """Adds an element, and gives its name. `pct_` in a key stands for OpenDSS's `%`."""
        name = self.name(kind, wish)
        words = (f"{k.replace('pct_', '%')}={_written(v)}" for k, v in properties.items())
        self.commands.append(f"New {kind}.{name} {' '.join(words)}")
        if origin:
            self.origins.append((origin, f"{kind.lower()}.{name}"))
        return name

    def assume(self, statement: str, row: Row | str = "") -> None:
        self.assumptions.add(statement, str(row))

    def refuse(self, statement: str, row: Row) -> None:
        self.refusals.add(statement, str(row))


def name_of(row: Row) -> str:
    return plain_name(row.text("name")) or f"{row.table}_{row.index}"


def plain_name(text: str) -> str:
    """A full stop would name a conductor, and a space or a quote would end the name."""
    letters = unicodedata.normalize("NFKD", text.lower().translate(_SPELT_OUT))
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[^a-z0-9-]+", "_", bare.lower()).strip("_-")[:LONGEST_NAME]


def _written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{' '.join(map(_written, value))}]"
    return f"{value + 0.0:.10g}" if isinstance(value, float) else str(value)

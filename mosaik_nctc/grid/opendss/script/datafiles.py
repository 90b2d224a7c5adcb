"""Hand OpenDSS the data files of shapes, curves and coordinates in a form that it reads."""

import re
from pathlib import Path
from typing import Literal

from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.script.paths import Finder
from mosaik_nctc.grid.opendss.script.syntax import Parameter, joined, parameters
from mosaik_nctc.grid.opendss.script.text import decode, read_bytes

Content = Literal["numbers", "binary", "coordinates"]

_ARRAY_FROM_FILE = re.compile(r"\s*[A-Za-z]+\s*=")
_DECIMAL_COMMA = re.compile(r"-?\d+(?:,\d+)?(?:[eE][-+]?\d+)?")


class DataFiles:
    """Copies each file into the scratch folder, as plain text under a plain name.

    OpenDSS fails on a byte-order mark, on brackets in a path, and in some locales on any letter
    outside ASCII. It reads relative names from the scratch folder.
    """

    def __init__(self, finder: Finder, scratch: Path, notes: Notes) -> None:
        self._finder = finder
        self._scratch = scratch
        self._notes = notes
        self._copies: dict[tuple[Path, Content], str] = {}
        self._rows: dict[str, int] = {}
        self.latest: Path | None = None
        """The file that the current command reads, for the message if it fails."""

    def staged(self, word: Parameter, holds: Content) -> Parameter:
        """A parameter that names a file, pointed at the copy."""
        path = self.latest = self._finder.file(word.value)
        if (path, holds) not in self._copies:
            content = read_bytes(path)
            name = self._copies[path, holds] = f"data{len(self._copies)}"
            if holds != "binary":
                text = decode(content, path)
                content = text.encode()
                if holds == "numbers":
                    rows = [row.strip() for row in text.rstrip().split("\n")]
                    self._rows[name] = len(rows)
                    self._note_misreadings(rows, path)
            (self._scratch / name).write_bytes(content)
        name = self._copies[path, holds]
        return Parameter(word.name, name, name)

    def array(self, word: Parameter) -> Parameter:
        """The same for an array such as `(file=a.csv col=2)`. Other values stay as they are."""
        inner = list(parameters(word.value)) if _ARRAY_FROM_FILE.match(word.value) else []
        source = inner[0].name.lower() if inner else "none"
        binary = "sngfile".startswith(source) or "dblfile".startswith(source)
        if source != "file" and not binary:
            return word
        copy = self.staged(inner[0], "binary" if binary else "numbers")
        return Parameter.of(joined([copy, *inner[1:]]), word.name)

    def length(self, word: Parameter) -> int | None:
        """How many values an array or a staged text file holds. None for a binary file."""
        if not _ARRAY_FROM_FILE.match(word.value):
            return self._rows.get(word.value, len(word.value.replace(",", " ").split()))
        inner = list(parameters(word.value))
        if not inner or inner[0].value not in self._rows:
            return None
        header = any(o.name[:1] in ("h", "H") and o.value[0] in "yYtT" for o in inner[1:])
        return self._rows[inner[0].value] - header

    def _note_misreadings(self, rows: list[str], path: Path) -> None:
        if "" in rows:
            self._notes.add("OpenDSS reads a blank line as zero, and there are some in", path.name)
        if _may_have_decimal_commas([row for row in rows if row]):
            self._notes.add(
                "OpenDSS ends a column at a comma, but these files may have decimal commas",
                path.name,
            )


def _may_have_decimal_commas(rows: list[str]) -> bool:
    if not any("," in row for row in rows):
        return False
    # A spreadsheet puts such a number in quotes, or tabs between the columns.
    if not all(_DECIMAL_COMMA.fullmatch(c.strip('" ')) for row in rows for c in row.split("\t")):
        return False
    first = [row.partition(",")[0] for row in rows]
    if not all(map(str.isdecimal, first)):
        return True
    hours = list(map(int, first))  # A first column that rises from row to row counts the hours.
    return hours != sorted(set(hours))

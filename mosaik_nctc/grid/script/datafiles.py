"""Hand OpenDSS the data files of shapes, curves and coordinates in a form that it reads."""

import re
from pathlib import Path
from typing import Literal

from mosaik_nctc.grid.script.notes import Notes
from mosaik_nctc.grid.script.paths import Finder
from mosaik_nctc.grid.script.syntax import Parameter, joined, parameters
from mosaik_nctc.grid.script.text import decode, read_bytes

Content = Literal["numbers", "binary", "coordinates"]

_ARRAY_FROM_FILE = re.compile(r"\s*[A-Za-z]+\s*=")
_DECIMAL_COMMAS = re.compile(r"(?:-?\d+(?:,\d+)?[ \t]*\n)+")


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
        self.latest: Path | None = None
        """The file that the current command reads, for the message if it fails."""

    def staged(self, word: Parameter, holds: Content) -> Parameter:
        """A parameter that names a file, pointed at the copy."""
        path = self.latest = self._finder.file(word.value)
        if (path, holds) not in self._copies:
            content = read_bytes(path)
            if holds != "binary":
                text = decode(content, path)
                content = text.encode()
                if holds == "numbers":
                    self._note_misreadings(text, path)
            name = self._copies[path, holds] = f"data{len(self._copies)}"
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

    def _note_misreadings(self, text: str, path: Path) -> None:
        rows = text.rstrip()
        if "\n\n" in rows or rows.startswith("\n"):
            self._notes.add("OpenDSS reads a blank line as zero, and there are some in", path.name)
        if "," in rows and _DECIMAL_COMMAS.fullmatch(rows + "\n") and not _counts_up(rows):
            self._notes.add(
                "OpenDSS ends a column at a comma, but these files may have decimal commas",
                path.name,
            )


def _counts_up(rows: str) -> bool:
    """Whether the first column rises from row to row, as hours do."""
    first = [int(row.partition(",")[0]) for row in rows.split("\n")]
    return first == sorted(set(first))

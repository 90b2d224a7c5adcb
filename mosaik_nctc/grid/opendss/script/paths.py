"""Find the files that a script names, as Windows would have on the author's machine."""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mosaik_nctc._errors import did_you_mean
from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.inputs.file_evidence import FileEvidence, content_digest

_ABSOLUTE = re.compile(r"[A-Za-z]:|[\\/]")


class MissingFileError(ScriptError):
    """No file fits a name in the script."""


class Finder:
    """Resolves names against the script's current folder, and remembers the files it found."""

    def __init__(self, master: Path, notes: Notes) -> None:
        self.folder = master.parent
        self.found = {master: None}
        self.evidence = FileEvidence()
        self.evidence.ask(content_digest, master)
        self._home = master.parent
        self._notes = notes
        self._listings: dict[Path, dict[str, list[str]]] = {}
        self._stands_for: dict[Path, str] = {}

    def file(self, written: str, default_suffix: str = "") -> Path:
        """The file that the script means. The suffix is tried if the name alone fits none."""
        path = self._locate(written, os.path.isfile)
        if path is None and default_suffix:
            path = self._locate(written + default_suffix, os.path.isfile)
        if path is None:
            raise MissingFileError(self._missing(written))
        if path not in self.found:
            self.evidence.ask(content_digest, path)
        self.found[path] = None
        return path

    def enter(self, written: str) -> None:
        """Follow `cd` or `Set DataPath`. Many name a folder for results, which need not exist."""
        folder = self._locate(written, os.path.isdir)
        if folder is None:
            self._notes.add(
                "Files were looked for in the script's own folder, as these do not exist", written
            )
        else:
            self.folder = folder

    def _locate(self, written: str, fits: Callable[[Path], bool]) -> Path | None:
        name = written.strip().replace("\\", "/")
        if not _ABSOLUTE.match(name):
            return self._descend(self.folder, _parts(name), fits)
        here = Path(name)
        # A network path is not opened: it would wait for a server of the author's.
        if here.is_absolute() and (
            not name.startswith("//") or here.drive == self._home.drive != ""
        ):
            path = self._descend(Path(here.anchor), here.parts[1:], fits)
            if path is not None:
                return path
        for start, parts in self._moved(_parts(name), fits is os.path.isdir):
            path = self._descend(start, parts, fits)
            if path is not None:
                self._record_move(written, path)
                return path
        return None

    def _moved(self, parts: list[str], is_folder: bool) -> Iterator[tuple[Path, list[str]]]:
        """Where an absolute path of another machine may lie here, the longest match first."""
        for first in range(len(parts)):
            tail = parts[first:]
            yield self.folder, tail
            yield self._home, tail
            # Outside the feeder's folder a bare file name is too little to go by.
            if len(tail) > 1 or is_folder:
                for ancestor in self._home.parents[:2]:
                    yield ancestor, tail

    def _record_move(self, written: str, path: Path) -> None:
        earlier = self._stands_for.setdefault(path, written)
        if _parts(_folded(earlier)) != _parts(_folded(written)):
            raise ScriptError(
                f"{earlier} and {written} do not exist here, and {path} cannot stand for both. "
                "Copy each into a folder of its own name beside the master, or correct the paths."
            )
        self._notes.add(
            "Absolute paths that do not exist here were found near the master",
            f"{written} as {os.path.relpath(path, self._home)}",
        )

    def _descend(
        self, start: Path, parts: Sequence[str], fits: Callable[[Path], bool]
    ) -> Path | None:
        path = start
        respelt = False
        for part in parts:
            if part == "..":
                path = path.parent
                continue
            name = self._spelling(path, part)
            if name is None:
                return None
            respelt |= name != part
            path /= name
        if not self.evidence.ask(fits, path):
            return None
        if respelt:
            self._notes.add("File names were matched in another letter case", path.name)
        return path

    def _spelling(self, folder: Path, name: str) -> str | None:
        if self.evidence.ask(os.path.lexists, folder / name):
            return name
        matches = self._listing(folder).get(_folded(name), [])
        if len(matches) > 1:
            raise ScriptError(
                f"{name} could be {' or '.join(sorted(matches))} in {folder}. "
                "Write the name in its exact letter case, or remove one of the files."
            )
        return matches[0] if matches else None

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            for name in self.evidence.ask(_names_in, folder):
                listing.setdefault(_folded(name), []).append(name)
        return self._listings[folder]

    def _missing(self, written: str) -> str:
        *folders, name = _parts(written) or [written]
        folder = self._descend(self.folder, folders, os.path.isdir) or self.folder
        return (
            f"There is no file {written} (looked from {self.folder}, in any letter case)."
            f"{did_you_mean(name, self._listing(folder))} "
            "Copy it there or correct the name; a name with spaces needs quotes."
        )


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in folder.iterdir())
    except OSError:
        return []  # A folder that cannot be listed offers no other spellings.


def _parts(name: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", name) if part not in ("", ".")]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()

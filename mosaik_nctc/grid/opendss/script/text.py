"""Read the text files of a feeder, whichever editor saved them."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.inputs.file_evidence import MAX_FILE_BYTES
from mosaik_nctc.inputs.text import plain_text

_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
_MOST_STRAY_CHARACTERS = 10
ASSUMPTION = "! Assumption: "
"""A comment that begins so is repeated among a run's assumptions."""


def read_bytes(path: Path) -> bytes:
    """The content of a file, unless it is unreadable or too large to be part of a feeder."""
    try:
        size_bytes = path.stat().st_size
        if size_bytes > MAX_FILE_BYTES:
            raise ScriptError(
                f"{path.name} has {size_bytes / 2**20:.0f} MB, and the limit for one file is "
                f"{MAX_FILE_BYTES // 2**20} MB. Check that it is the right file, or split it."
            )
        return path.read_bytes()
    except OSError as error:
        raise ScriptError(
            f"{path} cannot be read: {error.strerror}. Check its permissions."
        ) from None


def is_json(path: Path) -> bool:
    """No OpenDSS command begins with a brace."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return plain_text(file.read(1000)).lstrip().startswith(("{", '"{'))
    return False


def decode(content: bytes, path: Path) -> str:
    """The text of a file, unless it holds none."""
    text = plain_text(content)
    if len(_CONTROL_CHARACTER.findall(text, 0, 1000)) > _MOST_STRAY_CHARACTERS:
        raise ScriptError(f"{path.name} is not a text file. Name a file that OpenDSS can read.")
    # EPRI's own circuits have a stray null character here and there.
    return text.replace("\0", " ")


def commands(path: Path, notes: Notes) -> Iterator[tuple[int, str]]:
    """The numbered lines of a script, without blank lines and comments.

    As in OpenDSS, a block comment begins a line, and takes the whole of its last line.
    """
    comment_from = 0
    for number, written in enumerate(decode(read_bytes(path), path).split("\n"), start=1):
        line = written.strip()
        if comment_from or line.startswith("/*"):
            comment_from = 0 if "*/" in line else comment_from or number
            if not comment_from and re.search(r"\*/\s*[A-Za-z~]", line):
                notes.add("OpenDSS ignores what follows */ on a line", f"{path.name}:{number}")
        elif line.startswith(ASSUMPTION):
            notes.add(line.removeprefix(ASSUMPTION).removesuffix("."))
        elif line and not line.startswith(("!", "//")):
            yield number, line
    if comment_from:
        notes.add(
            "A block comment is never closed, and hides the rest of its file",
            f"{path.name}:{comment_from}",
        )

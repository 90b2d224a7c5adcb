"""What a result was read from, so that it is used again only while the files say the same."""

from collections.abc import Callable
from contextlib import suppress
from hashlib import file_digest
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
MAX_FILE_BYTES = 256 * 2**20


def content_digest(path: Path) -> str | None:
    """None if no reader would take the file. Sizes and times of change would miss a quick edit."""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                return file_digest(file, "sha256").hexdigest()
    return None


class FileEvidence:
    """The questions that were put to the file system, with their first answers."""

    def __init__(self) -> None:
        self._answers: dict[tuple[Callable[[Path], object], Path], object] = {}

    def ask(self, question: Callable[[Path], T], path: Path) -> T:
        answer = question(path)
        self._answers.setdefault((question, path), answer)
        return answer

    def still_holds(self) -> bool:
        return all(question(path) == was for (question, path), was in self._answers.items())

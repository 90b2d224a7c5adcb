"""What a result was read from, so that it is used again only while the files say the same."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from hashlib import file_digest
from pathlib import Path
from typing import Any, TypeVar, cast

T = TypeVar("T")
MAX_FILE_BYTES = 256 * 2**20
MOST_KEPT = 12
_kept: dict[tuple[object, ...], object] = {}


def content_digest(path: Path) -> str | None:
    """None if no reader would take the file. Sizes and times of change would miss a quick edit."""
    with suppress(OSError):
        if path.is_file() and path.stat().st_size <= MAX_FILE_BYTES:
            with path.open("rb") as file:
                return file_digest(file, "sha256").hexdigest()
    return None


def read_once(read: Callable[..., T], path: Path, **options: Any) -> T:
    """Again only if the file's content has changed. Each caller gets arrays of its own."""
    digest = content_digest(path)
    key = read, path, digest, repr(options)
    if (content := _kept.get(key)) is None:
        content = read(path, **options)
        if len(_kept) >= MOST_KEPT:
            _kept.clear()
        if digest and digest == content_digest(path):
            _kept[key] = content
    return cast(T, deepcopy(content))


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

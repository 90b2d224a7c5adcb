"""Keeps a second writer out of a folder.

The lock is the operating system's, so it ends with its process. A file that a killed run left
behind blocks nobody.
"""

import gc
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from weakref import WeakValueDictionary, finalize

from filelock import BaseFileLock, FileLock, Timeout

from mosaik_nctc._errors import InputError

LOCK = ".lock"
_held: "WeakValueDictionary[Path, FolderLock]" = WeakValueDictionary()


class FolderLock:
    """Held until its `with` block ends, or else until nobody refers to it.

    It makes the folder, and removes it again if nothing was written.
    """

    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. Name a folder for the results.")
        self.folder = path = folder.resolve()
        if path in _held:
            gc.collect()  # a mosaik world that was dropped unfinished may still refer to it
        made = list(takewhile(lambda one: not one.exists(), (path, *path.parents)))
        lock = FileLock(path / LOCK, blocking=False, thread_local=False)
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{folder} is in use: another run is writing to it. Wait until that ends, stop "
                "it, or choose another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder} cannot be written: {error.strerror}. Choose another folder."
            ) from None
        self.release = finalize(self, _release, lock, made)
        _held[path] = self

    def __enter__(self) -> "FolderLock":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def _release(lock: BaseFileLock, made: list[Path]) -> None:
    # Removed while it is held: filelock does not accept a lock on a file that has lost its name.
    with suppress(OSError):
        Path(lock.lock_file).unlink()
    lock.release()
    with suppress(OSError):
        for folder in made:
            folder.rmdir()


def held_lock(folder: Path) -> FolderLock | None:
    """This process's lock on the folder, for a writer that outlives the caller who took it."""
    return _held.get(folder.resolve())


def contents(folder: Path) -> list[Path]:
    """What the folder holds besides its lock."""
    return [path for path in folder.iterdir() if path.name != LOCK]

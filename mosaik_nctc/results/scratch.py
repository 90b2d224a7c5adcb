"""Temporary folders, for the results of a study that was given no `out`."""

import os
import shutil
import subprocess
import sys
import weakref
from collections.abc import Mapping
from functools import cache
from multiprocessing import parent_process
from pathlib import Path
from tempfile import gettempdir, mkdtemp
from typing import TypeVar

from mosaik_nctc.results.lock import LOCK

T = TypeVar("T")
PREFIX = "mosaik-nctc-"
REMOVE_AT_END_OF_INPUT = """
import os, shutil, sys
for line in sys.stdin.read().split():
    shutil.rmtree(os.fsdecode(bytes.fromhex(line)), ignore_errors=True)
"""


class ScratchFolder:
    """A temporary folder that lasts as long as this object, or any that it is `kept_by`."""

    def __init__(self) -> None:
        self.path = Path(mkdtemp(prefix=PREFIX)).resolve()
        self.remove = weakref.finalize(self, _remove, self.path, os.getpid())
        if parent_process():  # a pool's worker runs no exit handler, and may be terminated
            print(bytes(self.path).hex(), file=_remover(os.getpid()).stdin, flush=True)

    def kept_by(self, user: T) -> T:
        weakref.finalize(user, lambda _: None, self)
        return user


def _remove(path: Path, owner_pid: int) -> None:
    if os.getpid() == owner_pid:  # a forked process inherits the object, but not the folder
        shutil.rmtree(path, ignore_errors=True)


@cache
def _remover(owner_pid: int) -> "subprocess.Popen[str]":
    """A process that outlives its owner just long enough to remove the owner's folders."""
    command = [sys.executable, "-I", "-S", "-c", REMOVE_AT_END_OF_INPUT]
    return subprocess.Popen(command, stdin=subprocess.PIPE, text=True, start_new_session=True)


def is_scratch(folder: Path) -> bool:
    """Whether it is a `ScratchFolder`, or lies in one."""
    root = Path(gettempdir()).resolve()
    return any(p.parent == root and p.name.startswith(PREFIX) for p in (folder, *folder.parents))


def read_files(folder: Path) -> dict[str, bytes]:
    """All that a folder holds, by the paths in it."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != LOCK)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)

"""Checks the arguments of the studies' Python functions, and names them in messages."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from os import PathLike
from pathlib import Path

from mosaik_nctc._errors import InputError

# What a message that was written for the command line says in Python.
ARGUMENTS = {
    "--force": "force=True",
    "--checks": "`checks`",
    "--device": "`device`",
    "--max-count": "`max_count`",
    "--max-evs": "`max_evs`",
    "--max-violation-pct": "max_violation_pct",
    "--max-unmet-pct": "max_unmet_pct",
    "--max-cold-kh": "max_cold_kh",
    "--max-curtailed-pct": "max_curtailed_pct",
    "--strategies all": 'strategies="all"',
    "--strategies": "`strategies`",
    "--seeds 5": "seeds=5",
    "--workers 1": "workers=1",
    "--scheduler": "`scheduler`",
    "--seeds": "`seeds`",
    "--vary": "`vary`",
    "--workers": "`workers`",
}


def without_flags(text: str) -> str:
    flags = "|".join(sorted(ARGUMENTS, key=len, reverse=True))
    return re.sub(rf"(?<!\S)({flags})(?![\w-])", lambda flag: ARGUMENTS[flag[0]], text)


@contextmanager
def naming_arguments() -> Iterator[None]:
    """An `InputError` from this block names arguments where the command line's names flags."""
    try:
        yield
    except InputError as error:
        error.args = (without_flags(str(error)),)
        raise


def whole_number(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}={value!r}: give a whole number, {least} or more.")
    return int(value)


def out_folder(out: object) -> Path | None:
    if not (out is None or isinstance(out, str | PathLike)):
        raise InputError(f"out={out!r}: give the path of a folder, or None.")
    return None if out is None else Path(out)

"""Checks the arguments of the studies' Python functions, and names them in messages."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from os import PathLike
from pathlib import Path

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.scenario.strategies import STRATEGIES

# What a message that was written for the command line says in Python.
ARGUMENTS = {
    "--force": "force=True",
    "--checks": "`checks`",
    "--max-evs": "`max_evs`",
    "--max-unmet-pct": "max_unmet_pct",
    "--scheduler": "`scheduler`",
    "--seeds": "`seeds`",
    "--vary": "`vary`",
    "--workers": "`workers`",
}


def without_flags(text: str) -> str:
    return re.sub(r"(?<!\S)--[a-z-]+", lambda flag: ARGUMENTS.get(flag[0], flag[0]), text)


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


def chosen_strategies(names: object, place: str) -> list[str]:
    """Each once, from a list or from a text such as "a,b,c". None chooses all."""
    if names is None:
        return list(STRATEGIES)
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, Mapping) else []
    if not listed:
        raise InputError(f"{place}: list one or more of {', '.join(STRATEGIES)}.")
    for name in listed:
        if not isinstance(name, str) or name not in STRATEGIES:
            raise InputError(
                f"{place}: there is no strategy {name!r}.{did_you_mean(str(name), STRATEGIES)} "
                f"Choose from {', '.join(STRATEGIES)}."
            )
    return list(dict.fromkeys(map(str, listed)))

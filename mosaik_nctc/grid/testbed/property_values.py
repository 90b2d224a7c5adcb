"""A property's value, between Python and OpenDSS's text.

OpenDSS reads a wrong word as 0 or as false, and an array may name a file. So only numbers, truth
values and plain names are ever written, each where the property's type has room for it.
"""

import json
import re
from contextlib import suppress
from functools import cache
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import opendssdirect

from mosaik_nctc._errors import InputError

Value = float | bool | str | list[float] | list[list[float]]

NUMBERS = ("Double", "Integer", "MappedIntEnum")
TRUTHS = ("Boolean", "Enabled")
WORDS = ("MappedStringEnum", "DSSObjectReference")
ARRAYS = (
    "Complex", "ComplexParts", "ComplexPartSymMatrix", "DoubleArray", "DoubleArrayOnStructArray",
    "DoubleDArray", "DoubleFArray", "DoubleVArray",
)  # fmt: skip
# The matrices of reactors, capacitors and faults are left out: one alone crashes OpenDSS.
WRITABLE = (*NUMBERS, *TRUTHS, *WORDS, *ARRAYS)
ZIP_COEFFICIENTS = 7
# OpenDSS takes any number for these, and may still converge.
_POSITIVE = (
    "length kv kvs kva kvas taps kwrated kwhrated pmpp %effcharge %effdischarge ptratio band"
)
_RANGES = {
    **dict.fromkeys(["%stored", "%reserve"], (0, 100)),
    **dict.fromkeys(["irradiance", "normamps", "normhkva", "kwhstored"], (0, np.inf)),
    "pf": (-1, 1),
}
_WORD = re.compile(r"\w[\w.\-]*")


@cache
def types() -> dict[str, dict[str, str]]:
    """By class of circuit element, then by property."""
    prime: Any = opendssdirect.dss
    ffi = prime.dss_ffi
    schema = json.loads(ffi.string(prime.dss_lib.DSS_ExtractSchema(ffi.NULL, False)))
    return {
        kind["name"].lower(): {own["name"].lower(): own["type"] for own in kind["properties"]}
        for kind in schema["classes"]
        if "CktElement" in kind["parents"]
    }


def parsed(text: str, kind: str) -> Value:
    """A matrix is the rows of its lower triangle."""
    if kind in TRUTHS:
        return text.lower().startswith(("y", "t"))
    with suppress(ValueError):
        if kind in NUMBERS:
            return float(text)
        if kind in ARRAYS:
            rows = text.strip("[]()| ").replace(",", " ").split("|")
            numbers = [[float(word) for word in row.split()] for row in rows]
            return numbers if len(numbers) > 1 else numbers[0]
    return text.lower()


def written(value: object, kind: str, now: Value) -> str:
    """The text for this value, where the property is `now` another."""
    if kind in ARRAYS:
        return _array(value, now or [0.0] * ZIP_COEFFICIENTS * (kind == "DoubleFArray"))
    if kind in WORDS and isinstance(value, str) and _WORD.fullmatch(value):
        return value
    if not _is_number(value) or kind == "DSSObjectReference":
        raise InputError(f"Give {_expected(kind)}. It is now {now!r}")
    number = float(value)  # type: ignore[arg-type]
    if kind == "Double":
        return repr(number)
    if not number.is_integer() or abs(number) >= 2**31 or (kind in TRUTHS and number not in (0, 1)):
        raise InputError(f"Give {_expected(kind)}. It is now {now!r}")
    return ("no", "yes")[int(number)] if kind in TRUTHS else str(int(number))


def require_possible(key: str, value: Value) -> None:
    if key in _POSITIVE.split() and np.min(value) <= 0:
        raise InputError("Give more than 0")
    if key in _RANGES and not _RANGES[key][0] <= np.min(value) <= _RANGES[key][1]:
        raise InputError("Give from {:g} to {:g}".format(*_RANGES[key]))


def _expected(kind: str) -> str:
    if kind in WORDS:
        return "one word of letters, digits, '_', '-' and '.'"
    return (
        "true or false"
        if kind in TRUTHS
        else f"a {'finite' if kind == 'Double' else 'whole'} number"
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real | np.bool_) and isfinite(value)


def _rows(value: object) -> list[list[Any]]:
    if not isinstance(value, list | tuple):
        return [[value]]
    nested = bool(value) and all(isinstance(row, list | tuple) for row in value)
    return [list(row) for row in value] if nested else [list(value)]


def _array(value: object, now: Value) -> str:
    rows, sizes = _rows(value), [len(row) for row in _rows(now)]
    if not any(sizes) or isinstance(now, str):
        raise InputError("The feeder gives it no values to replace. State it there first")
    if [len(row) for row in rows] != sizes or not all(_is_number(x) for row in rows for x in row):
        raise InputError(f"Give finite numbers in the shape that it has now, {now}")
    return f"[{' | '.join(' '.join(repr(float(x)) for x in row) for row in rows)}]"

"""Changes to a scenario by dotted keys, as `--set` makes them."""

import os
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc.scenario.paths import TABLE_KEYS
from mosaik_nctc.scenario.size_limits import MAX_NESTING

# Setting one of these keys removes those that it takes the place of.
REPLACES = {
    "days": ("hours",),
    "hours": ("days",),
    "count": ("at",),
    "at": ("count",),
    "sessions": ("count",),
    "file": ("count", "at"),
}
# Their keys are elements' names, which hold dots themselves.
NAME_TABLES = ("ratings_a",)


def parse_value(text: str) -> Any:
    """A TOML value, or else text. Nothing at all removes the key."""
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.strip() else None
    except (ValueError, RecursionError):
        return text.strip()


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(
                f"--set {assignment}: write key=value, as in --set grid.v_min_pu=0.94."
            )
        overrides.pop(key.strip(), None)  # They apply in order, so a repeat moves to the end.
        overrides[key.strip()] = parse_value(text)
    return overrides


def plain_copy(value: Any, path: tuple[str, ...] = ()) -> Any:
    """A copy in TOML's types, so that no override changes the caller's own tables.

    A key whose value is None is left out, except among a policy's options.
    """
    if len(path) > MAX_NESTING:
        return value  # `require_short_lists` refuses it
    if isinstance(value, pd.Series | pd.DataFrame) and not _takes_table(path):
        raise InputError(
            f"{'.'.join(filter(None, map(str, path)))}: takes no {type(value).__name__}. One may "
            f"stand for {', '.join(TABLE_KEYS)}."
        )
    if isinstance(value, Settings):
        value = value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        kept = [(k, v) for k, v in value.items() if v is not None or "options" in path]
        return {k if "options" in path else str(k): plain_copy(v, (*path, k)) for k, v in kept}
    if isinstance(value, list | tuple):
        return [plain_copy(entry, (*path, "")) for entry in value]
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _takes_table(path: tuple[str, ...]) -> bool:
    if path[:1] == ("aggregator",):
        path = (path[0], *path[2:])  # without the aggregator's name
    return ".".join(map(str, path)) in TABLE_KEYS


def value_at(document: dict[str, Any], key: str) -> Any:
    """The value of a dotted key outside the aggregators, or None."""
    value: Any = document
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return value


def apply(document: dict[str, Any], key: str, value: Any) -> None:
    """Aggregators go by name, or by `*` for all. None removes the key, so its default applies."""
    parts = key.split(".")
    for name in NAME_TABLES:
        if name in parts[:-1]:
            at = parts.index(name) + 1
            parts = [*parts[:at], ".".join(parts[at:]).strip("\"'")]
    *path, last = parts
    tables = [document]
    if len(parts) > 1 and parts[0] == "aggregator":
        tables, path = _aggregators(document, key, parts), path[2:]
    for table in tables:
        for part in path:
            table = table.get(part, {}) if value is None else table.setdefault(part, {})
            if not isinstance(table, dict):
                raise InputError(f"{key}: {part} is a value, not a table of keys.")
        table.pop(last, None)
        if value is not None:
            for rival in REPLACES.get(last, ()):
                table.pop(rival, None)
            table[last] = plain_copy(value, tuple(parts))


def _aggregators(document: dict[str, Any], key: str, parts: list[str]) -> list[dict[str, Any]]:
    listed = document.get("aggregator")
    every = (
        [table for table in listed if isinstance(table, dict)] if isinstance(listed, list) else []
    )
    chosen = [table for table in every if parts[1] in ("*", table.get("name"))]
    if not chosen or len(parts) < 3:
        names = [str(table.get("name")) for table in every]
        raise InputError(
            f"{key}: name an aggregator ({', '.join(names)}, or * for all) and one of its keys, as "
            f"in aggregator.{(names or ['north'])[0]}.evs.count."
            + ("" if chosen else did_you_mean(parts[1], names))
        )
    return chosen

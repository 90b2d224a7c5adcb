"""The keys that name a file, and how their paths are resolved."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import did_you_mean
from mosaik_nctc.grid.settings import BUILT_IN_BASE_LOADS
from mosaik_nctc.inputs.prices import SYNTHETIC

# The keys that name a file with a table, and the words that they take instead of one.
TABLE_KEYS = {
    "grid.base_load": BUILT_IN_BASE_LOADS,
    "prices.day_ahead": (SYNTHETIC,),
    "prices.regulating": (SYNTHETIC,),
    "prices.tariff": (),
    "weather.file": (),
    "aggregator.evs.sessions": (),
    "aggregator.evs.file": (),
}
FILE_KEYS = {
    "grid.feeder": (),
    "dso.feeder": (),
    **TABLE_KEYS,
    "aggregator.policy.file": (),
    "aggregator.simulator.file": (),
    "rules.*.file": (),
}
# Where a results folder keeps what its scenario was given as objects.
DATA_FOLDER = "scenario-data"

Entry = tuple[str, dict[str, Any], str]
"""A key as messages show it, its table, and its name there."""


def tables_with(document: dict[str, Any], key: str) -> list[Entry]:
    """Wherever this key of the schema is set: in each aggregator, and in each own strategy.

    `*` stands for any name.
    """
    parts = key.replace("aggregator.", "aggregator.*.").split(".")
    return [*_found(document, parts, ""), *_found(document, ["strategies", "*", *parts], "")]


def _found(table: dict[str, Any], parts: list[str], at: str) -> Iterator[Entry]:
    """A strategy's keys may hold dots themselves, as those of overrides do."""
    for name, value in table.items():
        own = str(name).split(".")
        if len(own) > len(parts) or any(
            p not in ("*", o) for o, p in zip(own, parts, strict=False)
        ):
            continue
        if not (rest := parts[len(own) :]):
            yield f"{at}{name}", table, name
        elif isinstance(value, dict):
            yield from _found(value, rest, f"{at}{name}.")
        elif isinstance(value, list) and name == "aggregator":
            for entry in filter(lambda entry: isinstance(entry, dict), value):
                yield from _found(entry, rest[1:], f"{at}{name}.{entry.get('name')}.")


def _unset(key: str) -> tuple[str, ...]:
    """In a strategy, the empty text removes a key."""
    return ("",) if key.startswith("strategies.") else ()


def file_entries(document: dict[str, Any]) -> Iterator[Entry]:
    """Each key that names a file."""
    for key, words in FILE_KEYS.items():
        for shown, table, name in tables_with(document, key):
            if isinstance(table[name], str) and table[name] not in (*words, *_unset(shown)):
                yield shown, table, name


def is_object_file(path: Path) -> bool:
    """Whether it was written from an object. Its name is then a key and a checksum."""
    match = re.fullmatch(r"([a-z_.]+)-[0-9a-f]{16}\.(?:parquet|pickle)", path.name)
    return match is not None and any(f".{match[1]}." in f".{key}." for key in FILE_KEYS)


def make_absolute(document: dict[str, Any], roots: list[Path]) -> list[str]:
    """A relative path is taken from the first root that has it. Gives a note where several do."""
    notes = []
    for key, table, name in file_entries(document):
        text = table[name]
        spellings = [os.path.expanduser(t) for t in (text, text.replace("\\", "/"))]  # noqa: PTH111
        paths = [root / spelling for root in roots for spelling in spellings]
        found = list(dict.fromkeys(path.resolve() for path in filter(os.path.isfile, paths)))
        table[name] = str(found[0]) if found else os.path.normpath(paths[0])
        if len(found) > 1:
            notes.append(f"{key}: {text} was read as {found[0]}, and not as {found[1]}.")
    return notes


def missing_files(document: dict[str, Any]) -> Iterator[str]:
    """A sentence for each absolute path that names no file."""
    for key, table, name in file_entries(document):
        if os.path.isfile(table[name]):  # noqa: PTH113
            continue
        missing, known = Path(table[name]), list(FILE_KEYS.get(key, ()))
        with suppress(OSError, ValueError):
            known += [other.name for other in missing.parent.iterdir()]
        yield (
            f"{key}: there is no file {missing}.{did_you_mean(missing.name, known)} "
            "A path is relative to the scenario file, or in a dict to the working folder."
        )

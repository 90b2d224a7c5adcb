"""The keys that name a file, and how their paths are resolved."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import did_you_mean
from mosaik_nctc.grid.settings import BUILT_IN_BASE_LOADS
from mosaik_nctc.inputs.prices import SYNTHETIC

# The keys that name a file, and the words that they take instead of one.
FILE_KEYS = {
    "grid.feeder": (),
    "grid.base_load": BUILT_IN_BASE_LOADS,
    "prices.day_ahead": (SYNTHETIC,),
    "prices.regulating": (SYNTHETIC,),
    "prices.tariff": (),
    "weather.file": (),
    "aggregator.evs.sessions": (),
    "aggregator.evs.file": (),
    "aggregator.policy.file": (),
    "aggregator.simulator.file": (),
}


def file_entries(document: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each key that names a file: as messages show it, its table, and its name there."""
    for key, words in FILE_KEYS.items():
        *path, last = key.split(".")
        tables: list[tuple[str, Any]] = [("", document)]
        for part in path:
            inner = [(f"{at}{part}.", t.get(part)) for at, t in tables if isinstance(t, dict)]
            tables = [(at, t) for at, t in inner if isinstance(t, dict)]
            for at, listed in inner:
                if isinstance(listed, list):
                    tables += [(f"{at}{t.get('name')}.", t) for t in listed if isinstance(t, dict)]
        for at, table in tables:
            if isinstance(table.get(last), str) and table[last] not in words:
                yield at + last, table, last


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

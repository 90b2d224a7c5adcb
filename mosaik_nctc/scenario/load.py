"""Reads a scenario file."""

import os
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.settings import BUILT_IN_BASE_LOADS
from mosaik_nctc.inputs.prices import SYNTHETIC
from mosaik_nctc.inputs.text import plain_text
from mosaik_nctc.scenario import bundled, errors
from mosaik_nctc.scenario.overrides import apply
from mosaik_nctc.scenario.schema import Scenario, as_document, source_of
from mosaik_nctc.scenario.size_limits import require_short_lists

MAX_BYTES = 16_000_000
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

ScenarioLike = Scenario | str | PathLike[str]


def load_scenario(path: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a TOML file, a bundled study by its name, or a scenario loaded before.

    `overrides` maps dotted keys to values, as in `{"aggregator.north.evs.count": 40}`. None
    removes a key. Raises `InputError`, which lists every fault found.
    """
    if isinstance(path, Scenario):
        name, folder, document = source_of(path), Path.cwd(), as_document(path)
    else:
        file = find_scenario(Path(path))
        name, folder, document = file.name, file.resolve().parent, parse_toml(file)
    try:
        for key, value in (overrides or {}).items():
            apply(document, key, value)
        require_short_lists(document)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    given = {str(value) for value in (overrides or {}).values()}
    found = list(resolve_files(document, folder, given))
    try:
        scenario = Scenario.model_validate(document)
    except ValidationError as error:
        found = errors.sentences(error, document) + found
    if found:
        raise InputError("\n".join(f"{name}: {fault}" for fault in found))
    scenario._source = name
    return scenario


def find_scenario(path: Path) -> Path:
    if path.is_file():
        return path
    if str(path) in bundled.studies():
        return bundled.studies()[str(path)]
    if path.is_dir():
        inside = sorted(path.glob("*.toml")) or sorted(path.glob("*/scenario.toml"))
        example = f", such as {inside[0]}" if inside else ""
        raise InputError(f"{path} is a folder. Name a scenario file{example}.")
    nearby = [str(other) for other in path.parent.glob("*.toml")]
    raise InputError(
        f"{path}: there is no such file or bundled study."
        f"{did_you_mean(str(path), [*nearby, *bundled.studies()])} "
        "`mosaik-nctc examples` lists the studies."
    )


def parse_toml(file: Path) -> dict[str, Any]:
    try:
        if file.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{file} is larger than {MAX_BYTES // 10**6} MB, so it is no scenario."
            )
        raw = file.read_bytes()
    except OSError as error:
        raise InputError(f"{file} cannot be read: {error.strerror}.") from None
    text = plain_text(raw)
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if file.suffix.lower() == ".dss":
            hint = "It looks like a feeder: name it in a scenario, as grid.feeder."
        elif "\\" in text and ("scape" in str(error) or "hex" in str(error)):
            hint = "Write a Windows path with / or in single quotes."
        else:
            hint = 'Text needs straight "quotes", numbers a decimal point, and a key stands once.'
        raise InputError(f"{file.name} is not valid TOML: {error}. {hint}") from None
    except ValueError:  # Python reads no integer of thousands of digits
        raise InputError(f"{file.name} holds a number that is far too long. Correct it.") from None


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


def resolve_files(document: dict[str, Any], folder: Path, overridden: set[str]) -> Iterator[str]:
    """Paths are relative to the scenario. An override may also be to the working folder."""
    for key, table, name in file_entries(document):
        text = table[name]
        roots = [folder, Path.cwd()] if text in overridden else [folder]
        spellings = [os.path.expanduser(t) for t in (text, text.replace("\\", "/"))]  # noqa: PTH111
        paths = [root / spelling for root in roots for spelling in spellings]
        if path := next(filter(os.path.isfile, paths), None):
            table[name] = str(path.resolve())
            continue
        missing = Path(os.path.normpath(paths[0]))
        nearby = []
        with suppress(OSError, ValueError):
            nearby = [other.name for other in missing.parent.iterdir()]
        words = FILE_KEYS.get(key, ())
        yield (
            f"{key}: there is no file {missing}.{did_you_mean(missing.name, [*nearby, *words])} "
            "A path is relative to the scenario file."
        )

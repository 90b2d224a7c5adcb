"""Turns pandas objects, policies and rules into files, so that all later code reads only files."""

from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any

import pandas as pd

from mosaik_nctc.inputs import pickled
from mosaik_nctc.mechanisms.own.loading import hooks_of
from mosaik_nctc.mechanisms.own.public import Rule
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.writer import write_whole
from mosaik_nctc.scenario.frames import as_parquet
from mosaik_nctc.scenario.paths import (
    DATA_FOLDER,
    TABLE_KEYS,
    file_entries,
    is_object_file,
    tables_with,
)
from mosaik_nctc.scenario.schema import Scenario, as_document

# The tables that name a user's class, and what the file of an object is called.
CLASS_KEYS = {"aggregator.policy": "policy", "rules.*": "rules"}

_writing = Lock()


def replace_with_files(document: dict[str, Any]) -> None:
    """Each file is a snapshot: the object and the scenario no longer affect each other."""
    for key in TABLE_KEYS:
        for _, table, name in tables_with(document, key):
            if isinstance(table[name], pd.Series | pd.DataFrame):
                label = key.removeprefix("aggregator.")
                table[name] = str(_write(label, as_parquet(table[name]), ".parquet"))
    for _, table, name in tables_with(document, "strategies.*"):
        if is_rule(table[name]):
            table[name] = _strategy_of(table[name], name)
    for key, label in CLASS_KEYS.items():
        for _, table, name in tables_with(document, key):
            if _is_object(table[name]):
                table[name] = {"file": table[name]}
        for _, table, name in tables_with(document, f"{key}.file"):
            if _is_object(own := table[name]):
                table[name] = str(pickled.store(own, partial(_write, label, suffix=pickled.SUFFIX)))
                table[name.removesuffix("file") + "name"] = pickled.class_of(own).__name__


def is_rule(value: Any) -> bool:
    return issubclass(pickled.class_of(value), Rule)


def _strategy_of(rule: Any, name: str) -> dict[str, Any]:
    """On the footing of its like: a negotiation as `day_ahead`, any other rule as our tariffs."""
    kind = pickled.class_of(rule)
    about = (vars(kind).get("__doc__") or f"The rule {kind.__name__}.").strip()
    table = {"about": " ".join(about.partition("\n\n")[0].split()), "rules": {name: rule}}
    if "negotiate" in hooks_of(rule):
        return table | {"strategy": "day_ahead", "day_ahead": {"method": name}}
    return table | {"strategy": "price_only"}


def stored_form(scenario: Scenario) -> tuple[dict[str, Any], dict[str, Path]]:
    """The document for a results folder, and the files that go with it, by their paths in it."""
    document, files = as_document(scenario), {}
    for _, table, name in file_entries(document):
        if is_object_file(path := Path(table[name])):
            table[name] = f"{DATA_FOLDER}/{path.name}"
            files[table[name]] = path
    return document, files


def _is_object(value: Any) -> bool:
    return not isinstance(value, dict | list | str | int | float)


def _write(label: str, content: bytes, suffix: str) -> Path:
    """Named by its content, so that the same data is the same input wherever it lies."""
    with _writing:
        path = _scratch().path / f"{label}-{sha256(content).hexdigest()[:16]}{suffix}"
        if not path.exists():
            write_whole(path, lambda draft: draft.write_bytes(content))
    return path


@cache
def _scratch() -> ScratchFolder:
    """It lasts as long as the process, since a Scenario may be copied or sent to a worker."""
    return ScratchFolder()

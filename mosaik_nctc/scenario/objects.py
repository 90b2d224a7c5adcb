"""Turns pandas objects and policy objects into files, so that all later code reads only files."""

from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any

import pandas as pd

from mosaik_nctc.parties import pickled_policy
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

_writing = Lock()


def replace_with_files(document: dict[str, Any]) -> None:
    """Each file is a snapshot: the object and the scenario no longer affect each other."""
    for key in TABLE_KEYS:
        for _, table, name in tables_with(document, key):
            if isinstance(table[name], pd.Series | pd.DataFrame):
                label = key.removeprefix("aggregator.")
                table[name] = str(_write(label, as_parquet(table[name]), ".parquet"))
    for _, aggregator, name in tables_with(document, "aggregator.policy"):
        if _is_object(aggregator[name]):
            aggregator[name] = {"file": aggregator[name]}
    for _, table, name in tables_with(document, "aggregator.policy.file"):
        if _is_object(own := table[name]):
            path = pickled_policy.store(own, lambda c: _write("policy", c, pickled_policy.SUFFIX))
            table[name], table["name"] = str(path), pickled_policy.class_of(own).__name__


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

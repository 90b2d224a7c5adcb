"""Finds where a stopped run goes on, and refuses if it would no longer be the same run."""

import json
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import tomli_w

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.writer import CHECKPOINT, SCENARIO, SUMMARY, saved_bytes
from mosaik_nctc.study.loading import file_entries
from mosaik_nctc.study.preparation import Study
from mosaik_nctc.study.scenario import as_document
from mosaik_nctc.study.setups import Start

AGAIN = "pass --force in place of --resume to start again"
MOST_LISTED = 10


def saved_start(folder: Path, study: Study) -> Start:
    changes = list(_changed_settings(_load(folder / SCENARIO, tomllib.loads), study))
    summary = _load(folder / SUMMARY, json.loads) if (folder / SUMMARY).exists() else {}
    if summary:
        changes += _changed_inputs(summary, study.about)
    if changes:
        more = len(changes) - MOST_LISTED
        listed = changes[:MOST_LISTED] + [f"and {more} more"] * (more > 0)
        raise InputError(
            f"{folder} cannot be resumed, since this is no longer the same run:\n"
            + "".join(f"- {change}\n" for change in listed)
            + f"Undo the changes, or {AGAIN}."
        )
    if summary.get("complete"):
        return Start(study.axis.steps)
    if not summary or not (folder / CHECKPOINT).exists():
        return Start()
    checkpoint = _load(folder / CHECKPOINT, json.loads)
    if missing := {"days", "parties", "bytes"} - checkpoint.keys():
        raise InputError(f"{folder / CHECKPOINT} lacks {min(missing)!r}; {AGAIN}.")
    _require_whole_tables(folder, checkpoint)
    return Start(study.axis.day(checkpoint["days"]).first, checkpoint["parties"])


def _load(path: Path, parse: Callable[[str], Any]) -> Json:
    try:
        content = parse(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged, so the run cannot go on; {AGAIN}.")
    return content


def _changed_settings(stored: Json, study: Study) -> Iterator[str]:
    """Files may have moved: their contents are compared instead. So may the parties."""
    current = tomllib.loads(tomli_w.dumps(as_document(study.scenario)))
    for document in (stored, current):
        for _, table, name in list(file_entries(document)):
            table[name] = Path(table[name]).name
    before, now = dict(_flat(stored)), dict(_flat(current))
    for key in now | before:
        places_a_party = key.startswith("parties.") or key.endswith((".runs", ".fleet_runs"))
        if before.get(key) != now.get(key) and not places_a_party:
            yield f"{key} was {before.get(key, 'not set')}, and is {now.get(key, 'not set')}"


def _flat(table: Json, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value and isinstance(value, list) and all(isinstance(v, dict) for v in value):
            names = [entry.get("name", number) for number, entry in enumerate(value, 1)]
            yield prefix + key, names
            for name, entry in zip(names, value, strict=True):
                yield from _flat(entry, f"{prefix}{key}.{name}.")
        else:
            yield prefix + key, value


def _changed_inputs(stored: Json, current: Json) -> Iterator[str]:
    before, now = stored.get("input_sha256", {}), current["input_sha256"]
    if len(before) != len(now):
        yield f"the run read {len(before)} files, and now reads {len(now)}"
    else:
        for was, (path, digest) in zip(before.values(), now.items(), strict=True):
            if digest != was:
                yield f"{path} has changed"
    for package, version in current["versions"].items():
        if (was := stored.get("versions", {}).get(package)) != version and package != "python":
            yield f"{package} was version {was}, and is {version}"


def _require_whole_tables(folder: Path, checkpoint: Json) -> None:
    for name, size_bytes in checkpoint["bytes"].items():
        if saved_bytes(folder, name, checkpoint["days"]) != size_bytes:
            raise InputError(
                f"{folder / name}.parquet has lost or changed parts of its finished days. "
                f"Restore them, or {AGAIN}."
            )

"""Finds where a stopped run goes on, and refuses if it would no longer be the same run."""

import json
import tomllib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import ValidationError

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results import parts
from mosaik_nctc.results.parts import CHECKPOINT, SCENARIO, SUMMARY, DamageError
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.scenario.migrations import with_defaults
from mosaik_nctc.scenario.paths import file_entries
from mosaik_nctc.scenario.schema import Scenario, as_document, seed_of
from mosaik_nctc.scenario.seeds import Purpose
from mosaik_nctc.simulation.prepare import PreparedRun
from mosaik_nctc.simulation.setups import Start

AGAIN = "pass --force in place of --resume to start again"
MOST_LISTED = 10


def saved_start(folder: Path, prepared: PreparedRun) -> Start:
    changes = list(_changed_settings(_load(folder / SCENARIO, tomllib.loads), prepared))
    summary = _load(folder / SUMMARY, json.loads) if (folder / SUMMARY).exists() else {}
    if summary:
        changes += _changed_inputs(summary, prepared.about)
    if changes:
        more = len(changes) - MOST_LISTED
        listed = changes[:MOST_LISTED] + [f"and {more} more"] * (more > 0)
        raise InputError(
            f"{folder} cannot be resumed, since this is no longer the same run:\n"
            + "".join(f"- {change}\n" for change in listed)
            + f"Undo the changes, or {AGAIN}."
        )
    try:
        if summary.get("complete"):
            open_results(folder)
            return Start(prepared.axis.steps)
        if not summary or not (folder / CHECKPOINT).exists():
            return Start()
        checkpoint = _whole_checkpoint(folder)
    except DamageError as error:
        raise InputError(f"{error.finding} {error.restore}, or {AGAIN}.") from None
    for key in ("scenario", "named_strategy"):  # the folder's own scenario.toml names neither
        prepared.about[key] = prepared.about[key] or summary.get(key)
    return Start(prepared.axis.day(checkpoint["days"]).first, checkpoint["parties"])


def _load(path: Path, parse: Callable[[str], Any]) -> Json:
    try:
        content = parse(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        content = None
    if not isinstance(content, dict):
        raise InputError(f"{path} is damaged, so the run cannot go on; {AGAIN}.")
    return content


def _as_stored(scenario: Scenario) -> Json:
    seeds = {purpose: seed_of(scenario, purpose) for purpose in get_args(Purpose)}
    pinned = {purpose: seed for purpose, seed in seeds.items() if seed != scenario.seed}
    return tomllib.loads(tomli_w.dumps(as_document(scenario) | {"seeds": pinned}))


def _changed_settings(stored: Json, prepared: PreparedRun) -> Iterator[str]:
    """Files may have moved: their contents are compared instead. So may the parties."""
    # A stored scenario spells out every key, so one that is absent did not exist yet. The run
    # then behaved as format 1 does, whatever its own format.
    with suppress(ValidationError):
        stored = _as_stored(Scenario.model_validate(with_defaults(stored, 1, Scenario)))
    current = _as_stored(prepared.scenario)
    for document in (stored, current):
        document.pop("format", None)  # it only chooses defaults, and those are compared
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
    # A run of the version without checksums may go on, whatever the upgrade brought with it: its
    # summary then says so.
    free = {"python"} if "checksums" in stored else set(current["versions"])
    for package, version in current["versions"].items():
        if (was := stored.get("versions", {}).get(package)) != version and package not in free:
            yield f"{package} was version {was}, and is {version}"


def _whole_checkpoint(folder: Path) -> Json:
    """A kill may leave it a day ahead of the summary, so it has checksums of its own."""
    checkpoint = _load(folder / CHECKPOINT, json.loads)
    if checkpoint.keys() == {"days", "parties", "bytes"}:
        checkpoint["parties"]["Recorder"]["checksums"] = _checksums_by_size(folder, checkpoint)
    elif checkpoint.pop("checksum", None) != parts.json_checksum(checkpoint):
        raise DamageError(folder / CHECKPOINT, "is damaged, so the run cannot go on")
    days = checkpoint["days"]
    checksums = checkpoint["parties"]["Recorder"]["checksums"]
    parts.require_whole(folder, checksums, open_days=range(days, days + 1))
    return checkpoint


def _checksums_by_size(folder: Path, checkpoint: Json) -> dict[str, str]:
    """Version 0.1.0 kept only each table's size."""
    open_results(folder)
    checksums = {}
    for name, size_bytes in checkpoint["bytes"].items():
        checksums[name] = parts.checksums_as_found(folder, name, checkpoint["days"])
        found = parts.listed_parts(folder, name, checksums[name])
        if sum(path.stat().st_size for path, _ in found) != size_bytes:
            raise DamageError(folder / f"{name}.parquet", "has lost or changed parts")
    return checksums

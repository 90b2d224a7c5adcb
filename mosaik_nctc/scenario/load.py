"""Reads a scenario from a file or a dict, and applies overrides to it."""

import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.inputs.text import plain_text
from mosaik_nctc.scenario import bundled, strategies
from mosaik_nctc.scenario.draft import Draft
from mosaik_nctc.scenario.overrides import plain_copy
from mosaik_nctc.scenario.schema import Scenario

MAX_BYTES = 16_000_000

ScenarioLike = Scenario | Mapping[str, Any] | str | PathLike[str]


def load_scenario(path: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a TOML file, a bundled study by its name, a dict with the tables of such a
    file, or a scenario loaded before.

    `overrides` maps dotted keys to values, as in `{"aggregator.north.evs.count": 40}`. They apply
    in order, and None removes a key. A Series or DataFrame may stand for a data file, and a class
    or an instance for a policy, a rule or a strategy. Raises `InputError`, which lists every fault
    found.
    """
    draft = read_draft(path)
    if faults := apply_overrides(draft, overrides or {}):
        raise draft.refusal(*faults)
    if isinstance(path, Scenario) and strategies.STRATEGY not in (overrides or {}):
        strategies.name_if_followed(draft, path.strategy)
    scenario = draft.checked()
    if not isinstance(path, Scenario) or any("strategies" in str(key) for key in overrides or {}):
        strategies.check_own(scenario)
    return scenario


def read_draft(scenario: ScenarioLike) -> Draft:
    if isinstance(scenario, Scenario):
        return Draft.of(scenario)
    if isinstance(scenario, Mapping):
        return Draft(plain_copy(scenario), "scenario", Path.cwd())
    if not isinstance(scenario, str | PathLike):
        raise InputError(
            f"A {type(scenario).__name__} is no scenario. Give a path, the name of a bundled "
            "study, a dict or a Scenario."
        )
    file = find_scenario(Path(scenario))
    return Draft(parse_toml(file), file.name, file.resolve().parent)


def apply_overrides(draft: Draft, overrides: Mapping[str, Any]) -> list[str]:
    """Spell out the draft's strategy, then apply these in order. Gives the faults of both."""
    faults, earlier = [], list[str]()
    strategy = draft.document.pop(strategies.STRATEGY, None)
    if strategy is not None and strategies.STRATEGY not in overrides:
        faults += strategies.spell_out(draft, strategy)
    for key, value in overrides.items():
        try:
            if not isinstance(key, str):
                raise InputError(f'{key!r} is no key. Write one such as "grid.v_min_pu".')
            if key != strategies.STRATEGY:
                draft.override(key, value)
                strategies.keep(draft, key)
                earlier.append(key)
            elif (strategy := value) is not None:
                strategies.impose(draft, strategy, earlier)
        except InputError as error:
            faults.append(str(error))
    if not faults:
        strategies.name_if_followed(draft, strategy)
    return faults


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

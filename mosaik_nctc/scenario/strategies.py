"""The strategies: named tables of overrides, ours and a scenario's own."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.scenario.draft import Draft
from mosaik_nctc.scenario.overrides import value_at
from mosaik_nctc.scenario.schema import Scenario

STRATEGY, OWN, ABOUT, METHOD = "strategy", "strategies", "about", "day_ahead.method"
# Each is a strategy too. As an override, one strategy leaves out the rules of the others.
RIVAL_RULES = ("time_of_use", "capacity_tariff", "dimming", "envelopes")


@dataclass(frozen=True)
class Preset:
    about: str
    sets: dict[str, Any]
    """None removes a key, and a function gives its value from the scenario's other keys."""


def _negotiation(document: dict[str, Any]) -> Any:
    """The scenario's own `day_ahead.method` if it negotiates, and otherwise "admm"."""
    method = value_at(document, METHOD)
    return "admm" if method == "price_only" else method


def _unnegotiated(about: str, method: str, check: bool | None = None, rule: str = "") -> Preset:
    sets: dict[str, Any] = {"day_ahead.method": "price_only", "real_time.method": method}
    if rule:
        sets[f"rules.{rule}"] = lambda document: value_at(document, f"rules.{rule}") or {}
    if method == "schedule" and (check or rule == "dimming"):  # in format 1 too
        sets["real_time.learn_cuts"] = True
    return Preset(about, sets | {"real_time.dso_check": check})


def _negotiated(about: str, method: str, **more: Any) -> Preset:
    return Preset(about, {"day_ahead.method": _negotiation, "real_time.method": method} | more)


STRATEGIES = {
    "uncontrolled": _unnegotiated(
        "Devices run as they like: cars charge on arrival.", "uncontrolled"
    ),
    "price_only": _unnegotiated(
        "Devices take the cheapest slots, blind to the network.", "schedule"
    ),
    "capped": _unnegotiated(
        "Cars charge on arrival. The DSO checks each step, and cuts.", "uncontrolled", check=True
    ),
    "price_capped": _unnegotiated(
        "Devices take the cheapest slots. The DSO checks each step, and cuts.", "schedule", True
    ),
    "time_of_use": _unnegotiated(
        "Devices take the cheapest slots, with a network tariff by the clock.",
        "schedule",
        rule="time_of_use",
    ),
    "capacity_tariff": _unnegotiated(
        "Devices take the cheapest slots, with a charge on each household's peak.",
        "schedule",
        rule="capacity_tariff",
    ),
    "dimming": _unnegotiated(
        "Devices take the cheapest slots. The DSO may dim each, but never under its floor.",
        "schedule",
        rule="dimming",
    ),
    "envelopes": _unnegotiated(
        "Devices take the cheapest slots within limits that the DSO sets a day ahead.",
        "schedule",
        rule="envelopes",
    ),
    "day_ahead": _negotiated(
        "Aggregators and the DSO negotiate a plan, and follow it. The DSO checks each step.",
        "schedule",
    ),
    "transactive": _negotiated(
        "They negotiate a plan, then a market pays owners to wait. The DSO checks each step.",
        "market",
    ),
    "foresight": _negotiated(
        "As transactive, with perfect forecasts: a yardstick, not a remedy.",
        "market",
        **{"forecast.perfect": True},
    ),
}


def strategies_of(scenario: Scenario) -> dict[str, str]:
    """A line on each strategy, by its name: ours, and then the scenario's own."""
    lines = {name: preset.about for name, preset in STRATEGIES.items()}
    for name, table in (scenario.strategies or {}).items():
        sets = ", ".join(
            f"{k} = {json.dumps(_shown(v), default=str)}" for k, v in _flat(table) if k != ABOUT
        )
        lines[name] = table.get(ABOUT) or f"Sets {sets or 'nothing'}."
    return lines


def _shown(value: Any) -> Any:
    """A file by its name, since its folder differs from one machine or process to the next."""
    return Path(value).name if isinstance(value, str) and Path(value).is_absolute() else value


def keys_of(scenario: Scenario | None, name: str) -> list[str]:
    """The keys that a strategy fixes, whatever the scenario says."""
    sets = _sets({OWN: scenario and scenario.strategies}, name).items()
    return [
        key
        for key, value in sets
        if value is not None and key.removeprefix("rules.") not in RIVAL_RULES
    ]


def with_strategy(scenario: Scenario, name: str) -> Scenario:
    """Negotiated strategies use the scenario's own method, or else `admm`, and its `dso_check`."""
    draft = Draft.of(scenario)
    try:
        impose(draft, name)
    except InputError as error:
        raise draft.refusal(error) from None
    name_if_followed(draft, name)
    return draft.checked()


def check_own(scenario: Scenario) -> None:
    """So that a fault in one is found before any has run."""
    for name in scenario.strategies or {}:
        try:
            with_strategy(scenario, name)
        except InputError as error:
            source = f"{scenario._source}: "
            told = str(error).replace(f"{source}{OWN}.{name}: ", source)
            raise InputError(told.replace(source, f"{source}{OWN}.{name}: ")) from None


def impose(draft: Draft, name: str, overridden: Sequence[str] = ()) -> None:
    """In place of the draft's strategy, with a note for any key that was just `overridden`."""
    sets = _sets(draft.document, name)
    for key, value in reversed(draft.before_strategy.items()):
        draft.override(key, value)
    draft.before_strategy = {}
    rivals = list(RIVAL_RULES) if _preset_of(draft.document, name) else []
    if METHOD in _differences(draft, name):  # a user's rule that negotiates goes with its method
        rivals.append(value_at(draft.document, METHOD))
    used = {key.split(".")[1] for key in sets if key.startswith("rules.")}
    for rule in map(str, rivals):
        if rule not in used and value_at(draft.document, f"rules.{rule}") is not None:
            draft.notes.append(f'Set, but left out by strategy = "{name}": rules.{rule}.')
            _set(draft, f"rules.{rule}", None)
    for key, (own, value) in _differences(draft, name).items():
        if own is not None and any(f"{key}.".startswith(f"{other}.") for other in overridden):
            draft.notes.append(
                f'Set, but replaced by the later strategy = "{name}": {key}. To change a '
                "strategy, set the key after it."
            )
        _set(draft, key, value)


def _set(draft: Draft, key: str, value: Any) -> None:
    """It remembers the value before: of a whole rule, or of all aggregators, for one of theirs."""
    parts = key.split(".")
    whole = ".".join(parts[: {"aggregator": 1, "rules": 2}.get(parts[0])])
    draft.before_strategy.setdefault(whole, deepcopy(value_at(draft.document, whole)))
    draft.override(key, value)


def keep(draft: Draft, key: str) -> None:
    """An override of the user's outlasts a change of strategy."""
    for changed in list(draft.before_strategy):
        if f"{key}.".startswith(f"{changed}.") or changed.startswith(f"{key}."):
            del draft.before_strategy[changed]


def spell_out(draft: Draft, name: str) -> list[str]:
    """For the strategy of a file, whose keys have no order. Gives a fault for each that clashes
    with one of ours. A scenario's own strategy is there to override."""
    try:
        differences = _differences(draft, name)
        clashes = [
            f'{key}: {json.dumps(own, default=str)} contradicts strategy = "{name}", which '
            + ("leaves it out" if value is None else f"sets it to {json.dumps(value)}")
            + ". Remove the key, or remove `strategy` and set its keys yourself."
            for key, (own, value) in differences.items()
            if own is not None and name in STRATEGIES
        ]
        for key, (_, value) in differences.items():
            _set(draft, key, value)
    except InputError as error:
        return [str(error)]
    return clashes


def name_if_followed(draft: Draft, name: str | None) -> None:
    """A scenario bears a strategy's name only while no override has changed what it sets."""
    if name is not None and all(key.startswith("aggregator.") for key in _differences(draft, name)):
        draft.document[STRATEGY] = name


def _differences(draft: Draft, name: Any) -> dict[str, tuple[Any, Any]]:
    """The draft's value and the strategy's, by each key in which they differ."""
    pairs = {
        key: (value_at(draft.document, key), value(draft.document) if callable(value) else value)
        for key, value in _sets(draft.document, name).items()
    }
    return {
        key: (own, value)
        for key, (own, value) in pairs.items()
        if own != value or key.startswith("aggregator.")
    }


def _own(document: Mapping[str, Any]) -> dict[str, Any]:
    own = document.get(OWN)
    return {n: t for n, t in own.items() if isinstance(t, dict)} if isinstance(own, dict) else {}


def _preset_of(document: Mapping[str, Any], name: str) -> Any:
    return name if name in STRATEGIES else _own(document)[name].get(STRATEGY)


def _sets(document: Mapping[str, Any], name: Any) -> dict[str, Any]:
    own = _own(document)
    if not isinstance(name, str) or name not in [*STRATEGIES, *own]:
        names = [*STRATEGIES, *own]
        raise InputError(
            f"{STRATEGY}: there is no strategy {name!r}.{did_you_mean(str(name), names)} "
            f"Choose from {', '.join(names)}."
        )
    if name not in own:
        return STRATEGIES[name].sets
    if name in STRATEGIES or not re.fullmatch(r"[a-z][a-z0-9_-]{0,39}", name):
        fault = "is one of ours" if name in STRATEGIES else "will not do as a folder's"
        raise InputError(
            f"{OWN}.{name}: the name {fault}. Choose another, of small letters, digits, _ and -."
        )
    sets = dict(_flat(own[name]))
    base, about = sets.pop(STRATEGY, None), sets.pop(ABOUT, "")
    if not isinstance(about, str):
        raise InputError(f"{OWN}.{name}: {ABOUT}: write one line of text, in quotes.")
    if fixed := [key for key in sets if key.split(".")[0] in (OWN, "format", "seed")]:
        raise InputError(f"{OWN}.{name}: a strategy cannot set {fixed[0]}. Remove it.")
    try:
        inherited = {} if base is None else _sets({}, base)
    except InputError as error:
        raise InputError(f"{OWN}.{name}: {error}") from None
    return inherited | {key: None if value == "" else value for key, value in sets.items()}


def _flat(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a dotted key as nested tables."""
    for key, value in table.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value

"""The strategies: named presets, each a table of overrides."""

import json
from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.scenario.draft import Draft
from mosaik_nctc.scenario.overrides import value_at
from mosaik_nctc.scenario.schema import Scenario

STRATEGY = "strategy"


def _negotiation(document: dict[str, Any]) -> Any:
    """The scenario's own `day_ahead.method` if it negotiates, and otherwise "admm"."""
    tables = {key: document.get(key, {}) for key in ("day_ahead", "rules")}
    try:
        keep = bool(Rules(Mechanism.model_validate(tables | {"real_time": {}})).negotiation)
    except (ValidationError, InputError):
        keep = True  # so that the schema reports the fault
    return value_at(document, "day_ahead.method") if keep else "admm"


_NO_DSO = {"day_ahead.method": "price_only", "real_time.dso_check": None}
# None removes a key, and a function gives its value from the scenario's other keys.
STRATEGIES: dict[str, dict[str, Any]] = {
    "uncontrolled": _NO_DSO | {"real_time.method": "uncontrolled"},
    "price_only": _NO_DSO | {"real_time.method": "schedule"},
    "day_ahead": {"day_ahead.method": _negotiation, "real_time.method": "schedule"},
    "transactive": {"day_ahead.method": _negotiation, "real_time.method": "market"},
}


def with_strategy(scenario: Scenario, name: str) -> Scenario:
    """Negotiated strategies use the scenario's own method, or else `admm`, and its `dso_check`."""
    draft = Draft.of(scenario)
    try:
        impose(draft, name)
    except InputError as error:
        raise draft.refusal(error) from None
    name_if_followed(draft, name)
    return draft.checked()


def impose(draft: Draft, name: str, overridden: Sequence[str] = ()) -> None:
    """Replace the keys that the strategy sets, with a note for any that was just `overridden`."""
    for key, (own, value) in _differences(draft, name).items():
        if own is not None and any(f"{key}.".startswith(f"{other}.") for other in overridden):
            draft.notes.append(
                f'Set, but replaced by the later strategy = "{name}": {key}. To change a '
                "strategy, set the key after it."
            )
        draft.override(key, value)


def spell_out(draft: Draft, name: str) -> list[str]:
    """For the strategy of a file, whose keys have no order. Gives a fault for each that clashes."""
    try:
        clashes = [
            f'{key}: {json.dumps(own, default=str)} contradicts strategy = "{name}", which '
            + ("leaves it out" if value is None else f"sets it to {json.dumps(value)}")
            + ". Remove the key, or remove `strategy` and set its keys yourself."
            for key, (own, value) in _differences(draft, name).items()
            if own is not None
        ]
        impose(draft, name)
    except InputError as error:
        return [str(error)]
    return clashes


def name_if_followed(draft: Draft, name: str | None) -> None:
    """A scenario bears a strategy's name only while no override has changed what it sets."""
    if name is not None and not _differences(draft, name):
        draft.document[STRATEGY] = name


def _differences(draft: Draft, name: Any) -> dict[str, tuple[Any, Any]]:
    """The draft's value and the strategy's, by each key in which they differ."""
    if not isinstance(name, str) or name not in STRATEGIES:
        raise InputError(
            f"{STRATEGY}: there is no strategy {name!r}.{did_you_mean(str(name), STRATEGIES)} "
            f"Choose from {', '.join(STRATEGIES)}."
        )
    pairs = {
        key: (value_at(draft.document, key), value(draft.document) if callable(value) else value)
        for key, value in STRATEGIES[name].items()
    }
    return {key: (own, value) for key, (own, value) in pairs.items() if own != value}

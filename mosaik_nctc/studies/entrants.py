"""The strategies that enter a study, and what its output must know of each."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.pickled import class_of
from mosaik_nctc.mechanisms.own.adapter import OwnRule
from mosaik_nctc.mechanisms.own.public import Rule
from mosaik_nctc.scenario.draft import Draft
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.objects import is_rule
from mosaik_nctc.scenario.schema import Scenario, negotiates, rules_of
from mosaik_nctc.scenario.strategies import STRATEGIES, keys_of, strategies_of, with_strategy

ALL = "all"
RELEASED = ("uncontrolled", "price_only", "day_ahead", "transactive")
"""What programs that were written for version 0.1.0 expect, and no other."""


THE_PROBLEM = (
    r"time\.|grid\.|weather\.|seeds\.|placement|prices\.(?!tariff)"
    r"|aggregator(\.[^.]+\.(evs|heat_pumps|batteries|pv)|$)"
    r"|settlement\.(base_price|\w+_value)_per"
)
"""The keys that say what is to be served, on which network, and what that is worth."""

Entrants: TypeAlias = Iterable[str | Rule | type[Rule]]


def with_own_rules(scenario: Scenario, entrants: Any, place: str) -> tuple[Scenario, Any]:
    """Each rule among them becomes a strategy, named for its class: `PeakPrice` as peak_price."""
    entrants = [entrants] if is_rule(entrants) else entrants
    if not isinstance(entrants, list | tuple | Iterator):
        return scenario, entrants
    names, own = list(entrants), {}
    for number, rule in enumerate(names):
        if is_rule(rule):
            words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", class_of(rule).__name__)
            names[number] = name = words.strip("_").lower()
            if name in strategies_of(scenario) or f"strategies.{name}" in own:
                raise InputError(
                    f"{place}: two strategies would be named {name!r}. Name the rule yourself, "
                    'with the override {"strategies.NAME": rule}, and list that name.'
                )
            own[f"strategies.{name}"] = rule
    return load_scenario(scenario, own) if own else scenario, names


def chosen_strategies(
    names: object, place: str, scenario: Scenario, as_released: bool = True
) -> list[str]:
    """Each once, from a list or from a text such as "a,b,c".

    None chooses all, unless version 0.1.0 knew both the call (`as_released`) and the file's format.
    """
    known = list(strategies_of(scenario))
    if names is None:
        return list(RELEASED) if as_released and scenario.format == 1 else known
    if isinstance(names, str):
        names = [name.strip() for name in names.split(",")]
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, Mapping) else []
    if listed == [ALL] and ALL not in known:
        return known
    if not listed:
        cure = ' To name a rule of your own, use the override {"strategies.NAME": rule}.'
        raise InputError(
            f"{place}: list one or more of {', '.join(known)}." + cure * isinstance(names, Mapping)
        )
    for name in listed:
        if not isinstance(name, str) or name not in known:
            raise InputError(
                f"{place}: there is no strategy {name!r}.{did_you_mean(str(name), known)} "
                f"Choose from {', '.join(known)}."
            )
    return list(dict.fromkeys(map(str, listed)))


def traits(scenario: Scenario, name: str, preset: Scenario) -> Json:
    """`preset` is the scenario under it. A strategy that sees the future is a yardstick."""
    negotiated, keys = negotiates(preset), keys_of(scenario, name)
    foresees = {
        "forecast.perfect": preset.forecast.perfect,
        "real_time.method": preset.real_time.dispatch.knows_trips,
    }
    return {
        "description": strategies_of(scenario)[name],
        "yardstick": any(sees and key in keys for key, sees in foresees.items()),
        "negotiated": negotiated,
        "checked": rules_of(preset).checks_steps,
    }


def as_contender(scenario: Scenario, name: str) -> Scenario:
    """Under this strategy, with a caution wherever the run is not what its name suggests."""
    preset, cautions = with_strategy(scenario, name), []
    if keys := [key for key in keys_of(scenario, name) if re.match(THE_PROBLEM, key)]:
        cautions.append(
            f"Not like for like: the strategy {name} also sets {', '.join(keys)}. Its cost is that "
            "of another study, in which nothing that is built is paid for."
        )
    cautions += [
        f"The rule {rule} stands outside [strategies], so it acts under {name} too. To compare it "
        f"with {name}, make it a strategy of its own."
        for rule, own in rules_of(preset).by_name.items()
        if name in STRATEGIES and isinstance(own, OwnRule) and rule != preset.day_ahead.method
    ]
    for caution in cautions:
        logging.getLogger("mosaik_nctc").warning(caution)
    preset._notes += tuple(cautions)
    return preset


def noting_fixed_seeds(scenario: Scenario) -> Scenario:
    draft = Draft.of(scenario)
    if fixed := [f"seeds.{purpose}" for purpose in draft.document.get("seeds", ())]:
        draft.notes.append(f"The same on every seed of this study: {', '.join(fixed)}.")
    return draft.checked()

"""The grid of cases that the varied keys and the seeds span."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import product
from math import prod
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.overrides import parse_value
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.scenario.strategies import STRATEGY, keys_of, with_strategy
from mosaik_nctc.studies.entrants import chosen_strategies

SEED = "seed"
MOST_CASES = 100_000

Varied = dict[str, dict[str, Any]]
"""Each key's values by their labels, which on the command line are what was typed."""


def parse_variations(texts: list[str], base: Scenario, seeds: int | None) -> Varied:
    """From the command line."""
    varied: Varied = {}
    for text in texts:
        key, equals, listed = (part.strip() for part in text.partition("="))
        values = list(_split(listed))
        if not (key and equals and all(values)):
            raise InputError(
                f"--vary {text}: write key=a,b,c with no empty value, as in "
                "--vary grid.v_min_pu=0.9,0.95."
            )
        if key in varied or len({repr(parse_value(value)) for value in values}) < len(values):
            raise InputError(f"--vary {text}: a key or a value stands twice. Give each once.")
        varied[key] = {value: parse_value(value) for value in values}
    return _with_seeds(varied, base, seeds)


def variations_of(vary: object, base: Scenario, seeds: int | None) -> Varied:
    """From Python: a dict of dotted keys to lists of values."""
    example = '{"grid.v_min_pu": [0.9, 0.95]}'
    if not isinstance(vary, Mapping) or not all(isinstance(key, str) for key in vary):
        raise InputError(f"vary: give a dict of dotted keys to lists, as in {example}.")
    varied: Varied = {}
    for key, given in vary.items():
        no_list = isinstance(given, str | bytes | Mapping | Set | pd.DataFrame)
        values = list(given) if isinstance(given, Iterable) and not no_list else []
        if not values:
            raise InputError(f"vary[{key!r}]: give a list of one value or more, as in {example}.")
        values = [v.tolist() if isinstance(v, np.generic | np.ndarray) else v for v in values]
        varied[key] = {_label(value, number): value for number, value in enumerate(values)}
        if len(varied[key]) < len(values):
            raise InputError(f"vary[{key!r}]: a value stands twice. Give each once.")
    return _with_seeds(varied, base, seeds)


def _label(value: object, position: int) -> str:
    """An object without a short text of its own goes by its type and its place in the list."""
    try:
        return json.dumps(value, ensure_ascii=False) if not isinstance(value, str) else value
    except (TypeError, ValueError):
        named = pd.api.types.is_scalar(value) or isinstance(value, PathLike)
        return str(value) if named else f"{type(value).__name__} {position}"


def _with_seeds(varied: Varied, base: Scenario, seeds: int | None) -> Varied:
    """The seed comes last, and is always there."""
    if SEED in varied and seeds is not None:
        raise InputError("--seeds and --vary seed=… both choose the seeds. Pass one of them.")
    if prod(map(len, varied.values())) * (seeds or 1) > MOST_CASES:
        raise InputError(f"--vary and --seeds span over {MOST_CASES:,} cases. Use fewer values.")
    own = range(base.seed, base.seed + (seeds or 1))
    varied[SEED] = varied.pop(SEED, {str(seed): seed for seed in own})
    if STRATEGY in varied:
        names = chosen_strategies(varied[STRATEGY].values(), "--vary strategy", base)
        varied[STRATEGY] = {name: name for name in names}
        fixed = {key for name in names for key in keys_of(base, name)}
        if clash := next((key for key in varied if key in fixed), None):
            raise InputError(f"--vary strategy sets {clash} itself. Vary only one of the two.")
    return varied


def _split(text: str) -> Iterator[str]:
    """At the commas outside quotes, brackets and braces."""
    depth = start = 0
    for token in re.finditer(r""""[^"]*"|'[^']*'|[\[\]{},]""", text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "," and not depth:
            yield text[start : token.start()].strip()
            start = token.end()
    yield text[start:].strip()


def cases(varied: Varied) -> list[dict[str, str]]:
    """Each case's labels. The last key changes fastest."""
    return [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]


def case_scenario(
    base: ScenarioLike, fixed: Mapping[str, object], case: Mapping[str, Any]
) -> Scenario:
    """As `run` would load it, with each value of the case as one more `--set`."""
    values = dict(case)
    strategy = values.pop(STRATEGY, None)
    kept = {key: value for key, value in fixed.items() if key not in values}
    scenario = load_scenario(base, kept | values)
    return with_strategy(scenario, strategy) if strategy else scenario

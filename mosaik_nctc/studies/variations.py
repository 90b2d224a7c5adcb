"""The grid of cases that `--vary` and `--seeds` span."""

import re
from collections.abc import Iterator, Mapping
from itertools import product
from math import prod

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.overrides import parse_value
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.compare import STRATEGIES, with_strategy

STRATEGY, SEED = "strategy", "seed"
MOST_CASES = 100_000
SET_BY_STRATEGY = ("day_ahead.method", "real_time.method")

Varied = dict[str, list[str]]
"""Each key's values, as they were typed."""


def parse_variations(texts: list[str], first_seed: int, seeds: int | None) -> Varied:
    """The seed comes last, and is always there."""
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
        varied[key] = values
    if SEED in varied and seeds is not None:
        raise InputError("--seeds and --vary seed=… both choose the seeds. Pass one of them.")
    if prod(map(len, varied.values())) * (seeds or 1) > MOST_CASES:
        raise InputError(f"--vary and --seeds span over {MOST_CASES:,} cases. Use fewer values.")
    varied[SEED] = varied.pop(SEED, [str(first_seed + n) for n in range(seeds or 1)])
    for name in varied.get(STRATEGY, ()):
        require_strategy(str(parse_value(name)), "--vary strategy")
        if clash := next((key for key in SET_BY_STRATEGY if key in varied), None):
            raise InputError(f"--vary strategy sets {clash} itself. Vary only one of the two.")
    return varied


def require_strategy(name: str, place: str) -> None:
    if name not in STRATEGIES:
        raise InputError(
            f"{place}: there is no strategy {name!r}.{did_you_mean(name, STRATEGIES)} "
            f"Choose from {', '.join(STRATEGIES)}."
        )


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
    """The last key changes fastest."""
    return [dict(zip(varied, values, strict=True)) for values in product(*varied.values())]


def case_scenario(name: str, fixed: Mapping[str, object], case: Mapping[str, str]) -> Scenario:
    """As `run` would load it, with each value of the case as one more `--set`."""
    values = {key: parse_value(text) for key, text in case.items()}
    strategy = values.pop(STRATEGY, None)
    kept = {key: value for key, value in fixed.items() if key not in values}
    scenario = load_scenario(name, kept | values)
    return with_strategy(scenario, strategy) if strategy else scenario

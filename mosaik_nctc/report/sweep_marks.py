"""The columns that say whether a sweep's case passes, and against which limits."""

from collections.abc import Iterable

from mosaik_nctc._wire import Json
from mosaik_nctc.results.criteria import Criteria

LIMIT_COLUMNS = {
    "v_min_pu": "floor_pu",
    "v_max_pu": "ceiling_pu",
    "max_loading_pct": "loading_limit_pct",
}
"""By the figure that each one bounds."""


def marks(summary: Json, scenario: Json) -> Json:
    """Of a finished run, and its scenario's tables."""
    faults = Criteria.of(scenario).faults(summary)
    limits = summary["network_limits"] or {}
    return {
        "passes": not faults,
        "faults": " ".join(faults),
        "broke": " ".join(sorted({place["limit"] for place in summary["violated"]})),
        **{column: limits.get(key) for key, column in LIMIT_COLUMNS.items()},
    }


def terms(runs: Iterable[tuple[Json, Json]]) -> list[str]:
    """What passing means for these runs, each a summary and its scenario's tables."""
    kinds: dict[tuple[Criteria, int], set[str]] = {}
    for summary, scenario in runs:
        key = Criteria.of(scenario), summary["steps"]
        kinds.setdefault(key, set()).update(summary["kinds"])
    return list(dict.fromkeys(c.describe(own, steps) for (c, steps), own in kinds.items()))

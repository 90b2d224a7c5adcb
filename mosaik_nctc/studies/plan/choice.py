"""The choice between the entries of one uptake. None is made on a lead within its error."""

import numpy as np

from mosaik_nctc._wire import Json
from mosaik_nctc.studies.plan.estimate import Estimator


def _ranked(entries: list[Json]) -> list[Json]:
    remedies = (own for own in entries if own["passes"] and not own["yardstick"])
    return sorted(remedies, key=lambda own: own["annual_total"])


def _lead_error(best: Json, other: Json, estimator: Estimator) -> float:
    """Both met the same periods, so what makes both dear does not count."""
    own, others = (np.array(entry["period_costs"]) for entry in (best, other))
    return estimator.error(others - own, other["estimated"] * others - best["estimated"] * own)


def contenders(entries: list[Json], estimator: Estimator) -> list[Json]:
    """The cheapest, and all that may be as cheap."""
    ranked = _ranked(entries)
    return ranked[:1] + [
        own
        for own in ranked[1:]
        if own["annual_total"] - ranked[0]["annual_total"] <= _lead_error(ranked[0], own, estimator)
    ]


def recommendation(entries: list[Json], estimator: Estimator, annuity: float) -> Json:
    ranked, close = _ranked(entries), [own["strategy"] for own in contenders(entries, estimator)]
    choice: Json = {
        "uptake_pct": entries[0]["uptake_pct"],
        "strategy": close[0] if len(close) == 1 else None,
        "contenders": close,
        "runner_up": None,
    }
    if len(ranked) > 1:
        best = ranked[0]
        second = next(own for own in ranked[1:] if own["strategy"] in close or len(close) == 1)
        choice |= {
            "runner_up": second["strategy"],
            "margin": second["annual_total"] - best["annual_total"],
            "margin_error": _lead_error(best, second, estimator),
            **_cable_range(best, ranked[1:], annuity),
        }
    return choice


def _cable_range(best: Json, others: list[Json], annuity: float) -> Json:
    """The nearest factors on the cost of cable at which another entry wins, with its upgrades as
    they are. None where none does."""

    def cable(entry: Json) -> float:
        return float(annuity * sum(w["cost"] for w in entry["works"] if w["kind"] == "cable"))

    ties = [
        (1 + (other["annual_total"] - best["annual_total"]) / more, other["strategy"], more > 0)
        for other in others
        if abs(more := cable(best) - cable(other)) > 1e-9
    ]
    below = max((tie for tie in ties if not tie[2] and tie[0] > 0), default=None)
    above = min((tie for tie in ties if tie[2]), default=None)
    return {
        key: tie and {"factor": tie[0], "strategy": tie[1]}
        for key, tie in (("cheaper_cable", below), ("dearer_cable", above))
    }

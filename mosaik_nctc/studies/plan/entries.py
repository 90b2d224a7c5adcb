"""What a finished search says: its entry in the plan."""

from collections import Counter

import numpy as np

from mosaik_nctc._wire import Json
from mosaik_nctc.studies.plan.cases import Case
from mosaik_nctc.studies.plan.catalogue import Catalogue
from mosaik_nctc.studies.plan.estimate import Estimator
from mosaik_nctc.studies.plan.faults import WAYS, strain
from mosaik_nctc.studies.plan.search import Search
from mosaik_nctc.studies.plan.upgrades import Works, cost_of
from mosaik_nctc.studies.plan.year import YEAR_DAYS

KINDS = ("tap", "phase", "transformer", "cable")
MOST_PLACES = 5
YEARLY = ("social_cost", "unmet_kwh", "discomfort_kh", "curtailed_kwh")


def hardest_case(search: Search, works: Works) -> Case:
    """Of the first placement, whose households the costs are for."""

    def hardness(case: Case) -> tuple[float, float, int]:
        record, faults = search.records[case, works], search.failed[works].get(case, {})
        if record["failure"]:
            return np.inf, 0, 0
        near = round(strain(record, search.cases.base.grid), 2)
        return sum(faults.values()), near, sum(place["steps"] for place in record["binding"])

    return max((case for case in search.cases.all if not case.placement), key=hardness)


def _tightest(search: Search, case: Case, works: Works) -> list[Json]:
    """Envelopes do not record what binds them, so the screen says where they end."""
    ways = {WAYS[kind] for kind in search.failed[works][case] if kind in WAYS}
    snapshots = [own for way in sorted(ways) for own in search.snapshots(case, works, way)]
    default = search.screen.circuit.ratings.default_lines
    return [
        {"limit": limit, "element": element, "steps": 1, "default_rating": element in default}
        for limit, element in filter(None, (search.screen.tightest(works, s) for s in snapshots))
    ]


def _failures(search: Search, works: Works) -> Json:
    """The kinds of fault, and the places that broke or held the devices back, the most first."""
    failed = search.failed[works]
    steps, default = Counter[tuple[str, str, str]](), set[str]()
    placements: dict[tuple[str, str, str], set[int]] = {}
    for case, faults in failed.items():
        record = search.records[case, works]
        key = (
            "binding" if "limits" not in faults else "outside" if record["outside"] else "violated"
        )
        for place in record.get(key) or _tightest(search, case, works):
            name = place["limit"], place["element"], "binds" if key == "binding" else "breaks"
            steps[name] += place["steps"]
            placements.setdefault(name, set()).add(case.placement)
            default |= {place["element"]} if place["default_rating"] else set()
    ranked = sorted(steps, key=lambda name: (-len(placements[name]), -steps[name], name))
    return {
        "faults": sorted({kind for faults in failed.values() for kind in faults}),
        "places": [
            dict(zip(("limit", "element", "how"), name, strict=True))
            | {"steps": steps[name], "default_rating": name[1] in default}
            for name in ranked[:MOST_PLACES]
        ],
    }


def _default_ratings(search: Search, works: Works) -> Json:
    replaced = {edit.element for upgrade in works for edit in upgrade.edits if edit.cable}
    lines = [name for name in search.screen.circuit.ratings.default_lines if name not in replaced]
    snapshots = [
        snapshot
        for case in (search.cases.all if lines else ())
        for snapshot in search.snapshots(case, works, "limits")
    ]
    amps = search.screen.most_amps(works, snapshots, lines) if lines else 0.0
    return {"default_rated_lines": len(lines), "default_rated_peak_a": round(amps, 1)}


def entry_of(search: Search, works: Works, catalogue: Catalogue) -> Json:
    """A case that the catalogue does not cure has no total, so that nobody takes it for one."""
    cases, passes = search.cases, not search.failed[works]
    runs = [search.records[Case(number, 0), works] for number in range(len(cases.periods))]
    estimator, whole = cases.street.estimator, not any(run["failure"] for run in runs)
    weights, costs = estimator.weights, [run.get("social_cost") for run in runs]
    yearly = {
        f"annual_{key}": float(np.dot(weights, [run[key] for run in runs])) if whole else None
        for key in YEARLY
    }
    building = cost_of(works) * cases.settings.annuity
    running = catalogue.running[cases.strategy] * cases.steered_devices
    ordered = sorted(works, key=lambda upgrade: KINDS.index(upgrade.kind))
    failing = {case.placement for case in search.failed[()]}
    return {
        "uptake_pct": cases.street.uptake_pct,
        "strategy": cases.strategy,
        "yardstick": cases.traits["yardstick"],
        "failing_share": len(failing) / cases.settings.placements,
        "passes": passes,
        "upgrades": [edit.model_dump(exclude_none=True) for u in ordered for edit in u.edits],
        "capex": cost_of(works),
        "annual_capex": building,
        "annual_running_cost": running,
        **yearly,
        "annual_total": building + running + (yearly["annual_social_cost"] or 0)
        if passes
        else None,
        "annual_error": estimator.error(np.array(costs), np.array(costs)) if whole else None,
        "estimated": True,
        "whole_year": None,
        "devices": cases.street.devices,
        "before": _failures(search, ()),
        "still_fails": None if passes else _failures(search, works),
        "works": [
            {"kind": u.kind, "text": u.text, "cost": u.cost, "buses": list(u.buses)}
            | {"elements": [edit.element for edit in u.edits]}
            for u in ordered
        ],
        **_default_ratings(search, works),
        "period_costs": costs,
        "period_weights": weights.tolist(),
        "runs": len(search.records),
    }


def with_year(entry: Json, months: list[Json], estimator: Estimator) -> Json:
    """With the figures of its whole year in place of the estimates, if every month converged."""
    year = {"estimate": entry["annual_social_cost"], "estimate_error": entry["annual_error"]}
    year["failure"] = next((own["failure"] for own in months if own["failure"]), "")
    entry = entry | {"whole_year": year, "runs": entry["runs"] + len(months)}
    if year["failure"]:
        return entry
    year["days"] = sum(own["finished_days"] for own in months)
    year["steps"] = sum(own["steps"] for own in months)
    year["outside_steps"] = sum(max(o["outside_steps"], o["violation_steps"]) for o in months)
    for key in YEARLY:
        entry[f"annual_{key}"] = YEAR_DAYS / year["days"] * sum(own[key] for own in months)
    entry["annual_total"] += entry["annual_social_cost"] - year["estimate"]
    costs = np.array(entry["period_costs"])
    return entry | {"estimated": False, "annual_error": estimator.error(costs, 0 * costs)}

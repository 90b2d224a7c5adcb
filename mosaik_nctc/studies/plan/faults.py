"""When a run fails a plan."""

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.results.criteria import shortfalls
from mosaik_nctc.results.network_state import BOUNDS
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.studies.plan.screen import SPAN_PU

# Which way the devices need more room.
WAYS = {"unmet": "import", "cold": "import", "not_converged": "import", "curtailed": "export"}
CRITERIA = {"unmet": "unmet_pct", "cold": "cold_kh", "curtailed": "curtailed_pct"}
# Less than this, in per cent or kelvin-hours, is rounding.
TRACE = 1e-3


def strain(record: Json, grid: GridSettings) -> float:
    """How far the run came past its nearest limit, as the screen counts. Negative if it held."""
    return max(
        float(side * (record[key] - getattr(grid, key)) / (100 if "pct" in key else SPAN_PU))
        for key, side, _ in BOUNDS.values()
    )


def faults_of(
    record: Json, unlimited: Json | None, grid: GridSettings, settings: PlanSettings
) -> dict[str, float]:
    """By kind, with a measure that ranks runs. `unlimited` is the same run on a network without
    limits: what goes wrong there is not the network's doing."""
    if record["failure"]:
        return {"not_converged": 1.0}
    faults = {}
    if steps := max(record["outside_steps"], record["violation_steps"]):
        faults["limits"] = 1 + max(strain(record, grid), 0) + steps / record["steps"]
    for kind, share in _caused(record, unlimited).items():
        if share > getattr(settings, f"max_{CRITERIA[kind]}") + TRACE:
            faults[kind] = share
    return faults


def _caused(record: Json, unlimited: Json | None) -> dict[str, float]:
    anyway = unlimited or {"unmet_kwh": record["unreachable_kwh"]}
    keys = ("unmet_kwh", "discomfort_kh", "curtailed_kwh")
    shares = shortfalls(record | {key: record[key] - anyway.get(key, 0) for key in keys})
    return {kind: shares[key] for kind, key in CRITERIA.items()}

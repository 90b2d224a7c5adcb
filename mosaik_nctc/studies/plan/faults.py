"""When a run fails a plan."""

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.results.network_state import BOUNDS
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.studies.plan.screen import SPAN_PU

# Which way the devices need more room.
WAYS = {"unmet": "import", "cold": "import", "not_converged": "import", "curtailed": "export"}
# Less than this, in kWh or kelvin-hours, is rounding.
TRACE = 0.01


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
    houses = record["kinds"].get("heat_pump", 0)
    allowed = {
        "unmet": ("unmet_kwh", settings.max_unmet_pct / 100 * record["requested_kwh"]),
        "cold": ("discomfort_kh", settings.max_cold_kh * houses * settings.period_days),
        "curtailed": ("curtailed_kwh", settings.max_curtailed_pct / 100 * record["pv_kwh"]),
    }
    anyway = unlimited or {"unmet_kwh": record["unreachable_kwh"]}
    for kind, (key, most) in allowed.items():
        if (caused := record[key] - anyway.get(key, 0)) > most + TRACE:
            faults[kind] = caused / (most + TRACE)
    return faults

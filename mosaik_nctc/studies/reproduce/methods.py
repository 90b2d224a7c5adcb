"""Every day-ahead method on one scenario, with perfect forecasts and no check in real time."""

from typing import Any

import pandas as pd

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.results.verdict import outstanding_differs
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.reproduce.lines import Reproduction
from mosaik_nctc.studies.reproduce.trials import PaperRun, RunCache, centrally, gap_pct

UNCHECKED = {"forecast.perfect": True, "real_time.method": "schedule", "real_time.dso_check": False}
CASES: dict[str, dict[str, Any]] = {
    "price_only": {"day_ahead.method": "price_only"},
    "central": centrally("admm"),
    "admm": {"day_ahead.method": "admm"},
    "subgradient": {"day_ahead.method": "subgradient"},
    "subgradient, refreshed": {
        "day_ahead.method": "subgradient",
        "day_ahead.subgradient.refresh": True,
    },
    "uniform": {"day_ahead.method": "uniform"},
    "one_stage": {"day_ahead.method": "one_stage"},
}


def _cost(run: PaperRun) -> float:
    summary = run.results.summary
    return float(summary["energy_cost"] + summary["loss_cost"])


def _figures(run: PaperRun, own_best: PaperRun | None, best: PaperRun) -> dict[str, float]:
    summary, grid = run.results.summary, run.scenario.grid
    figures = {
        "rounds": run.rounds,
        "CPU time, s": run.seconds,
        f"energy and losses, {summary['currency']}": _cost(run),
        "above central, %": gap_pct(_cost(run), _cost(best)),
        "gap to its own optimum, %": own_best and gap_pct(run.objective, own_best.objective),
        "unmet, kWh": summary["unmet_kwh"],
        "steps with a violation": summary["violation_steps"],
    }
    broken = run.results.feeder.query("violation")
    excess = {
        "beyond the voltage band, pu": pd.concat(
            [grid.v_min_pu - broken.v_min_pu, broken.v_max_pu - grid.v_max_pu]
        ),
        "over a rating, points": broken.max_loading_pct - grid.max_loading_pct,
        "over the cap, kW": broken.flexible_kw - (grid.flexible_cap_kw or float("inf")),
    }
    figures |= {name: max([0.0, *values]) for name, values in excess.items()}
    return {name: value for name, value in figures.items() if value is not None}


def side_by_side(
    run_once: RunCache, reproduction: Reproduction, base: str | Scenario = "danish-lv"
) -> None:
    best, rows = run_once(base, UNCHECKED | CASES["central"]), {}
    reproduction.note = "Each published method has an objective of its own, which is not the cost."
    for name, case in CASES.items():
        method = case["day_ahead.method"]
        try:
            run, own_best = run_once(base, UNCHECKED | case), None
            if method not in ("price_only", "central"):
                own_best = run_once(base, UNCHECKED | case | centrally(method))
        except ConvergenceError as error:
            reproduction.add(f"{name}: converged", None, False)
            reproduction.note += f"\n{name} stopped short: {error}"
            continue
        rows[name] = _figures(run, own_best, best)
        if outstanding_differs([run.results.summary, best.results.summary]):
            reproduction.note += (
                f"\n{name} ends with other energy outstanding than central, so their costs "
                "do not compare. Start the run while the cars are away, such as at noon."
            )
        for quantity, value in rows[name].items():
            reproduction.add(f"{name}: {quantity}", None, value)
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))
    reproduction.series["table"] = table.rename_axis("method").reset_index()

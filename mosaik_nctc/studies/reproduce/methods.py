"""Every day-ahead method on one scenario, with perfect forecasts and no check in real time."""

from typing import Any

import pandas as pd

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.results.verdict import outstanding_differs
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.reproduce.lines import Sheet
from mosaik_nctc.studies.reproduce.trials import Bench, Trial, centrally, gap_pct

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


def _cost(trial: Trial) -> float:
    summary = trial.results.summary
    return float(summary["energy_cost"] + summary["loss_cost"])


def _figures(trial: Trial, own_best: Trial | None, best: Trial) -> dict[str, float]:
    summary, grid = trial.results.summary, trial.scenario.grid
    figures = {
        "rounds": trial.rounds,
        "CPU time, s": trial.seconds,
        f"energy and losses, {summary['currency']}": _cost(trial),
        "above central, %": gap_pct(_cost(trial), _cost(best)),
        "gap to its own optimum, %": own_best and gap_pct(trial.objective, own_best.objective),
        "unmet, kWh": summary["unmet_kwh"],
        "steps with a violation": summary["violation_steps"],
    }
    broken = trial.results.feeder.query("violation")
    excess = {
        "beyond the voltage band, pu": pd.concat(
            [grid.v_min_pu - broken.v_min_pu, broken.v_max_pu - grid.v_max_pu]
        ),
        "over a rating, points": broken.max_loading_pct - grid.max_loading_pct,
        "over the cap, kW": broken.flexible_kw - (grid.flexible_cap_kw or float("inf")),
    }
    figures |= {name: max([0.0, *values]) for name, values in excess.items()}
    return {name: value for name, value in figures.items() if value is not None}


def side_by_side(bench: Bench, sheet: Sheet, base: str | Scenario = "danish-lv") -> None:
    best, rows = bench(base, UNCHECKED | CASES["central"]), {}
    sheet.note = "Each published method has an objective of its own, which is not the cost."
    for name, case in CASES.items():
        method = case["day_ahead.method"]
        try:
            trial, own_best = bench(base, UNCHECKED | case), None
            if method not in ("price_only", "central"):
                own_best = bench(base, UNCHECKED | case | centrally(method))
        except ConvergenceError as error:
            sheet.add(f"{name}: converged", None, False)
            sheet.note += f"\n{name} stopped short: {error}"
            continue
        rows[name] = _figures(trial, own_best, best)
        if outstanding_differs([trial.results.summary, best.results.summary]):
            sheet.note += (
                f"\n{name} ends with other energy still due to cars than central, so their costs "
                "do not compare. Start the run while the cars are away, such as at noon."
            )
        for quantity, value in rows[name].items():
            sheet.add(f"{name}: {quantity}", None, value)
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(list(rows))
    sheet.series["table"] = table.rename_axis("method").reset_index()

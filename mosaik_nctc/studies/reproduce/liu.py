"""Liu et al. 2018: Table II, the three scenarios, and what each group of owners pays."""

from itertools import pairwise

import numpy as np
import pandas as pd

from mosaik_nctc.studies.reproduce.lines import Reproduction, Status
from mosaik_nctc.studies.reproduce.trials import PaperRun, RunCache

PARK = "liu-2018"
METHODS = {"UC": "uncontrolled", "OCDC": "direct", "TCBC": "market"}
# Table II, by our ledger's items, in DKK and in the order of METHODS.
TABLE_2 = {
    "day_ahead": ("day-ahead market", (-353.73, -83.67, -189.43)),
    "charging": ("charging revenue", (1258.08, 1258.07, 1258.07)),
    "reimbursement": ("reimbursement", (0.0, -150.81, -54.75)),
    "imbalance": ("regulating market", (1.23, 0.96, 51.92)),
    "profit": ("total", (905.58, 1024.55, 1065.81)),
}
LONGER_TRIPS = {"aggregator.park.evs.km_surprise_pct": 15.9}
BENT_CURVES = {"aggregator.park.evs.knee_kw": 1, "aggregator.park.evs.response_beyond": 0.5}
RESPONSES = (400, 800, 1200, 1600)


def _per_day(run: PaperRun, item: str) -> float:
    days = run.study.axis.steps * run.study.axis.step_hours / 24
    return float(run.results.summary["aggregators"]["park"].get(item, 0.0) / days)


def _delay_hours(run: PaperRun) -> float:
    sessions = run.results.sessions.query("delivered_kwh > 0")
    return float(np.average(sessions.delay_hours, weights=sessions.delivered_kwh))


def _groups(run: PaperRun, reproduction: Reproduction) -> None:
    owners = run.results.devices[["device"]].merge(run.results.fairness)
    owners["response"] = np.resize(RESPONSES, len(owners))
    paid = owners.groupby("response").paid_per_kwh
    for response, price in paid.mean().items():
        reproduction.add(f"Owners with θ = {response}: mean price, DKK per kWh", None, price)
    falls = all(a > b for a, b in pairwise(paid.mean()))
    reproduction.finding("more flexible owners pay less", falls)
    quartiles = paid.describe().drop(columns=["count", "mean", "std"])
    reproduction.figure(
        "price-by-group", "What owners pay, by their flexibility", quartiles.reset_index()
    )


def market(run_once: RunCache, reproduction: Reproduction) -> None:
    runs = {name: run_once(PARK, {"real_time.method": method}) for name, method in METHODS.items()}
    for column, (name, run) in enumerate(runs.items()):
        for item, (label, printed) in TABLE_2.items():
            # The revenue follows from the paper's mean distance, which is an input.
            status: Status = "calibrated" if item == "charging" else "cannot be compared"
            reproduction.add(
                f"{name}: {label}, DKK a day", printed[column], _per_day(run, item), status
            )
    uc, ocdc, tcbc = (_per_day(run, "profit") for run in runs.values())
    reproduction.finding("the market earns the aggregator most", tcbc > max(uc, ocdc))
    reproduction.finding("direct control earns more than none", ocdc > uc)
    for item, sign, claim in (
        ("day_ahead", 1, "direct control buys cheapest"),
        ("reimbursement", -1, "direct control pays owners most"),
    ):
        amounts = {name: sign * _per_day(run, item) for name, run in runs.items()}
        reproduction.finding(claim, amounts["OCDC"] == max(amounts.values()))
    _groups(runs["TCBC"], reproduction)

    first, second, third = runs["TCBC"], run_once(PARK, LONGER_TRIPS), run_once(PARK, BENT_CURVES)
    more = second.results.summary["delivered_kwh"] / first.results.summary["delivered_kwh"] - 1
    reproduction.add(
        "Scenario 2: more energy than in 1, %", 100 * (48.41 / 41.77 - 1), 100 * more, "calibrated"
    )
    reproduction.finding(
        "scenario 2 leaves no need unmet", second.results.summary["unmet_kwh"] < 0.01
    )
    demand = {"day-ahead purchase": first.results.market.bought_kwh}
    for number, run in enumerate((first, second, third), 1):
        reproduction.add(f"Scenario {number}: mean delay, hours", None, _delay_hours(run))
        demand[f"scenario {number}"] = run.results.market.consumed_kwh
    reproduction.finding(
        "scenario 3 charges sooner than 1", _delay_hours(third) < _delay_hours(first)
    )
    reproduction.figure(
        "demand-kwh", "Energy bought a day ahead, and drawn", first.over_time(demand)
    )
    prices = first.results.market[["time", "day_ahead_price", "regulating_price", "clearing_price"]]
    reproduction.figure("prices", "Prices in scenario 1", pd.DataFrame(prices))
    reproduction.note = "The paper gives neither its prices nor its trips. Ours are synthetic."

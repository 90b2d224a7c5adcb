"""Hu et al. 2017 (Energies): Tables 1 and 2, and what negative prices do to heat pumps."""

from typing import Any

import pandas as pd

from mosaik_nctc.studies.reproduce.lines import Reproduction, Status
from mosaik_nctc.studies.reproduce.trials import PaperRun, RunCache

STREET = "hu-2017-energies"
RETAILERS = ("retailer1", "retailer2")
BEFORE, FREE, CLIPPED = "Before", "With negative prices", "Without negative prices"
CASES: dict[str, dict[str, Any]] = {
    # With no limit in reach, the DSO accepts the retailers' own plans.
    BEFORE: {"grid.v_min_pu": 0.6, "grid.flexible_cap_kw": None},
    FREE: {"day_ahead.one_stage.negative_prices": True},
    CLIPPED: {},
}
# The retailers' costs in DKK; losses and energy in MWh, and the lowest voltage in pu; the kWh of
# the first retailer's heat pumps.
PRINTED = {
    BEFORE: ((85.16, 85.16), (0.1458, 2.8792, 0.8967), 127.65),
    FREE: ((88.00, 85.89), (0.1454, 2.8854, 0.9022), 135.13),
    CLIPPED: ((87.67, 87.64), (0.1448, 2.8768, 0.9081), None),
}
PLOTTED_SLOT = 14  # from 02:00
UNLIKE: Status = "cannot be compared"


def _pumps_kw(run: PaperRun) -> pd.DataFrame:
    """Steps by the first retailer's heat pumps."""
    results = run.results
    pumps = results.devices.query("kind == 'heat_pump' and aggregator == 'retailer1'").device
    drawn = results.dispatch.pivot_table(index="time", columns="device", values="p_kw")
    return drawn.reindex(index=results.feeder.time, columns=pumps).fillna(0.0)


def retailers(run_once: RunCache, reproduction: Reproduction) -> None:
    runs = {label: run_once(STREET, case) for label, case in CASES.items()}
    pumps_kwh = {}
    for label, (costs, network, printed_kwh) in PRINTED.items():
        run = runs[label]
        for number, (name, paper) in enumerate(zip(RETAILERS, costs, strict=True), 1):
            reproduction.add(
                f"{label}: cost of retailer {number}, DKK", paper, run.cost(name), UNLIKE
            )
        for (name, ours), paper in zip(run.after.figures().items(), network, strict=True):
            reproduction.add(f"{label}: {name}", paper, ours, UNLIKE)
        pumps_kwh[label] = _pumps_kw(run).to_numpy().sum() * run.study.axis.step_hours
        status: Status = "calibrated" if label == BEFORE else UNLIKE
        reproduction.add(
            f"{label}: retailer 1's heat pumps, kWh", printed_kwh, pumps_kwh[label], status
        )
        reproduction.add(f"{label}: rounds", None, run.rounds)
    before, free, clipped = runs.values()
    reproduction.add(f"{FREE}: lowest price, DKK per kWh", None, free.prices[-1].min())
    raised = pumps_kwh[FREE] > max(pumps_kwh[BEFORE], pumps_kwh[CLIPPED])
    reproduction.finding("negative prices raise heat-pump energy", raised)
    reproduction.finding(
        "negative prices raise losses", free.after.loss_mwh > clipped.after.loss_mwh
    )
    dearer = all(t.cost(name) > before.cost(name) for t in (free, clipped) for name in RETAILERS)
    reproduction.finding("both retailers pay more after the negotiation", dearer)
    pump_kw = before.over_time({label: _pumps_kw(t).iloc[:, 0] for label, t in runs.items()})
    reproduction.figure("heat-pump-at-bus-1-kw", "Power of a heat pump at bus 1", pump_kw)
    for name, label in (("negative", FREE), ("non-negative", CLIPPED)):
        for bus in (2, 8):
            title = f"Negotiating 02:00 at bus {bus} ({label.lower()})"
            rounds = runs[label].convergence(bus, PLOTTED_SLOT)
            reproduction.figure(f"{name}-bus-{bus}-rounds", title, rounds)
    reproduction.note = (
        "The paper gives no buildings, places, prices or price impact, so only its findings can be "
        "compared. The number of heat pumps was chosen by their energy."
    )

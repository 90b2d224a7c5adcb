"""The IIT Madras thesis of 2017: one price per slot. It gives its results only as plots."""

from importlib.util import find_spec

import numpy as np
import pandas as pd

from mosaik_nctc.studies.reproduce.lines import Sheet
from mosaik_nctc.studies.reproduce.trials import Bench, centrally, gap_pct

STREET = "iit-madras-2017"
AS_PRINTED = {"day_ahead.uniform.bounded": False}
CAP_ALONE = AS_PRINTED | {"day_ahead.uniform.voltage": False}
BATTERY_KWH, FIRST_SOC, KWH_PER_KM = 24, 0.2, 0.2
# Slots 41 to 48, which the thesis plots.
PLOTTED = range(40, 48)


def charging_factor(factor: float) -> dict[str, float]:
    """The thesis's w: each car charges to this share of its battery (section 3)."""
    need_kwh = (factor - FIRST_SOC) * BATTERY_KWH
    return {
        "aggregator.*.evs.soc_max_pct": 100 * factor,
        "aggregator.*.evs.km_per_day": need_kwh / KWH_PER_KM,
    }


def _swarm(bench: Bench, sheet: Sheet) -> None:
    hourly = CAP_ALONE | {"time.step_minutes": 60}
    best = bench(STREET, hourly | centrally("uniform"))
    for solver in ("exact", "swarm"):
        trial, label = (
            bench(STREET, hourly | {"day_ahead.uniform.solver": solver}),
            f"Hourly, {solver}",
        )
        sheet.add(f"{label}: rounds", None, trial.rounds)
        sheet.add(f"{label}: gap to the optimum, %", None, gap_pct(trial.objective, best.objective))
        sheet.add(f"{label}: CPU time, s", None, trial.seconds)


def prices(bench: Bench, sheet: Sheet) -> None:
    trial = bench(STREET, AS_PRINTED)
    price = trial.prices[-1][0]
    priced = price >= trial.scenario.day_ahead.uniform.stop_change
    sheet.add("Slots with a price", len(PLOTTED), int(priced.sum()), "cannot be compared")
    sheet.add("Slot of the highest price", 48, int(price.argmax()) + 1, "cannot be compared")
    sheet.add("Highest price", None, price.max())
    for label, case in (("Cap and floor", AS_PRINTED), ("Cap alone", CAP_ALONE)):
        ours, best = bench(STREET, case), bench(STREET, case | centrally("uniform"))
        sheet.add(f"{label}: rounds", None, ours.rounds)
        sheet.add(f"{label}: gap to the optimum, %", None, gap_pct(ours.objective, best.objective))
        sheet.add(f"{label}: lowest voltage, pu", None, ours.after.v_min_pu)
    for factor, ours in ((1, trial), (0.9, bench(STREET, AS_PRINTED | charging_factor(0.9)))):
        delivered_kwh = ours.results.summary["delivered_kwh"]
        sheet.add(f"Charging factor {factor}: EVs' energy, kWh", None, delivered_kwh)
    sheet.finding("prices differ between the congested slots", np.ptp(price[priced]) > 0.01)
    sheet.note = "The thesis prints no results, cap, floor or C, so these figures are ours alone."
    if find_spec("pymoo"):
        _swarm(bench, sheet)
    else:
        sheet.note += ' The swarm was left out. It needs: pip install "mosaik-nctc[swarm]"'

    rounds = {"round": np.arange(trial.rounds) + 1}
    by_slot = {f"slot {t + 1}": [price[0, t] for price in trial.prices] for t in PLOTTED}
    sheet.figure("price-rounds", "Congestion prices by round", pd.DataFrame(rounds | by_slot))
    sides = {"aggregators_kw": trial.offered_kw, "dso_kw": trial.accepted_kw}
    totals = {side: [kw[:, PLOTTED[-1]].sum() for kw in plans] for side, plans in sides.items()}
    sheet.figure("slot-48-rounds", "Total power in slot 48 by round", pd.DataFrame(rounds | totals))
    sheet.figure("price", "The agreed congestion price", trial.over_time({"price": price}))

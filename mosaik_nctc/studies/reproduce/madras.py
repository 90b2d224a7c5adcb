"""The IIT Madras thesis of 2017: one price per slot. It gives its results only as plots."""

from importlib.util import find_spec

import numpy as np
import pandas as pd

from mosaik_nctc.studies.reproduce.lines import Reproduction
from mosaik_nctc.studies.reproduce.trials import RunCache, centrally, gap_pct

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


def _swarm(run_once: RunCache, reproduction: Reproduction) -> None:
    hourly = CAP_ALONE | {"time.step_minutes": 60}
    best = run_once(STREET, hourly | centrally("uniform"))
    for solver in ("exact", "swarm"):
        run, label = (
            run_once(STREET, hourly | {"day_ahead.uniform.solver": solver}),
            f"Hourly, {solver}",
        )
        reproduction.add(f"{label}: rounds", None, run.rounds)
        reproduction.add(
            f"{label}: gap to the optimum, %", None, gap_pct(run.objective, best.objective)
        )
        reproduction.add(f"{label}: CPU time, s", None, run.seconds)


def prices(run_once: RunCache, reproduction: Reproduction) -> None:
    run = run_once(STREET, AS_PRINTED)
    price = run.prices[-1][0]
    priced = price >= run.scenario.day_ahead.uniform.stop_change
    reproduction.add("Slots with a price", len(PLOTTED), int(priced.sum()), "cannot be compared")
    reproduction.add("Slot of the highest price", 48, int(price.argmax()) + 1, "cannot be compared")
    reproduction.add("Highest price", None, price.max())
    for label, case in (("Cap and floor", AS_PRINTED), ("Cap alone", CAP_ALONE)):
        ours, best = run_once(STREET, case), run_once(STREET, case | centrally("uniform"))
        reproduction.add(f"{label}: rounds", None, ours.rounds)
        reproduction.add(
            f"{label}: gap to the optimum, %", None, gap_pct(ours.objective, best.objective)
        )
        reproduction.add(f"{label}: lowest voltage, pu", None, ours.after.v_min_pu)
    for factor, ours in ((1, run), (0.9, run_once(STREET, AS_PRINTED | charging_factor(0.9)))):
        delivered_kwh = ours.results.summary["delivered_kwh"]
        reproduction.add(f"Charging factor {factor}: EVs' energy, kWh", None, delivered_kwh)
    reproduction.finding("prices differ between the congested slots", np.ptp(price[priced]) > 0.01)
    reproduction.note = (
        "The thesis prints no results, cap, floor or C, so these figures are ours alone."
    )
    if find_spec("pymoo"):
        _swarm(run_once, reproduction)
    else:
        reproduction.note += ' The swarm was left out. It needs: pip install "mosaik-nctc[swarm]"'

    rounds = {"round": np.arange(run.rounds) + 1}
    by_slot = {f"slot {t + 1}": [price[0, t] for price in run.prices] for t in PLOTTED}
    reproduction.figure(
        "price-rounds", "Congestion prices by round", pd.DataFrame(rounds | by_slot)
    )
    sides = {"aggregators_kw": run.offered_kw, "dso_kw": run.accepted_kw}
    totals = {side: [kw[:, PLOTTED[-1]].sum() for kw in plans] for side, plans in sides.items()}
    reproduction.figure(
        "slot-48-rounds", "Total power in slot 48 by round", pd.DataFrame(rounds | totals)
    )
    reproduction.figure("price", "The agreed congestion price", run.over_time({"price": price}))

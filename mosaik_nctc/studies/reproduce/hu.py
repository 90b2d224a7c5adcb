"""Hu et al. 2017 (IEEE Transactions on Sustainable Energy): Tables I and II."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.scenario import bundled
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.studies.reproduce.feeders import VARIANTS, fitting_feeder
from mosaik_nctc.studies.reproduce.lines import Reproduction, Status
from mosaik_nctc.studies.reproduce.trials import Flows, PaperRun, RunCache, centrally, gap_pct

STREET = "dalsgaard-2016"
AS_PRINTED = {"day_ahead.subgradient.bounded": False}
BEFORE, CAP, FLOOR, LOSSES = "before control", "cap", "cap and floor", "cap, floor and losses"
FLOOR_PU = {36: 0.905, 72: 0.88}
# Losses and energy in MWh, and the lowest voltage in pu.
TABLE_1 = {
    (36, BEFORE): (0.1348, 2.0699, 0.8548),
    (36, CAP): (0.1270, 2.0611, 0.8634),
    (36, FLOOR): (0.1106, 2.0454, 0.9035),
    (36, LOSSES): (0.1096, 2.0443, 0.9036),
    (72, BEFORE): (0.3086, 2.9349, 0.7675),
    (72, CAP): (0.1904, 2.8150, 0.8684),
    (72, FLOOR): (0.1893, 2.8148, 0.8753),
    (72, LOSSES): (0.1890, 2.8150, 0.8753),
}
# The kW at bus 14 from 02:00: central, then the DSO's and the aggregators' as negotiated.
TABLE_2 = {
    (36, CAP): (13.9118, 13.9156, 13.9218),
    (36, FLOOR): (5.8490, 5.8457, 5.8549),
    (36, LOSSES): (5.3661, 5.4410, 5.4507),
    (72, CAP): (10.0159, 10.0312, 10.0380),
    (72, FLOOR): (8.3725, 8.3854, 8.3935),
    (72, LOSSES): (7.5809, 7.5662, 7.5747),
}
WEAKEST_BUS, CHEAPEST_SLOT = 14, 40  # from 02:00
OVER_TIME = (  # a figure's name, its title, and the column that it shows
    ("power-kw", "Power of all EVs", "flexible_kw"),
    ("lowest-voltage-pu", "Lowest voltage", "v_min_pu"),
)
MOST_ROUNDS = 200


def _one_per_household() -> dict[str, Any]:
    """The paper places its 72 EVs only in a figure. Ours go to the aggregators in turn."""
    feeder = Path(load_scenario(bundled.studies()[STREET]).grid.feeder)
    loads = re.findall(r"New Load\.(\w+) .* numcust=(\d+)", feeder.read_text(encoding="utf-8"))
    homes = [name for name, households in loads for _ in range(int(households))]
    return {"aggregator.fo1.evs.at": homes[0::2], "aggregator.fo2.evs.at": homes[1::2]}


def case(evs: int, control: str) -> dict[str, Any]:
    return (
        AS_PRINTED
        | (_one_per_household() if evs == 72 else {})
        | {
            "grid.v_min_pu": FLOOR_PU[evs],
            "day_ahead.subgradient.voltage": control in (FLOOR, LOSSES),
            "day_ahead.losses": control == LOSSES,
        }
    )


def flows(run_once: RunCache, evs: int, control: str, feeder: Path | None = None) -> Flows:
    elsewhere = {"grid.feeder": feeder, "day_ahead.max_rounds": MOST_ROUNDS} if feeder else {}
    run = run_once(STREET, case(evs, control) | elsewhere)
    return run.before if control == BEFORE else run.after


def _on_each(
    run_once: RunCache, evs: int, control: str, feeders: list[Path], reproduction: Reproduction
) -> dict[str, dict[str, float]]:
    """A feeder that fits the first row need not carry every other. The note then says so."""
    found = {}
    for feeder in feeders:
        try:
            found[feeder.stem] = flows(run_once, evs, control, feeder).figures()
        except ConvergenceError:
            reproduction.note += (
                f"\n{evs} EVs, {control}: the spread lacks the {feeder.stem} feeder, which found "
                f"no agreement in {MOST_ROUNDS} rounds."
            )
    return found


def table_1(run_once: RunCache, reproduction: Reproduction) -> None:
    first = run_once(STREET, case(36, CAP))
    rows = []
    reproduction.note = (
        "The feeder is synthetic, and fitted to the first row alone. The spread is over it and "
        f"{len(VARIANTS)} others that fit that row, with other cables and base loads."
    )
    with TemporaryDirectory(prefix="mosaik-nctc-") as folder:
        feeders = [fitting_feeder(first, variant, Path(folder)) for variant in VARIANTS]
        for (evs, control), printed in TABLE_1.items():
            status: Status = "calibrated" if (evs, control) == (36, BEFORE) else "predicted"
            others = _on_each(run_once, evs, control, feeders, reproduction)
            figures = flows(run_once, evs, control).figures()
            for (name, ours), paper in zip(figures.items(), printed, strict=True):
                spread = {variant: other[name] for variant, other in others.items()}
                label = f"{evs} EVs, {control}: {name}"
                reproduction.add(label, paper, ours, status, list(spread.values()))
                rows.append((label, paper, ours, *map(spread.get, VARIANTS)))
    by_feeder = pd.DataFrame(rows, columns=["quantity", "paper", "bundled", *VARIANTS])
    reproduction.figure("by-feeder", "The same figures on each fitted feeder", by_feeder)
    reproduction.add("36 EVs, cap: rounds", 29, first.rounds)
    for evs, floor_pu in FLOOR_PU.items():
        floor, losses = flows(run_once, evs, FLOOR), flows(run_once, evs, LOSSES)
        reproduction.finding(
            f"{evs} EVs, the linear floor is missed in AC", floor.v_min_pu < floor_pu
        )
        reproduction.finding(
            f"{evs} EVs, weighing losses lowers them", losses.loss_mwh < floor.loss_mwh
        )
        tables = {c: flows(run_once, evs, c).table for c in (BEFORE, CAP, FLOOR, LOSSES)}
        for name, title, column in OVER_TIME:
            series = first.over_time({c: t[column] for c, t in tables.items()})
            reproduction.figure(f"{evs}-evs-{name}", f"{title}, with {evs} EVs", series)


def _at_weakest_bus(run: PaperRun) -> tuple[float, float]:
    at = run.row(WEAKEST_BUS), CHEAPEST_SLOT
    return run.accepted_kw[-1][at], run.offered_kw[-1][at]


def table_2(run_once: RunCache, reproduction: Reproduction) -> None:
    apart_kw = []
    for (evs, control), printed in TABLE_2.items():
        run = run_once(STREET, case(evs, control))
        best = run_once(STREET, case(evs, control) | centrally("subgradient"))
        ours_kw = (_at_weakest_bus(best)[1], *_at_weakest_bus(run))
        sides = ("central", "DSO", "aggregators")
        for side, paper, ours in zip(sides, printed, ours_kw, strict=True):
            reproduction.add(f"{evs} EVs, {control}: {side} at bus 14, kW", paper, ours)
        gap = gap_pct(run.objective, best.objective)
        reproduction.add(f"{evs} EVs, {control}: gap to the optimum, %", None, gap)
        apart_kw.append(max(ours_kw) - min(ours_kw))
        name = "-".join(re.findall(r"\w+", f"{evs} evs {control} rounds"))
        title = f"Negotiating 02:00 at bus {WEAKEST_BUS} ({evs} EVs, {control})"
        reproduction.figure(name, title, run.convergence(WEAKEST_BUS, CHEAPEST_SLOT))
    reproduction.finding(
        "negotiated and central power at bus 14 are within 0.1 kW", max(apart_kw) < 0.1
    )
    reproduction.note = (
        "The power is that of 02:00 to 02:15, as the papers' stopping rule leaves it."
    )

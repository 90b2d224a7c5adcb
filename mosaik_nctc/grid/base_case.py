"""The base case: a feeder's power flow without devices."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.limits import Assessment, assess
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis

MOST_DAYS = 7


@dataclass(frozen=True)
class Inspection:
    """Extremes over the steps that were solved. Each mapping lists the worst first."""

    steps: int
    broken_steps: int
    unsettled_steps: int
    peak_source_kw: float
    lowest_pu: dict[str, float]
    """By connection."""
    highest_pu: dict[str, float]
    loading_pct: dict[str, float]
    """By line and transformer."""


def inspect(circuit: Circuit, profiles: Profiles, axis: TimeAxis) -> Inspection:
    """Solve the run's steps, controls acting. Raises `ConvergenceError`, naming the step."""
    flow, positions = PowerFlow(circuit, []), circuit.controls.initial
    steps: list[Assessment] = []
    for day in _extreme_days(profiles, axis):
        for step, demand in enumerate(profiles.real(day.first, day.end), day.first):
            try:
                steps.append(assess(flow, demand, np.zeros(0), positions))
            except ConvergenceError as error:
                raise ConvergenceError(f"at {axis.label(axis.time_s(step))}, {error}") from None
            positions = steps[-1].loaded.positions
    v_pu = np.array([step.base_case.v_pu for step in steps])
    customers = flow.customers
    return Inspection(
        steps=len(steps),
        broken_steps=sum(step.inherited for step in steps),
        unsettled_steps=sum(not step.base_case.settled for step in steps),
        peak_source_kw=max(step.base_case.source_kw for step in steps),
        lowest_pu=_ranked(customers.names, np.minimum.reduceat(v_pu.min(0), customers.firsts), 1),
        highest_pu=_ranked(customers.names, np.maximum.reduceat(v_pu.max(0), customers.firsts), -1),
        loading_pct=_ranked(
            circuit.ratings.elements,
            np.max([step.base_case.loading_pct for step in steps], axis=0),
            -1,
        ),
    )


def _extreme_days(profiles: Profiles, axis: TimeAxis) -> list[PlanningDay]:
    """All days or, of a long run, those with the highest peaks and the lowest troughs."""
    days = [axis.day(index) for index in range(axis.days)]
    if len(days) <= MOST_DAYS:
        return days
    totals_kw = [[step.p_kw.sum() for step in profiles.real(day.first, day.end)] for day in days]
    heavy, light = np.argsort([-max(kw) for kw in totals_kw]), np.argsort(list(map(min, totals_kw)))
    return [days[index] for index in np.union1d(heavy[: MOST_DAYS - 2], light[:2])]


def _ranked(names: list[str], values: Vector, sign: int) -> dict[str, float]:
    return {names[i]: float(values[i]) for i in np.argsort(sign * values, kind="stable")}


def dead_loads(circuit: Circuit) -> list[str]:
    return [load.name for load in circuit.loads if not circuit.is_live(load.terminal)]


def customer_bases_v(circuit: Circuit) -> list[float]:
    """What 1 pu is across the loads, the most common first."""
    bases = Counter(
        round(circuit.branch_base_v(load.terminal.bus, branch), 1)
        for load in circuit.loads
        for branch in circuit.live_branches(load.terminal)
    )
    return [base_v for base_v, _ in bases.most_common()]


def whole_feeder_loads(circuit: Circuit) -> list[str]:
    """Loads that probably stand for a neighbouring feeder, and are no place for a home's devices.

    That is one of 5 MW, or one of fifty times the median load which has 1 MW, or which is at
    medium voltage while most loads are at low voltage.
    """
    live = [load for load in circuit.loads if load.p_kw > 0 and circuit.is_live(load.terminal)]
    if not live:
        return []
    kw = np.array([load.p_kw for load in live])
    medium = np.array([circuit.base_kv[load.terminal.bus] > 1 for load in live])
    outsized = (kw >= 50 * np.median(kw)) & ((kw >= 1000) | (medium & (medium.mean() < 0.5)))
    whole = outsized | (kw >= 5000)
    return [] if whole.all() else [live[i].name for i in np.flatnonzero(whole)]

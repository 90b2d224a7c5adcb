"""Scenarios of driving around an aggregator's forecast."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, sum_by
from mosaik_nctc.devices.ev.messages import Outlook, PastDays, need_within, plugged_share
from mosaik_nctc.inputs.random_streams import stream

SHORTEST_STAY_HOURS = 0.25
# Of past days. No single day stands for an owner who plugs in only on some.
FEWEST_DRAWS = 4
Drawn = tuple[Integers, Integers, Vector, Vector, Vector]
"""Per session: the scenario, the EV, the hours of arrival and departure, and the need in kWh."""


@dataclass(frozen=True)
class TripScenarios:
    """The sessions of all scenarios. Hours count from the start of the planning day."""

    scenarios: int
    scenario: Integers
    device: Integers
    arrival_hours: Vector
    departure_hours: Vector
    need_kwh: Vector
    share: Matrix
    """Sessions by slots: how much of each slot the session has."""
    learned: bool = False
    """Whether they are past days. Their mean plan then fits no single session."""

    @cached_property
    def spans(self) -> tuple[Integers, Integers]:
        """Per session: its first slot, and the slot by which it has left."""
        plugged = self.share > 0
        return plugged.argmax(1), plugged.shape[1] - plugged[:, ::-1].argmax(1)


def driving(
    outlook: Outlook,
    max_kw: Vector,
    slots: int,
    step_hours: float,
    scenarios: int,
    include_full: bool = False,
) -> TripScenarios:
    """A session that has begun is known. Needs are cut to what the charger can give in the plan.

    Cars that need nothing are left out, unless `include_full` are wanted.
    """
    past = outlook.past_days
    if past and len(past.device):
        scenarios = max(scenarios, FEWEST_DRAWS)
        drawn = _from_past_days(outlook, past, scenarios)
    else:
        scenarios, drawn = _around_forecast(outlook, scenarios)
    scenario, device, arrival, departure, need_kwh = drawn
    order = np.lexsort((arrival, device, scenario))
    scenario, device = scenario[order], device[order]
    arrival, departure, need_kwh = arrival[order], departure[order], need_kwh[order]
    share = plugged_share(arrival, departure, slots, step_hours)
    # A slot belongs to one session of a car, the earlier, so that sessions stay independent.
    car = scenario * len(max_kw) + device
    for later in np.flatnonzero(car[1:] == car[:-1]) + 1:
        share[later, share[np.searchsorted(car, car[later]) : later].any(0)] = 0
    need_kwh = need_within(need_kwh, arrival, departure, slots * step_hours)
    need_kwh = np.minimum(need_kwh, share.sum(1) * max_kw[device] * step_hours)
    kept = (need_kwh > 1e-9) | include_full
    return TripScenarios(
        scenarios,
        scenario[kept],
        device[kept],
        arrival[kept],
        departure[kept],
        need_kwh[kept],
        share[kept],
        learned=past is not None,
    )


def _around_forecast(outlook: Outlook, scenarios: int) -> tuple[int, Drawn]:
    """A Latin hypercube: each session's scenarios have exactly the forecast's mean and spread."""
    uncertain = (outlook.arrival_hours > 0) & bool(
        outlook.time_error_hours or outlook.energy_error_pct
    )
    scenarios = scenarios if uncertain.any() else 1
    quantiles = np.array([NormalDist().inv_cdf((k + 0.5) / scenarios) for k in range(scenarios)])
    quantiles /= quantiles.std() or 1
    arrival_draw, departure_draw, energy_draw = uncertain * stream(
        0, "scenarios of driving"
    ).permuted(np.tile(quantiles[:, None], (3, 1, len(uncertain))), axis=1)
    arrival = np.maximum(outlook.arrival_hours + outlook.time_error_hours * arrival_draw, 0)
    departure = outlook.departure_hours + outlook.time_error_hours * departure_draw
    departure = np.where(uncertain, np.maximum(departure, arrival + SHORTEST_STAY_HOURS), departure)
    scatter = np.maximum(1 + outlook.energy_error_pct / 100 * energy_draw, 0)
    need_kwh = outlook.need_kwh * scatter / scatter.mean(0)
    scenario = np.arange(scenarios).repeat(len(uncertain))
    device = np.tile(outlook.device, scenarios)
    return scenarios, (scenario, device, arrival.ravel(), departure.ravel(), need_kwh.ravel())


def _from_past_days(outlook: Outlook, past: PastDays, scenarios: int) -> Drawn:
    """Each scenario gives each EV one of its past days, by their chances.

    An EV's draws are evenly spaced over its days in order of energy, so that a few of them already
    have about its chance of a plug-in and its mean need.
    """
    cars, days = past.chance.shape
    energy_kwh = sum_by(days * past.device + past.day, past.need_kwh, cars * days)
    by_energy = energy_kwh.reshape(cars, days).argsort(axis=1, kind="stable")
    edges = np.take_along_axis(past.chance, by_energy, 1).cumsum(1)
    rng = stream(0, "scenarios of driving")
    strata = rng.permuted(np.tile(np.arange(scenarios)[:, None], cars), axis=0)
    levels = (strata + rng.random(cars)) / scenarios
    rank = (levels[:, :, None] >= edges[:, :-1]).sum(2)
    chosen = by_energy[np.arange(cars), rank]
    possible = past.chance[past.device, past.day] > 0
    scenario, session = ((chosen[:, past.device] == past.day) & possible).nonzero()
    every, begun = np.tile(outlook.arrival_hours <= 0, (scenarios, 1)).nonzero()
    return (
        np.r_[every, scenario],
        np.r_[outlook.device[begun], past.device[session]],
        np.r_[outlook.arrival_hours[begun], past.arrival_hours[session]],
        np.r_[outlook.departure_hours[begun], past.departure_hours[session]],
        np.r_[outlook.need_kwh[begun], past.need_kwh[session]],
    )

"""Scenarios of driving around an aggregator's forecast."""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.devices.ev.messages import Outlook, need_within, plugged_share
from mosaik_nctc.inputs.random_streams import stream

SHORTEST_STAY_HOURS = 0.25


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
    """A Latin hypercube: each session's scenarios have exactly the forecast's mean and spread.

    A session that has begun is known. Needs are cut to what the charger can give in the plan.
    Cars that need nothing are left out, unless `include_full` are wanted.
    """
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

    scenario, device = (
        np.arange(scenarios).repeat(len(uncertain)),
        np.tile(outlook.device, scenarios),
    )
    order = np.lexsort((arrival.ravel(), device, scenario))
    scenario, device = scenario[order], device[order]
    arrival, departure, need_kwh = (a.ravel()[order] for a in (arrival, departure, need_kwh))
    share = plugged_share(arrival, departure, slots, step_hours)
    # A slot belongs to one session of a car, the earlier, so that sessions stay independent.
    car = scenario * len(max_kw) + device
    for later in np.flatnonzero(car[1:] == car[:-1]) + 1:
        share[later, share[np.searchsorted(car, car[later]) : later].any(0)] = 0
    need_kwh = need_within(need_kwh, arrival, departure, slots * step_hours)
    need_kwh = np.minimum(need_kwh, share.sum(1) * max_kw[device] * step_hours)
    kept = (need_kwh > 1e-9) | include_full
    columns = scenario, device, arrival, departure, need_kwh, share
    return TripScenarios(scenarios, *(column[kept] for column in columns))

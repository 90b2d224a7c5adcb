"""Dimming, as in section 14a of Germany's energy act: the DSO cuts, but never under a floor."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Vector, sum_by
from mosaik_nctc._settings import Flag, NonNegative, Settings
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.customers import Customers, shares
from mosaik_nctc.mechanisms.realtime.dso_curtailment import DsoCheck
from mosaik_nctc.mechanisms.realtime.requests import Caps, PooledRequests
from mosaik_nctc.mechanisms.terms import NetworkTerms
from mosaik_nctc.mechanisms.urgency import cuts_kw

LARGE_HEAT_PUMP_KW, LARGE_HEAT_PUMP_SHARE = 11.0, 0.4


@dataclass(frozen=True)
class Floors:
    """Devices that share a floor form a group. Those that cannot be dimmed are in none."""

    covered: Mask
    group: Integers
    """Per covered device."""
    floor_kw: Vector
    """Per group."""


def floors(customers: Customers, floor_kw: float, energy_manager: bool) -> Floors:
    """A household's heat pumps count as one device. Behind an energy manager, n devices share

        B + (n − 1) × g × floor_kw

    where B is the highest of their own floors, and g falls from 0.8 for two to 0.45 for nine.
    """
    count = len(customers.devices)
    heats = np.array([KINDS[kind].bill == "heating" for kind in customers.kinds], bool)
    keys = np.where(heats, count + customers.household, np.arange(count))
    _, first, unit = np.unique(keys, return_index=True, return_inverse=True)
    rating_kw = sum_by(unit, customers.draw_kw, len(first))
    large = heats[first] & (rating_kw > LARGE_HEAT_PUMP_KW)
    own_kw = np.maximum(floor_kw, large * LARGE_HEAT_PUMP_SHARE * rating_kw)
    dimmed = rating_kw > floor_kw
    covered = dimmed[unit]
    if not energy_manager:
        return Floors(covered, unit[covered], own_kw)
    household, households = customers.household[first][dimmed], len(customers.households)
    units, highest_kw = np.bincount(household, minlength=households), np.zeros(households)
    np.maximum.at(highest_kw, household, own_kw[dimmed])
    coincidence = np.maximum(0.9 - 0.05 * units, 0.45)
    shared_kw = highest_kw + np.maximum(units - 1, 0) * coincidence * floor_kw
    return Floors(covered, customers.household[covered], shared_kw)


class Dimming(DsoCheck):
    """The DSO's own check, which dims no more than the limits need, with the floors kept."""

    class Table(Settings):
        floor_kw: NonNegative = 4.2
        """What each device keeps. One that is rated no higher is never dimmed."""
        energy_manager: Flag = False
        """Whether a household's devices share one floor, with its PV on top."""

    @cached_property
    def _floors(self) -> Floors:
        return floors(self.customers, self.table.floor_kw, self.table.energy_manager)

    @property
    def assured_kw(self) -> Vector:
        """Per device."""
        known, assured_kw = self._floors, self.customers.draw_kw.copy()
        if known.covered.any():
            share = shares(known.group, assured_kw[known.covered])
            assured_kw[known.covered] = share * known.floor_kw[known.group]
        return np.minimum(assured_kw, self.customers.draw_kw)

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms:
        return NetworkTerms(assured_kw=self.assured_kw)

    def _kept_kw(self, device_kw: Vector, firm_kw: Vector) -> Vector:
        """Per device: its power when dimmed in full. What cannot wait gets a shared floor first."""
        customers, (covered, group, floor_kw) = self.customers, vars(self._floors).values()
        if self.table.energy_manager:
            floor_kw = floor_kw - customers.per_household(device_kw * (customers.draw_kw == 0))
        asked_kw = np.maximum(device_kw[covered], 0)
        urgent_kw, kept_kw = np.clip(firm_kw[covered], 0, asked_kw), device_kw.copy()
        excess_kw = np.maximum(sum_by(group, asked_kw, len(floor_kw)) - floor_kw, 0)
        kept_kw[covered] -= cuts_kw([asked_kw - urgent_kw, urgent_kw], group, excess_kw).sum(0)
        return kept_kw

    def curtail(self, asked: PooledRequests, grid: GridView) -> Caps:
        kept_kw = self._kept_kw(*asked.by_device(self.customers))
        floor_kw = sum_by(self.customers.entry, kept_kw, len(asked.power_kw))
        floor_kw = np.minimum(np.maximum(floor_kw, 0), asked.power_kw)
        caps = super().curtail(replace(asked, floor_kw=floor_kw), grid)
        return replace(caps, kept_kw=kept_kw)

    def assumptions(self) -> list[str]:
        return [
            *super().assumptions(),
            f"It dims no more than the limits need, and never under {self.table.floor_kw:g} kW. "
            "That is a model of Germany's section 14a of 2024.",
        ]

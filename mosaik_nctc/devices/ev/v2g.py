"""Vehicle-to-grid. A car that may discharge is planned and steered as a battery that must end full.

Its energy counts at the grid, so the whole round trip's loss falls on discharging.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector
from mosaik_nctc.devices import storage
from mosaik_nctc.devices.ev.dispatch import ChargingBounds, Steering
from mosaik_nctc.devices.ev.flexibility import Flexibility
from mosaik_nctc.devices.ev.messages import Bids, Discharge, Outlook
from mosaik_nctc.devices.ev.trip_scenarios import driving
from mosaik_nctc.devices.protocols import (
    Baselines,
    ClearingRange,
    Convex,
    CostToGo,
    DispatchWindow,
    Valuation,
)
from mosaik_nctc.devices.quadratic_program import QPFlexibility, QuadraticProgram


def flexibility(
    outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
) -> "Flexibility | V2GFlexibility":
    if outlook.discharge and outlook.discharge.depth_kwh[outlook.device].any():
        return V2GFlexibility(outlook, outlook.discharge, max_kw, slots, step_hours, valuation)
    return Flexibility(outlook, max_kw, slots, step_hours, valuation)


def _only(record: Any, which: Mask) -> Any:
    """An outlook or bids, with only these entries."""
    return record.model_copy(
        update={key: value[which] for key, value in record if isinstance(value, np.ndarray)}
    )


def _of_cars(outlook: Outlook, cars: Mask) -> Outlook:
    own: Outlook = _only(outlook, cars[outlook.device])
    past = outlook.past_days
    return own.model_copy(update={"past_days": past and past.only(cars[past.device])})


@dataclass(frozen=True)
class _Cars:
    offer: Discharge
    max_kw: Vector
    step_hours: float
    valuation: Valuation

    def program(
        self,
        device: Integers,
        need_kwh: Vector,
        in_kw: Matrix,
        out_kw: Matrix,
        export_loss: Matrix | float = 0.0,
    ) -> QuadraticProgram:
        depth_kwh = np.maximum(self.offer.depth_kwh[device], need_kwh)
        # A car that came home below its reserve may not discharge what it has only just gained.
        out_kw = out_kw * (need_kwh <= self.offer.depth_kwh[device])[:, None]
        stores = storage.Stores(
            device=device,
            charge_kw=in_kw,
            discharge_kw=out_kw,
            stored_kwh=depth_kwh - need_kwh,
            capacity_kwh=depth_kwh,
            final_kwh=depth_kwh,
            efficiency_in=1.0,
            efficiency_out=self.offer.efficiency,
            wear_price=self.offer.wear_price + export_loss,
            leeway_kwh=(1 - self.offer.efficiency) * depth_kwh,
        )
        return storage.program(stores, self.max_kw, self.step_hours, self.valuation)


class V2GFlexibility:
    """A fleet in which some cars may discharge. Those are planned on the forecast alone."""

    def __init__(
        self,
        outlook: Outlook,
        offer: Discharge,
        max_kw: Vector,
        slots: int,
        step_hours: float,
        valuation: Valuation,
    ) -> None:
        self._cars, v2g = _Cars(offer, max_kw, step_hours, valuation), offer.depth_kwh > 0
        self._v2g = v2g[:, None]
        rest, cars = (_of_cars(outlook, v2g == side) for side in (False, True))
        self._rest = Flexibility(rest, max_kw, slots, step_hours, valuation)
        self._plain = Flexibility(cars, max_kw, slots, step_hours, valuation)
        mean = cars.model_copy(update={"past_days": None})
        sessions = driving(mean, max_kw, slots, step_hours, scenarios=1, include_full=True)
        cap_kw = sessions.share * max_kw[sessions.device, None]
        if past := cars.past_days:  # a car that may not come counts with a part of its charger
            chance = past.plug_in_chance()[sessions.device]
            cap_kw *= np.where(sessions.arrival_hours > 0, chance, 1)[:, None]
        program = self._cars.program(sessions.device, sessions.need_kwh, cap_kw, cap_kw)
        self._stores = QPFlexibility(program, step_hours, ends_with_unserved=True)

    def unsteered(self) -> Matrix:
        return self._rest.unsteered() + self._plain.unsteered()

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        parts = (part.respond(price, anchor_kw, rho) for part in (self._stores, self._rest))
        return np.where(self._v2g, *parts)

    def cost(self, power_kw: Matrix) -> float:
        return self._stores.cost(power_kw * self._v2g) + self._rest.cost(power_kw)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        stores_kwh = self._stores.unserved_kwh(power_kw * self._v2g)
        return stores_kwh + self._rest.unserved_kwh(power_kw)

    def convex(self) -> Convex:
        pairs = zip(
            vars(self._stores.convex()).values(), vars(self._rest.convex()).values(), strict=True
        )
        return Convex(*(ours + theirs for ours, theirs in pairs))

    def steering(self, bids: Bids) -> "V2GSteering":
        return V2GSteering(bids, self._cars, self._rest)


@dataclass(frozen=True)
class _SubsetCostToGo:
    """The cost-to-go of some bids, as a function of all bids' power."""

    cost_to_go: CostToGo
    bids: Integers

    def cost(self, power_kw: Vector) -> tuple[float, Vector]:
        slope = np.zeros_like(power_kw)
        value, slope[self.bids] = self.cost_to_go.cost(power_kw[self.bids])
        return value, slope

    def terminal_gap_kw(self, power_kw: Vector) -> float:
        return self.cost_to_go.terminal_gap_kw(power_kw[self.bids])

    def convex(self, power_kw: Any) -> tuple[Any, list[Any]]:
        return self.cost_to_go.convex(power_kw[self.bids])


class V2GSteering:
    """Owners who discharge are paid on their curve for all that they give up, and for the wear."""

    def __init__(self, bids: Bids, cars: _Cars, rest: Flexibility) -> None:
        self.device, self.target_kw = bids.device, bids.target_kw
        self._cars, self._all = cars, rest.steering(bids)
        self.min_kw, self.most_kw = self._all.min_kw, self._all.most_kw
        self.laxity_hours = self._all.laxity_hours
        self._v2g = cars.offer.depth_kwh[bids.device] > 0
        self._own = _only(bids, self._v2g)
        self._others: Steering = rest.steering(_only(bids, ~self._v2g))

    def baselines(self, step_hours: float) -> Baselines:
        return self._all.baselines(step_hours)

    def payments(self, power_kw: Vector) -> dict[str, Vector]:
        return {"wear": self._cars.offer.wear_price * np.maximum(-power_kw, 0)}

    def _bounded(self, power_kw: Vector, window: DispatchWindow) -> tuple[Vector, Vector]:
        """Within the bid, and such that the car can still be full in time."""
        own = self._own
        stay = ChargingBounds(own, self._cars.max_kw[own.device], window)
        spare_kw = np.maximum(stay.later - stay.need, 0) * self._cars.offer.efficiency
        least_kw = np.where(stay.low_kw > 0, stay.low_kw, np.maximum(own.least_kw, -spare_kw))
        return np.clip(power_kw, least_kw, stay.high_kw), stay.low_kw

    def follow(self, window: DispatchWindow) -> tuple[Vector, Vector]:
        power_kw, firm_kw = self._all.follow(window)
        planned_kw = window.plan_kw[self._own.device, 0]
        if (planned_kw < 0).any():
            wanted_kw = np.where(planned_kw < 0, planned_kw, power_kw[self._v2g])
            bounded_kw = self._bounded(wanted_kw, window)[0]
            power_kw[self._v2g] = np.where(planned_kw < 0, bounded_kw, wanted_kw)
        return power_kw, np.minimum(firm_kw, np.maximum(power_kw, 0))

    def clearing_range(self, window: DispatchWindow) -> ClearingRange:
        low_kw, high_kw, firm_kw = np.zeros((3, len(self.device)))
        cost_to_go = None
        if len(others := np.flatnonzero(~self._v2g)):
            ranges = self._others.clearing_range(window)
            low_kw[others], high_kw[others], firm_kw[others] = (
                ranges.low_kw,
                ranges.high_kw,
                ranges.firm_kw,
            )
            cost_to_go = _SubsetCostToGo(ranges.cost_to_go, others) if ranges.cost_to_go else None
        if self._v2g.any():
            own, rows = self._own, np.arange(len(self._own.device))
            cars = replace(self._cars, max_kw=self._cars.max_kw[own.device])
            offer = cars.offer.model_copy(update={"depth_kwh": cars.offer.depth_kwh[own.device]})
            stay = ChargingBounds(own, cars.max_kw, window)
            in_kw = np.c_[stay.high_kw, stay.early[:, 1:]]
            out_kw = np.c_[-own.least_kw, stay.cap[:, 1:]]
            program = replace(cars, offer=offer).program(
                rows,
                stay.need * window.step_hours,
                in_kw,
                out_kw,
                window.export_loss_of(own.device, stay.end),
            )
            best_kw = program.power_kw(program.solve(window.price[own.device, : stay.end]))[:, 0]
            power_kw, firm_kw[self._v2g] = self._bounded(best_kw, window)
            low_kw[self._v2g] = high_kw[self._v2g] = power_kw
        return ClearingRange(low_kw, high_kw, firm_kw, cost_to_go)

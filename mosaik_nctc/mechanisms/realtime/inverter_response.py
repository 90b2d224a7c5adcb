"""For the DSO's check: the power flow as the inverters' curves will leave it."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Vector, ratio, sum_by
from mosaik_nctc.devices.inverter import InverterCurves, Inverters
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.inverter_flow import InverterFlow
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import State
from mosaik_nctc.mechanisms.customers import Customers, shares
from mosaik_nctc.mechanisms.realtime.requests import PooledRequests


class _Settling:
    """A `Solver` in which the inverters act at this power, and at no other."""

    def __init__(self, model: GridModel, curves: InverterCurves, told: Inverters, at_kw: Vector):
        self.circuit, self._plain = model.flow.circuit, model.reduced_flow.with_real_controls
        self._flow, self._told, self._at_kw = InverterFlow(model.flow, curves), told, at_kw

    def solve(
        self,
        demand: Demand,
        device_kw: Vector,
        positions: Positions,
        act: bool,
        losses: bool = True,
        near: State | None = None,
    ) -> State:
        if act and np.array_equal(device_kw, self._at_kw):
            return self._flow.settle(demand, device_kw, self._told, positions).state
        return self._plain.solve(demand, device_kw, positions, act, losses, near)


@dataclass(frozen=True)
class InverterResponse:
    curves: InverterCurves
    customers: Customers
    asked: PooledRequests

    def solver(self, model: GridModel, allowed_kw: Vector) -> _Settling | None:
        """With this power per request. None if every inverter would be idle."""
        customers = self.customers
        own = np.flatnonzero([KINDS[kind].feeds for kind in customers.kinds])
        told = Inverters(
            connection=customers.connection[own],
            max_kw=customers.feed_kw[own],
            power_kw=self._device_kw(allowed_kw)[own],
        )
        if self.curves.full_var_share and not told.power_kw.any():
            return None
        total_kw = sum_by(self.asked.connection, allowed_kw, len(model.connections))
        return _Settling(model, self.curves, told, total_kw)

    def _device_kw(self, allowed_kw: Vector) -> Vector:
        """As aggregators keep to a cap: what can wait gives way first. A request that states no
        parts is split by the devices' ratings."""
        customers, entry = self.customers, self.customers.entry
        rating_kw = np.where(allowed_kw[entry] < 0, customers.feed_kw, customers.draw_kw)
        guess_kw = np.tile(allowed_kw[entry] * shares(entry, rating_kw), (2, 1))
        parts = guess_kw if self.asked.parts is None else self.asked.parts
        power_kw, firm_kw = np.where(np.isnan(parts), guess_kw, parts)
        for part_kw in (power_kw - firm_kw, firm_kw):
            excess_kw = sum_by(entry, power_kw, len(allowed_kw)) - allowed_kw
            adds_kw = part_kw * (part_kw * excess_kw[entry] > 0)
            share = ratio(excess_kw, sum_by(entry, adds_kw, len(allowed_kw))).clip(0, 1)
            power_kw = power_kw - share[entry] * adds_kw
        return np.asarray(power_kw)

"""One aggregator's own day-ahead problem, over all its kinds of device."""

from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.dayahead.settings import DayAheadSettings
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.roles import Valuation


class Position(Wire):
    """All that an aggregator plans with. Only `central` ever shows it to another party."""

    contracts: Contracts
    outlook: dict[str, Json]
    price: WireVector
    step_hours: float
    price_level: float


class Portfolio:
    """Arrays are devices by slots, the kinds one after another."""

    def __init__(self, position: Position, settings: DayAheadSettings) -> None:
        self.position, self.contracts = position, position.contracts
        self.slots = len(position.price)
        valuation = Valuation(
            smoothing_price=settings.smoothing * position.price_level,
            unserved_price=settings.unserved_price * position.price_level + max(*position.price, 0),
        )
        self._parts = []
        for name, rows in self.contracts.rows.items():
            kind = KINDS[name]
            outlook, max_kw = (
                kind.outlook.decode(position.outlook[name]),
                self.contracts.max_kw[rows],
            )
            part = kind.flexibility(outlook, max_kw, self.slots, position.step_hours, valuation)
            self._parts.append((rows, part))

    def _zeros(self) -> Matrix:
        return np.zeros((len(self.contracts.max_kw), self.slots))

    def unsteered(self) -> Matrix:
        return np.concatenate([self._zeros()[:0], *(part.unsteered() for _, part in self._parts)])

    def own_plan(self) -> Matrix:
        """The cheapest plan, blind to the network."""
        return self.respond(self._zeros(), self._zeros(), 0.0)

    def respond(self, network_price: Matrix, anchor_kw: Matrix, stiffness: float) -> Matrix:
        price, power_kw = self.position.price + network_price, self._zeros()
        for rows, part in self._parts:
            power_kw[rows] = part.respond(price[rows], anchor_kw[rows], stiffness)
        return power_kw

    def cost(self, power_kw: Matrix) -> float:
        energy = self.position.step_hours * float(power_kw.sum(0) @ self.position.price)
        return energy + sum(part.cost(power_kw[rows]) for rows, part in self._parts)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        return sum(part.unserved_kwh(power_kw[rows]) for rows, part in self._parts)

    def convex(self) -> tuple[Any, Any, list[Any]]:
        """In cvxpy: the power per device, its cost, and the constraints."""
        import cvxpy as cp

        models = [part.convex() for _, part in self._parts]
        power_kw = cp.vstack([power for power, _, _ in models])
        energy = self.position.step_hours * cp.sum(power_kw @ self.position.price)
        constraints = [constraint for _, _, some in models for constraint in some]
        return power_kw, energy + sum(cost for _, cost, _ in models), constraints

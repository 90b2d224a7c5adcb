"""One aggregator's own day-ahead problem, over all its kinds of device."""

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._wire import Json, Wire, WireMatrix, WireVector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.protocols import Convex, Flexibility, Valuation, Waiting
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings


class Position(Wire):
    """All that an aggregator plans with. Only `central` ever shows it to another party."""

    contracts: Contracts
    outlook: dict[str, Json]
    price: WireVector
    step_hours: float
    price_level: float
    waiting: Waiting | None = None
    """Under the market, where the plan is the two-stage purchase."""
    whole_gap: bool = False
    aggregator: str = ""
    day_slots: int | None = None
    """How many slots the planning day has, before the look-ahead. Absent: all."""
    terms_price: WireMatrix | None = None
    """Connections by slots: what rules have announced on top of `price`."""


class Portfolio:
    """Arrays are devices by slots, the kinds one after another."""

    def __init__(self, position: Position, settings: DayAheadSettings) -> None:
        self.position, self.contracts = position, position.contracts
        self.settings, self.slots = settings, len(position.price)
        level, in_market = position.price_level, position.waiting is not None
        valuation = Valuation(
            smoothing_price=settings.smoothing * level,
            unserved_price=settings.unserved_price * level + max(*position.price, 0),
            waiting=position.waiting,
            whole_gap=position.whole_gap,
            scenarios=settings.scenarios if in_market else 1,
            risk_price=settings.risk_penalty * level,
        )
        self.parts: dict[str, Flexibility] = {}
        for name, rows in self.contracts.rows.items():
            kind, max_kw = KINDS[name], self.contracts.max_kw[rows]
            outlook = kind.outlook.decode(position.outlook[name])
            self.parts[name] = kind.flexibility(
                outlook, max_kw, self.slots, position.step_hours, valuation
            )
        self._price: Matrix = position.price
        if position.terms_price is not None:
            terms_price = position.terms_price.reshape(-1, self.slots)
            self._price = position.price + terms_price[self.contracts.connection]
        self._parts = [(self.contracts.rows[name], part) for name, part in self.parts.items()]

    def _zeros(self) -> Matrix:
        return np.zeros((len(self.contracts.max_kw), self.slots))

    def unsteered(self) -> Matrix:
        """The uncontrolled plan: what the devices would draw if left alone."""
        return np.concatenate([self._zeros()[:0], *(part.unsteered() for _, part in self._parts)])

    def own_plan(self) -> Matrix:
        """The cheapest plan, blind to the network."""
        return self.respond(self._zeros(), self._zeros(), 0.0)

    def respond(self, network_price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        """The best response: least cost at the network price, with `Flexibility.respond`'s proximal
        term around `anchor_kw`.
        """
        price, power_kw = self._price + network_price, self._zeros()
        for rows, part in self._parts:
            power_kw[rows] = part.respond(price[rows], anchor_kw[rows], rho)
        return power_kw

    def cost(self, power_kw: Matrix) -> float:
        energy = self.position.step_hours * float((power_kw * self._price).sum())
        return energy + sum(part.cost(power_kw[rows]) for rows, part in self._parts)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        return sum(part.unserved_kwh(power_kw[rows]) for rows, part in self._parts)

    def outcome(self, power_kw: Matrix) -> tuple[float, float]:
        return self.cost(power_kw), self.unserved_kwh(power_kw)

    def convex(self) -> Convex:
        import cvxpy as cp

        models = [part.convex() for _, part in self._parts]
        power_kw = cp.vstack([model.power_kw for model in models])
        energy = self.position.step_hours * cp.sum(
            cp.multiply(power_kw, self._price + self._zeros())
        )
        return Convex(
            power_kw,
            energy + cp.sum([model.cost for model in models]),
            cp.sum([model.unserved_kwh for model in models]),
            [constraint for model in models for constraint in model.constraints],
        )

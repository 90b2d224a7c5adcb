"""One aggregator's own day-ahead problem, over all its kinds of device."""

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.protocols import (
    Convex,
    Flexibility,
    SharedLimit,
    Steering,
    Valuation,
    Waiting,
)
from mosaik_nctc.mechanisms.dayahead.household_terms import (
    ConnectionTerm,
    Coupled,
    CutTerm,
    PeakTerm,
    Term,
    total_of,
)
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.terms import NetworkTerms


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
    terms: NetworkTerms | None = None
    """What rules have announced, with prices on top of `price`."""
    tariff: WireVector | None = None
    """Per slot: the part of `price` that a kWh does not earn when it is fed in."""


class Portfolio:
    """Arrays are devices by slots, the kinds one after another."""

    def __init__(
        self, position: Position, settings: DayAheadSettings, limit: SharedLimit | None = None
    ) -> None:
        self.position, self.contracts = position, position.contracts
        self.settings, self.slots = settings, len(position.price)
        level, in_market = position.price_level, position.waiting is not None
        terms, connection = position.terms or NetworkTerms(), self.contracts.connection
        announced = terms.drawing_price(len(self.contracts.connections), self.slots)
        self._price: Matrix = position.price + announced[connection]
        valuation = Valuation(
            smoothing_price=settings.smoothing * level,
            unserved_price=settings.unserved_price * level + self._price.max(initial=0),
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
        self._parts = [(self.contracts.rows[name], part) for name, part in self.parts.items()]
        self._connections = self._connection_term(terms)
        self._terms: list[Term] = [self._connections] if self._connections else []
        if peaks := terms.peaks:
            price = peaks.price_per_kw / position.step_hours
            household = self.contracts.household
            self._terms.append(PeakTerm(household, peaks.own_kw, peaks.free_kw, price))
        if limit:  # passing it must cost less than to leave any device unserved
            price = settings.unserved_price * level / 2 / limit.exposure.max()
            self._terms.append(CutTerm(0 * connection, limit.exposure, limit.room_kw[None], price))
        self._coupled = Coupled(self._respond_alone, self._terms, self.contracts.max_kw, level)

    def _connection_term(self, terms: NetworkTerms) -> ConnectionTerm | None:
        contracts, tariff = self.contracts, self.position.tariff
        import_price = np.zeros((len(contracts.connections), self.slots))
        for price in (tariff, terms.import_price):
            import_price += 0 if price is None else price
        import_price = (
            import_price.clip(0) * (contracts.per_connection(contracts.feed_kw) > 0)[:, None]
        )
        if terms.import_kw is None and terms.export_kw is None and not import_price.any():
            return None
        free_kw = np.full(import_price.shape, np.inf)
        most_kw, export_kw = (
            free_kw if kw is None else kw for kw in (terms.import_kw, terms.export_kw)
        )
        return ConnectionTerm(contracts.connection, -export_kw, most_kw, import_price)

    def _zeros(self) -> Matrix:
        return np.zeros((len(self.contracts.max_kw), self.slots))

    def unsteered(self) -> Matrix:
        """The uncontrolled plan: what the devices would draw if left alone."""
        return np.concatenate([self._zeros()[:0], *(part.unsteered() for _, part in self._parts)])

    def own_plan(self) -> Matrix:
        """The cheapest plan under the announced terms, and otherwise blind to the network."""
        plan_kw = self.respond(self._zeros(), self._zeros(), 0.0)
        if not (term := self._connections):
            return plan_kw
        total_kw = self.contracts.per_connection(plan_kw)
        return self.contracts.cut_to(plan_kw, np.clip(total_kw, term.least_kw, term.most_kw))

    def unearned(self, plan_kw: Matrix) -> tuple[Matrix, Matrix] | None:
        """What each device's kWh does not pay of the import price as it draws, and does not earn
        of it as it feeds in, while the others on its connection keep to this plan.

        The way that it plans to go has the plan's own marginal price, and the other the mean over
        its rating.
        """
        if not (term := self._connections) or not term.import_price.any():
            return None
        contracts, rating_kw = self.contracts, self.contracts.max_kw[:, None]
        price = term.import_price[contracts.connection]
        others_kw = contracts.per_connection(plan_kw)[contracts.connection] - plan_kw
        marginal = np.clip(-self._coupled.price_of(term), 0, price)
        drawing = np.where(plan_kw > 0, marginal, price * (-others_kw / rating_kw).clip(0, 1))
        feeding = np.where(plan_kw < 0, marginal, price * (1 - others_kw / rating_kw).clip(0, 1))
        return np.minimum(drawing, feeding), feeding

    def respond(self, network_price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        """The best response: least cost at the network price, with `Flexibility.respond`'s proximal
        term around `anchor_kw`.
        """
        return self._coupled.respond(self._price + network_price, anchor_kw, rho)

    def shadow_price(self, network_price: Matrix, limits: ConnectionTerm) -> Matrix:
        """Connections by slots: what these limits add to the price of the best response."""
        contracts, terms = self.contracts, [*self._terms, limits]
        coupled = Coupled(self._respond_alone, terms, contracts.max_kw, self.position.price_level)
        coupled.respond(self._price + network_price, self._zeros(), 0.0)
        price = np.zeros(limits.most_kw.shape)
        price[contracts.connection] = coupled.price_of(limits)
        return price

    def _respond_alone(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        power_kw = self._zeros()
        for rows, part in self._parts:
            power_kw[rows] = part.respond(price[rows], anchor_kw[rows], rho)
        return power_kw

    def cost(self, power_kw: Matrix) -> float:
        energy = float((power_kw * self._price).sum())
        for term in self._terms:
            energy += term.cost(total_of(term, power_kw))
        energy *= self.position.step_hours
        return energy + sum(part.cost(power_kw[rows]) for rows, part in self._parts)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        return sum(part.unserved_kwh(power_kw[rows]) for rows, part in self._parts)

    def steering(self, bids: dict[str, Json]) -> dict[str, Steering]:
        """By kind: the real-time model of one step's bids."""
        parts = self.parts.items()
        return {name: part.steering(KINDS[name].bids.decode(bids[name])) for name, part in parts}

    def outcome(self, power_kw: Matrix) -> tuple[float, float]:
        return self.cost(power_kw), self.unserved_kwh(power_kw)

    def convex(self) -> Convex:
        import cvxpy as cp
        import scipy.sparse as sparse

        models = [part.convex() for _, part in self._parts]
        power_kw = cp.vstack([model.power_kw for model in models])
        energy = self.position.step_hours * cp.sum(cp.multiply(power_kw, self._price))
        constraints = [constraint for model in models for constraint in model.constraints]
        for term in self._terms:
            member = sparse.csr_array(total_of(term, np.eye(len(term.group))))
            cost, limits = term.convex(member @ power_kw)
            energy, constraints = energy + self.position.step_hours * cost, constraints + limits
        return Convex(
            power_kw,
            energy + cp.sum([model.cost for model in models]),
            cp.sum([model.unserved_kwh for model in models]),
            constraints,
        )

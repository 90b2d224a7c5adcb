"""One round of a negotiation, and the three sides that every method has.

Matrices are connections by slots. Power is in kW and prices are per kWh.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, Self, runtime_checkable

import numpy as np
from pydantic import model_validator

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._wire import Json, Wire, WireMatrix, WireVector
from mosaik_nctc.grid.linear.linearised import OperatingPoint


class Proposal(Wire):
    """An aggregator's schedule."""

    connections: list[str]
    """The connections that it trades on. They stay the same for a day."""
    size_kw: WireVector
    """Per connection: the rating of its devices there, added up."""
    most_kw: WireVector | None = None
    """Per connection: the most that they can draw, where some only generate. Absent: the size."""
    power_kw: WireMatrix
    """Connections by slots."""
    disclosure: Json | None = None
    """Its whole problem. Only `central` asks for it."""
    unbooked_kw: WireMatrix | None = None
    """The audit sets this, as a plan that it doubts is committed: what the devices would feed in
    beyond `power_kw`, as negative power."""

    @property
    def can_draw_kw(self) -> Vector:
        return self.size_kw if self.most_kw is None else self.most_kw

    @model_validator(mode="after")
    def _one_row_per_connection(self) -> Self:
        if len(set(self.connections)) != len(self.connections):
            raise ValueError("`connections` names a connection twice")
        if (
            not len(self.connections)
            == len(self.size_kw)
            == len(self.power_kw)
            == len(self.can_draw_kw)
        ):
            raise ValueError("`size_kw`, `most_kw` and `power_kw` need one entry per connection")
        if self.unbooked_kw is not None and self.unbooked_kw.shape != self.power_kw.shape:
            raise ValueError("`unbooked_kw` needs the shape of `power_kw`")
        if (self.size_kw <= 0).any():
            raise ValueError("`size_kw` must be positive")
        return self


class Miss(Wire):
    """How far AC power flow passes each kind of limit at worst, within the planning day."""

    voltage_pu: float
    loading_pct: float
    cap_kw: float

    @classmethod
    def of(cls, day: Sequence[OperatingPoint]) -> Self | None:
        """There is none to give if some slot has no power flow at all."""
        if not all(point.exact for point in day):
            return None
        excesses = [point.assessment.excess() for point in day]

        def worst(*kinds: str) -> float:
            return float(max(excess[kind].max(initial=0) for excess in excesses for kind in kinds))

        return cls(
            voltage_pu=worst("under_voltage", "over_voltage"),
            loading_pct=worst("loading"),
            cap_kw=worst("flexible_cap"),
        )


class Breach(Wire):
    """A limit that the proposals break in AC, and by how much in its own unit."""

    slot: int
    limit: str
    element: str
    excess: float


class Quote(Wire):
    """The coordinator's call for another round."""

    price: WireMatrix
    """The receiver's connections by slots: the network price, on top of the day-ahead price.
    Under `subgradient` and `uniform` it is not money: it prices a move from the first proposal."""
    stiffness: float
    """ADMM's penalty ρ: the rise in a device's marginal price per rating of deviation."""
    plan_kw: WireMatrix | None = None
    """Devices by slots. Only `central` dictates a plan."""
    plan_outcome: tuple[float, float] | None = None
    """That plan's cost, and its unserved kWh."""
    averaged: bool | None = None
    """Under `uniform`: the price is the average so far, and the average plan is asked for."""


class Reply(Wire):
    """The DSO's answer to all proposals together."""

    connections: list[str]
    """All connections with devices."""
    accepted_kw: WireMatrix
    """Connections by slots: the power that the DSO would like, at the present prices."""
    ac_ok: bool
    """Whether the proposals were solved in AC in this round, and held every limit."""
    miss: Miss | None = None
    """Under a published method or a user's rule, if they were solved in AC and have a power
    flow."""
    breach: Breach | None = None
    """In the last round allowed, if they do not hold."""
    quote: Quote | None = None
    """Under a user's rule: the next round's prices, on all connections. Absent: it accepts."""
    disclosure: Json | None = None
    """Its whole problem. Only `central` asks for it."""


@dataclass(frozen=True)
class Round:
    """The coordinator's verdict on one round, and its quotes for the next."""

    agreed: bool
    price: Matrix
    quotes: dict[str, Quote]
    operator_quote: Quote
    mismatch_kw: float | None
    """None under a user's rule, which names no power of its own."""
    price_change: float
    gap_share: float | None = None
    """The estimated optimality gap, as a share of the plan's value."""


class Bidder(Protocol):
    """The aggregator's side. `plan_kw` is devices by slots."""

    plan_kw: Matrix

    def disclosure(self) -> Json | None: ...

    def outcome(self) -> tuple[float, float]:
        """The plan's cost, and its unserved kWh."""

    def revise(self, quote: Quote) -> None:
        """Set `plan_kw` to the best response to the quoted prices."""


@runtime_checkable
class RelaxedBidder(Protocol):
    """A bidder that negotiates on a relaxation, so its devices may be unable to follow."""

    def followable_kw(self) -> Matrix:
        """The nearest feasible plan, devices by slots."""


@dataclass(frozen=True)
class FinalPrices:
    """The DSO's part of the objective, the prices to be paid, and the limits that bound."""

    cost: float
    congestion_price: Matrix
    loss_price: Matrix
    binding: list[tuple[int, str, str]]


@runtime_checkable
class PricingOperator(Protocol):
    """An operator with its own objective and duals, in place of those of `Slots`."""

    def final_prices(self, price: Matrix) -> FinalPrices: ...


class Operator(Protocol):
    """The DSO's side. There is no quote in the first round."""

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply: ...


class Auctioneer(Protocol):
    """The coordinator's side."""

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round: ...


class Pool:
    """Sums the aggregators' arrays over the DSO's connections. `rows` indexes each one's."""

    def __init__(self, connections: Sequence[str], proposals: dict[str, Proposal]) -> None:
        place = {name: row for row, name in enumerate(connections)}
        self._count = len(connections)
        self.rows: dict[str, Integers] = {
            name: np.array([place[c] for c in proposal.connections], np.int64)
            for name, proposal in proposals.items()
        }
        self.size_kw: Vector = self.total(((n, p.size_kw) for n, p in proposals.items()), ())

    def total(self, parts: Iterable[tuple[str, Matrix]], shape: tuple[int, ...]) -> Matrix:
        total = np.zeros((self._count, *shape))
        for name, part in sorted(parts, key=lambda item: item[0]):
            total[self.rows[name]] += part.reshape(len(part), *shape)
        return total

    def offered_kw(self, proposals: dict[str, Proposal], slots: int) -> Matrix:
        return self.total(((name, p.power_kw) for name, p in proposals.items()), (slots,))

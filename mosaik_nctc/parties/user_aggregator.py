"""Stands for a user's own simulator as an aggregator: it checks the answers and keeps the books."""

from dataclasses import replace
from datetime import datetime
from typing import Literal, Protocol, TypeVar

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Baselines
from mosaik_nctc.devices.response_curves import Curves
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.realtime.dispatch import Dispatch
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.parties import answer_checks
from mosaik_nctc.parties.books import AggregatorSetup, Books
from mosaik_nctc.parties.messages import (
    Award,
    Bid,
    Drawn,
    KnownPrices,
    Message,
    Offer,
    SetupMessage,
    Signal,
    bad_message,
)
from mosaik_nctc.parties.party import Party
from mosaik_nctc.parties.plan_audit import Understudy

M = TypeVar("M", bound=Message)
Phase = Literal["plan", "commit", "dispatch"]
# The phase of the offer that answers each phase of a signal.
ANSWERS: dict[str, Phase] = {
    "round": "plan",
    "commit": "commit",
    "agreed": "dispatch",
    "cap": "dispatch",
}


class Simulator(Protocol):
    state: Json | None
    """The last that it gave."""

    def start(self, message: SetupMessage) -> None: ...

    def ask(self, step: int, told: dict[str, Message], attr: str, kind: type[M]) -> M:
        """Tell it these messages by attribute, and read its answer from `attr`."""


def setup_message(party: Party[AggregatorSetup]) -> SetupMessage:
    setup, axis = party.setup, party.axis
    return SetupMessage(
        step=setup.first_step,
        aggregator=setup.aggregator,
        start=datetime.fromtimestamp(axis.start_s, axis.zone).isoformat(),
        step_hours=axis.step_hours,
        steps=axis.steps,
        contracts=setup.contracts,
        currency=setup.prices.currency,
        price_level=setup.prices.level,
        base_price=setup.base_price,
        state=(setup.state or {}).get("guest"),
    )


class UserAggregator(Party[AggregatorSetup]):
    _plan_kw: Matrix = np.zeros((0, 0))

    def __init__(self, setup: AggregatorSetup, simulator: Simulator) -> None:
        super().__init__(setup)
        self.books, self._simulator = Books(self), simulator
        self._id = f"Aggregator-{setup.aggregator}"
        simulator.start(setup_message(self))

    def save(self) -> Json:
        return {"guest": self._simulator.state}

    def answer_bid(self, bid: Bid) -> Offer:
        self._bid, plans = bid, bid.outlook is not None
        if bid.outlook is not None:
            position = self.books.position(bid.outlook, None)
            self._portfolio = Portfolio(position, self.setup.mechanism.day_ahead)
        prices = KnownPrices(
            step=self.step,
            expected=self.books.expected_price(),
            planning=self.books.planning_price() if plans else None,
            terms=self.books.terms if plans else None,
            own_kw=self.books.own_kw,
        )
        offer = self._simulator.ask(self.step, {"bid": bid, "prices": prices}, "offer", Offer)
        self._take(offer, "plan" if plans else "dispatch")
        if plans:
            self._own_kw, negotiation = self._plan_kw, Rules(self.setup.mechanism).negotiation
            self._understudy = negotiation and Understudy(
                self._portfolio, negotiation, self._plan_kw
            )
        return offer

    def answer_signal(self, signal: Signal) -> Offer | Award:
        if signal.phase == "go":
            award = self._simulator.ask(self.step, {"signal": signal}, "award", Award)
            if fault := answer_checks.award_fault(
                award, self.setup.contracts, self._bidders(), self._requested_kw
            ):
                raise bad_message(self._id, "award", fault)
            return award
        if signal.phase == "agreed":
            self._agree(signal.grant)
        offer = self._simulator.ask(self.step, {"signal": signal}, "offer", Offer)
        self._take(offer, ANSWERS[signal.phase], signal)
        if signal.phase == "round" and signal.quote and self._understudy:
            self._understudy.hear(signal.quote, self._plan_kw)
        if signal.phase == "commit" and offer.proposal and self._understudy:
            proposal = self._understudy.audit.endorsed(offer.proposal)
            return offer.model_copy(update={"proposal": proposal})
        return offer

    def fall_back(self, cap: Signal) -> None:
        self.answer_signal(cap)

    def settle(self, drawn: Drawn) -> None:
        bidders = self._bidders()
        device = np.concatenate([np.zeros(0, np.int64), *bidders.values()])
        power_kw = drawn.in_order_of(bidders)
        as_drawn = Dispatch(device, power_kw, power_kw, 0 * power_kw)
        bids = self._portfolio.steering(self._bid.bids)
        if bids and self.setup.mechanism.real_time.dispatch.pays_for_waiting:
            hours = self.axis.step_hours
            owed = [
                part.baselines(hours) or Baselines.none(len(part.device)) for part in bids.values()
            ]
            as_drawn = replace(
                as_drawn,
                baseline_kw=np.concatenate([own.baseline_kw for own in owed]),
                curves=Curves.joined([own.curves for own in owed]),
            )
        self.books.settle(as_drawn, bids)

    def _bidders(self) -> dict[str, Integers]:
        """By kind: the device of each bid, among all of the aggregator's."""
        return {
            kind: rows.start + np.array(self._bid.bids[kind]["device"], np.int64)
            for kind, rows in self.setup.contracts.rows.items()
        }

    def _take(self, offer: Offer, phase: Phase, signal: Signal | None = None) -> None:
        contracts, slots = self.setup.contracts, self.day.slots
        fault: str | None
        if offer.aggregator != self.setup.aggregator:
            fault = f"aggregator: it must be {self.setup.aggregator!r}, not {offer.aggregator!r}"
        elif offer.phase != phase:
            fault = f"phase: it must be {phase!r} now, not {offer.phase!r}"
        else:
            cap_kw = signal.cap_kw if signal else None
            fault = answer_checks.offer_fault(offer, contracts, slots, self._plan_kw, cap_kw)
        if fault:
            raise bad_message(self._id, "offer", fault)
        if offer.proposal:
            self._plan_kw = offer.proposal.power_kw.reshape(-1, slots)
        if offer.request:
            self._requested_kw = offer.request.power_kw

    def _agree(self, grant: Grant | None) -> None:
        if grant and grant.plan_kw is not None:
            self._plan_kw = grant.plan_kw.reshape(self._plan_kw.shape)
        audit = self._understudy.audit if self._understudy else None
        self.books.agree(self._own_kw, self._plan_kw, grant, audit)
        cost = self.axis.step_hours * float(self._plan_kw.sum(0) @ self.books.planning_price())
        self.records.add_row("plans", party=self.setup.aggregator, cost=cost, unserved_kwh=0.0)

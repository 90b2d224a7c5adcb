"""What lies between an aggregator and the coordinator, and what each end does in a silence.

Both drivers pass every message through it, so that no party is handed what was lost. The drivers
move in lockstep, so a silence takes the form of what the waiting end would use in its place.
"""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.random_streams import stream
from mosaik_nctc.mechanisms.customers import Customers
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dimming import Dimming
from mosaik_nctc.mechanisms.own.adapter import OwnRule
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.terms import NetworkTerms
from mosaik_nctc.parties.aggregator import Aggregator
from mosaik_nctc.parties.channel import Channel
from mosaik_nctc.parties.messages import Announcement, Award, Delivery, Offer, Request, Signal
from mosaik_nctc.parties.user_aggregator import UserAggregator


class Link:
    """It keeps nothing from one day to the next.

    Only what the strategy needs is carried: plans if there is a negotiation, and requests if the
    DSO may cut them. The drivers' other exchanges have no counterpart in a real network.
    """

    _said: Offer
    """The aggregator's last offer."""
    _heard_plan: Offer | None
    _heard_request: Request | None
    _stand_in_kw: Vector | None = None
    """Once the coordinator has given up on this step's request: what the DSO counts on instead."""

    def __init__(self, party: Aggregator | UserAggregator) -> None:
        self._party, self._day = party, -1
        setup, rules = party.setup, Rules(party.setup.mechanism)
        self._reached = not setup.independent and bool(setup.contracts.connections)
        self._negotiates = self._reached and rules.negotiation is not None
        self._is_checked = self._reached and rules.cuts_by_message
        self._assured_kw: Vector | None = None
        for rule in rules.by_name.values() if self._reached else ():
            if isinstance(rule, Dimming):  # the floor is in its contracts, so needs no message
                own = setup.contracts
                rule.customers = Customers.of({setup.aggregator: own}, own.connections, [])
                self._assured_kw = rule.assured_kw
        kinds = (type(rule) for rule in rules.by_name.values())
        self._has_limits = any(kind.cuts_at_meter or kind is OwnRule for kind in kinds)
        """Whether another rule may allow less than dimming's floor, even in a silence."""
        self._missed: list[str] = []

    @property
    def _channel(self) -> Channel:
        setup, day = self._party.setup, self._party.day.index
        if day != self._day:
            rng = stream(setup.links_seed, "links", setup.aggregator, day)
            self._day, self._todays = day, Channel(setup.links, rng)
            self._heard_plan = self._heard_request = None
        return self._todays

    def take_terms(self, announcement: Announcement) -> None:
        if self._reached and self._channel.carry(announcement) is None:
            self._missed.append("terms")
            announcement = Announcement(step=announcement.step, terms=NetworkTerms())
        self._party.books.take_terms(announcement)

    def send(self, offer: Offer) -> Offer:
        """What the coordinator and the DSO have of this offer."""
        self._said = offer
        if offer.request:
            return self._send_request(offer, offer.request) if self._is_checked else offer
        return self._send_plan(offer) if self._negotiates else offer

    def answer(self, signal: Signal) -> Offer | Award:
        """The aggregator's answer to this signal or to its absence. An offer is yet to be sent."""
        party = self._party
        if signal.phase == "cap" and self._is_checked:
            return self._answer_cap(signal)
        if signal.phase == "go":
            if self._is_checked:
                self._await_go(signal)
            self._record()
        elif self._negotiates and signal.phase != "cap":
            self._called_after = self._channel.carry(signal)
            if self._called_after is None and signal.phase == "round":
                return self._said
            if self._called_after is None and signal.phase == "agreed":
                self._missed.append("grant")
                signal = Signal(step=signal.step, phase="agreed", grant=_own_grant(self._said))
        return party.answer_signal(signal)

    def _record(self) -> None:
        counts, missed, self._missed = self._channel.take_counts(), self._missed, []
        self._stand_in_kw = None
        if counts["messages"]:
            flags = {f"missed_{what}": what in missed for what in ("terms", "grant", "go")}
            name = self._party.setup.aggregator
            self._party.records.add_row("links", aggregator=name, **counts, **flags)

    # A day ahead

    def _send_plan(self, offer: Offer) -> Offer:
        setup, channel = self._party.setup, self._channel
        if self._heard_plan is None:  # no round can be judged without an opening offer
            patience = setup.mechanism.day_ahead.max_rounds
            waited = channel.carry(offer, patience - 1)
        else:
            patience, called = 2 * setup.links.wait_rounds, self._called_after
            answered = None if called is None else channel.carry(offer)
            waited = None if called is None or answered is None else called + answered
        if waited is not None:
            self._heard_plan = offer
        heard = self._heard_plan = self._heard_plan or _without_power(offer)
        if waited == 0:
            return offer
        delivery = Delivery(heard=waited is not None, waited_rounds=waited or patience)
        return heard.model_copy(update={"phase": offer.phase, "delivery": delivery})

    # In real time

    def _send_request(self, offer: Offer, request: Request) -> Offer:
        if self._stand_in_kw is None:
            if self._channel.carry(offer) is not None:
                self._heard_request = request
                return offer
            self._give_up()
        assert self._stand_in_kw is not None
        counted_on = Request(power_kw=self._stand_in_kw, firm_kw=self._stand_in_kw)
        return Offer(
            step=offer.step, aggregator=offer.aggregator, phase="dispatch", request=counted_on
        )

    def _give_up(self) -> None:
        """The coordinator sends it nothing more in this step, so it will fall back.

        Limits are kept at the meter, which sees the fall-back as it is.
        """
        request = self._said.request if self._has_limits else self._heard_request
        self._stand_in_kw = self._fall_back_kw(request)

    def _answer_cap(self, signal: Signal) -> Offer | Award:
        if self._stand_in_kw is None:
            if self._channel.carry(signal) is not None:
                return self._party.answer_signal(signal)
            self._give_up()
        assert self._stand_in_kw is not None and signal.cap_kw is not None
        self._stand_in_kw = self._stand_in_kw.clip(
            signal.cap_kw.clip(None, 0), signal.cap_kw.clip(0)
        )
        return self._said

    def _await_go(self, signal: Signal) -> None:
        if self._stand_in_kw is not None or self._channel.carry(signal) is None:
            self._missed.append("go")
            cap_kw = self._fall_back_kw(self._said.request)
            if self._has_limits and self._stand_in_kw is not None:
                cap_kw = self._stand_in_kw
            self._party.fall_back(
                Signal(step=signal.step, phase="cap", cap_kw=cap_kw, kept_kw=self._assured_kw)
            )

    def _fall_back_kw(self, request: Request | None) -> Vector:
        """Per connection: what needs no leave from the DSO. Only dimming assures any."""
        contracts = self._party.setup.contracts
        if request is None or self._assured_kw is None:
            return np.zeros(len(contracts.connections))
        wanted_kw = np.inf if request.parts_kw is None else request.parts_kw[0]
        floor_kw = contracts.per_connection(np.minimum(wanted_kw, self._assured_kw))
        return np.minimum(request.power_kw, floor_kw)


def _own_grant(offer: Offer) -> Grant:
    """Its last plan as its envelope. Without one, its devices would all take the same slots."""
    assert offer.proposal
    plan_kw, free = offer.proposal.power_kw, np.zeros_like(offer.proposal.power_kw)
    return Grant(envelope_kw=plan_kw, congestion_price=free, loss_price=free, plan_kw=plan_kw)


def _without_power(offer: Offer) -> Offer:
    """Of an aggregator that was never heard: only its ratings, which the DSO has on record."""
    assert offer.proposal
    idle = {"power_kw": np.zeros_like(offer.proposal.power_kw)}
    return offer.model_copy(update={"proposal": offer.proposal.model_copy(update=idle)})

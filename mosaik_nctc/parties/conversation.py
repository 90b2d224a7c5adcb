"""The order and the shapes of a step's messages, for a party among strangers.

Our own parties keep to both, so only a single party checks them.
"""

from collections.abc import Iterator, Mapping

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.protocol import Quote, Reply
from mosaik_nctc.parties.answer_checks import direction_fault, offer_fault
from mosaik_nctc.parties.messages import Answer, Offer, Signal, bad_message

Faults = Iterator[str]
# By the phase of the last offers: that of the next, and of the signals that may answer them.
NEXT_OFFERS = {"plan": ("plan", "commit"), "commit": ("dispatch",), "dispatch": ("dispatch",)}
SIGNALS = {"plan": ("round", "commit"), "commit": ("agreed",), "dispatch": ("cap", "go")}


def require(sender: str, attr: str, faults: Faults) -> None:
    for fault in faults:
        raise bad_message(sender, attr, fault)


def _shape(field: str, array: Matrix | None, *shape: int) -> Faults:
    if array is None:
        yield f"{field}: it is required in this phase"
    elif array.shape != shape and (array.size or shape[0]):
        yield f"{field}: its shape must be {shape}, a row per connection, not {array.shape}"


def _left_out(prefix: str, record: object, *fields: str) -> Faults:
    for field in fields:
        if getattr(record, field, None) is not None:
            yield f"{prefix}{field}: it must be left out"


def _phase(phase: str, *allowed: str) -> Faults:
    if phase not in allowed:
        yield f"phase: it must be {' or '.join(map(repr, allowed))} now, not {phase!r}"


def quote_faults(quote: Quote | None, connections: int, slots: int) -> Faults:
    yield from _shape("quote.price", quote.price if quote else None, connections, slots)
    yield from _left_out("quote.", quote, "plan_kw", "plan_outcome", "averaged")
    if quote and quote.stiffness <= 0:
        yield "quote.stiffness: it must be positive"


def _grant_faults(field: str, grant: Grant, connections: int, slots: int) -> Faults:
    for name, matrix in grant:
        if matrix is not None:
            yield from _shape(f"{field}.{name}", matrix, connections, slots)


def signal_faults(signal: Signal, to: Offer, connections: int, slots: int) -> Faults:
    """Of a signal that answers an aggregator's offer."""
    yield from _phase(signal.phase, *SIGNALS[to.phase])
    yield from _left_out("", signal, "kept_kw")
    if signal.phase == "round":
        yield from quote_faults(signal.quote, connections, slots)
    if signal.phase == "cap":
        yield from _shape("cap_kw", signal.cap_kw, connections)
    if signal.grant:
        yield from _grant_faults("grant", signal.grant, connections, slots)


class Conversation:
    """What the DSO and the coordinator both hear: a round's offers, and the answer to them."""

    def __init__(self, hearer: str, contracts: Mapping[str, Contracts], negotiates: bool) -> None:
        self._hearer, self._contracts = hearer, contracts
        self.connections = {name for own in contracts.values() for name in own.connections}
        self.negotiates = negotiates and bool(self.connections)
        self.phase: str | None = None
        """Of the last whole round of offers today."""
        self._offers: dict[str, Offer] = {}

    def begin_step(self, step: int, day: PlanningDay) -> None:
        if self._offers:
            self.require_all(f"as step {step - 1} ended")
        if self.phase == "plan":
            raise InputError(
                f"{self._hearer} heard no offers in the phase 'commit' by the end of step "
                f"{step - 1}. A negotiation must end within its step: see docs/messages.md."
            )
        self._begins_day, self._slots = step == day.first, day.slots
        self._caps_kw: Mapping[str, Vector] = {}
        if self._begins_day:
            self.phase, self._plans_kw = None, dict[str, Matrix]()

    def require_all(self, when: str) -> None:
        if missing := [name for name in self._contracts if name not in self._offers]:
            raise InputError(
                f"{self._hearer} had no offer from {missing[0]} {when}. Connect the `offer` of "
                "each aggregator in the scenario, and have each one offer in every round."
            )

    def hear(self, sender: str, offer: Offer) -> None:
        require(sender, "offer", self._offer_faults(offer))
        self._offers[offer.aggregator] = offer

    def _offer_faults(self, offer: Offer) -> Faults:
        name = offer.aggregator
        if name not in self._contracts:
            yield f"aggregator: it must be one of {list(self._contracts)}, not {name!r}"
        if name in self._offers:
            yield f"aggregator: {name!r} has already offered in this round"
        if not (self.phase or self._begins_day):
            yield "step: no plan was committed in this planning day's first step"
        phases = NEXT_OFFERS[self.phase] if self.phase else ("plan",)
        yield from _phase(offer.phase, *({o.phase for o in self._offers.values()} or phases))
        yield from _left_out("", offer, "unsteered")
        yield from _left_out("request.", offer.request, "parts_kw")
        plan_kw, cap_kw = self._plans_kw.get(name), self._caps_kw.get(name)
        if fault := offer_fault(offer, self._contracts[name], self._slots, plan_kw, cap_kw):
            yield fault
        if fault := direction_fault(offer, self._contracts[name]):
            yield fault

    def take_round(self) -> list[Offer]:
        """The offers, once all are in."""
        if len(self._offers) < len(self._contracts):
            return []
        offers, self._offers = list(self._offers.values()), {}
        self._plans_kw = {o.aggregator: o.proposal.power_kw for o in offers if o.proposal}
        self.phase = offers[0].phase
        return offers

    def answered(self, answer: Answer) -> None:
        self._caps_kw = answer.caps_kw or {}

    def answer_faults(self, answer: Answer) -> Faults:
        yield from _phase(answer.phase, str(self.phase))
        due = {"plan": "reply" * self.negotiates, "commit": "grants", "dispatch": "caps_kw"}
        fields = {"terms", "reply", "grants", "caps_kw", "kept_kw"} - {due[answer.phase]}
        yield from _left_out("", answer, *sorted(fields))
        if due[answer.phase] == "reply":
            yield from self._reply_faults(answer.reply)
        for field, parts in (("grants", answer.grants), ("caps_kw", answer.caps_kw)):
            if parts is not None and parts.keys() != self._contracts.keys():
                yield f"{field}: its keys must be {list(self._contracts)}"
        for name, contracts in self._contracts.items():
            rows = len(contracts.connections)
            if answer.grants:
                yield from _grant_faults(f"grants.{name}", answer.grants[name], rows, self._slots)
            if answer.caps_kw:
                yield from _shape(f"caps_kw.{name}", answer.caps_kw[name], rows)

    def _reply_faults(self, reply: Reply | None) -> Faults:
        accepted_kw = reply.accepted_kw if reply else None
        yield from _shape("reply.accepted_kw", accepted_kw, len(self.connections), self._slots)
        if reply and sorted(reply.connections) != sorted(self.connections):
            yield "reply.connections: it must name each connection of the proposals, once"
        yield from _left_out("reply.", reply, "miss", "disclosure")

"""One of our parties alone, among a user's own. It checks what it hears, and keeps no results."""

from collections.abc import Mapping
from typing import TypeVar

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.parties import aggregator, dso
from mosaik_nctc.parties.base_load import BaseLoad, BaseLoadSetup
from mosaik_nctc.parties.books import AggregatorSetup
from mosaik_nctc.parties.conversation import (
    Conversation,
    Faults,
    quote_faults,
    require,
    signal_faults,
)
from mosaik_nctc.parties.feeder import Feeder, FeederSetup
from mosaik_nctc.parties.fleet import Fleet, FleetSetup
from mosaik_nctc.parties.messages import Answer, Award, Message, Offer, Power, Signal, Taps
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.coordinator import Coordinator
from mosaik_nctc.simulators.inbox import Inbox

M = TypeVar("M", bound=Message)


def _only(inbox: Inbox, attr: str, kind: type[M]) -> tuple[str, M] | None:
    if len(sent := inbox.by_sender(attr, kind)) > 1:
        raise InputError(f"{sent[0][0]} and {sent[1][0]} both send `{attr}`. Connect one.")
    return sent[0] if sent else None


class SingleDSO(Adapter[dso.DSO]):
    """It meters the scenario's own base load. If it is unsure, it also brings the real feeder."""

    MODEL, SETUP, PARTY = "DSO", dso.DSOSetup, dso.DSO
    INPUTS, OUTPUTS, RECORDED = ("offer", "signal"), ("answer",), False

    def __init__(
        self, contracts: Mapping[str, Contracts], base_load: BaseLoadSetup, feeder: FeederSetup
    ) -> None:
        super().__init__()
        self._contracts, self._base_load = contracts, BaseLoad(base_load)
        self._feeder = Feeder(feeder) if feeder.meters else None
        self._drawn_kw: dict[str, Matrix] = {}
        """By aggregator, connections by slots: its plan, with each request in its slot."""

    def finalize(self) -> None:
        super().finalize()
        if self._feeder:
            self._feeder.close()

    def prepare(self) -> None:
        negotiates = self.party.rules.negotiation is not None
        self._talk = Conversation("The DSO", self._contracts, negotiates)

    def begin_step(self, step: int) -> None:
        taps = self._readings(self._feeder, step) if self._feeder else None
        super().begin_step(step)
        self._talk.begin_step(step, self.party.day)
        self._base_load.begin_step(step)
        self._metering = self._base_load.meter()
        self.party.meter(self._metering, taps)
        self._heard: tuple[str, Signal] | None = None
        self._last: Answer | None = None

    def _readings(self, feeder: Feeder, step: int) -> Taps:
        """Only as the next step begins is it sure that no further request comes."""
        if step:
            slot = feeder.step - feeder.day.first
            powers = [
                Power(
                    step=feeder.step,
                    aggregator=name,
                    connections=self._contracts[name].connections,
                    p_kw=drawn_kw[:, slot],
                )
                for name, drawn_kw in self._drawn_kw.items()
            ]
            feeder.solve(self._metering, powers)
            feeder.record()
        feeder.begin_step(step)
        if step == feeder.day.first:
            self._drawn_kw = {}
        return feeder.taps()

    def _note_power(self, offers: list[Offer], answer: Answer) -> None:
        day = self.party.day
        for offer in offers:
            name, grant = offer.aggregator, (answer.grants or {}).get(offer.aggregator)
            if offer.request:
                self._drawn_kw[name][:, offer.step - day.first] = offer.request.power_kw
            elif offer.proposal:
                cut_kw = grant.plan_kw if grant else None
                plan_kw = offer.proposal.power_kw if cut_kw is None else cut_kw
                self._drawn_kw[name] = plan_kw.reshape(-1, day.slots).copy()

    def act(self, inbox: Inbox) -> None:
        self._heard = _only(inbox, "signal", Signal) or self._heard
        for sent in inbox.by_sender("offer", Offer):
            self._talk.hear(*sent)
        if offers := self._talk.take_round():
            (sender, signal), self._heard = self._heard or ("The coordinator", None), None
            if self._last and self._last.reply:
                require(sender, "signal", self._faults(signal, self._last.reply.ac_ok))
            self._last = self.party.answer(offers, signal if self._last else None)
            self._talk.answered(self._last)
            self._note_power(offers, self._last)
            self.send("answer", self._last)

    def _faults(self, signal: Signal | None, holds: bool) -> Faults:
        """Of the signal that came with any offers but a negotiation's first."""
        phase = "round" if self._talk.phase == "plan" else "commit"
        quote = signal.quote if signal else None
        if signal and signal.phase != phase:
            yield f"phase: it must be {phase!r} with these offers, not {signal.phase!r}"
        if not signal and phase == "round":
            yield (
                "none reached the DSO with this round's offers. Connect the coordinator to the "
                "DSO's `signal`, and send it the quote whenever the aggregators get theirs"
            )
        if quote or phase == "round":
            yield from quote_faults(quote, len(self._talk.connections), self.party.day.slots)
        if quote and phase == "commit" and not holds:
            yield (
                "quote: it agrees on a plan whose reply did not have `ac_ok`. Go on with the "
                "rounds, or leave the quote out, and the DSO cuts the plan until it holds"
            )


class SingleCoordinator(Coordinator):
    MODEL, RECORDED = "Coordinator", False

    def __init__(self, contracts: Mapping[str, Contracts], negotiates: bool) -> None:
        super().__init__()
        self._talk = Conversation("The coordinator", contracts, negotiates)

    def begin_step(self, step: int) -> None:
        super().begin_step(step)
        self._talk.begin_step(step, self.party.day)

    def act(self, inbox: Inbox) -> None:
        talk = self._talk
        for sent in inbox.by_sender("offer", Offer):
            talk.hear(*sent)
        if heard := _only(inbox, "answer", Answer):
            talk.require_all("when the DSO answered")
            offers, (sender, answer) = talk.take_round(), heard
            require(sender, "answer", talk.answer_faults(answer))
            talk.answered(answer)
            self.send_signals(offers, answer)


class SingleAggregator(Adapter[aggregator.Aggregator]):
    """It brings its own devices."""

    MODEL, SETUP, PARTY = "Aggregator", AggregatorSetup, aggregator.Aggregator
    INPUTS, OUTPUTS, RECORDED = ("signal",), ("offer",), False

    def __init__(self, fleet: FleetSetup) -> None:
        super().__init__()
        self._fleet = Fleet(fleet)
        self._offer: Offer | None = None
        """The one that awaits its signal."""

    def begin_step(self, step: int) -> None:
        if self._offer:
            raise InputError(
                f"{self.sid} heard no signal in answer to its offer in the phase "
                f"{self._offer.phase!r} of step {step - 1}. Connect a coordinator to its `signal`, "
                "and end each step with the phase 'go'."
            )
        super().begin_step(step)
        self._fleet.begin_step(step)
        self._offer = self.party.answer_bid(self._fleet.bid())
        self.send("offer", self._offer)

    def act(self, inbox: Inbox) -> None:
        if not (heard := _only(inbox, "signal", Signal)):
            return
        party, (sender, signal) = self.party, heard
        faults = iter(["phase: this step has ended with 'go'"])
        if self._offer:
            rows = len(party.setup.contracts.connections)
            faults = signal_faults(signal, self._offer, rows, party.day.slots)
        require(sender, "signal", faults)
        if isinstance(answer := party.answer_signal(signal), Award):
            self._offer = None
            self._fleet.draw(answer)
            party.settle(self._fleet.advance())
        else:
            self._offer = answer
            self.send("offer", answer)

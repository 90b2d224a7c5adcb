"""The parties of a run in one plain loop, without mosaik. It is the order of a step."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json
from mosaik_nctc.parties.aggregator import Aggregator
from mosaik_nctc.parties.base_load import BaseLoad
from mosaik_nctc.parties.coordinator import Coordinator
from mosaik_nctc.parties.dso import DSO
from mosaik_nctc.parties.feeder import Feeder
from mosaik_nctc.parties.fleet import Fleet
from mosaik_nctc.parties.link import Link
from mosaik_nctc.parties.messages import Award, Offer, OutsideLoad, OutsidePrices, Signal
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.parties.recorder import Recorder

P = TypeVar("P", bound=Party[Any])


class Loop:
    """Each step is `open_step`, then `close_step`. It passes the messages that mosaik would."""

    def __init__(self, setups: Mapping[str, Setup], aggregators: list[str]) -> None:
        self._parties: dict[str, Party[Any]] = {}
        with ExitStack() as cleanup:

            def start(sid: str, kind: type[P]) -> P:
                self._parties[sid] = party = kind(setups[sid])
                cleanup.callback(party.close)
                return party

            self.base_load, self.feeder = start("BaseLoad", BaseLoad), start("Feeder", Feeder)
            self.dso, self.coordinator = start("DSO", DSO), start("Coordinator", Coordinator)
            self.fleets = {name: start(f"Fleet-{name}", Fleet) for name in aggregators}
            self.aggregators = {n: start(f"Aggregator-{n}", Aggregator) for n in aggregators}
            self._links = {name: Link(own) for name, own in self.aggregators.items()}
            self.recorder = start("Recorder", Recorder)
            self._cleanup = cleanup.pop_all()
        self.step, self.steps = self.recorder.step, self.recorder.axis.steps

    def run(self, on_step: Callable[[int], None]) -> None:
        """All steps that are left. `on_step` is told how many are done."""
        while self.step < self.steps:
            self.open_step()
            self.close_step({})
            on_step(self.step)

    def close(self) -> None:
        self._cleanup.close()

    def open_step(
        self, load: OutsideLoad | None = None, prices: OutsidePrices | None = None
    ) -> None:
        """Meter and bid, negotiate if a day begins, and have each aggregator offer a dispatch."""
        for party in self._parties.values():
            party.begin_step(self.step)
        if prices:
            self.dso.take_prices(prices)
            for aggregator in self.aggregators.values():
                aggregator.books.take_prices(prices)
        with self._recording_failure():
            self._metering = self.base_load.meter(load)
            if terms := self.dso.meter(self._metering, self.feeder.taps()):
                for name, announcement in self.coordinator.announce(terms).items():
                    self._links[name].take_terms(announcement)
            for aggregator in self.aggregators.values() if self.dso.rules.bills_peaks else ():
                aggregator.books.take_metering(self._metering)
            self._to_dso: Signal | None = None
            self._offers = {
                n: a.answer_bid(self.fleets[n].bid()) for n, a in self.aggregators.items()
            }
            while any(offer.phase != "dispatch" for offer in self._offers.values()):
                self._exchange()  # a round of the day-ahead negotiation

    def close_step(self, instead_kw: Mapping[str, Vector]) -> dict[str, Json]:
        """Check, award, draw, solve, settle and record. Gives each party's record.

        `instead_kw` holds, by aggregator, a caller's kW per bid, which replace its own dispatch.
        """
        return self.settle(self.award(instead_kw))

    def award(self, instead_kw: Mapping[str, Vector]) -> dict[str, Award]:
        with self._recording_failure():
            for name, power_kw in instead_kw.items():
                self._offers[name] = self.aggregators[name].dispatch_instead(power_kw)
            while not (awards := self._exchange()):  # until the DSO caps no more
                pass
        return awards

    def settle(self, awards: dict[str, Award]) -> dict[str, Json]:
        with self._recording_failure():
            powers = [fleet.draw(awards[name]) for name, fleet in self.fleets.items()]
            if drawn := self.feeder.solve(self._metering, powers):
                powers = [fleet.take_inverter_power(drawn[n]) for n, fleet in self.fleets.items()]
            for name, fleet in self.fleets.items():
                self.aggregators[name].settle(fleet.advance())
            self.dso.charge(powers)
        self.recorder.write(records := self._records())
        self.step += 1
        return records

    def _exchange(self) -> dict[str, Award]:
        """One round: offers to the DSO, its answer to the coordinator, and the signals back.

        Each aggregator then has a new offer or, after the last round, its award.
        """
        offers = [self._links[name].send(offer) for name, offer in self._offers.items()]
        signals = self.coordinator.signals(offers, self.dso.answer(offers, self._to_dso))
        self._to_dso = signals.dso
        answers = {
            name: link.answer(signals.aggregators[name]) for name, link in self._links.items()
        }
        self._offers = {name: own for name, own in answers.items() if isinstance(own, Offer)}
        return {name: own for name, own in answers.items() if isinstance(own, Award)}

    def _records(self) -> dict[str, Json]:
        senders = self._parties.items()
        return {sid: party.record() for sid, party in senders if party is not self.recorder}

    @contextmanager
    def _recording_failure(self) -> Iterator[None]:
        try:
            yield
        except ConvergenceError as error:
            raise ConvergenceError(self.recorder.fail(self._records(), str(error))) from None

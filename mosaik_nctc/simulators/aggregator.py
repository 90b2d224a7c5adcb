"""The mosaik adapter of an Aggregator."""

from typing import Generic, TypeVar

from mosaik_nctc.parties import aggregator
from mosaik_nctc.parties.books import AggregatorSetup
from mosaik_nctc.parties.link import Link
from mosaik_nctc.parties.messages import (
    Announcement,
    Award,
    Bid,
    Drawn,
    Metering,
    OutsidePrices,
    Signal,
)
from mosaik_nctc.parties.user_aggregator import UserAggregator
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox

A = TypeVar("A", aggregator.Aggregator, UserAggregator)


class AggregatorAdapter(Adapter[A], Generic[A]):
    MODEL, SETUP = "Aggregator", AggregatorSetup
    INPUTS = ("bid", "announcement", "signal", "drawn", "outside_prices", "metering")
    OUTPUTS = ("offer", "award")

    def prepare(self) -> None:
        self._link = Link(self.party)

    def act(self, inbox: Inbox) -> None:
        party, link = self.party, self._link
        if prices := inbox.one("outside_prices", OutsidePrices):
            party.books.take_prices(prices)
        if metering := inbox.one("metering", Metering):
            party.books.take_metering(metering)
        if bid := inbox.one("bid", Bid):
            self._bid = bid
            if bid.outlook is None or not party.setup.awaits_terms:
                self.send("offer", link.send(party.answer_bid(bid)))
        elif announcement := inbox.one("announcement", Announcement):
            link.take_terms(announcement)
            self.send("offer", link.send(party.answer_bid(self._bid)))
        elif signal := inbox.one("signal", Signal):
            if isinstance(answer := link.answer(signal), Award):
                self.send("award", answer)
            else:
                self.send("offer", link.send(answer))
        elif drawn := inbox.one("drawn", Drawn):
            party.settle(drawn)


class Aggregator(AggregatorAdapter[aggregator.Aggregator]):
    PARTY = aggregator.Aggregator

"""Aggregator: the mosaik side of `Aggregation`."""

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.parties.aggregator import Aggregation, AggregatorSetup
from mosaik_nctc.parties.independents import Independents
from mosaik_nctc.parties.messages import Award, Bid, OutsidePrices, Signal
from mosaik_nctc.simulators.adapter import Inbox, Party


class Aggregator(Party[AggregatorSetup]):
    SETUP = AggregatorSetup
    INPUTS = ("bid", "signal", "outside_prices")
    OUTPUTS = ("offer", "award")

    def prepare(self) -> None:
        self._aggregation = (Independents if self.setup.independent else Aggregation)(
            self.setup, self.axis, self.records
        )

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if prices := inbox.one("outside_prices", OutsidePrices):
            self._aggregation.books.take_prices(prices)
        if bid := inbox.one("bid", Bid):
            self.send("offer", self._aggregation.hear_bid(day, bid))
        elif signal := inbox.one("signal", Signal):
            answer = self._aggregation.hear_signal(day, signal)
            self.send("award" if isinstance(answer, Award) else "offer", answer)

    def save(self) -> Json:
        return self._aggregation.save()

"""DSO: the mosaik side of `Operation`."""

from mosaik_api_v3.types import CreateResultChild

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.parties.dso import DSOSetup, Operation
from mosaik_nctc.parties.messages import Metering, Offer, OutsidePrices, Signal, Taps
from mosaik_nctc.simulators.adapter import Inbox, Party

TELEMETRY = "Telemetry"


class DSO(Party[DSOSetup]):
    SETUP = DSOSetup
    INPUTS = ("offer", "signal", "metering", "outside_prices")
    OUTPUTS = ("answer",)
    CHILDREN = {TELEMETRY: ["taps"]}

    def children(self) -> list[CreateResultChild]:
        return [{"eid": TELEMETRY, "type": TELEMETRY}]

    def prepare(self) -> None:
        self._operation = Operation(self.setup, self.axis, self.records)

    def finalize(self) -> None:
        if hasattr(self, "_operation"):
            self._operation.close()

    def begin_day(self, day: PlanningDay) -> None:
        self._operation.begin_day(day)

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if prices := inbox.one("outside_prices", OutsidePrices):
            self._operation.take_prices(prices)
        if metering := inbox.one("metering", Metering):
            self._operation.meter(metering, inbox.one("taps", Taps, steps_late=1))
        # With an offer missing, its sender has failed, and the Recorder will say so.
        if len(offers := inbox.all("offer", Offer)) == self.setup.aggregators:
            self.send("answer", self._operation.answer(day, offers, inbox.one("signal", Signal)))

    def save(self) -> Json:
        return self._operation.save()

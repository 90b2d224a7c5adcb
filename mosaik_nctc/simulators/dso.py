"""The mosaik adapter of the DSO."""

from mosaik_api_v3.types import CreateResultChild

from mosaik_nctc.parties import dso
from mosaik_nctc.parties.messages import Metering, Offer, OutsidePrices, Power, Signal, Taps
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox

TELEMETRY = "Telemetry"


class DSO(Adapter[dso.DSO]):
    SETUP, PARTY = dso.DSOSetup, dso.DSO
    INPUTS = ("offer", "signal", "metering", "power", "outside_prices")
    OUTPUTS = ("answer",)
    CHILDREN = {TELEMETRY: ["taps"]}

    def children(self) -> list[CreateResultChild]:
        return [{"eid": TELEMETRY, "type": TELEMETRY}]

    def act(self, inbox: Inbox) -> None:
        party = self.party
        if prices := inbox.one("outside_prices", OutsidePrices):
            party.take_prices(prices)
        metering = inbox.one("metering", Metering)
        if metering and (terms := party.meter(metering, inbox.one("taps", Taps, steps_late=1))):
            self.send("answer", terms)
        # With an offer missing, its sender has failed, and the Recorder will say so.
        if len(offers := inbox.all("offer", Offer)) == len(party.setup.aggregators):
            self.send("answer", party.answer(offers, inbox.one("signal", Signal)))
        party.charge(inbox.all("power", Power))

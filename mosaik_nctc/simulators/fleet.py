"""The mosaik adapter of a Fleet."""

from mosaik_nctc.parties import fleet
from mosaik_nctc.parties.messages import Award
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox


class Fleet(Adapter[fleet.Fleet]):
    SETUP, PARTY = fleet.FleetSetup, fleet.Fleet
    INPUTS = ("award",)
    OUTPUTS = ("bid", "power", "drawn")

    def act(self, inbox: Inbox) -> None:
        if award := inbox.one("award", Award):
            self.send("power", self.party.draw(award))
            self.send("drawn", self.party.advance())
        else:
            self.send("bid", self.party.bid())

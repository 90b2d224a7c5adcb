"""The mosaik adapter of a Fleet."""

from mosaik_nctc.parties import fleet
from mosaik_nctc.parties.messages import Award, InverterPower, Power
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox


class Fleet(Adapter[fleet.Fleet]):
    SETUP, PARTY = fleet.FleetSetup, fleet.Fleet
    INPUTS = ("award", "inverter_power")
    OUTPUTS = ("bid", "power", "metered", "drawn")

    def act(self, inbox: Inbox) -> None:
        if award := inbox.one("award", Award):
            self.send("power", power := self.party.draw(award))
            if not power.inverters:
                self._advance(power)
        elif drawn := inbox.one("inverter_power", InverterPower):
            self._advance(self.party.take_inverter_power(drawn))
        else:
            self.send("bid", self.party.bid())

    def _advance(self, metered: Power) -> None:
        self.send("metered", metered)
        self.send("drawn", self.party.advance())

"""The mosaik adapter of the BaseLoad."""

from mosaik_nctc.parties import base_load
from mosaik_nctc.parties.messages import OutsideLoad
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox


class BaseLoad(Adapter[base_load.BaseLoad]):
    SETUP, PARTY = base_load.BaseLoadSetup, base_load.BaseLoad
    INPUTS = ("outside_load",)
    OUTPUTS = ("metering",)

    def act(self, inbox: Inbox) -> None:
        self.send("metering", self.party.meter(inbox.one("outside_load", OutsideLoad)))

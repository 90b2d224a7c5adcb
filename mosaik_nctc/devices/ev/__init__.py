"""Electric vehicles that charge at home."""

from mosaik_nctc.devices.ev.flexibility import Flexibility
from mosaik_nctc.devices.ev.messages import Bids, Outlook
from mosaik_nctc.devices.ev.owners import Owners
from mosaik_nctc.devices.ev.roster import roster
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.ev.v2g import flexibility as fleet_flexibility

__all__ = ["Bids", "EVSettings", "Flexibility", "Outlook", "Owners", "fleet_flexibility", "roster"]

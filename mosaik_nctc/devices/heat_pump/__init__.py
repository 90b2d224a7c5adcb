"""Heat pumps in two-state buildings."""

from mosaik_nctc.devices.heat_pump.flexibility import Flexibility
from mosaik_nctc.devices.heat_pump.owners import Bids, Outlook, Owners, roster
from mosaik_nctc.devices.heat_pump.settings import HeatPumpSettings

__all__ = ["Bids", "Flexibility", "HeatPumpSettings", "Outlook", "Owners", "roster"]

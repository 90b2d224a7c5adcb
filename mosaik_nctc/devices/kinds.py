"""The table of device kinds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Json, Wire
from mosaik_nctc.devices import battery, ev, heat_pump, outside, pv
from mosaik_nctc.devices.direct_control import RangeBids
from mosaik_nctc.devices.protocols import Bids, Flexibility, Owners, Valuation
from mosaik_nctc.devices.surroundings import Roster, Surroundings


@dataclass(frozen=True)
class Kind:
    key: str
    """Its table in a scenario's `[[aggregator]]`."""
    outlook: type[Wire]
    bids: type[Bids]
    roster: Callable[[Any, Surroundings], Roster]
    """From its settings: the devices, and what only their owners know."""
    owners: Callable[[Json, list[str], Surroundings], Owners]
    """From the roster's private part and the devices' names."""
    flexibility: Callable[[Any, Vector, int, float, Valuation], Flexibility]
    """From an outlook, the ratings in kW, the number of slots and their length in hours."""
    bill: Literal["charging", "heating", "feed_in", "consumption"] | None
    """The ledger's item for its energy: at the base price, or fed in at the day-ahead price."""
    draws: bool = True
    """False for a kind that only generates."""
    feeds: bool = False
    """Whether every device of the kind can feed in."""
    is_outside: bool = False
    """Whether another simulator in the user's world has its physics."""


KINDS = {
    "ev": Kind("evs", ev.Outlook, ev.Bids, ev.roster, ev.Owners, ev.fleet_flexibility, "charging"),
    "heat_pump": Kind(
        "heat_pumps",
        heat_pump.Outlook,
        heat_pump.Bids,
        heat_pump.roster,
        heat_pump.Owners,
        heat_pump.Flexibility,
        "heating",
    ),
    "battery": Kind(
        "batteries",
        battery.Outlook,
        battery.Bids,
        battery.roster,
        battery.Owners,
        battery.Flexibility,
        None,
        feeds=True,
    ),
    "pv": Kind(
        "pv",
        pv.Outlook,
        RangeBids,
        pv.roster,
        pv.Owners,
        pv.Flexibility,
        "feed_in",
        draws=False,
        feeds=True,
    ),
    "outside_load": Kind(
        "outside_loads",
        outside.Outlook,
        outside.Bids,
        outside.load_roster,
        outside.Loads,
        outside.Flexibility,
        "consumption",
        is_outside=True,
    ),
    "outside_battery": Kind(
        "outside_batteries",
        battery.Outlook,
        battery.Bids,
        outside.battery_roster,
        outside.Batteries,
        battery.Flexibility,
        None,
        feeds=True,
        is_outside=True,
    ),
}

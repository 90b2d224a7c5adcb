"""The table of device kinds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Json, Wire
from mosaik_nctc.devices import ev
from mosaik_nctc.devices.roles import Bids, Flexibility, Owners, Valuation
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
    draws: bool = True
    """False for a kind that only generates."""


KINDS = {
    "ev": Kind("evs", ev.Outlook, ev.Bids, ev.roster, ev.Owners, ev.Flexibility),
}

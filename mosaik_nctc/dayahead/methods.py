"""The table of day-ahead methods."""

from collections.abc import Callable
from dataclasses import dataclass

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.dayahead import admm, central
from mosaik_nctc.dayahead.portfolio import Portfolio
from mosaik_nctc.dayahead.protocol import Auctioneer, Bidder, Operator
from mosaik_nctc.dayahead.settings import DayAheadSettings
from mosaik_nctc.dayahead.slots import Slots


@dataclass(frozen=True)
class Negotiation:
    bidder: Callable[[Portfolio, Matrix], Bidder]
    """From the aggregator's problem and its own plan."""
    operator: Callable[[Slots, DayAheadSettings], Operator]
    auctioneer: Callable[[DayAheadSettings, float, int], Auctioneer]
    """From the settings, the price level and the number of slots."""


# Without a negotiation, each aggregator's own plan stands.
METHODS: dict[str, Negotiation | None] = {
    "price_only": None,
    "admm": Negotiation(admm.Bidder, admm.Operator, admm.Auctioneer),
    "central": Negotiation(central.Bidder, central.Operator, central.Auctioneer),
}

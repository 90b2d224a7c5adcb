"""The table of day-ahead methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.dayahead import admm, bidding, central, retail, tracking, uniform, welfare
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
    own_plan: Callable[[Portfolio], Matrix] = Portfolio.own_plan
    remedy: str = "Raise day_ahead.max_rounds"
    """What to do if it finds no agreement."""


def _remedy(method: str) -> str:
    return (
        f"Raise day_ahead.max_rounds or, if the mismatch does not fall, lower day_ahead.{method}."
        'step. The limits may also leave no room for every need: "admm" shares a shortfall'
    )


# Without a negotiation, each aggregator's own plan stands.
METHODS: dict[str, Negotiation | None] = {
    "price_only": None,
    "admm": Negotiation(admm.Bidder, admm.Operator, admm.Auctioneer),
    "subgradient": Negotiation(
        bidding.Bidder, tracking.Operator, tracking.Auctioneer, remedy=_remedy("subgradient")
    ),
    "uniform": Negotiation(
        uniform.Bidder, uniform.Operator, uniform.Auctioneer, remedy=_remedy("uniform")
    ),
    "one_stage": Negotiation(
        bidding.Bidder,
        tracking.Operator,
        tracking.Auctioneer,
        retail.own_plan,
        _remedy("one_stage"),
    ),
    "central": Negotiation(central.Bidder, central.Operator, central.Auctioneer),
}


def negotiation(settings: DayAheadSettings) -> Negotiation | None:
    solved = METHODS[settings.problem]
    if solved is None or settings.method != "central" or settings.problem == "admm":
        return METHODS[settings.method]
    return replace(
        solved, bidder=bidding.Bidder, operator=welfare.Operator, auctioneer=welfare.Auctioneer
    )

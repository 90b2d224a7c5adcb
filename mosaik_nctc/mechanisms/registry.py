"""The table of day-ahead methods."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.mechanisms.dayahead import admm, central
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Auctioneer, Bidder, Operator
from mosaik_nctc.mechanisms.dayahead.published import (
    bidder,
    central_benchmark,
    dual_decomposition,
    retailer,
    uniform_price,
)
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings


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
        bidder.Bidder,
        dual_decomposition.Operator,
        dual_decomposition.Auctioneer,
        remedy=_remedy("subgradient"),
    ),
    "uniform": Negotiation(
        uniform_price.Bidder,
        uniform_price.Operator,
        uniform_price.Auctioneer,
        remedy=_remedy("uniform"),
    ),
    "one_stage": Negotiation(
        bidder.Bidder,
        dual_decomposition.Operator,
        dual_decomposition.Auctioneer,
        retailer.own_plan,
        _remedy("one_stage"),
    ),
    "central": Negotiation(central.Bidder, central.Operator, central.Auctioneer),
}


def negotiation(settings: DayAheadSettings) -> Negotiation | None:
    solved = METHODS[settings.problem]
    if solved is None or settings.method != "central" or settings.problem == "admm":
        return METHODS[settings.method]
    return replace(
        solved,
        bidder=bidder.Bidder,
        operator=central_benchmark.Operator,
        auctioneer=central_benchmark.Auctioneer,
    )

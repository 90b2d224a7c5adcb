"""The check on a plan that the built-in bidder did not make: a policy's, or a user's simulator's.

Nothing ties such a plan to the devices, so it is made again from the owners' own outlook.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio, Position
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.rule import Mechanism


def feasible_plans_kw(
    position: Position, mechanism: Mechanism, network_price: Matrix
) -> tuple[Matrix, Matrix]:
    """The cheapest plans that the devices can follow, without this price and with it.

    All three are connections by slots.
    """
    portfolio, contracts = Portfolio(position, mechanism.day_ahead), position.contracts
    negotiation = Rules(mechanism).negotiation
    own_kw = negotiation.own_plan(portfolio) if negotiation else portfolio.own_plan()
    priced_kw = portfolio.respond(network_price[contracts.connection], np.zeros_like(own_kw), 0.0)
    return contracts.per_connection(own_kw), contracts.per_connection(priced_kw)

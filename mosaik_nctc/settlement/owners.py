"""What owners and their aggregator pay each other (Liu et al. 2018, eq. 3)."""

from collections.abc import Iterator

import numpy as np

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.protocols import Steering
from mosaik_nctc.devices.response_curves import Curves
from mosaik_nctc.settlement.ledger import Entry

PASSED_ON = "network_charge"
# The default groups of owners are a factor of four apart.
CREDIBLE_STEEPNESS = 10.0


def credible(curves: Curves, bidding: Integers) -> Curves:
    """The curves on which owners are paid. One far steeper than any other counts as the next."""
    if len(bidding) < 2:
        return curves
    steepest, second = bidding[np.argpartition(curves.response[bidding], 1)[:2]]
    if CREDIBLE_STEEPNESS * curves.response[steepest] >= curves.response[second]:
        return curves
    like = np.arange(len(curves.response))
    like[steepest] = second
    return Curves(curves.response[like], curves.knee_kw[like], curves.response_beyond[like])


def network_charges(
    contracts: Contracts, drawn_kwh: Vector, share: Vector, price: Vector, charged: Vector
) -> Vector:
    """Per device: its part of what was `charged` on its connection, whose network price is `price`.

    Each pays the price on its own energy. What is left over goes by each one's `share`.
    """
    connection = contracts.connection
    own = price[connection] * drawn_kwh
    rest = charged - contracts.per_connection(own)
    return own + rest[connection] * share


def savings(contracts: Contracts, drawn_kwh: Vector, below_mean: float) -> Vector:
    """Per device: what its energy cost less than at the day's mean price. PV is paid the price."""
    return below_mean * drawn_kwh * (contracts.draw_kw > 0)


def passed_on(aggregator: str, owners: list[str], amounts: Vector) -> Iterator[Entry]:
    for device in np.flatnonzero(amounts).tolist():
        yield Entry(owners[device], aggregator, PASSED_ON, float(amounts[device]))


def bills(
    aggregator: str, contracts: Contracts, drawn_kwh: Vector, base_price: float, day_ahead: float
) -> Iterator[Entry]:
    """Owners' energy bills, from `drawn_kwh` per device.

    Energy drawn costs the base price, and what a generator feeds in earns the day-ahead price.
    """
    for name, rows in contracts.rows.items():
        if item := KINDS[name].bill:
            amounts = (base_price if KINDS[name].draws else day_ahead) * drawn_kwh[rows]
            for owner, amount in zip(contracts.names[rows], amounts.tolist(), strict=True):
                if amount:
                    yield Entry(owner, aggregator, item, amount)


def rates(bids: dict[str, Steering], power_kw: Vector) -> dict[str, Vector]:
    """By item: what each bid's owner is paid per hour at this power, apart from waiting."""
    every, first = dict[str, Vector](), 0
    for part in bids.values():
        own = slice(first, first := first + len(part.device))
        for item, rate in part.payments(power_kw[own]).items():
            every.setdefault(item, np.zeros(len(power_kw)))[own] = rate
    return every


def payments(aggregator: str, contracts: Contracts, owed: dict[str, Vector]) -> Iterator[Entry]:
    """What the aggregator pays its owners. `owed` holds an amount per device under each item."""
    for item, amounts in owed.items():
        for device in np.flatnonzero(amounts).tolist():
            yield Entry(aggregator, contracts.names[device], item, float(amounts[device]))

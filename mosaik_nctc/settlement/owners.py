"""What owners and their aggregator pay each other (Liu et al. 2018, eq. 3)."""

from collections.abc import Iterator

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.settlement.ledger import Entry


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


def payments(aggregator: str, contracts: Contracts, owed: dict[str, Vector]) -> Iterator[Entry]:
    """What the aggregator pays its owners. `owed` holds an amount per device under each item."""
    for item, amounts in owed.items():
        for device in np.flatnonzero(amounts).tolist():
            yield Entry(aggregator, contracts.names[device], item, float(amounts[device]))

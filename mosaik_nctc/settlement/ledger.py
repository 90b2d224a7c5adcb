"""An aggregator's ledger entries for one step. A negative amount flows from payee to payer."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Vector

DAY_AHEAD_MARKET, REGULATING_MARKET, DSO = "day_ahead_market", "regulating_market", "dso"
RESERVED_NAMES = (DAY_AHEAD_MARKET, REGULATING_MARKET, DSO, "owners")


@dataclass(frozen=True)
class Trade:
    """One aggregator's step. Prices are per kWh."""

    aggregator: str
    bought_kwh: float
    day_ahead_price: float
    regulating_price: float
    owners: list[str]
    owner_kwh: Vector
    bills: dict[str, Vector]
    """What each owner pays, by item."""
    payments: dict[str, Vector]
    """What each owner is paid, by item."""
    network_charges: dict[str, float]
    """What it owes the DSO, by item."""
    compensation: float

    @property
    def consumed_kwh(self) -> float:
        return float(self.owner_kwh.sum())


def entries(trade: Trade) -> dict[str, list[Any]]:
    """Owners' bills follow Liu et al. 2018, eq. 3."""
    name = trade.aggregator
    imbalance_kwh = trade.consumed_kwh - trade.bought_kwh
    rows = [
        (name, DAY_AHEAD_MARKET, "day_ahead", trade.bought_kwh * trade.day_ahead_price),
        (name, REGULATING_MARKET, "imbalance", imbalance_kwh * trade.regulating_price),
        *((name, DSO, item, amount) for item, amount in trade.network_charges.items()),
        (DSO, name, "compensation", trade.compensation),
    ]
    rows = [row for row in rows if row[3]]
    rows += [
        (trade.owners[i], name, item, float(amounts[i]))
        for item, amounts in trade.bills.items()
        for i in np.flatnonzero(amounts)
    ]
    rows += [
        (name, trade.owners[i], item, float(amounts[i]))
        for item, amounts in trade.payments.items()
        for i in np.flatnonzero(amounts)
    ]
    return {
        key: [row[k] for row in rows] for k, key in enumerate(("payer", "payee", "item", "amount"))
    }

"""What an aggregator pays the day-ahead and the regulating market."""

import numpy as np

from mosaik_nctc.settlement.ledger import DAY_AHEAD_MARKET, REGULATING_MARKET, Entry


def imbalance_price(regulating_price: float, spread: float, imbalance_kwh: float) -> float:
    """With two prices, a shortage pays the upper and a surplus earns the lower."""
    return float(regulating_price + np.sign(imbalance_kwh) * spread / 2)


def wholesale_entries(
    aggregator: str, bought_kwh: float, drawn_kwh: float, day_ahead: float, regulating: float
) -> list[Entry]:
    """The purchase at the day-ahead price, and drawn less bought at the regulating price."""
    return [
        Entry(aggregator, DAY_AHEAD_MARKET, "day_ahead", bought_kwh * day_ahead),
        Entry(aggregator, REGULATING_MARKET, "imbalance", (drawn_kwh - bought_kwh) * regulating),
    ]

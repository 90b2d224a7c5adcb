"""Keeps the plans' penalty on unserved energy and cold rooms out of the prices that are paid."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, ratio

# A penalty lifts the price where it bites by the whole of `unserved_price` above the dearest slot,
# or by less for a short spell of cold. Moving energy between slots costs nothing near this share.
PENALTY_SHARE = 0.25


def without_penalty(
    congestion_price: Matrix, day_ahead_price: Vector, base_price: float, unserved_price: float
) -> Matrix:
    """The congestion price, connections by slots, as it is paid. Prices are per kWh.

    On a day whose prices show the penalty, each slot's are scaled down until no kWh costs more than
    in the dearest slot, or more than its owner pays for it. On any other day they stand.
    """
    highest, dearest = congestion_price.max(0, initial=0), day_ahead_price.max()
    scarce = day_ahead_price + highest > max(dearest, 0) + PENALTY_SHARE * unserved_price
    if not scarce.any():
        return congestion_price
    ceiling = np.maximum(min(dearest, base_price) - day_ahead_price, 0)
    largest = np.abs(congestion_price).max(0)
    # Where exports are held back, the largest price is negative, and is no penalty.
    lifted = scarce | (highest == largest) & (highest > ceiling)
    return np.asarray(congestion_price * np.where(lifted, ratio(ceiling, largest), 1))

"""What the DSO and an aggregator owe each other for a day's schedule (Hu et al. 2017, Energies)."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector


def compensation(own_kwh: Vector, agreed_kwh: Vector, price: Vector) -> float:
    """The extra cost of the agreed schedule at day-ahead prices, and never less than nothing.

    Energy that the agreement adds to the day or takes from it counts at the own plan's mean price.
    """
    drawn_kwh = np.maximum(own_kwh, 0)
    mean_price = drawn_kwh @ price / drawn_kwh.sum() if drawn_kwh.any() else price.mean()
    return max(float((agreed_kwh - own_kwh) @ (price - mean_price)), 0.0)


def dynamic_tariff(congestion_price: Matrix, agreed_kwh: Matrix, revenue: float) -> Matrix:
    """Per connection and slot. Without congestion, it is flat on the energy drawn."""
    shape = congestion_price * (congestion_price * agreed_kwh > 0)
    if not shape.any():
        shape = (agreed_kwh > 0).astype(float)
    raised = float((shape * agreed_kwh).sum())
    return shape * (revenue / raised if raised else 0.0)

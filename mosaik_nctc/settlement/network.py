"""What the DSO and an aggregator owe each other for a day's schedule (Hu et al. 2017, Energies)."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.settlement.ledger import DSO, Entry


@dataclass(frozen=True)
class Agreement:
    """One aggregator's day. Matrices are its connections by slots, and prices are per kWh."""

    agreed_kwh: Matrix
    congestion_price: Matrix
    loss_price: Matrix
    tariff_price: Matrix
    compensation: float
    on_deviation: bool
    """Whether congestion and loss prices apply only to what deviates from the agreed energy."""

    def entries(self, aggregator: str, slot: int, drawn_kwh: Vector, tariff: float) -> list[Entry]:
        """One step's network charges. `drawn_kwh` is per connection, and `tariff` per kWh.

        The day's compensation is booked in its first slot.
        """
        agreed_kwh = self.agreed_kwh[:, slot]
        charged_kwh = drawn_kwh - agreed_kwh * self.on_deviation
        charges = {
            "congestion": charged_kwh @ self.congestion_price[:, slot],
            "losses": charged_kwh @ self.loss_price[:, slot],
            "tariff": np.maximum(drawn_kwh, 0).sum() * tariff,
            "dynamic_tariff": agreed_kwh @ self.tariff_price[:, slot],
        }
        return [
            *(Entry(aggregator, DSO, item, float(amount)) for item, amount in charges.items()),
            Entry(DSO, aggregator, "compensation", self.compensation if slot == 0 else 0.0),
        ]


def compensation(own_kwh: Vector, agreed_kwh: Vector, price: Vector) -> float:
    """The extra cost of the agreed schedule at day-ahead prices. Vectors are per step.

        max(Σ (agreed − own) × (price − the own plan's mean price), 0)

    So energy that the agreement adds to the day or takes from it counts at that mean price.
    """
    drawn_kwh = np.maximum(own_kwh, 0)
    mean_price = drawn_kwh @ price / drawn_kwh.sum() if drawn_kwh.any() else price.mean()
    return max(float((agreed_kwh - own_kwh) @ (price - mean_price)), 0.0)


def dynamic_tariff(
    congestion_prices: list[Matrix], agreed_kwh: list[Matrix], revenue: float
) -> list[Matrix]:
    """A price that follows congestion and raises this revenue. Without congestion, it is flat on
    the energy drawn. Each list has one matrix per aggregator, of its connections by slots."""
    price, energy_kwh = np.concatenate(congestion_prices), np.concatenate(agreed_kwh)
    shape = price * (price * energy_kwh > 0)
    if not shape.any():
        shape = (energy_kwh > 0).astype(float)
    raised = float((shape * energy_kwh).sum())
    tariff = shape * (revenue / raised if raised else 0.0)
    return np.split(tariff, np.cumsum([len(part) for part in agreed_kwh])[:-1])

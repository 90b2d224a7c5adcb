"""What the DSO and an aggregator owe each other for a day's schedule (Hu et al. 2017, Energies)."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector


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
    backed_kwh: Matrix | None = None
    """Of a plan that failed the audit: the agreed energy that the audit's plan has too."""
    withheld_price: Matrix | None = None
    """Of such a plan: what room on the network is worth to its devices beyond the price."""

    def charges(self, slot: int, drawn_kwh: Vector, tariff: float) -> dict[str, Vector]:
        """One step's network charges by item. They and `drawn_kwh` are per connection."""
        agreed_kwh = self.agreed_kwh[:, slot]
        congestion, losses = self.congestion_price[:, slot], self.loss_price[:, slot]
        charged_kwh = drawn_kwh - agreed_kwh * self.on_deviation
        if self.backed_kwh is not None:
            backed_kwh = self.backed_kwh[:, slot]
            used_kwh = within(backed_kwh, drawn_kwh)
            # A booking that is neither backed nor used keeps others out, and is paid for.
            idle_kwh = agreed_kwh - within(agreed_kwh, drawn_kwh + backed_kwh - used_kwh)
            audited_kwh = drawn_kwh + idle_kwh - used_kwh * self.on_deviation
            dearer = (congestion + losses) * (audited_kwh - charged_kwh) > 0
            charged_kwh = np.where(dearer, audited_kwh, charged_kwh)
        charges = {
            "congestion": charged_kwh * congestion,
            "losses": charged_kwh * losses,
            "tariff": np.maximum(drawn_kwh, 0) * tariff,
            "dynamic_tariff": agreed_kwh * self.tariff_price[:, slot],
        }
        if self.withheld_price is not None:
            owed = within(charged_kwh, drawn_kwh) * self.withheld_price[:, slot]
            charges["withholding"] = np.maximum(owed, 0)
        return charges


def within(values: Matrix, bound: Matrix) -> Matrix:
    """The part of each value that lies between zero and its bound."""
    return np.clip(values, np.minimum(bound, 0), np.maximum(bound, 0))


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

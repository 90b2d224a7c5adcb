"""What the DSO and the coordinator go by in a published method, in the units of its price."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix


@dataclass(frozen=True)
class Parameters:
    method: str
    """Its name, for messages."""
    step: float
    stop_change: float
    voltage: bool
    refresh: bool
    negative_prices: bool = False
    tracking_weight: float = 0.0
    loss_weight: float = 0.0
    """Per kW."""
    in_money: bool = False
    """Whether prices are per kWh. If not, they only steer the rounds, and nobody pays them."""
    accepts_safe_plans: bool = False
    """Whether own plans that hold in AC stand without a price."""
    looks_ahead: bool = True
    """Whether the slots after the planning day are negotiated too."""

    def price_change(self, price: Matrix, excess_kw: Matrix) -> Matrix:
        """Hu et al. 2017 (TSTE), eq. 11, and clipped as in Hu et al. 2017 (Energies), eq. 5."""
        change = self.step * excess_kw
        return change if self.negative_prices else np.maximum(change, -price)

    def converged(self, change: Matrix) -> bool:
        """The papers' stopping rule (Dalsgaard 2016, Algorithm 2)."""
        return bool(np.abs(change).max(initial=0) < self.stop_change)

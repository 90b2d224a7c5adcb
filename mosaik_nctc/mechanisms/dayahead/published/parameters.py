"""What the DSO and the coordinator go by in a published method, in the units of its price."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings

KW_PER_MW = 1e3


@dataclass(frozen=True)
class Parameters:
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

    @classmethod
    def of(cls, settings: DayAheadSettings, price_level: float) -> "Parameters":
        if settings.problem == "uniform":
            one = settings.uniform
            return cls(
                one.step,
                one.stop_change,
                one.voltage,
                one.refresh,
                accepts_safe_plans=True,
                looks_ahead=one.bounded,
            )
        in_money = settings.problem == "one_stage"
        table = settings.one_stage if in_money else settings.subgradient
        unit = (settings.one_stage.price_unit or price_level) if in_money else 1.0
        return cls(
            unit * table.step,
            unit * table.stop_change,
            table.voltage,
            table.refresh,
            table.negative_prices,
            unit * table.tracking_weight,
            unit * table.loss_weight * settings.losses / KW_PER_MW,
            in_money=in_money,
            accepts_safe_plans=in_money,
            looks_ahead=in_money or settings.subgradient.bounded,
        )

    def price_change(self, price: Matrix, excess_kw: Matrix) -> Matrix:
        """Hu et al. 2017 (TSTE), eq. 11, and clipped as in Hu et al. 2017 (Energies), eq. 5."""
        change = self.step * excess_kw
        return change if self.negative_prices else np.maximum(change, -price)

    def rests(self, change: Matrix) -> bool:
        """The papers' stopping rule (Dalsgaard 2016, Algorithm 2)."""
        return bool(np.abs(change).max(initial=0) < self.stop_change)

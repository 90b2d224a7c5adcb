"""The scenario's `[settlement]` table."""

from typing import Literal

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings

BASE_PRICE_LEVELS = 2.0


class SettlementSettings(Settings):
    base_price_per_kwh: Positive | None = None
    """What owners pay their aggregator per kWh. Absent: twice the price level."""
    congestion: Literal["whole", "deviation"] = "whole"
    """Congestion and loss prices apply to all energy drawn or, as Hu et al. propose, only to what
    deviates from the agreed schedule."""
    compensation: Flag = True
    """Whether the DSO refunds what the agreed schedule costs more than the aggregator's own."""
    tariff_revenue_per_day: NonNegative | None = None
    """Adds a dynamic grid tariff on the agreed schedule, which follows the congestion price and
    is scaled to raise this much. Absent: none."""

    def base_price(self, price_level: float) -> float:
        return self.base_price_per_kwh or BASE_PRICE_LEVELS * price_level

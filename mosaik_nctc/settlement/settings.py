"""The scenario's `[settlement]` table."""

from mosaik_nctc._settings import Positive, Settings

BASE_PRICE_LEVELS = 2.0


class SettlementSettings(Settings):
    base_price_per_kwh: Positive | None = None
    """What owners pay their aggregator per kWh. Absent: twice the price level."""

    def base_price(self, price_level: float) -> float:
        return self.base_price_per_kwh or BASE_PRICE_LEVELS * price_level

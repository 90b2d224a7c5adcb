"""The scenario's `[settlement]` table."""

from typing import Literal

from mosaik_nctc._settings import Flag, NonNegative, Percent, Positive, Settings

BASE_PRICE_LEVELS, UNMET_LEVELS, COLD_LEVELS = 2.0, 10.0, 5.0


class SettlementSettings(Settings):
    base_price_per_kwh: Positive | None = None
    """What owners pay their aggregator per kWh. Absent: twice the price level."""
    congestion: Literal["whole", "deviation"] = "whole"
    """Congestion and loss prices apply to all energy drawn or, as Hu et al. propose, only to what
    deviates from the agreed schedule."""
    compensation: Flag = True
    """Whether the DSO refunds what the agreed schedule costs more than the aggregator's own, net of
    any energy that it adds or drops."""
    tariff_revenue_per_day: NonNegative | None = None
    """Adds a dynamic grid tariff on the agreed schedule, which follows the congestion price and
    is scaled to raise this much. Absent: none."""
    network_to_owners_pct: Percent = 0.0
    """How much of every network charge on a device its aggregator bills to its owner."""
    savings_to_owners_pct: Percent = 0.0
    """How much owners get of what their energy cost less than at the day's mean day-ahead price.
    They pay as much of what it cost more."""
    time_value_per_kwh: Positive | None = None
    """The price at which an EV's owner gives up their `response`. Twice as much makes the same
    wait cost twice as much. Absent: the base price."""
    unmet_value_per_kwh: NonNegative | None = None
    """What a kWh that a car leaves without counts in `shortfall_cost`. Nobody pays it, and no plan
    follows it. Absent: ten times the price level."""
    cold_value_per_kh: NonNegative | None = None
    """The same for a house that is one kelvin too cold for an hour. Absent: five times the price
    level."""

    def base_price(self, price_level: float) -> float:
        return self.base_price_per_kwh or BASE_PRICE_LEVELS * price_level

    def values(self, price_level: float) -> dict[str, float]:
        """Those of time, unmet energy and cold, by their keys."""
        unmet, cold = self.unmet_value_per_kwh, self.cold_value_per_kh
        return {
            "time_value_per_kwh": self.time_value_per_kwh or self.base_price(price_level),
            "unmet_value_per_kwh": UNMET_LEVELS * price_level if unmet is None else unmet,
            "cold_value_per_kh": COLD_LEVELS * price_level if cold is None else cold,
        }

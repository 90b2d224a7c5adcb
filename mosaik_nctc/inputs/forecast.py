"""The scenario's `[forecast]` table: the errors of what the parties expect."""

from typing import Annotated, Literal

from pydantic import Field

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings


class ForecastSettings(Settings):
    perfect: Flag = False
    """Plans see the real trips, base load, weather and prices. What happens stays the same."""
    ev_time_error_minutes: NonNegative = 45.0
    """Standard deviation of a `daily` EV's arrival and departure around its owner's habit."""
    ev_energy_error_pct: NonNegative = 25.0
    """Standard deviation of a `daily` EV's daily energy around its owner's habit."""
    recorded_evs: Literal["mean_day", "past_days"] = "mean_day"
    """Aggregators expect each EV of a replayed log once a day with its mean session, or weigh its
    past days as scenarios. They always do the latter for `typical` and resampled EVs."""
    base_load_error_pct: NonNegative = 20.0
    """Standard deviation, per load and hour, of the DSO's forecast of the feeder's own shapes."""
    temperature_error_k: NonNegative = 1.0
    """Standard deviation of the outdoor temperature's forecast, in spells of three hours."""
    irradiance_error_pct: NonNegative = 15.0
    """Standard deviation of the sun's forecast, in spells of three hours."""
    day_ahead_prices: Literal["known", "persistence"] = "known"
    """Plans know the day-ahead prices, as in the papers, or expect the last 24 hours' again."""
    regulating_error_pct: NonNegative | None = None
    """Makes the regulating forecast the real price plus an hourly error with this standard
    deviation, in per cent of the price level. Absent: it sees no later price at all."""
    regulating_half_life_hours: Positive = 1.0
    """Aggregators expect the last gap between regulating and day-ahead price to halve this fast."""
    regulating_trust: Annotated[float, Field(strict=True, ge=0, le=1)] | None = None
    """The share of a forecast gap that aggregators believe: at 0, they expect day-ahead prices.
    Absent: learned from the run's own past if `prices.regulating_known = "after"`, otherwise 1."""

    @property
    def repeats_prices(self) -> bool:
        return self.day_ahead_prices == "persistence" and not self.perfect

"""The scenario's `[seeds]` table."""

from typing import Literal

from mosaik_nctc._settings import Settings, Whole

Purpose = Literal["placement", "behaviour", "prices", "weather", "dso"]


class SeedSettings(Settings):
    placement: Whole | None = None
    """Which loads get the devices. Absent: `seed`."""
    behaviour: Whole | None = None
    """Owners' habits, trips and bids, their buildings, and synthetic households. Absent: `seed`."""
    prices: Whole | None = None
    """Synthetic prices, and the errors of price forecasts. Absent: `seed`."""
    weather: Whole | None = None
    """Synthetic weather, and the errors of weather forecasts. Absent: `seed`."""
    dso: Whole | None = None
    """The errors of the DSO's forecast, model and readings, and which loads it meters. Absent:
    `seed`."""

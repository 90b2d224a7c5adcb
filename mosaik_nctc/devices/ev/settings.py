"""The `evs` table of an aggregator."""

from datetime import time
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from mosaik_nctc._settings import NonNegative, Positive
from mosaik_nctc.devices.placement import PlacementSettings


class EVSettings(PlacementSettings):
    charger_kw: Positive = 7.4
    """The charger's rating."""
    km_per_day: NonNegative = 70.0
    """The owners' mean daily distance."""
    kwh_per_km: Positive = 0.2
    """Energy per km, measured at the grid."""
    battery_kwh: Positive = 60.0
    """The most that one charge can take."""
    arrival: time = time(17, 30)
    """When owners come home, on average."""
    departure: time = time(7, 0)
    """When owners leave, on average."""
    km_spread_pct: NonNegative = 35.0
    """Standard deviation of the habitual distance between owners."""
    arrival_spread_minutes: NonNegative = 60.0
    """Standard deviation of the habitual arrival between owners."""
    departure_spread_minutes: NonNegative = 30.0
    """Standard deviation of the habitual departure between owners."""
    response: Annotated[list[Positive], Field(min_length=1)] = [400.0, 800.0, 1200.0, 1600.0]
    """One value per group of owners, dealt out in turn: the kW that an owner would give up at a
    clearing price equal to the base price. At 1 DKK per kWh this is Liu's θ."""

    @field_validator("arrival", "departure", mode="before")
    @classmethod
    def _a_clock_time(cls, value: object) -> object:
        if isinstance(value, int | float):
            raise ValueError("write a time of day, such as 17:30:00")
        return value

    @model_validator(mode="after")
    def _a_possible_fleet(self) -> Self:
        if self.count is None and self.at is None:
            raise ValueError("give the number of EVs as `count`, or place each with `at`")
        if self.arrival == self.departure:
            raise ValueError("`arrival` equals `departure`, so the cars are never home")
        if (daily_kwh := self.km_per_day * self.kwh_per_km) > self.battery_kwh * (1 + 1e-9):
            raise ValueError(
                f"km_per_day × kwh_per_km is {daily_kwh:g} kWh, more than battery_kwh "
                f"({self.battery_kwh:g}). Correct one of the three"
            )
        return self

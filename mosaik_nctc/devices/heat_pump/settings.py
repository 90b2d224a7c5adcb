"""The `heat_pumps` table of an aggregator."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from mosaik_nctc._settings import NonNegative, Positive
from mosaik_nctc.devices.placement import CountedSettings

RoomCelsius = Annotated[float, Field(strict=True, ge=0, le=35)]
StartCelsius = Annotated[float, Field(strict=True, ge=-50, le=60)]


class HeatPumpSettings(CountedSettings):
    max_kw: Positive = 3.0
    """The electric rating."""
    cop: Annotated[float, Field(strict=True, ge=1, le=10)] | None = None
    """A fixed coefficient of performance. Absent: 45% of Carnot's between the outdoor air and
    40 °C, from 1 to 5."""
    min_c: RoomCelsius = 20.0
    """The bottom of the comfort band."""
    max_c: RoomCelsius = 24.0
    """The top of the comfort band. Owners shade the sun to stay under it."""
    thermostat_c: RoomCelsius | None = None
    """What a thermostat holds. Absent: a quarter up the band."""
    start_c: Annotated[list[StartCelsius], Field(min_length=2, max_length=2)] | None = None
    """The air's and the structure's temperature as the run starts. Absent: the thermostat's, and
    the structure at rest in the first step's weather."""
    air_kwh_per_k: Positive = 2.5
    """Heat capacity of the air and furniture (Ca)."""
    structure_kwh_per_k: Positive = 15.0
    """Heat capacity of the walls and floors (Cs)."""
    air_loss_kw_per_k: Positive = 0.09
    """From the air to outdoors (k1)."""
    exchange_kw_per_k: Positive = 0.8
    """Between the air and the structure (k2)."""
    structure_loss_kw_per_k: NonNegative = 0.08
    """From the structure to outdoors (k3)."""
    solar_m2: NonNegative = 3.0
    """Solar gain per irradiance on the roofs' plane. Air and structure get half each."""
    spread_pct: Annotated[float, Field(strict=True, ge=0, le=100)] = 20.0
    """Standard deviation of each of these six between buildings."""

    @property
    def setpoint_c(self) -> float:
        quarter_up = self.min_c + (self.max_c - self.min_c) / 4
        return quarter_up if self.thermostat_c is None else self.thermostat_c

    @model_validator(mode="after")
    def _a_possible_band(self) -> Self:
        if self.min_c >= self.max_c:
            raise ValueError(f"`min_c` ({self.min_c:g}) must be below `max_c` ({self.max_c:g})")
        if not self.min_c <= self.setpoint_c <= self.max_c:
            raise ValueError("`thermostat_c` must lie between `min_c` and `max_c`")
        return self

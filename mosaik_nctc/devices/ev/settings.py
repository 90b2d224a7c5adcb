"""The `evs` table of an aggregator."""

from datetime import time
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from mosaik_nctc._settings import NonNegative, Positive
from mosaik_nctc.devices.placement import PlacementSettings
from mosaik_nctc.inputs.readers.fleets import FleetFormat
from mosaik_nctc.inputs.readers.sessions import SessionFormat
from mosaik_nctc.inputs.replay import ReplayDate

# The keys that a charging log leaves without effect, and those that have none without it.
SYNTHETIC_KEYS = (
    "count",
    "km_per_day",
    "kwh_per_km",
    "battery_kwh",
    "arrival",
    "departure",
    "km_spread_pct",
    "arrival_spread_minutes",
    "departure_spread_minutes",
)
RECORDED_KEYS = ("replay_from", "history_days", "sessions_format")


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
    sessions: str | None = None
    """A charging log to replay, in place of `count` and synthetic trips. Its EVs are the users
    who charge in the run or in the `history_days` before it."""
    replay_from: ReplayDate | None = None
    """This date of the log plays on the run's first date, by the local clock. Absent: the
    sessions happen when they were recorded."""
    history_days: Annotated[int, Field(strict=True, ge=1, le=366)] = 28
    """The aggregator forecasts recorded sessions from this many earlier days."""
    sessions_format: SessionFormat = SessionFormat()
    """Settles what the charging log leaves open."""
    file: str | None = None
    """A fleet table with a row per EV, in place of `count`. The keys here fill its empty cells.
    With `sessions`, it gives the place and the charger of each EV of the log, by name."""
    file_format: FleetFormat = FleetFormat()
    """Settles what the fleet table leaves open."""

    @field_validator("arrival", "departure", mode="before")
    @classmethod
    def _a_clock_time(cls, value: object) -> object:
        if isinstance(value, int | float):
            raise ValueError("write a time of day, such as 17:30:00")
        return value

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        idle = [
            ("with `sessions`", SYNTHETIC_KEYS)
            if self.sessions
            else ("without `sessions`", RECORDED_KEYS),
            ("with `file`", ("count", "at", "loads"))
            if self.file
            else ("without `file`", ("file_format",)),
        ]
        for case, keys in idle:
            for key in keys:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(f"`{key}` has no effect {case}. Remove it")
        return self

    @model_validator(mode="after")
    def _a_possible_fleet(self) -> Self:
        if all(source is None for source in (self.count, self.at, self.sessions, self.file)):
            raise ValueError(
                "give the number of EVs as `count`, place each with `at`, or name a charging log "
                "as `sessions` or a fleet table as `file`"
            )
        if self.arrival == self.departure:
            raise ValueError("`arrival` equals `departure`, so the cars are never home")
        if (daily_kwh := self.km_per_day * self.kwh_per_km) > self.battery_kwh * (1 + 1e-9):
            raise ValueError(
                f"km_per_day × kwh_per_km is {daily_kwh:g} kWh, more than battery_kwh "
                f"({self.battery_kwh:g}). Correct one of the three"
            )
        return self

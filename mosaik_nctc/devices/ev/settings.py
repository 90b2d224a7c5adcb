"""The `evs` table of an aggregator."""

from datetime import time
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mosaik_nctc._settings import NonNegative, Percent, Positive
from mosaik_nctc.devices.placement import PlacementSettings
from mosaik_nctc.inputs.readers.fleets import FleetFormat
from mosaik_nctc.inputs.readers.sessions import SessionFormat
from mosaik_nctc.inputs.replay import ReplayDate

# The keys that a charging log leaves without effect, and those that have none without it.
SYNTHETIC_KEYS = (
    "km_per_day",
    "kwh_per_km",
    "battery_kwh",
    "arrival",
    "departure",
    "km_spread_pct",
    "arrival_spread_minutes",
    "departure_spread_minutes",
    "efficiency",
    "soc_min_pct",
    "soc_max_pct",
    "trips_per_day",
    "km_surprise_pct",
    "v2g_share_pct",
)
RECORDED_KEYS = ("replay_from", "sessions_format")
DAILY_KEYS = ("trips_per_day", "km_surprise_pct")
# The defaults of `typical`, fitted with `typical.TRONDHEIM`.
TYPICAL_HABITS = {
    "km_per_day": 31.2,
    "km_spread_pct": 54.0,
    "arrival": time(19, 2),
    "arrival_spread_minutes": 108.0,
    "departure": time(8, 49),
    "departure_spread_minutes": 131.0,
}


class EVSettings(PlacementSettings):
    behaviour: Literal["daily", "typical"] = "daily"
    """Synthetic owners plug in every evening, or on some days, as those of a real log did.
    "typical" has [its own defaults](devices.md#typical-owners) for distances, times and spreads."""
    charger_kw: Positive = 7.4
    """The charger's rating."""
    km_per_day: NonNegative = 70.0
    """The owners' mean daily distance."""
    kwh_per_km: Positive = 0.2
    """Energy per km, taken from the battery."""
    efficiency: Annotated[float, Field(strict=True, gt=0, le=1)] = 1.0
    """The share of the grid's energy that reaches the battery."""
    battery_kwh: Positive = 60.0
    """The battery. Driving beyond its usable range is charged elsewhere."""
    soc_min_pct: Percent = 0.0
    """The lowest state of charge at which a car comes home."""
    soc_max_pct: Percent = 100.0
    """The state of charge that owners want when they leave for the day."""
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
    trips_per_day: Annotated[int, Field(strict=True, ge=1, le=6)] = 1
    """The day's trip, and errands after it. A stop at home and an errand take turns."""
    errand_hours: Annotated[float, Field(strict=True, ge=0.25, le=12)] = 1.5
    """The length of an errand, and of the stop before it."""
    errand_share_pct: Percent = 25.0
    """The errands' share of the daily distance."""
    km_surprise_pct: Annotated[float, Field(strict=True, ge=-100)] = 0.0
    """How much further than forecast some owners drive, every day."""
    surprise_share_pct: Percent = 100.0
    """How many of the owners do."""
    leave_early_pct: Percent = 0.0
    """The chance that an owner leaves before the time they gave, without notice."""
    leave_early_hours: Positive = 2.0
    """How much earlier."""
    response: Annotated[list[Positive], Field(min_length=1)] = [400.0, 800.0, 1200.0, 1600.0]
    """One value per group of owners, dealt out in turn: the kW that an owner would give up at a
    clearing price of `settlement.time_value_per_kwh`. At 1 DKK per kWh this is Liu's θ."""
    knee_kw: Positive | None = None
    """The reduction at which the owners' curves bend. Absent: they are straight."""
    response_beyond: Positive = 1.0
    """The response beyond the knee, as a multiple of that before it. Under 1 is concave."""
    response_spread_pct: NonNegative = 0.0
    """Standard deviation of an owner's response from hour to hour."""
    min_current_a: Annotated[float, Field(strict=True, ge=0, le=80)] = 0.0
    """A charger runs at this current per phase or more, at 230 V, or not at all. Often 6."""
    v2g_share_pct: Percent = 0.0
    """How many owners let their car feed in, at up to `charger_kw`."""
    v2g_min_soc_pct: Percent = 40.0
    """No car is discharged below this."""
    v2g_efficiency: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.85
    """From the grid back to the grid."""
    v2g_wear_per_kwh: NonNegative | None = None
    """What the owner is paid per kWh fed in. Absent: a tenth of the base price."""
    sessions: str | None = None
    """A charging log to replay, in place of synthetic trips. Its EVs are the users who charge in
    the run or in the `history_days` before it. With `count`, that many are drawn from it."""
    replay_from: ReplayDate | None = None
    """This date of the log plays on the run's first date, by the local clock. Absent: the
    sessions happen when they were recorded."""
    history_days: Annotated[int, Field(strict=True, ge=1, le=366)] = 28
    """The aggregator forecasts recorded and `typical` sessions from this many earlier days."""
    sessions_format: SessionFormat = SessionFormat()
    """Settles what the charging log leaves open."""
    file: str | None = None
    """A fleet table with a row per EV, in place of `count`. The keys here fill its empty cells.
    With `sessions`, it gives the place and the charger of each EV of the log, by name."""
    file_format: FleetFormat = FleetFormat()
    """Settles what the fleet table leaves open."""

    @property
    def is_typical(self) -> bool:
        return self.behaviour == "typical" and not self.sessions

    @property
    def is_resampled(self) -> bool:
        return bool(self.sessions) and self.count is not None

    @property
    def implied_habits(self) -> list[str]:
        """The keys that were left to the default of the behaviour."""
        return [key for key in TYPICAL_HABITS if key not in self.model_fields_set]

    @property
    def arrival_hour(self) -> float:
        return self.arrival.hour + self.arrival.minute / 60

    @property
    def departure_hour(self) -> float:
        return self.departure.hour + self.departure.minute / 60

    @property
    def min_kw_per_phase(self) -> float:
        return self.min_current_a * 0.23

    @property
    def usable_share(self) -> float:
        return (self.soc_max_pct - self.soc_min_pct) / 100

    @field_validator("arrival", "departure", mode="before")
    @classmethod
    def _a_clock_time(cls, value: object) -> object:
        if isinstance(value, int | float):
            raise ValueError("write a time of day, such as 17:30:00")
        return value

    @model_validator(mode="after")
    def _follows_its_behaviour(self) -> Self:
        if self.is_typical:
            vars(self).update({key: TYPICAL_HABITS[key] for key in self.implied_habits})
            for key in DAILY_KEYS:
                if getattr(self, key) != type(self).model_fields[key].default:
                    raise ValueError(
                        f'`{key}` has no effect with behaviour = "typical", the default of '
                        'format 2. Remove it, or add behaviour = "daily"'
                    )
        return self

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
        if not (self.sessions or self.is_typical):
            idle.append(('with behaviour = "daily" and without `sessions`', ("history_days",)))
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
        if self.usable_share <= 0:
            raise ValueError("`soc_min_pct` must be below `soc_max_pct`")
        if self.response_beyond != 1 and self.knee_kw is None:
            raise ValueError("`response_beyond` has no effect without `knee_kw`. Set that too")
        if self.v2g_share_pct and self.v2g_min_soc_pct >= self.soc_max_pct:
            raise ValueError("`v2g_min_soc_pct` must be below `soc_max_pct`")
        if (min_kw := self.min_kw_per_phase * self.phases) > self.charger_kw:
            raise ValueError(f"`min_current_a` is {min_kw:g} kW, more than `charger_kw`")
        usable_kwh = self.battery_kwh * self.usable_share
        if (daily_kwh := self.km_per_day * self.kwh_per_km) > usable_kwh * (1 + 1e-9):
            raise ValueError(
                f"km_per_day × kwh_per_km is {daily_kwh:g} kWh, more than the {usable_kwh:g} "
                "kWh that battery_kwh has between soc_min_pct and soc_max_pct. Correct one of them"
            )
        return self

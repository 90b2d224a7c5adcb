"""The steps of a run, its planning days, and the local clock."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import Annotated, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import Field, field_validator, model_validator

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc.inputs.clock import first_instants_s, is_zone, read_clock_s

LOOK_AHEAD_HOURS = 12
MAX_DAYS = 3660
MAX_STEPS = 1_100_000


class TimeSettings(Settings):
    start: datetime
    """The first step, on the clock of `zone`. Each planning day starts at this clock time."""
    zone: str
    """An IANA time zone, such as "Europe/Copenhagen"."""
    days: Annotated[int, Field(strict=True, ge=1, le=MAX_DAYS)] | None = None
    """Length of the run in local days. Give this or `hours`."""
    hours: Annotated[int, Field(strict=True, ge=1, le=24 * MAX_DAYS)] | None = None
    """Length of the run in hours. Give this or `days`."""
    step_minutes: Annotated[int, Field(strict=True, ge=1)] = 15
    """Length of a step. It must divide an hour."""

    @field_validator("start", mode="before")
    @classmethod
    def _not_a_number(cls, start: object) -> object:
        if isinstance(start, int | float):
            raise ValueError("write a date and time, such as 2024-10-15T12:00:00")
        return start

    @field_validator("zone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        if not is_zone(zone):
            hint = did_you_mean(zone, sorted(available_timezones()))
            raise ValueError(
                f"{zone!r} is no time zone. Use a name such as 'Europe/Copenhagen'.{hint}"
            )
        return zone

    @field_validator("step_minutes")
    @classmethod
    def _divides_an_hour(cls, minutes: int) -> int:
        if 60 % minutes:
            raise ValueError(f"{minutes} does not divide an hour. Use 5, 10, 15, 30 or 60")
        return minutes

    @model_validator(mode="after")
    def _one_length_and_one_instant(self) -> Self:
        if (self.days is None) == (self.hours is None):
            raise ValueError("give the length of the run as either `days` or `hours`")
        steps = (self.hours or 24 * (self.days or 0)) * 60 // self.step_minutes
        if steps > MAX_STEPS:
            raise ValueError(
                f"the run has {steps:,} steps, and the limit is {MAX_STEPS:,}. Shorten it, or "
                "raise `step_minutes`"
            )
        if not 1900 < self.start.year < 2200 or self.start.second or self.start.microsecond:
            raise ValueError("`start` must be a whole minute between the years 1901 and 2199")
        local = self.start.replace(tzinfo=ZoneInfo(self.zone))
        if not self.start.tzinfo and local.utcoffset() != local.replace(fold=1).utcoffset():
            raise ValueError(
                f"the clock in {self.zone} skips or repeats {self.start:%Y-%m-%d %H:%M}. "
                f"Move `start`, or add its offset, as in {local.isoformat()}"
            )
        return self


@dataclass(frozen=True)
class PlanningDay:
    """Steps `first` to `end`, exclusive. Its plan looks on to `horizon_end`."""

    index: int
    first: int
    end: int
    horizon_end: int

    @property
    def slots(self) -> int:
        return self.horizon_end - self.first


class TimeAxis:
    """Steps of equal length in absolute time, grouped into days of the local clock."""

    def __init__(self, settings: TimeSettings) -> None:
        self.zone = ZoneInfo(settings.zone)
        start = settings.start
        start = start.astimezone(self.zone) if start.tzinfo else start.replace(tzinfo=self.zone)
        self.start_s = int(start.timestamp())
        self.step_s = 60 * settings.step_minutes
        self.step_hours = settings.step_minutes / 60

        def first_step(day: int) -> int:
            return ceil(((start + timedelta(days=day)).timestamp() - self.start_s) / self.step_s)

        hours = settings.hours or 0
        self.steps = first_step(settings.days) if settings.days else 3600 * hours // self.step_s
        self._firsts = [0]
        while (first := first_step(len(self._firsts))) < self.steps:
            self._firsts.append(first)
        self.days = len(self._firsts)

    def day(self, index: int) -> PlanningDay:
        end = self._firsts[index + 1] if index + 1 < self.days else self.steps
        look_ahead = 3600 * LOOK_AHEAD_HOURS // self.step_s
        return PlanningDay(index, self._firsts[index], end, end + look_ahead)

    def day_of(self, step: int) -> PlanningDay:
        return self.day(bisect_right(self._firsts, step) - 1)

    @property
    def horizon_end(self) -> int:
        """The step at which the last plan's look-ahead ends."""
        return self.day(self.days - 1).horizon_end

    def time_s(self, step: int) -> int:
        """When a step starts, in seconds since 1970 UTC."""
        return self.start_s + step * self.step_s

    def starts_s(self, first: int, end: int) -> Integers:
        return self.start_s + self.step_s * np.arange(first, end, dtype=np.int64)

    def clock_hours(self, times_s: Integers) -> Vector:
        """What the local clock reads, in hours since it read 1970-01-01 00:00."""
        return read_clock_s(times_s, self.zone) / 3600

    def instants_s(self, clock_hours: Vector) -> Integers:
        """The inverse, to the minute. Repeated times are the first; skipped ones come after."""
        return first_instants_s(60 * np.round(60 * clock_hours).astype(np.int64), self.zone)

    def label(self, time_s: int) -> str:
        return f"{datetime.fromtimestamp(time_s, UTC).astimezone(self.zone):%Y-%m-%d %H:%M}"

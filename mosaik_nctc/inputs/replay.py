"""Plays recorded dates on the dates of a run, by the local clock."""

from datetime import date, datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator

from mosaik_nctc._arrays import Integers
from mosaik_nctc.inputs.clock import DAY_S, first_instants_s, read_clock_s, readings
from mosaik_nctc.inputs.timeaxis import TimeAxis


def _a_date(value: object) -> date:
    try:
        day = date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        day = None
    if not isinstance(day, date) or isinstance(day, datetime) or not 1900 < day.year < 2200:
        raise ValueError(f"{value} will not do. Write a date without a time, such as 2020-01-14")
    return day


ReplayDate = Annotated[date, BeforeValidator(_a_date)]


class Replay:
    """`first_date` of a file plays on the run's first date, so that 17:00 stays 17:00.

    `zone` is the clock where the file was recorded. Without a date, every instant stays itself.
    """

    def __init__(self, axis: TimeAxis, zone: str | None, first_date: date | None) -> None:
        self._run_zone = axis.zone
        # Times written in UTC say nothing of the clock that people lived by.
        own = zone and first_date and zone.removeprefix("Etc/") not in ("UTC", "GMT")
        self.zone = ZoneInfo(zone) if zone and own else axis.zone
        self.run_date = datetime.fromtimestamp(axis.start_s, axis.zone).date()
        self.file_date = first_date or self.run_date
        self._shift_s = DAY_S * (self.run_date - self.file_date).days
        self._unmoved = not self._shift_s and self.zone.key == axis.zone.key

    def to_run(self, file_s: Integers) -> Integers:
        if self._unmoved:
            return file_s
        return first_instants_s(read_clock_s(file_s, self.zone) + self._shift_s, self._run_zone)

    def to_file(self, run_s: Integers, days_before: int = 0) -> Integers:
        """An hour that the file's clock skipped is played by the hour after it."""
        if self._unmoved and not days_before:
            return run_s
        clock_s = read_clock_s(run_s, self._run_zone) - self._shift_s - DAY_S * days_before
        return readings(clock_s, self.zone.key)[0]

    def label(self, file_s: int) -> str:
        return f"{datetime.fromtimestamp(int(file_s), self.zone):%Y-%m-%d %H:%M}"

    def __str__(self) -> str:
        return (
            f"{self.file_date:%A %Y-%m-%d} plays on {self.run_date:%A %Y-%m-%d}, by the clock of "
            f"{self.zone.key}"
        )

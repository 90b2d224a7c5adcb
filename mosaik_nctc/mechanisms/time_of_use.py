"""A network tariff by the clock, on each kWh that a connection draws."""

from datetime import time
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from mosaik_nctc._arrays import Integers, Mask, Matrix
from mosaik_nctc._settings import NonNegative, Settings
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.clock import is_weekend
from mosaik_nctc.inputs.exchange import rate_note
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.rule import NetworkRule
from mosaik_nctc.mechanisms.terms import NetworkTerms

MINUTES = 24 * 60
MONTHS = "January February March April May June July August September October November December"
Month = Annotated[int, Field(strict=True, ge=1, le=12)]


class Window(Settings):
    start: time = time(0)
    """On the local clock, such as 17:00:00."""
    end: time = time(0)
    """A window may cross midnight. One that ends as it starts lasts all day."""
    per_kwh: NonNegative
    """Its price."""
    months: Annotated[list[Month], Field(min_length=1)] = list(range(1, 13))
    """The months in which it holds."""
    days: Literal["all", "weekdays", "weekends"] = "all"
    """The days on which it holds. Hours after midnight count with the new day and month."""

    @field_validator("start", "end", mode="before")
    @classmethod
    def _a_clock_time(cls, value: object) -> object:
        if isinstance(value, int | float):  # it would be read as seconds
            raise ValueError('write a time of day, such as "17:00", and not a number')
        return time(0) if value in ("24:00", "24:00:00") else value

    @model_validator(mode="after")
    def _whole_minutes(self) -> Self:
        if any(t.second or t.microsecond or t.tzinfo for t in (self.start, self.end)):
            raise ValueError("`start` and `end` must be whole minutes, without an offset")
        return self

    def covers(self) -> Mask:
        """Months by (weekday, weekend) by minutes of the day."""
        start, end = (60 * t.hour + t.minute for t in (self.start, self.end))
        minutes = (np.arange(MINUTES) - start) % MINUTES < ((end - start) % MINUTES or MINUTES)
        days = np.array([self.days != "weekends", self.days != "weekdays"])
        months = np.isin(np.arange(1, 13), self.months)
        return np.asarray(months[:, None, None] & days[:, None] & minutes)


def _daily(prices: dict[int, float], months: list[int] | None = None) -> list[Window]:
    """From the hours at which the price changes."""
    starts = list(prices)
    return [
        Window(start=time(a), end=time(b), per_kwh=prices[a], months=months or [*range(1, 13)])
        for a, b in zip(starts, [*starts[1:], starts[0]], strict=True)
    ]


def _danish(high: float, peak: float, months: list[int]) -> list[Window]:
    levels = {0: 1 / 3, 6: high, 17: peak, 21: high}
    return _daily({hour: 0.51 * level for hour, level in levels.items()}, months)


PRESETS = {
    "denmark": (
        "Denmark's Tarifmodel 3.0, at one operator's rates of 2023",
        "DKK",
        _danish(1, 3, [1, 2, 3, 10, 11, 12]) + _danish(0.5, 1.3, [4, 5, 6, 7, 8, 9]),
    ),
    "germany": (
        "Germany's module 3, at Westnetz's rates of 2025",
        "EUR",
        _daily({0: 0.0119, 6: 0.1188, 15: 0.1775, 20: 0.1188}),
    ),
}


def _when(found: Mask) -> str:
    """The first stretch of these minutes, in words."""
    month, weekend, first = np.argwhere(found)[0]
    end = first + np.append(found[month, weekend, first:], False).argmin()
    always = found[:, :, first]
    days = "" if always[month].all() else f" on {'weekends' if weekend else 'weekdays'}"
    days += "" if always[:, weekend].all() else f" in {MONTHS.split()[month]}"
    return f"{first // 60:02}:{first % 60:02} to {end // 60:02}:{end % 60:02}{days}"


class TimeOfUse(NetworkRule):
    class Table(Settings):
        preset: Literal["denmark", "germany"] | None = None
        """Absent: "denmark", unless there are `windows`."""
        windows: Annotated[list[Window], Field(max_length=1000)] | None = None
        """Your own, in place of a preset. Each minute of the year lies in exactly one."""

        @model_validator(mode="after")
        def _each_minute_has_one_price(self) -> Self:
            if self.windows is None:
                return self
            if self.preset:
                raise ValueError("`preset` and `windows` contradict each other. Remove one")
            count = sum((w.covers() for w in self.windows), np.zeros((12, 2, MINUTES), int))
            if (count == 0).any():
                raise ValueError(f"`windows` leave {_when(count == 0)} without a price. Add one")
            if (count > 1).any():
                at = tuple(np.argwhere(count > 1)[0])
                first, second, *_ = (k for k, w in enumerate(self.windows, 1) if w.covers()[at])
                raise ValueError(
                    f"`windows` {first} and {second} both price {_when(count > 1)}. Shorten one"
                )
            return self

    def _prices(self) -> Matrix:
        windows, factor = self.table.windows, 1.0
        if windows is None:
            _, currency, windows = PRESETS[self.table.preset or "denmark"]
            factor = self.exchange_rate(currency, "Give `windows` of your own.")
        return np.asarray(factor * sum(window.per_kwh * window.covers() for window in windows))

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms:
        """A step that spans several windows has their mean price."""
        axis = grid.axis
        times_s = np.arange(axis.time_s(day.first), axis.time_s(day.horizon_end), 60)
        minute: Integers = np.round(60 * axis.clock_hours(times_s)).astype(np.int64)
        month = minute.astype("datetime64[m]").astype("datetime64[M]").astype(np.int64) % 12
        weekend = is_weekend(minute // MINUTES)
        price = self._prices()[month, weekend.astype(int), minute % MINUTES]
        per_slot = price.reshape(day.slots, -1).mean(1)
        return NetworkTerms(import_price=np.tile(per_slot, (len(grid.connections), 1)))

    def assumptions(self) -> list[str]:
        if self.table.windows is not None:
            return []
        about, currency, _ = PRESETS[self.table.preset or "denmark"]
        self._prices()  # it refuses a currency without a rate
        converted = rate_note(currency, self.mechanism.currency)
        return [f"The time-of-use tariff is a model of {about}{converted}."]

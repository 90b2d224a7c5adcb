"""A monthly charge on each household's highest draw, its own load included.

A month that the run covers in part is billed for that part, on the peaks within it. The ledger
holds what the devices add to the charge: the rest belongs to the household's own bill.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._settings import NonNegative, Positive, Settings
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.exchange import rate_note
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.customers import MeterReading, shares
from mosaik_nctc.mechanisms.rule import Charge, NetworkRule
from mosaik_nctc.mechanisms.terms import NetworkTerms, PeakTerms

# A plan stays this far under the edge of a step, since the edge belongs to the dearer one.
EDGE_KW = 0.01


@dataclass(frozen=True)
class Tariff:
    """Daily peaks are days by households, and monthly ones months by households."""

    interval_minutes: int
    per_kw: float = 0.0
    least_kw: float = 0.0
    days: int = 1
    """A month's peak is the mean of this many of its days' peaks."""
    months: int = 1
    """The billed peak is the mean of this many months' peaks."""
    steps: tuple[tuple[float, float], ...] = ()
    """In place of a price per kW: from which kW on a month costs how much."""

    def month_kw(self, daily_kw: Matrix) -> Vector:
        return np.asarray(np.sort(daily_kw, 0)[-self.days :].mean(0).clip(self.least_kw))

    def billed_kw(self, monthly_kw: Matrix) -> Vector:
        return np.asarray(monthly_kw[-self.months :].mean(0))

    def _step(self, peak_kw: Vector) -> Integers:
        return np.searchsorted([kw for kw, _ in self.steps], peak_kw, "right") - 1

    def per_month(self, billed_kw: Vector) -> Vector:
        if not self.steps:
            return self.per_kw * billed_kw
        return np.array([price for _, price in self.steps])[self._step(billed_kw)]

    def margin(self, daily_kw: Matrix) -> tuple[Vector, Vector]:
        """The peak that all further days may reach for nothing, and the price per kW above it.

        A step's jump is spread over the width of the next step.
        """
        highest_kw = -np.sort(-np.pad(daily_kw, ((0, self.days), (0, 0))), 0)[: self.days]
        edge_kw = highest_kw.mean(0).clip(self.least_kw)
        price = np.full(len(edge_kw), self.per_kw)
        if self.steps:
            kw, per_month = np.array(self.steps).T
            slopes = np.append(np.diff(per_month)[:-1] / np.diff(kw)[1:], [0.0, 0.0])
            slopes[-2] = slopes[-3]
            step = self._step(edge_kw)
            edge_kw, price = np.append(kw[1:] - EDGE_KW, 1e6)[step], slopes[step]
        kept_kw = np.cumsum(highest_kw, 0) - highest_kw  # by how many of them stay the highest
        new_days = self.days - np.arange(self.days)[:, None]
        return ((self.days * edge_kw - kept_kw) / new_days).min(0), price


def _flanders(factor: float) -> Tariff:
    return Tariff(15, factor * 40 / 12, least_kw=2.5, months=12)


def _norway(factor: float) -> Tariff:
    yearly = {0: 1200, 2: 1824, 5: 2880, 10: 3936, 15: 4992, 20: 6048}
    return Tariff(60, days=3, steps=tuple((kw, factor * nok / 12) for kw, nok in yearly.items()))


PRESETS = {
    "flanders": ("Flanders', at the rate of 2023", "EUR", _flanders),
    "norway": ("Norway's, at Elvia's steps of 2025", "NOK", _norway),
}


class CapacityTariff(NetworkRule):
    looks = bills_peaks = True

    class Table(Settings):
        preset: Literal["flanders", "norway"] | None = None
        """Absent: "flanders", unless there is a `price_per_kw_month`."""
        price_per_kw_month: Positive | None = None
        """Your own, in place of a preset, on each month's highest quarter hour."""
        least_kw: NonNegative | None = None
        """With your own price: the least that a month's peak counts as. Absent: none."""

        @model_validator(mode="after")
        def _preset_or_own(self) -> Self:
            if self.preset and self.price_per_kw_month:
                raise ValueError(
                    "`preset` and `price_per_kw_month` contradict each other. Remove one"
                )
            if self.least_kw is not None and not self.price_per_kw_month:
                raise ValueError("`least_kw` needs a `price_per_kw_month`. Add that, or remove it")
            return self

    @cached_property
    def tariff(self) -> Tariff:
        if price := self.table.price_per_kw_month:
            return Tariff(15, price, self.table.least_kw or 0.0)
        _, currency, preset = PRESETS[self.table.preset or "flanders"]
        return preset(self.exchange_rate(currency, "Set `price_per_kw_month`."))

    def assumptions(self) -> list[str]:
        notes = [
            "The capacity tariff bills each month for the part that the run covers, on the highest "
            f"mean over {self.tariff.interval_minutes} minutes, or over a step if that is longer. "
            "Independent customers' devices do not count. The ledger holds what the others add."
        ]
        if not self.table.price_per_kw_month:
            about, currency, _ = PRESETS[self.table.preset or "flanders"]
            converted = rate_note(currency, self.mechanism.currency)
            notes.append(f"The capacity tariff is a model of {about}{converted}.")
        return notes

    # The meters have two columns per household: its whole draw, and then its own load.

    @cached_property
    def _meters(self) -> "_Meters":
        return _Meters(self.tariff, 2 * len(self.customers.households))

    @cached_property
    def _minute(self) -> Integers:
        """Per step, and for the run's end: its start on the local clock, counted from 1970."""
        axis = self.dso.axis
        return np.round(60 * axis.clock_hours(axis.starts_s(0, axis.steps + 1))).astype(np.int64)

    @cached_property
    def _month(self) -> NDArray[np.datetime64]:
        return self._minute.astype("datetime64[m]").astype("datetime64[M]")

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms:
        """A higher peak serves every day that is left of the month, so each bears a part."""
        axis, self._day, count = grid.axis, day, len(self.customers.households)
        month = self._month[day.end - 1]
        steps = np.flatnonzero(self._month[:-1] == month)
        known_kw = self._meters.daily_kw[:, :count]
        if month != self._month[max(day.first - 1, 0)]:
            known_kw = known_kw[:0]
        free_kw, price = self.tariff.margin(known_kw)
        left = max(steps[-1] + 1 - day.first, day.end - day.first)
        covered = len(steps) * axis.step_hours / _hours_of(month, axis.zone)
        forecast = grid.forecast(day.first, day.horizon_end)
        peaks = PeakTerms(
            free_kw=free_kw,
            price_per_kw=price * covered * (day.end - day.first) / left,
            own_kw=self.customers.expected_own_kw(forecast),
            interval_hours=self.tariff.interval_minutes / 60,
        )
        return NetworkTerms(peaks=peaks)

    def charges(self, reading: MeterReading, terms: NetworkTerms | None) -> list[Charge]:
        """They are booked as a planning day or a month ends."""
        customers, meters, step = self.customers, self._meters, reading.step
        whole_kw = customers.whole_kw(reading)
        minute, next_minute = self._minute[step : step + 2]
        meters.read(np.r_[whole_kw, reading.own_kw], reading.step_hours, minute, next_minute)
        meters.covered += reading.step_hours / _hours_of(self._month[step], self.dso.axis.zone)
        month_ends, self._rows = self._month[step + 1] != self._month[step], Tables()
        if not (month_ends or step + 1 == self._day.end):
            return []
        (peak_kw, _), (charge, own) = (np.split(both, 2) for both in meters.bill(month_ends))
        columns = {"peak_kw": peak_kw, "charge": charge, "own_charge": own}
        self._rows = {
            "peaks": {"household": customers.households}
            | {key: values.tolist() for key, values in columns.items()}
        }
        share = shares(customers.household, customers.draw_kw)
        return [Charge("capacity_tariff", share * (charge - own)[customers.household])]

    def rows(self) -> Tables:
        return self._rows

    def save(self) -> Json:
        return self._meters.save()

    def restore(self, state: Json) -> None:
        self._meters.restore(state)


def _hours_of(month: np.datetime64, zone: ZoneInfo) -> float:
    """As they pass, so with one more or less where the clocks change."""
    first, end = np.array([month, month + 1]).astype("datetime64[s]").tolist()
    return (
        float(end.replace(tzinfo=zone).timestamp() - first.replace(tzinfo=zone).timestamp()) / 3600
    )


class _Meters:
    """The registers of the peak meters."""

    def __init__(self, tariff: Tariff, count: int) -> None:
        self._tariff = tariff
        self.daily_kw, self.monthly_kw = np.zeros((0, count)), np.zeros((0, count))
        self.open_kwh, self.billed = np.zeros(count), np.zeros(count)
        self.open_hours, self.covered, self.date = 0.0, 0.0, -1

    def read(self, power_kw: Vector, hours: float, minute: int, next_minute: int) -> None:
        """The minutes are the step's start and end on the local clock, counted from 1970."""
        self.open_kwh, self.open_hours = self.open_kwh + hours * power_kw, self.open_hours + hours
        if (date := int(minute) // 1440) != self.date:
            kept_kw = np.sort(self.daily_kw, 0)[-self._tariff.days :]
            self.daily_kw, self.date = np.vstack([kept_kw, 0 * power_kw]), date
        interval = self._tariff.interval_minutes
        if next_minute % interval == 0 or 60 * self.open_hours > interval - 1e-6:
            self.daily_kw[-1] = np.maximum(self.daily_kw[-1], self.open_kwh / self.open_hours)
            self.open_kwh, self.open_hours = 0 * self.open_kwh, 0.0

    def bill(self, month_ends: bool) -> tuple[Vector, Vector]:
        """The billed peak, and what is owed for the month so far beyond its earlier bills."""
        tariff = self._tariff
        monthly_kw = np.vstack([self.monthly_kw, tariff.month_kw(self.daily_kw)])
        billed_kw = tariff.billed_kw(monthly_kw)
        owed = self.covered * tariff.per_month(billed_kw)
        due, self.billed = owed - self.billed, owed
        if month_ends:
            self.monthly_kw, self.daily_kw = monthly_kw[-tariff.months :], self.daily_kw[:0]
            self.billed, self.covered = 0 * owed, 0.0
        return billed_kw, due

    def save(self) -> Json:
        return {k: np.asarray(v).tolist() for k, v in vars(self).items() if k != "_tariff"}

    def restore(self, state: Json) -> None:
        for key, value in state.items():
            if isinstance(known := getattr(self, key), np.ndarray):
                value = np.reshape(value, (-1, *known.shape[1:]))
            setattr(self, key, value)

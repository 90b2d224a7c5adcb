"""A run's time in periods of the local clock, few enough to draw.

The hour that the clock repeats falls into the same periods twice. The one that it skips is empty.
"""

from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from math import ceil
from typing import Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.clock import DAY_S, read_clock_s
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import held_for, numbers, x_axis

WIDTHS_S = (900, 1800, 3600, 3 * 3600)
MOST_POINTS = 1500

How = Literal["mean", "min", "max", "extreme"]


def instants_s(times: "pd.Series[Any]") -> Integers:
    return np.asarray(times.to_numpy("datetime64[s]").astype(np.int64))


def clock_text(clock_s: int) -> str:
    return str(np.datetime64(int(clock_s), "s"))[:16].replace("T", " ")


class Periods:
    def __init__(self, steps_s: Integers, step_s: int, zone: str, most: int = MOST_POINTS) -> None:
        """`steps_s` are the starts of consecutive steps. Rows at other times are passed over."""
        clock_s = read_clock_s(steps_s, ZoneInfo(zone))
        self.zone, self._steps_s, self._step_s = zone, steps_s, step_s
        self.first_s = int(clock_s.min())
        span_s = int(clock_s.max()) - self.first_s + step_s
        widths = (width for width in (step_s, *WIDTHS_S) if not width % step_s)
        days_s = DAY_S * ceil(span_s / DAY_S / most)
        self.width_s = next((width for width in widths if span_s <= most * width), days_s)
        self._period = (clock_s - self.first_s) // self.width_s
        self.count = int(self._period.max()) + 1
        self._steps = np.bincount(self._period, minlength=self.count)

    @property
    def merges(self) -> bool:
        return self.width_s > self._step_s

    @property
    def length(self) -> str:
        if self.width_s % 3600:
            return counted(self.width_s // 60, "minute")
        days, rest_s = divmod(self.width_s, DAY_S)
        return counted(self.width_s // 3600, "hour") if rest_s else counted(days, "day")

    @property
    def labels(self) -> list[str]:
        return [clock_text(self.first_s + k * self.width_s) for k in range(self.count)]

    def span(self, period: int) -> tuple[datetime, datetime]:
        """From the start of its first step to the end of its last."""
        own_s = self._steps_s[self._period == period].tolist()
        start, end = (datetime.fromtimestamp(s, UTC) for s in (own_s[0], own_s[-1] + self._step_s))
        return start, end

    def axis(self, shown: str) -> Json:
        """`shown` says what stands for a period of several steps."""
        merged = f" ({shown} over {self.length})" if self.merges else ""
        ends = [clock_text(self.first_s + k * self.width_s) for k in (0, self.count)]
        return x_axis(f"Time, {self.zone}{merged}", type="date", range=ends)

    @property
    def grid(self) -> Json:
        first, width_ms = clock_text(self.first_s), 1000 * self.width_s
        return {"x0": first, "dx": width_ms} | held_for(first, width_ms)

    @property
    def middle(self) -> str:
        """Of the first period, where a heat map centres its cell."""
        return str(np.datetime64(self.first_s + self.width_s // 2, "s")).replace("T", " ")

    def points(self, table: pd.DataFrame, values: "pd.Series[Any]", how: How = "mean") -> Json:
        """For a line. A mean is of each step's sum of rows, and a step without any counts as 0."""
        return self.staircase(self.reduce(table, values, how))

    def staircase(self, values: Vector) -> Json:
        return self.grid | {"y": numbers(np.append(values, values[-1]))}

    def reduce(self, table: pd.DataFrame, values: "pd.Series[Any]", how: How) -> Vector:
        rows = pd.DataFrame({"time": table.time, "key": "", "value": values})
        return self.matrix([rows], "key", "value", {"": 0}, how)[:, 0]

    def matrix(
        self,
        pieces: Iterable[pd.DataFrame],
        key: str,
        value: str,
        column: Mapping[str, int],
        how: How,
        rename: Callable[[str], str] = str,
    ) -> Matrix:
        """Periods by the `column` of each key, with NaN where there is no row."""
        shape = (self.count, max(column.values(), default=0) + 1)
        low, high, total = np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape)
        for piece in pieces:
            codes, keys = pd.factorize(piece[key])
            place = np.array([column.get(rename(name), -1) for name in keys], np.int64)[codes]
            step = (instants_s(piece.time) - self._steps_s[0]) // self._step_s
            values = piece[value].to_numpy(dtype=float)
            used = (step >= 0) & (step < len(self._period)) & (place >= 0) & ~np.isnan(values)
            cells = self._period[step[used]] * shape[1] + place[used]
            np.fmin.at(low.reshape(-1), cells, values[used])
            np.fmax.at(high.reshape(-1), cells, values[used])
            np.add.at(total.reshape(-1), cells, values[used])
        if how == "mean":
            return np.asarray(total / np.where(self._steps, self._steps, np.nan)[:, None])
        return {"min": low, "max": high, "extreme": np.where(-low > high, low, high)}[how]

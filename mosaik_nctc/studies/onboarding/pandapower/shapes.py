"""Load shapes: SimBench's profiles, and the sun for PV that has none."""

import re
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers
from mosaik_nctc._errors import InputError, abridged
from mosaik_nctc.studies.onboarding.pandapower.network import Network, Row, read_table
from mosaik_nctc.studies.onboarding.pandapower.script import Script

PROFILE_TABLES = {"load": ["load"], "sgen": ["renewables", "powerplants"], "storage": ["storage"]}
WITHOUT_PROFILES = 'Or do without them all: del net["profiles"].'
_SOLAR = re.compile(r"(?<![a-z])pv(?![a-z])|solar|photovolt", re.IGNORECASE)
# SimBench's names for charge points at home and at work, and for air and ground heat pumps.
_FLEXIBLE = ("HLS_", "APLS_", "Air_", "Soil_")


class Shapes:
    """Each is written when the first element asks for it."""

    def __init__(self, net: Network, script: Script) -> None:
        self._profiles, self._script = net.entry("profiles"), script
        self._tables: dict[str, dict[str, tuple[Any, ...]]] = {}
        self._clocks: dict[str, tuple[Integers, float]] = {}
        self._names: dict[tuple[object, ...], str] = {}
        self.span: tuple[datetime, datetime] | None = None
        """The first and the last time of the profiles."""

    def of(self, row: Row, has_kvar: bool) -> dict[str, str]:
        """The property that gives an element its shape, if it has one."""
        if (profile := row.text("profile")) and row.table in PROFILE_TABLES:
            if self._profiles:
                return {"yearly": self._profile(row, profile, has_kvar)}
            self._script.assume("The file holds no net.profiles for the profile of", row)
        if row.table.endswith("sgen") and _SOLAR.search(f"{row.text('type')} {row.text('name')}"):
            self._script.assume(
                "PV without a profile follows a synthetic sun from 6:00 to 18:00 on every day of "
                "the year, and gives its stated power at noon",
                row,
            )
            return {"daily": self._sun()}
        return {}

    def _sun(self) -> str:
        if () not in self._names:
            hours = np.arange(0.5, 24)
            height = np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
            mult = (height / height.max()).round(4).tolist()
            self._names[()] = self._script.new("LoadShape", "sun", npts=24, interval=1, mult=mult)
        return self._names[()]

    def _profile(self, row: Row, profile: str, has_kvar: bool) -> str:
        script, is_load = self._script, row.table == "load"
        if is_load and profile.startswith(_FLEXIBLE):
            script.assume(
                "SimBench's own charge points and heat pumps are base load, which nothing steers, "
                "and count as households",
                row,
            )
        if (key := (row.table, profile, is_load or has_kvar)) in self._names:
            return self._names[key]
        table, p = self._column(row, f"{profile}_pload" if is_load else profile)
        columns = {"mult": p}
        if is_load:
            columns["qmult"] = self._column(row, f"{profile}_qload")[1]
        elif has_kvar:  # SimBench varies only their active power
            columns["qmult"] = (1,) * len(p)
        if table not in self._clocks:
            self._clocks[table] = self._clock(table)
        order, minutes = self._clocks[table]
        files = {}
        for part, values in columns.items():
            path = f"profiles/{script.name('File', f'{profile}_{part}')}.csv"
            script.files[path] = "".join(f"{values[k]:.8g}\n" for k in order.tolist())
            files[part] = f"(file={path})"
        self._names[key] = script.new(
            "LoadShape", profile, None, npts=len(order), minterval=minutes, **files
        )
        return self._names[key]

    def _column(self, row: Row, column: str) -> tuple[str, tuple[Any, ...]]:
        for table in PROFILE_TABLES[row.table]:
            if table not in self._tables:
                name = f"profiles[{table!r}]"
                self._tables[table] = read_table(name, self._profiles.get(table))[1]
            if values := self._tables[table].get(column):
                for number, value in enumerate(values):
                    if not (isinstance(value, int | float) and abs(value) < 1e30):
                        raise InputError(
                            f"net.profiles[{table!r}] has no number in row {number} of column "
                            f"{column!r}. Fill it in. {WITHOUT_PROFILES}"
                        )
                return table, values
        raise InputError(
            f"{row}: net.profiles has no column {abridged(column, 60)!r}. Add it, or empty this "
            f"element's profile. {WITHOUT_PROFILES}"
        )

    def _clock(self, table: str) -> tuple[Integers, float]:
        """The row for each interval of a shape that starts on 1 January, and its minutes.

        A shape follows the wall clock. So the hour that spring skips repeats the row before it,
        and of the hour that autumn repeats the first counts.
        """
        times = _times(self._tables[table].get("time", ()))
        known, rows = np.unique(times, return_index=True)
        gaps = np.diff(known)
        step = gaps.min() if len(gaps) else 0
        if not step or (gaps % step).any() or gaps.max() > step + 3600 or (gaps > step).sum() > 1:
            raise InputError(
                f"net.profiles[{table!r}] needs a column time in even steps, written like "
                f"31.12.2016 23:45. Correct it. {WITHOUT_PROFILES}"
            )
        first, last = (np.datetime64(int(time), "s").item() for time in known[[0, -1]])
        if first.year != last.year:
            raise InputError(
                f"net.profiles[{table!r}] runs from {first.year} into {last.year}, but a load "
                f"shape starts again on 1 January. Keep one year. {WITHOUT_PROFILES}"
            )
        self.span = first, last
        self._script.assume(
            f"The profiles hold from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} on the clock "
            "of time.zone, and repeat outside that. In another year their weekdays are wrong"
        )
        order = rows[np.searchsorted(known, np.arange(known[0], known[-1] + 1, step), "right") - 1]
        late_s = (first - datetime(first.year, 1, 1)).total_seconds()
        return np.roll(order, round(late_s / step)), float(step / 60)


def _times(cells: tuple[Any, ...]) -> Integers:
    """Seconds, from SimBench's own text or from a column of datetimes. None if one is neither."""
    column = pd.Series(cells, dtype=object)
    for form in ("%d.%m.%Y %H:%M", "ISO8601"):
        text = column.astype(str).str.removesuffix("Z")
        if (times := pd.to_datetime(text, format=form, errors="coerce", utc=True)).notna().all():
            return np.asarray(times.dt.tz_localize(None), "datetime64[s]").astype(np.int64)
    is_milliseconds = all(isinstance(cell, int) and 0 <= cell < 1e13 for cell in cells)
    return np.array(cells if is_milliseconds else [], np.int64) // 1000

"""A results folder as plain pandas reads it, with its checksums ignored."""

import json
import tomllib
from pathlib import Path

import pandas as pd


class Folder:
    def __init__(self, path):
        self.path = Path(path)
        self.summary = json.loads((self.path / "summary.json").read_text(encoding="utf-8"))
        self.scenario = tomllib.loads((self.path / "scenario.toml").read_text(encoding="utf-8"))
        self._tables = {}
        time = self.scenario["time"]
        self.step = pd.Timedelta(minutes=time["step_minutes"])
        self.step_hours = time["step_minutes"] / 60
        start = pd.Timestamp(time["start"])
        start = start.tz_convert(time["zone"]) if start.tz else start.tz_localize(time["zone"])
        # A day goes by the clock, so it may have 23 or 25 hours.
        length = pd.Timedelta(hours=time["hours"]) if "hours" in time else None
        end = start + (length or pd.DateOffset(days=time.get("days", 1)))
        self.times = pd.date_range(start, end, freq=self.step, inclusive="left")
        self.devices = self.table("devices").set_index("device")
        self.device_kw = self.by_step("dispatch", "device", "p_kw", self.devices.index)

    def table(self, name):
        if name not in self._tables:
            self._tables[name] = pd.read_parquet(self.path / f"{name}.parquet")
        return self._tables[name]

    def by_step(self, name, key, column, keys=None):
        """Steps by keys. A row that is absent counts as zero, and one that is doubled, twice."""
        wide = self.table(name).groupby(["time", key])[column].sum(skipna=False)
        wide = wide.unstack(fill_value=0.0)
        return wide.reindex(index=self.times, columns=keys, fill_value=0.0).astype(float)

    def of_kind(self, *kinds):
        return self.devices.index[self.devices.kind.isin(kinds)]

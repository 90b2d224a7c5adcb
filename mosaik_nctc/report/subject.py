"""A run as its figures see it: the tables, the limits that it had, and a span of its time."""

import tomllib
from collections.abc import Iterator
from datetime import date
from functools import cached_property
from pathlib import PureWindowsPath

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.prices import SYNTHETIC_PRICES
from mosaik_nctc.report.charts import NothingToShowError
from mosaik_nctc.report.page import enumerated
from mosaik_nctc.report.periods import MOST_POINTS, Periods, instants_s
from mosaik_nctc.results import accounts
from mosaik_nctc.results.parts import SCENARIO
from mosaik_nctc.results.stored_run import StoredRun, pieces, require_same_run

Moment = str | date | None
NOUNS = {
    "ev": ("EV", "EVs"),
    "heat_pump": ("heat pump", "heat pumps"),
    "battery": ("battery", "batteries"),
    "pv": ("PV system", "PV systems"),
    "outside_load": ("outside load", "outside loads"),
    "outside_battery": ("outside battery", "outside batteries"),
}


class Subject:
    def __init__(self, results: StoredRun, start: Moment = None, end: Moment = None) -> None:
        """From `start` up to `end`, on the scenario's clock unless they state an offset."""
        require_same_run(results)
        self.results, self.summary = results, results.summary
        self.currency: str = results.summary["currency"]
        path = results.folder / SCENARIO
        try:
            self.settings: Json = tomllib.loads(path.read_text(encoding="utf-8"))
            self.grid: Json = self.settings["grid"]
            self.zone: str = self.settings["time"]["zone"]
            self.step_s: int = 60 * self.settings["time"]["step_minutes"]
        except (OSError, ValueError, KeyError):
            raise InputError(f"{path} is missing or damaged. Run the study again.") from None
        self._span = start, end

    @property
    def about(self) -> str:
        feeder = "/".join(PureWindowsPath(self.grid["feeder"]).parts[-2:])  # takes either slash
        kinds = self.results.devices.kind.value_counts(sort=False).items()
        devices = [
            f"{count:,} {NOUNS.get(str(kind), (kind, kind))[count > 1]}" for kind, count in kinds
        ]
        prices = f"{SYNTHETIC_PRICES} " * (SYNTHETIC_PRICES in self.summary["assumptions"])
        return (
            f"Feeder {feeder} with {enumerated(devices or ['no devices'])}. "
            f"{self.summary['steps']:,} steps of {self.step_s // 60} minutes from "
            f"{self.settings['time']['start']:%Y-%m-%d %H:%M}, {self.zone}. "
            f"{prices}Seed {self.settings['seed']}."
        )

    @property
    def span(self) -> str:
        return f"over {self.summary['steps'] * self.step_s / 3600:,g} hours"

    def instant(self, moment: str | date) -> pd.Timestamp:
        try:
            time = pd.Timestamp(pd.to_datetime(moment, format="ISO8601"))
            return time if time.tzinfo else time.tz_localize(self.zone, True, "shift_forward")
        except (ValueError, TypeError):
            raise InputError(f"{moment!r} is no time. Write it like '2024-10-15 17:30'.") from None

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The rows of the table `feeder` in the span."""
        steps, (start, end) = self.results.feeder, self._span
        if steps.empty:
            raise NothingToShowError("The run finished no step.")
        covered = f"{steps.time.iloc[0]:%Y-%m-%d %H:%M} to {steps.time.iloc[-1]:%Y-%m-%d %H:%M}"
        steps = steps[steps.time >= self.instant(start)] if start else steps
        steps = steps[steps.time < self.instant(end)] if end else steps
        if steps.empty:
            raise InputError(f"The run has no step then. Choose a time from {covered}.")
        return steps

    @cached_property
    def payments(self) -> pd.DataFrame:
        """The ledger without its times, added up a day at a time to spare the memory."""
        keys = ["payer", "payee", "item"]
        days = pieces(self.results, "ledger", [*keys, "amount"])
        sums = pd.concat(day.groupby(keys, as_index=False).sum() for day in days)
        return sums.groupby(keys, as_index=False).sum()

    @cached_property
    def statements(self) -> pd.DataFrame:
        aggregators = list(self.summary["aggregators"])
        return accounts.statements(self.payments, self.results.devices, aggregators)

    @cached_property
    def fairness(self) -> pd.DataFrame:
        """Without the network's price, for which the largest tables would have to be joined."""
        results = self.results
        if results.sessions.empty:
            raise NothingToShowError("No EV had a charging session.")
        return accounts.fairness(
            self.summary, results.devices, results.connections, results.sessions, self.statements
        )

    def periods(self, most: int = MOST_POINTS) -> Periods:
        return Periods(instants_s(self.steps.time), self.step_s, self.zone, most)

    def require_detail(self) -> None:
        if not self.settings["output"]["detailed"]:
            raise NothingToShowError("This figure needs a run with output.detailed = true.")

    def pieces(self, table: str, *columns: str) -> Iterator[pd.DataFrame]:
        """A large table a day at a time."""
        self.require_detail()
        return pieces(self.results, table, ["time", *columns])

"""Recorder: writes what it is sent to the results folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from mosaik_api_v3.types import InputData, Meta

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.results.legacy import recount
from mosaik_nctc.results.lock import FolderLock, held_lock
from mosaik_nctc.results.session_account import Replayed
from mosaik_nctc.results.tally import Tally
from mosaik_nctc.results.writer import Writer
from mosaik_nctc.simulators.adapter import Inbox, Party, Setup


class RecorderSetup(Setup):
    folder: str
    detailed: bool
    aggregators: list[str]
    default_rated: list[str]
    devices: Tables
    about: Json


class Recorder(Party[RecorderSetup]):
    """A party's `record` holds its `tables` for the step, its `state` at a day's end, and a
    `failure` if it could not go on. The Feeder's first one also describes the `network`."""

    SETUP = RecorderSetup
    INPUTS = ("record",)
    _writer: Writer
    _lock: FolderLock | None = None
    _writing = False

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        self._on_step: Callable[[int], None] | None = sim_params.get("on_step")
        self._failure: str | None = None
        return super().init(sid, time_resolution)

    def prepare(self) -> None:
        setup, state = self.setup, self.setup.state or {}
        folder, day = Path(setup.folder), self.axis.day_of(setup.first_step).index
        self._lock = held_lock(folder)  # in a user's world, nobody else keeps it
        saved = state.get("tally")
        if saved and "network" not in saved:
            saved = saved | {"network": recount(folder, day, setup.default_rated).state}
        self._tally = Tally(setup.aggregators, setup.default_rated, self.axis.step_hours, saved)
        replayed = Replayed(setup.about["recorded_sessions"], state.get("replayed"))
        self._writer = Writer(
            folder, setup.time.zone, setup.detailed, self._tally, replayed, setup.about
        )
        self._writing = True
        self._writer.begin(day, state.get("checksums", {}))
        if setup.first_step == 0:
            self._writer.add(self.axis.start_s, setup.devices)

    def finalize(self) -> None:
        """Once only: the folder is free afterwards, and later drafts are another run's."""
        if self._writing:
            self._writer.discard_drafts()
        self._writing, self._lock = False, None

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        next_time = super().step(time, inputs, max_advance)
        if self._failure:
            raise ConvergenceError(self._failure)
        return next_time

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        records = {sender.split(".")[0]: r for sender, r in sorted(inbox.raw["record"].items())}
        time_s = self.axis.time_s(step)
        if network := records.get("Feeder", {}).get("network"):
            self._tally.network.describe(network)
        if failure := next((r["failure"] for r in records.values() if "failure" in r), None):
            # Of a step that failed, only the rounds that led there are results.
            for record in records.values():
                self._writer.add(
                    time_s, {k: v for k, v in record["tables"].items() if k == "rounds"}
                )
            self._failure = f"{failure}."
            self._writer.end_day(
                day.index, None, False, {"unconverged": True, "message": self._failure}
            )
            self.finalize()
            return
        for record in records.values():
            self._writer.add(time_s, record["tables"])
        if step + 1 == day.end:
            states = {sender: record.get("state", {}) for sender, record in records.items()}
            self._writer.end_day(day.index, states, complete=day.end == self.axis.steps)
        if step + 1 == self.axis.steps:
            self.finalize()
        if self._on_step:
            self._on_step(step + 1)

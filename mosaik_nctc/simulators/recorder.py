"""The mosaik adapter of the Recorder."""

from collections.abc import Callable
from typing import Any

from mosaik_api_v3.types import InputData, Meta

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.parties import recorder
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox, party_id


class Recorder(Adapter[recorder.Recorder]):
    """A record has a `failure` if its party could not go on."""

    SETUP, PARTY = recorder.RecorderSetup, recorder.Recorder
    INPUTS = ("record",)

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        self._on_step: Callable[[int], None] | None = sim_params.get("on_step")
        self._ended_by: str | None = None
        return super().init(sid, time_resolution)

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        next_time = super().step(time, inputs, max_advance)
        if self._ended_by:
            raise ConvergenceError(self._ended_by)
        return next_time

    def act(self, inbox: Inbox) -> None:
        records = {party_id(sender): r for sender, r in sorted(inbox.raw["record"].items())}
        if cause := next((r["failure"] for r in records.values() if "failure" in r), None):
            self._ended_by = self.party.fail(records, cause)
            return
        self.party.write(records)
        if self._on_step:
            self._on_step(self.party.step + 1)

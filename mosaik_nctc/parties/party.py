"""What all parties share: a setup, a clock, and a record of each step."""

from typing import Generic, TypeVar

from mosaik_nctc._wire import Json, Wire
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings
from mosaik_nctc.parties.records import Records


class Setup(Wire):
    """What a party knows before the run."""

    time: TimeSettings
    first_step: int = 0
    """The first step to be run. After a saved day, the first of the next."""
    state: Json | None = None
    """What the party saved at the end of that day."""


S = TypeVar("S", bound=Setup)


class Party(Generic[S]):
    """A driver calls `begin_step`, passes the step's messages, then takes the `record`."""

    def __init__(self, setup: S) -> None:
        self.setup, self.axis, self.records = setup, TimeAxis(setup.time), Records()
        self.step, self.day = setup.first_step, self.axis.day_of(setup.first_step)

    def begin_step(self, step: int) -> None:
        self.records.clear()
        self.step = step
        if step == self.day.end:
            self.day = self.axis.day(self.day.index + 1)
        if step == self.day.first:
            self.begin_day()

    def begin_day(self) -> None:
        """Called before anything else in a planning day's first step."""

    def record(self) -> Json:
        """For the Recorder: this step's `tables` so far and, at a day's end, the `state`."""
        record: Json = {"step": self.step, "tables": self.records.tables}
        return record | {"state": self.save()} if self.step + 1 == self.day.end else record

    def save(self) -> Json:
        """What the next day needs of this one. It must change nothing."""
        return {}

    def close(self) -> None:
        """Free what it holds, such as an OpenDSS engine."""

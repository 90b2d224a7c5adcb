"""What the adapters share: a clock, one entity, an outbox, and a record for the Recorder."""

from typing import Any, ClassVar, Generic, TypeVar

import mosaik_api_v3
from mosaik_api_v3.types import (
    CreateResult,
    CreateResultChild,
    InputData,
    Meta,
    OutputData,
    OutputRequest,
)

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.parties.messages import Message
from mosaik_nctc.parties.party import Setup
from mosaik_nctc.parties.records import Records
from mosaik_nctc.simulators.inbox import Inbox, require_inputs

__all__ = ["Inbox", "Party", "Setup"]

S = TypeVar("S", bound=Setup)


def whole_ticks(step_s: int, tick_s: float) -> int:
    ticks = round(step_s / tick_s)
    if abs(ticks * tick_s - step_s) > 1e-6:
        raise InputError(
            f"time.step_minutes: a step of {step_s} s is no whole number of the world's ticks of "
            f"{tick_s:g} s. Change it, or the world's time_resolution."
        )
    return ticks


class Party(mosaik_api_v3.Simulator, Generic[S]):
    """A simulator with one entity, made as `Model(setup=...)`."""

    MODEL: ClassVar[str] = ""
    """The model's name, if it is not the class's."""
    SETUP: type[S]
    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUTS: ClassVar[tuple[str, ...]] = ()
    MEASURED: ClassVar[tuple[str, ...]] = ()
    """The outputs that hold until replaced. All others are events, and so are all inputs."""
    CHILDREN: ClassVar[dict[str, list[str]]] = {}
    """Further models, whose attributes hold until replaced. Such inputs need an entity of their
    own: once an entity has one, mosaik repeats all of its old events too. The attributes are
    inputs, but for a party without `OUTPUTS`: it could pass nothing on, so they are outputs."""
    keeps_arrays = False
    """Set where only parties in this process can hear it. Lists cost a tenth of a large run."""

    def __init__(self) -> None:
        outputs = [*self.OUTPUTS, "record"]
        self.eid = self.MODEL or type(self).__name__
        model = {
            "public": True,
            "params": ["setup"],
            "attrs": list(dict.fromkeys([*self.INPUTS, *outputs])),
            "trigger": list(self.INPUTS),
            "non-persistent": [attr for attr in outputs if attr not in self.MEASURED],
        }
        children = {
            name: {"public": False, "params": [], "attrs": attrs}
            for name, attrs in self.CHILDREN.items()
        }
        meta: Any = {"type": "hybrid", "models": {self.eid: model, **children}}
        super().__init__(meta)  # type: ignore[no-untyped-call, unused-ignore]
        self._outbox: dict[str, Json] = {}
        self._record: Json = {}
        self.records = Records()
        self._time = -1

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        self.sid, self._tick_s = sid, time_resolution
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        self.setup = self.SETUP.decode(model_params["setup"])
        self.axis = TimeAxis(self.setup.time)
        self._ticks = whole_ticks(self.axis.step_s, self._tick_s)
        self.prepare()
        children = self.children()
        self._taken = {self.eid: self.INPUTS} | {
            child["eid"]: tuple(self.CHILDREN.get(child["type"], ())) if self.OUTPUTS else ()
            for child in children
        }
        return [{"eid": self.eid, "type": model, "children": children}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        for eid, sent in inputs.items():
            require_inputs(f"{self.sid}.{eid}", sent, self._taken[eid])
        step = self.setup.first_step + time // self._ticks
        begins = time != self._time
        held = {a: sent for a, sent in self._outbox.get(self.eid, {}).items() if a in self.MEASURED}
        self._time, self._outbox = time, {self.eid: dict(held)}
        if begins:
            self._record = {"step": step}
            self.records.clear()
        if step < self.axis.steps and not time % self._ticks:
            day = self.axis.day_of(step)
            try:
                if begins and step == day.first:
                    self.begin_day(day)
                self.act(step, day, Inbox(inputs, step))
            except ConvergenceError as error:
                # Saying nothing more ends the loop. The Recorder keeps its rows and stops the run.
                failure = f"At {self.axis.label(self.axis.time_s(step))}, {error}"
                self._outbox, self._record = {self.eid: held}, self._record | {"failure": failure}
            if step + 1 == day.end:
                self._record = self._record | {"state": self.save()}
            self._outbox[self.eid]["record"] = self._record | {"tables": self.records.tables}
        # Without a next step, mosaik 3.6 slows down with every loop.
        return (time // self._ticks + 1) * self._ticks

    def get_data(self, outputs: OutputRequest) -> OutputData:
        data: dict[str, Any] = {"time": self._time}
        for eid, attrs in outputs.items():
            if wrong := [a for a in attrs if a in self._taken[eid] and a != "record"]:
                raise InputError(
                    f"{wrong[0]} of {self.sid}.{eid} is only an input, and gives nothing. Read "
                    "from `feeder`, `voltages`, `aggregators`, `connections` or `devices`."
                )
            sent = self._outbox.get(eid, {})
            data[eid] = {attr: sent[attr] for attr in attrs if attr in sent}
        return data

    def send(self, attr: str, message: Message, eid: str | None = None) -> None:
        self._outbox.setdefault(eid or self.eid, {})[attr] = message.encode(self.keeps_arrays)

    def record(self, tables: Tables) -> None:
        self.records.add(tables)

    def record_rows(self, table: str, columns: str, rows: list[tuple[Any, ...]]) -> None:
        self.records.add_rows(table, columns, rows)

    def prepare(self) -> None:
        """Build the party from `setup`, and restore `setup.state`."""

    def children(self) -> list[CreateResultChild]:
        return []

    def begin_day(self, day: PlanningDay) -> None:
        """Called before the first `act` of each planning day."""

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        raise NotImplementedError

    def save(self) -> Json:
        """What the next day needs of this one. Parties that plan afresh each day need nothing."""
        return {}

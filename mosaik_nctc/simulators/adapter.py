"""What the mosaik adapters share: one entity, an inbox and an outbox around a party."""

from collections.abc import Callable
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
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.parties.messages import Message
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.simulators.inbox import Inbox, require_inputs

P = TypeVar("P", bound=Party[Any])


def whole_ticks(step_s: int, tick_s: float) -> int:
    ticks = round(step_s / tick_s)
    if abs(ticks * tick_s - step_s) > 1e-6:
        raise InputError(
            f"time.step_minutes: a step of {step_s} s is no whole number of the world's ticks of "
            f"{tick_s:g} s. Change it, or the world's time_resolution."
        )
    return ticks


class Adapter(mosaik_api_v3.Simulator, Generic[P]):
    """A simulator with one entity, made as `Model(setup=...)`."""

    MODEL: ClassVar[str] = ""
    """The model's name, if it is not the class's."""
    SETUP: ClassVar[type[Setup]]
    PARTY: Callable[[Any], P]
    INPUTS: ClassVar[tuple[str, ...]] = ()
    OUTPUTS: ClassVar[tuple[str, ...]] = ()
    MEASURED: ClassVar[tuple[str, ...]] = ()
    """The outputs that hold until replaced. All others are events, and so are all inputs."""
    CHILDREN: ClassVar[dict[str, list[str]]] = {}
    """Further models, whose attributes hold until replaced. Such inputs need an entity of their
    own: once an entity has one, mosaik repeats all of its old events too."""
    CHILDREN_ARE_INPUTS = True
    RECORDED = True
    """Whether a Recorder hears its `record`, and ends the run if it fails."""
    sends_objects = False
    """Set where only our parties in this process can hear it, as they do in the plain loop."""

    def __init__(self) -> None:
        outputs = [*self.OUTPUTS, *["record"] * self.RECORDED]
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
        self._time = -1

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        self.sid, self._tick_s = sid, time_resolution
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        if "setup" not in model_params:
            raise InputError(
                f"{model}() is built from a scenario. Start it with mosaik_nctc.add_party if it is "
                "a DSO, Coordinator or Aggregator, or start all parties with add_to_world."
            )
        setup = self.SETUP.decode(model_params["setup"])
        self._ticks = whole_ticks(TimeAxis(setup.time).step_s, self._tick_s)
        self.party = self.PARTY(setup)
        self.prepare()
        children = self.children()
        self._inputs_of = {self.eid: self.INPUTS} | {
            child["eid"]: tuple(self.CHILDREN.get(child["type"], ())) * self.CHILDREN_ARE_INPUTS
            for child in children
        }
        return [{"eid": self.eid, "type": model, "children": children}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        for eid, sent in inputs.items():
            require_inputs(f"{self.sid}.{eid}", sent, self._inputs_of[eid])
        party, begins = self.party, time != self._time
        step = party.setup.first_step + time // self._ticks
        held = {a: sent for a, sent in self._outbox.get(self.eid, {}).items() if a in self.MEASURED}
        self._time, self._outbox = time, {self.eid: dict(held)}
        if step < party.axis.steps and not time % self._ticks:
            try:
                if begins:
                    self._failure: Json = {}
                    self.begin_step(step)
                self.act(Inbox(inputs, step))
            except ConvergenceError as error:
                if not self.RECORDED:
                    raise
                # With no message sent, the same-time loop ends. The Recorder then stops the run.
                self._outbox, self._failure = {self.eid: held}, {"failure": str(error)}
            self._outbox[self.eid]["record"] = party.record() | self._failure
        # Without a next step, mosaik 3.6 slows down with every loop.
        return (time // self._ticks + 1) * self._ticks

    def get_data(self, outputs: OutputRequest) -> OutputData:
        data: dict[str, Any] = {"time": self._time}
        for eid, attrs in outputs.items():
            if wrong := [a for a in attrs if a in self._inputs_of[eid] and a != "record"]:
                raise InputError(
                    f"{wrong[0]} of {self.sid}.{eid} is only an input, and gives nothing. Read "
                    "from `feeder`, `voltages`, `aggregators`, `connections` or `devices`."
                )
            sent = self._outbox.get(eid, {})
            data[eid] = {attr: sent[attr] for attr in attrs if attr in sent}
        return data

    def send(self, attr: str, message: Message, eid: str | None = None) -> None:
        sent = message if self.sends_objects else message.encode()
        self._outbox.setdefault(eid or self.eid, {})[attr] = sent

    def finalize(self) -> None:
        if hasattr(self, "party"):
            self.party.close()

    def prepare(self) -> None:
        """Called once the party exists."""

    def begin_step(self, step: int) -> None:
        self.party.begin_step(step)

    def children(self) -> list[CreateResultChild]:
        return []

    def act(self, inbox: Inbox) -> None:
        """Hand the party one sub-step's messages, and `send` its answers."""
        raise NotImplementedError

"""A user's own mosaik simulator in an aggregator's place, and the adapter that stands for it."""

from functools import partial
from typing import Any, TypeVar

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.parties.messages import Message, SetupMessage, bad_message
from mosaik_nctc.parties.user_aggregator import UserAggregator
from mosaik_nctc.simulators.aggregator import AggregatorAdapter
from mosaik_nctc.simulators.inbox import read_message
from mosaik_nctc.simulators.remote.client import Remote

MODEL = "Aggregator"
M = TypeVar("M", bound=Message)


class UserSimulator:
    """Passes each message on by mosaik's protocol, and takes the answer."""

    def __init__(self, sid: str, remote: Remote) -> None:
        self._sid, self._remote = sid, remote
        self.state: Json | None = None

    def start(self, setup: SetupMessage) -> None:
        self._first_step, self.state = setup.step, setup.state
        meta = self._remote.call("init", self._sid, time_resolution=round(3600 * setup.step_hours))
        try:
            attrs = meta["models"][MODEL]["attrs"]
            self._outputs = ["offer", "award", *(["state"] if "state" in attrs else [])]
        except (KeyError, TypeError):
            fault = "models: it has no `Aggregator` with attrs"
            raise bad_message(self._sid, "meta", fault) from None
        match self._remote.call("create", 1, MODEL, setup=setup.encode()):
            case [{"eid": str(eid)}]:
                self._eid = eid
            case _:
                raise InputError(f"{self._sid}: `create` must return one entity, with its `eid`.")
        self._remote.call("setup_done")

    def ask(self, step: int, told: dict[str, Message], attr: str, kind: type[M]) -> M:
        sid, eid, time = self._sid, self._eid, step - self._first_step
        inputs = {eid: {name: {f"{sid}.{name}": own.encode()} for name, own in told.items()}}
        self._remote.call("step", time, inputs, time)
        data: Any = self._remote.call("get_data", {eid: self._outputs})
        said = data.get(eid) if isinstance(data, dict) else None
        if not isinstance(said, dict) or said.get(attr) is None:
            raise InputError(
                f"{sid} sent no `{attr}` in step {step}, in answer to `{min(told)}`. It must "
                "answer each message at once: docs/messages.md says with what."
            )
        if not isinstance(state := said.get("state", self.state), dict | None):
            raise bad_message(sid, "state", "it must be a JSON object")
        self.state = state
        return read_message(sid, attr, kind, said[attr], step)


class UserAggregatorAdapter(AggregatorAdapter[UserAggregator]):
    def __init__(self, sid: str, remote: Remote) -> None:
        super().__init__()
        self._remote = remote
        self.PARTY = partial(UserAggregator, simulator=UserSimulator(sid, remote))

    def finalize(self) -> None:
        self._remote.close()

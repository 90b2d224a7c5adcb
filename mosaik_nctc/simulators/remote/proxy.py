"""A local proxy, in the mosaik world, for one of our parties that runs in another process."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from mosaik_nctc._errors import InputError
from mosaik_nctc.results.lock import FolderLock, held_lock
from mosaik_nctc.simulators.remote.client import Remote
from mosaik_nctc.simulators.remote.server import VERSION_KEY, own_version


class StandIn(mosaik_api_v3.Simulator):
    def __init__(self, role: str, remote: Remote, after_step: Callable[[int], None] | None) -> None:
        self._role, self._remote, self._after_step = role, remote, after_step
        self._lock: FolderLock | None = None

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        meta = self._remote.call("init", sid, time_resolution=time_resolution, **sim_params)
        own = own_version()
        theirs = meta.pop(VERSION_KEY, None) if isinstance(meta, dict) else None
        if theirs != own or self._role not in meta["models"]:
            raise InputError(
                f"{sid} reached something other than the {self._role} of mosaik-nctc {own}"
                f"{f', namely version {theirs}' if theirs and theirs != own else ''}. Run "
                f"`mosaik-nctc serve {self._role}` there, in the same version."
            )
        self.meta = cast(Meta, meta)
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        if self._role == "Recorder":  # in a user's world, nobody else keeps the lock
            self._lock = held_lock(Path(model_params["setup"]["folder"]))
        return cast(list[CreateResult], self._remote.call("create", num, model, **model_params))

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        next_time = self._remote.call("step", time, inputs, max_advance)
        if self._after_step:
            self._after_step(time)
        return int(next_time)

    def get_data(self, outputs: OutputRequest) -> OutputData:
        return cast(OutputData, self._remote.call("get_data", outputs))

    def finalize(self) -> None:
        self._remote.close()
        self._lock = None

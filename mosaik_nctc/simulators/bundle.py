"""All parties of one role as the entities of a single simulator.

mosaik's scheduler pays for each sub-step with the square of the number of simulators.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from mosaik_nctc.simulators.adapter import Adapter


class Bundle(mosaik_api_v3.Simulator):
    """Each entity has its party's id, and steps only when a simulator of its own would."""

    def __init__(self, members: Mapping[str, Adapter[Any]]) -> None:
        self._members, self._unmade = members, iter(members)
        self.meta = next(iter(members.values())).meta
        self._time = -1

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        for party_id, member in self._members.items():
            member.init(party_id, time_resolution, **sim_params)
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        """Each call makes the next member's party."""
        party_id = next(self._unmade)
        self._members[party_id].create(num, model, **model_params)
        return [{"eid": party_id, "type": model}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        begins, self._time = time != self._time, time
        self._stepped = {i: m for i, m in self._members.items() if begins or i in inputs}
        return min(
            member.step(time, {member.eid: inputs.get(party_id, {})}, max_advance)
            for party_id, member in self._stepped.items()
        )

    def get_data(self, outputs: OutputRequest) -> OutputData:
        data: dict[str, Any] = {"time": self._time}
        for party_id, member in self._stepped.items():
            data[party_id] = member.get_data({member.eid: outputs[party_id]})[member.eid]
        return data

    def finalize(self) -> None:
        with ExitStack() as cleanup:
            for member in self._members.values():
                cleanup.callback(member.finalize)

"""Feeder: an OpenDSS feeder, either in anyone's world or as a party to a scenario."""

from typing import Any

import mosaik_api_v3
from mosaik_api_v3.types import (
    CreateResult,
    CreateResultChild,
    InputData,
    Meta,
    OutputData,
    OutputRequest,
)

from mosaik_nctc._wire import Json
from mosaik_nctc.parties import feeder
from mosaik_nctc.parties.messages import Metering, Power
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.inbox import Inbox
from mosaik_nctc.simulators.testbed.grid import GridSimulator


class PartyFeeder(Adapter[feeder.Feeder]):
    """Where inverters follow curves, each Fleet hears of its own through its `Terminals`."""

    MODEL, SETUP, PARTY = "Feeder", feeder.FeederSetup, feeder.Feeder
    INPUTS = ("metering", "power")
    OUTPUTS = MEASURED = ("taps",)

    def __init__(self) -> None:
        super().__init__()
        self.meta["models"]["Terminals"] = {
            "public": False,
            "params": [],
            "attrs": ["inverter_power"],
            "non-persistent": ["inverter_power"],
        }

    def children(self) -> list[CreateResultChild]:
        return [{"eid": f"of-{name}", "type": "Terminals"} for name in self.party.setup.aggregators]

    def act(self, inbox: Inbox) -> None:
        if metering := inbox.one("metering", Metering):
            self._metering = metering
        # With one missing, the others are still to come or a loop has failed.
        if len(powers := inbox.all("power", Power)) == len(self.party.setup.aggregators):
            for name, drawn in self.party.solve(self._metering, powers).items():
                self.send("inverter_power", drawn, f"of-{name}")
        self.send("taps", self.party.taps())


class Feeder(mosaik_api_v3.Simulator):
    """Start it with `step_size`, in ticks or None, and create one `Grid(dss=PATH)`."""

    def __init__(self) -> None:
        self._grid = GridSimulator()
        self._simulator: mosaik_api_v3.Simulator = self._grid
        self.meta = self._grid.meta

    def init(self, sid: str, time_resolution: float = 1.0, **sim_params: Any) -> Meta:
        if sim_params.pop("in_study", False):
            self._simulator = PartyFeeder()
        self.meta = self._simulator.init(sid, time_resolution, **sim_params)
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> list[CreateResult]:
        return self._simulator.create(num, model, **model_params)

    def step(self, time: int, inputs: InputData, max_advance: int) -> int | None:
        return self._simulator.step(time, inputs, max_advance)

    def get_data(self, outputs: OutputRequest) -> OutputData:
        return self._simulator.get_data(outputs)

    def finalize(self) -> None:
        self._simulator.finalize()

    def get_extra_info(self) -> dict[str, Json]:
        """The `extra_info` of each child of the `Grid`, by its id."""
        return self._grid.get_extra_info()

    def disable_elements(self, elements: list[str]) -> None:
        """Take these of the feeder's own loads out of service, by their ids."""
        self._grid.set_in_service(elements, False)

    def enable_elements(self, elements: list[str]) -> None:
        self._grid.set_in_service(elements, True)

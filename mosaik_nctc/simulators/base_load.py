"""BaseLoad: what the feeder's own customers really draw."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.parties.messages import Metering, OutsideLoad
from mosaik_nctc.simulators.adapter import Inbox, Party, Setup


class BaseLoadSetup(Setup):
    grid: GridSettings
    seed: int


class BaseLoad(Party[BaseLoadSetup]):
    SETUP = BaseLoadSetup
    INPUTS = ("outside_load",)
    OUTPUTS = ("metering",)

    def prepare(self) -> None:
        with Circuit(self.setup.grid) as circuit:
            self._profiles = Profiles(circuit, self.axis, self.setup.seed)
            self._names = [load.name for load in circuit.loads]

    def begin_day(self, day: PlanningDay) -> None:
        self._demands = self._profiles.real(day.first, day.end)

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        demand, injections = self._demands[step - day.first], None
        if outside := inbox.one("outside_load", OutsideLoad):
            injections = outside.injections
            demand = demand.model_copy(
                update={
                    "p_kw": self._replaced(demand.p_kw, outside.p_kw),
                    "q_kvar": self._replaced(demand.q_kvar, outside.q_kvar),
                }
            )
        metering = Metering(step=step, demand=demand, injections=injections)
        self.send("metering", metering)
        names = self._names + [f"outside:{place.name}" for place in metering.injected]
        total = metering.total
        rows = {"load": names, "p_kw": total.p_kw.tolist(), "q_kvar": total.q_kvar.tolist()}
        self.record({"base_load": rows})

    def _replaced(self, own: Vector, outside: dict[str, float]) -> Vector:
        return np.array([outside.get(n, value) for n, value in zip(self._names, own, strict=True)])

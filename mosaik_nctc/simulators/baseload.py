"""BaseLoad: what the feeder's own customers really draw."""

from mosaik_nctc.grid.baseload import Profiles
from mosaik_nctc.grid.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.simulators.messages import Metering
from mosaik_nctc.simulators.party import Inbox, Party, Setup


class BaseLoadSetup(Setup):
    grid: GridSettings
    seed: int


class BaseLoad(Party[BaseLoadSetup]):
    SETUP = BaseLoadSetup
    OUTPUTS = ("metering",)

    def prepare(self) -> None:
        with Circuit(self.setup.grid) as circuit:
            self._profiles = Profiles(circuit, self.axis, self.setup.seed)
            self._names = [load.name for load in circuit.loads]

    def begin_day(self, day: PlanningDay) -> None:
        self._demands = self._profiles.real(day.first, day.end)

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        demand = self._demands[step - day.first]
        self.send("metering", Metering(step=step, demand=demand))
        rows = {"load": self._names, "p_kw": demand.p_kw.tolist(), "q_kvar": demand.q_kvar.tolist()}
        self.record({"base_load": rows})

"""BaseLoad: what the feeder's own customers really draw."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.engine_pool import current_pool
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.parties.messages import Metering, OutsideLoad
from mosaik_nctc.parties.party import Party, Setup


class BaseLoadSetup(Setup):
    grid: GridSettings
    seed: int


class BaseLoad(Party[BaseLoadSetup]):
    def __init__(self, setup: BaseLoadSetup) -> None:
        super().__init__(setup)
        circuit = current_pool().survey(setup.grid)
        self._profiles = Profiles(circuit, self.axis, setup.seed)
        self._names = [load.name for load in circuit.loads]

    def begin_day(self) -> None:
        self._demands = self._profiles.real(self.day.first, self.day.end)

    def meter(self, outside: OutsideLoad | None = None) -> Metering:
        demand = self._demands[self.step - self.day.first]
        if outside:
            replaced = {
                "p_kw": self._replaced(demand.p_kw, outside.p_kw),
                "q_kvar": self._replaced(demand.q_kvar, outside.q_kvar),
            }
            demand = demand.model_copy(update=replaced)
        injections = outside.injections if outside else None
        metering = Metering(step=self.step, demand=demand, injections=injections)
        total = metering.total
        self.records.add(
            "base_load",
            load=self._names + [f"outside:{place.name}" for place in metering.injected],
            p_kw=total.p_kw.tolist(),
            q_kvar=total.q_kvar.tolist(),
        )
        return metering

    def _replaced(self, own: Vector, outside: dict[str, float]) -> Vector:
        return np.array([outside.get(n, value) for n, value in zip(self._names, own, strict=True)])

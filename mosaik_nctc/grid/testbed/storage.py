"""The feeder's own storage in an outside world: its energy, and the power that it can give.

The power flow's storage elements only obey. OpenDSS dispatches them in a second copy of the feeder,
which is started when one of them is first commanded or read, and then catches up with the world.
"""

from functools import cached_property
from typing import Any

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.time_series import Inputs, Stepper
from mosaik_nctc.grid.testbed.own_demand import BATCH, OwnDemand

INSTANT_S = 1e-6


class Storages:
    def __init__(self, circuit: Circuit, demand: OwnDemand, step_s: float) -> None:
        self.demand, self._step_s, self._master = demand, step_s, circuit.files[0].absolute()
        self._names = [name for name in circuit.generation.elements if name.startswith("storage.")]
        self.now_s = self._reached_s = 0.0
        self._driven: dict[str, dict[str, float]] = {}
        """The set points of each one that an input has reached."""
        self._batches: dict[int, tuple[Vector, Inputs]] = {}

    @cached_property
    def _stepper(self) -> Stepper:
        return Stepper(self._master, self._names, self.demand.signals(0, 1)[1])

    def close(self) -> None:
        if "_stepper" in vars(self):
            self._stepper.close()

    def to_edit(self, name: str) -> Any:
        """The second engine as the step starts. From now on, it gives this element's power."""
        self._run_to(self.now_s)
        self._driven.setdefault(name, {})
        return self._stepper.dss

    def to_read(self) -> Any:
        """The second engine as the step ends."""
        self._run_to(self.now_s + self._step_s)
        return self._stepper.dss

    def command(self, name: str, key: str, value: float) -> None:
        self.to_edit(name)
        self._driven[name][key] = value

    def output_kva(self) -> dict[str, complex]:
        """What each driven element feeds in during this step."""
        if not self._driven:
            return {}
        self._run_to(self.now_s)
        kva = self._advance(self.now_s + (self._step_s or INSTANT_S)).round(9)
        return {
            n: own for n, own in zip(self._names, kva.tolist(), strict=True) if n in self._driven
        }

    def _run_to(self, time_s: float) -> None:
        while self._reached_s < time_s - INSTANT_S:
            self._advance(time_s)

    def _advance(self, time_s: float) -> Phasors:
        """One step of OpenDSS, to this time or to the end of the shapes' period."""
        period_s, stepper = self.demand.period_s, self._stepper
        period = int(self._reached_s / period_s + 1e-9)
        batch, row = divmod(period, BATCH)
        if batch not in self._batches:
            self._batches = {batch: self.demand.signals(batch * BATCH, BATCH)}
        hours, inputs = self._batches[batch]
        for name, held in self._driven.items():  # a full or empty one forgets its set point
            words = [f"{key}={held[key]!r}" for key in ("kw", "kvar") if key in held]
            if words:
                mode = "dispmode=external" if "kw" in held else ""
                stepper.dss(f"edit {quoted(name)} {mode} {' '.join(words)}")
        start_s, self._reached_s = self._reached_s, min(time_s, (period + 1) * period_s)
        hour = (hours.item(row) + (start_s - period * period_s) / 3600) % 24
        return stepper.step(inputs, row, hour, max(self._reached_s - start_s, INSTANT_S) / 3600)

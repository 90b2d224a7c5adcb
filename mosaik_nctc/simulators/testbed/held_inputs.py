"""Plain numbers from outside simulators. Each holds until its sender replaces it."""

from math import isfinite
from numbers import Real

import numpy as np
from mosaik_api_v3.types import InputData

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.testbed.buses import Place

PHASE_SUFFIXES = {"": None, "_a": 1, "_b": 2, "_c": 3}
# Each input of a bus: its phase, and the kVA that one unit of it consumes.
BUS_INPUTS = {
    f"{quantity}_{side}{suffix}[{unit}]": (phase, sign * kva)
    for quantity, unit, kva in (("P", "MW", 1e3 + 0j), ("Q", "MVar", 1e3j))
    for side, sign in (("load", 1), ("gen", -1))
    for suffix, phase in PHASE_SUFFIXES.items()
}


def finite(sender: str, target: str, value: object) -> float:
    if isinstance(value, Real | np.bool_) and isfinite(value):
        return float(value)
    raise InputError(
        f"{sender} sent {value!r:.60} as {target}. Send a finite number, from the first step on."
    )


class HeldInputs:
    def __init__(self, names: dict[str, str]) -> None:
        """`names` says what errors call each entity. Inputs to any other are passed over."""
        self._names = names
        self.values: dict[tuple[str, str], dict[str, float]] = {}
        """By entity and attribute, then by sender."""

    def take(self, inputs: InputData) -> None:
        if self._replace_known(inputs):
            return
        for eid in sorted(inputs.keys() & self._names.keys()):
            for attr, senders in sorted(inputs[eid].items()):
                held = self.values.setdefault((eid, attr), {})
                for sender, value in sorted(senders.items()):
                    held[sender] = finite(sender, f"{attr} of {self._names[eid]}", value)

    def _replace_known(self, inputs: InputData) -> bool:
        """The usual case, which needs no sorting: known senders give finite floats."""
        for eid, attrs in inputs.items():
            for attr, senders in attrs.items():
                held = self.values.get((eid, attr), {})
                for sender, value in senders.items():
                    if sender not in held or not (isinstance(value, float) and isfinite(value)):
                        return False
                    held[sender] = float(value)
        return True

    def total(self, eid: str, attr: str) -> float | None:
        return sum(self.values[eid, attr].values()) if (eid, attr) in self.values else None

    def agreed(self, eid: str, attr: str) -> float:
        """The one value that all senders give. Unlike powers, commands and prices do not add up."""
        senders = self.values[eid, attr]
        if len(set(senders.values())) > 1:
            raise InputError(
                f"{' and '.join(senders)} sent different values as {attr} of {self._names[eid]}. "
                "Connect only one of them."
            )
        return next(iter(senders.values()))

    def bus_kva(self, buses: dict[str, str]) -> dict[Place, complex]:
        """`buses` gives the bus of each entity that is one."""
        kva: dict[Place, complex] = {}
        for (eid, attr), senders in self.values.items():
            if attr in BUS_INPUTS:
                phase, per_unit = BUS_INPUTS[attr]
                place = buses[eid], phase
                kva[place] = kva.get(place, 0j) + per_unit * sum(senders.values())
        return kva

"""Each transformer's load against its nameplate, whatever limit the scenario gives it."""

from math import sqrt
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.opendss.inverters import enabled_names
from mosaik_nctc.grid.opendss.windings import numbers_in


class Nameplates:
    def __init__(self, dss: Any) -> None:
        self._dss, elements = dss, dss.PDElements
        wanted = {*enabled_names(dss, "transformer"), *enabled_names(dss, "autotrans")}
        self.names: list[str] = []
        self.kva: list[float] = []
        """Of the first winding."""
        phase_places, rated_a, first_places, start = [], [], [], 0
        sizes = elements.AllNumTerminals(), elements.AllNumConductors(), elements.AllNumPhases()
        for name, windings, conductors, phases in zip(elements.AllNames(), *sizes, strict=False):
            if name.lower() in wanted:
                dss.Circuit.SetActiveElement(name)
                kva, kv = (np.array(numbers_in(dss.Properties.Value(k))) for k in ("kvas", "kvs"))
                self.names.append(name.lower())
                self.kva.append(float(kva[0]))
                places = start + conductors * np.arange(windings)[:, None] + np.arange(phases)
                phase_places.append(places.ravel())
                phase_kv = kv / sqrt(3) if phases > 1 else kv
                rated_a.append((kva / phases / phase_kv).repeat(phases))
                first_places.append(start + np.arange(conductors))
            start += windings * conductors
        if self.names:
            self._phases, self._rated_a = np.concatenate(phase_places), np.concatenate(rated_a)
            self._first_winding = np.concatenate(first_places)
            self._phase_starts = np.cumsum([0, *map(len, phase_places)])[:-1]
            self._winding_starts = np.cumsum([0, *map(len, first_places)])[:-1]

    def read(self) -> tuple[Vector, Vector]:
        """Of the last solution: the kVA through each, and its most loaded phase's current over
        the nameplate's."""
        if not self.names:
            return np.zeros(0), np.zeros(0)
        elements = self._dss.PDElements
        amps = np.abs(np.asarray(elements.AllCurrents()).view(complex)[self._phases])
        kva = np.asarray(elements.AllPowers()).view(complex)[self._first_winding]
        return (
            np.abs(np.add.reduceat(kva, self._winding_starts)),
            np.maximum.reduceat(amps / self._rated_a, self._phase_starts),
        )

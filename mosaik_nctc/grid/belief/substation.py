"""Where a feeder's head is metered, and what is measured there."""

from itertools import permutations

import numpy as np

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc.grid.opendss.circuit import PHASES, Circuit
from mosaik_nctc.grid.opendss.wiring import Wiring

Links = dict[str, dict[str, list[str]]]
"""By bus, then by each of its neighbours: the elements between them."""


def _links(circuit: Circuit) -> Links:
    links = Links()
    for name, terminals in Wiring(circuit.dss).terminals.items():
        for one, other in permutations(dict.fromkeys(bus for bus, _ in terminals), 2):
            links.setdefault(one, {}).setdefault(other, []).append(name)
    return links


def _busbar(circuit: Circuit, links: Links) -> tuple[str, str | None]:
    """The secondary of the last transformer before any fork or load, or else the source's bus.
    Also the bus before it."""
    circuit.dss.Vsources.First()
    bus = circuit.dss.CktElement.BusNames()[0].partition(".")[0].lower()
    found: tuple[str, str | None] = bus, None
    stops = {load.terminal.bus for load in circuit.loads}
    while bus not in stops:
        stops.add(bus)
        onward = [other for other in links.get(bus, {}) if other not in stops]
        if len(onward) != 1 or len(links[bus]) > 2:
            break
        if not links[bus][onward[0]][0].startswith("line."):
            found = onward[0], bus
        bus = onward[0]
    return found


class Substation:
    """Per phase, the busbar's voltage and the power that leaves it on lines and transformers."""

    def __init__(self, circuit: Circuit) -> None:
        dss, links = circuit.dss, _links(circuit)
        self.bus, before = _busbar(circuit, links)
        around = links.get(self.bus, {})
        rated = circuit.ratings.of
        self.elements = sorted(name for own in around.values() for name in own if name in rated)
        """Those whose loading is measured."""
        present = [f"{self.bus}.{phase}" for phase in PHASES]
        self._nodes = np.array([circuit.nodes.get(name, -1) for name in present], np.int64)
        self._base_v = 1e3 * circuit.base_kv[self.bus]
        moving = {name for name, _ in circuit.controls.names}
        leaving = {name for bus, own in around.items() if bus != before for name in own}
        admittance = np.zeros((len(PHASES), len(circuit.nodes) + 1), complex)
        for name in sorted(leaving - moving):
            dss.Circuit.SetActiveElement(name)
            nodes = np.asarray(dss.CktElement.NodeRef(), np.int64) - 1
            own = np.array(dss.CktElement.YPrim()).view(complex).reshape(len(nodes), -1).T
            for row, node in zip(admittance, self._nodes, strict=True):
                np.add.at(row, nodes, own[nodes == node].sum(0))
        self._columns = np.flatnonzero(admittance.any(0))
        self._admittance = admittance[:, self._columns]

    def kva(self, node_volts: Phasors) -> Phasors:
        amps = self._admittance @ node_volts[self._columns]
        return np.asarray(node_volts[self._nodes] * amps.conj() / 1e3)

    def v_pu(self, node_volts: Phasors) -> Vector:
        """Zero on a phase that it lacks."""
        return np.asarray(np.abs(node_volts[self._nodes]) / self._base_v)

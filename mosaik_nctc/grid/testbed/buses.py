"""A circuit's buses as outside simulators see them: phases, a neutral, and power to spread."""

from math import sqrt

import numpy as np

from mosaik_nctc._arrays import Phasors
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.opendss.circuit import PHASES, Circuit
from mosaik_nctc.grid.opendss.loads import Terminal
from mosaik_nctc.grid.opendss.voltage_bases import PLAUSIBLE_PU

# A bus has no ground if its impedance to ground is this many times that between its phases.
UNGROUNDED_RATIO = 20
DEAD_BELOW_V = 1.0

Place = tuple[str, int | None]
"""A bus and one phase, counted from 1, or None for all of its phases."""


class Buses:
    """Maps power per bus and phase to connections.

    Build it before any load is attached. A call of `spread` invalidates the last solution.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self.phases = {
            bus: [phase for phase in PHASES if f"{bus}.{phase}" in circuit.nodes]
            for bus in circuit.base_kv
        }
        self.neutral = dict.fromkeys(self.phases, 0)
        for _ in circuit.dss.Lines:
            element = circuit.dss.CktElement
            ends = np.reshape(element.NodeOrder(), (2, -1)).tolist()
            for bus, nodes in zip(element.BusNames(), ends, strict=True):
                if max(nodes) > max(PHASES):
                    self.neutral[bus.split(".")[0].lower()] = max(nodes)
        for load in circuit.loads:
            if not load.terminal.delta and load.terminal.nodes[-1] not in PHASES:
                self.neutral[load.terminal.bus] = load.terminal.nodes[-1]
        self._branches: dict[Place, list[Connection]] = {}
        self._lay_out([])

    def _idle_v(self, bus: str) -> float:
        volts = (self._circuit.branch_volts(bus, (phase, 0)) for phase in self.phases[bus])
        return max(volts, default=0.0)

    def is_dead(self, bus: str) -> bool:
        """As the feeder was written."""
        return self._idle_v(bus) < DEAD_BELOW_V

    def base_v(self, bus: str) -> float:
        """From phase to neutral."""
        circuit = self._circuit
        base_v, volts, dead = 1e3 * circuit.base_kv[bus], self._idle_v(bus), self.is_dead(bus)
        if not base_v or not (dead or PLAUSIBLE_PU[0] < volts / base_v < PLAUSIBLE_PU[1]):
            raise InputError(
                f"{circuit.name}: bus {bus} has {volts:.0f} V at no load, and a voltage base of "
                f"{base_v:.0f} V. List the nominal line-to-line voltages as voltage_bases_kv."
            )
        return base_v

    def require(self, bus: str, phase: int | None) -> list[int]:
        """The phases meant, if the bus has them."""
        own = self.phases[bus]
        if not own or (phase and phase not in own):
            wanted = f"phase {'abc'[phase - 1]}" if phase else "phase"
            raise InputError(
                f"{self._circuit.name}: bus {bus} has no {wanted}. Its phases are: "
                f"{', '.join('abc'[p - 1] for p in own) or 'none'}. Choose another phase or bus."
            )
        return [phase] if phase else own

    def spread(self, kva: dict[Place, complex]) -> tuple[list[Connection], Phasors]:
        """Every branch used so far, in the order of first use, and the power on each."""
        if (places := list(kva)) != self._places:
            self._lay_out(places)
        drawn = np.zeros(len(self._used), complex)
        shares = np.fromiter(kva.values(), complex)[self._place] / self._sharers
        np.add.at(drawn, self._branch, shares)
        return self._used, drawn

    def _lay_out(self, places: list[Place]) -> None:
        self._matrix_built = False
        for place in places:
            if place not in self._branches:
                self._branches[place] = self._connections(*place)
        used = {c.name: c for connections in self._branches.values() for c in connections}
        column = {name: number for number, name in enumerate(used)}
        counts = np.array([len(self._branches[place]) for place in places], np.int64)
        self._place, self._sharers = np.arange(len(places)).repeat(counts), counts.repeat(counts)
        self._branch = np.array(
            [column[c.name] for p in places for c in self._branches[p]], np.int64
        )
        self._places, self._used = places, list(used.values())

    def _connections(self, bus: str, phase: int | None) -> list[Connection]:
        phases, base_v = self.require(bus, phase), self.base_v(bus)
        delta = self._ungrounded(bus)
        if delta and phase:
            raise InputError(
                f"{self._circuit.name}: bus {bus} has neither neutral nor ground, so one phase "
                "alone cannot carry power. Use the attribute for all phases, such as P_load[MW]."
            )
        if delta:
            pairs = list(zip(phases, [*phases[1:], phases[0]], strict=True))
            pairs, base_v = (pairs if len(phases) == 3 else pairs[:1]), sqrt(3) * base_v
        else:
            pairs = [(number, self.neutral[bus]) for number in phases]
        terminals = [Terminal(bus, pair, 1, delta) for pair in pairs]
        return [Connection(name=t.conductors, kv=base_v / 1e3, **vars(t)) for t in terminals]

    def _ungrounded(self, bus: str) -> bool:
        if self.neutral[bus] or len(self.phases[bus]) < 2:
            return False
        dss = self._circuit.dss
        if not self._matrix_built:
            dss.Solution.BuildYMatrix(2, True)
            self._matrix_built = True
        dss.Circuit.SetActiveBus(bus)
        dss.Bus.ZscRefresh()
        nodes = list(dss.Bus.Nodes())
        ohms = np.asarray(dss.Bus.ZscMatrix()).view(complex).reshape(len(nodes), -1)
        dss.YMatrix.SolutionInitialized(False)
        a, b = (nodes.index(phase) for phase in self.phases[bus][:2])
        between = ohms[a, a] + ohms[b, b] - ohms[a, b] - ohms[b, a]
        return bool(abs(ohms[a, a]) > UNGROUNDED_RATIO * abs(between))

"""A feeder for someone else's testbed: its state between steps, and its power flow.

`commands`, `set_points` and `properties` change it, and `readings` measures it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.injections import CONSTANT_POWER_PU, attach, including
from mosaik_nctc.grid.opendss.circuit import DEAD_BELOW_PU, PHASES, Circuit
from mosaik_nctc.grid.opendss.ratings import Ratings
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.testbed.buses import Buses, Place
from mosaik_nctc.grid.testbed.own_demand import OwnDemand
from mosaik_nctc.grid.testbed.set_points import SetPoints
from mosaik_nctc.grid.testbed.storage import Storages

GENERATION = ("generator", "pvsystem", "storage")
CLASSES = ("load", *GENERATION, "vsource", "line", "transformer", "capacitor", "regcontrol")


@dataclass(frozen=True)
class Element:
    kind: str
    """OpenDSS's class."""
    name: str
    buses: list[str]

    @property
    def full_name(self) -> str:
        return f"{self.kind}.{self.name}"


class Testbed:
    """Elements go by their class and name, as in `line.l1`. Power is positive when consumed."""

    state: State

    def __init__(self, settings: GridSettings, start: datetime, step_s: float) -> None:
        self.settings, self._start, self._step_s = settings, start, step_s
        self._compile(())
        self.positions = self.circuit.controls.initial
        self.storages = Storages(self.circuit, self._demand, step_s)
        self.set_points = SetPoints(self.circuit, self.storages)
        self.in_service = np.ones(len(self.circuit.loads))
        self.edited: set[tuple[str, str]] = set()
        """Each element and property that an input has set."""
        self.overruled: dict[tuple[str, str], str] = {}
        """The input that leaves an element's property without effect. `*` is any property."""

    def _compile(self, edits: Sequence[str]) -> None:
        circuit = Circuit(self.settings, edits)
        try:
            self._demand = OwnDemand(circuit, self._start, self._step_s)
        except InputError:
            circuit.close()
            raise
        self.circuit, self.dss = circuit, circuit.dss
        self.buses = Buses(circuit)
        self.elements: list[Element] = []
        self.at_bus: dict[str, list[str]] = {bus: [] for bus in self.buses.phases}
        self._survey()
        self._find_bases_behind_switches()
        self.flow = PowerFlow(circuit, [])
        self._attached: list[Connection] = []
        self._attached_nodes, self._attached_v = np.zeros((2, 0), np.int64), np.zeros(0)
        self.probes: dict[Place, tuple[list[int], int, float]] = {}
        self._rated = {name: row for row, name in enumerate(circuit.ratings.elements)}
        self._ratings_stale = False

    def reload(self, edits: Sequence[str]) -> None:
        """Read the feeder again with these commands. Taps, capacitors and stored energy stay.

        The caller gives every command and set point again.
        """
        old = self.circuit
        self._compile(edits)
        old.close()
        self.storages.demand = self._demand
        self.set_points = SetPoints(self.circuit, self.storages)

    def close(self) -> None:
        self.circuit.close()
        self.storages.close()

    def _survey(self) -> None:
        for full_name in self.dss.Circuit.AllElementNames():
            kind, _, name = full_name.lower().partition(".")
            if kind not in (*CLASSES, "reactor", "isource"):
                continue
            self.dss.Circuit.SetActiveElement(full_name)
            element = self.dss.CktElement
            if not element.Enabled():
                continue
            buses = list(dict.fromkeys(bus.split(".")[0].lower() for bus in element.BusNames()))
            if kind in CLASSES:
                self.elements.append(Element(kind, name, buses))
            on_a_phase = any(node in PHASES for node in element.NodeOrder())
            if kind not in ("line", "transformer", "regcontrol") and len(buses) == 1 and on_a_phase:
                self.at_bus[buses[0]].append(f"{kind}.{name}")

    def _find_bases_behind_switches(self) -> None:
        """OpenDSS gives a dead bus any base, which would be wrong once its switch closes."""
        dss, circuit = self.dss, self.circuit
        opened = [
            (f"line.{line.Name()}", end, conductor)
            for line in dss.Lines
            for end in (1, 2)
            for conductor in range(1, dss.CktElement.NumConductors() + 1)
            if dss.CktElement.IsOpen(end, conductor)
        ]
        if not opened:
            return
        for name, *conductor in opened:
            dss.Circuit.SetActiveElement(name)
            dss.CktElement.Close(*conductor)
        dss("calcvoltagebases")
        for bus in filter(self.buses.is_dead, circuit.base_kv):
            dss.Circuit.SetActiveBus(bus)
            circuit.base_kv[bus] = dss.Bus.kVBase()
        for name, *conductor in opened:
            dss.Circuit.SetActiveElement(name)
            dss.CktElement.Open(*conductor)
        dss.YMatrix.SolutionInitialized(False)

    def begin(self, time_s: float) -> None:
        """The commands that follow hold from this time on."""
        self.storages.now_s = time_s

    def solve(self, time_s: float, kva: dict[Place, complex]) -> None:
        self.begin(time_s)
        connections, drawn_kva = self.buses.spread(kva)
        if new := connections[len(self._attached) :]:
            attach(self.circuit, new)
            for load in self.circuit.loads[-len(new) :]:
                self.at_bus[load.terminal.bus].append(f"load.{load.name}")
            self._attached = connections
            self.flow.find_loads()
            nodes = [[self.circuit.node(c.bus, node) for node in c.nodes] for c in connections]
            self._attached_nodes = np.array(nodes, np.int64).T
            self._attached_v = np.array([1e3 * c.kv for c in connections])
        own = self.set_points.imposed_on(self._demand.at(time_s))
        own = own.model_copy(
            update={"p_kw": own.p_kw * self.in_service, "q_kvar": own.q_kvar * self.in_service}
        )

        def state(kva: Phasors) -> State:
            demand = including(own, kva.real, kva.imag)
            return self.flow.solve(
                demand, np.zeros(0), self.positions, act=True, losses=False, loadings=False
            )

        self._loading_pct: Vector | None = None
        self.state = state(drawn_kva)
        sunk = (self._attached_pu(self.state) < CONSTANT_POWER_PU[0]) & (drawn_kva != 0)
        if sunk.any():  # cut off by a switch, or else collapsed
            self.flow.restart()
            sunk &= self._attached_pu(state(0 * drawn_kva)) > DEAD_BELOW_PU
            if sunk.any():
                raise ConvergenceError(
                    f"the voltage at {connections[sunk.argmax()].name} of {self.circuit.name} "
                    f"collapses under {drawn_kva[sunk.argmax()].real:g} kW"
                )
            self.state = state(drawn_kva)
        self.positions = self.state.positions

    def _attached_pu(self, state: State) -> Phasors:
        high, low = state.node_volts[self._attached_nodes]
        return np.asarray(np.abs(high - low) / self._attached_v)

    def rerate(self, name: str, restated: bool) -> None:
        """After an edit of a line or transformer. A `restated` rating replaces `ratings_a`."""
        self._ratings_stale = True
        if restated:
            kept = {k: amps for k, amps in self.settings.ratings_a.items() if k.lower() != name}
            self.settings = self.settings.model_copy(update={"ratings_a": kept})

    def loading_pct(self, name: str) -> float:
        if self._loading_pct is None:
            if self._ratings_stale:
                self.circuit.ratings = Ratings(self.dss, self.settings, self.circuit.name, {})
                self._ratings_stale = False
            self._loading_pct = self.circuit.ratings.loading_pct()
        return float(self._loading_pct[self._rated[name]])

    def tap_winding(self, name: str) -> int:
        """Makes it the active one: the winding that a regulator moves, or else the second."""
        winding: int = dict(self.circuit.controls.names).get(name, 2)
        self.dss.Transformers.Name(name.partition(".")[2])
        self.dss.Transformers.Wdg(winding)
        return winding

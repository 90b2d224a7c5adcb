"""A feeder for someone else's testbed: power and commands go in, measurements come out."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.injections import CONSTANT_POWER_PU, attach, including
from mosaik_nctc.grid.opendss.circuit import DEAD_BELOW_PU, PHASES, Circuit
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.testbed.buses import Buses, Place
from mosaik_nctc.grid.testbed.own_demand import OwnDemand

SOURCE_PU = (0.5, 1.5)
CLASSES = ("load", "generator", "pvsystem", "storage", "vsource", "line", "transformer")
SHUNTS = ("capacitor", "reactor")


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

    _state: State

    def __init__(self, settings: GridSettings, start: datetime, step_s: float) -> None:
        self.circuit = circuit = Circuit(settings)
        try:
            self._demand = OwnDemand(circuit, start, step_s)
        except InputError:
            circuit.close()
            raise
        self._dss = circuit.dss
        self.buses = Buses(circuit)
        self.elements: list[Element] = []
        self._at_bus: dict[str, list[str]] = {bus: [] for bus in self.buses.phases}
        self._survey()
        self._find_bases_behind_switches()
        self._flow = PowerFlow(circuit, [])
        self._positions = circuit.controls.initial
        self._own = {f"load.{load.name}": column for column, load in enumerate(circuit.loads)}
        self._in_service = np.ones(len(self._own))
        self._attached: list[Connection] = []
        self._attached_nodes, self._attached_v = np.zeros((2, 0), np.int64), np.zeros(0)
        self._probes: dict[Place, tuple[list[int], int, float]] = {}
        self._rated = {name: row for row, name in enumerate(circuit.ratings.elements)}

    def _survey(self) -> None:
        for full_name in self._dss.Circuit.AllElementNames():
            kind, _, name = full_name.lower().partition(".")
            if kind not in (*CLASSES, *SHUNTS, "isource"):
                continue
            self._dss.Circuit.SetActiveElement(full_name)
            element = self._dss.CktElement
            if not element.Enabled():
                continue
            buses = list(dict.fromkeys(bus.split(".")[0].lower() for bus in element.BusNames()))
            if kind in CLASSES:
                self.elements.append(Element(kind, name, buses))
            on_a_phase = any(node in PHASES for node in element.NodeOrder())
            if kind not in ("line", "transformer") and len(buses) == 1 and on_a_phase:
                self._at_bus[buses[0]].append(f"{kind}.{name}")

    def _find_bases_behind_switches(self) -> None:
        """OpenDSS gives a dead bus any base, which would be wrong once its switch closes."""
        dss, circuit = self._dss, self.circuit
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

    def solve(self, time_s: float, kva: dict[Place, complex]) -> None:
        connections, drawn_kva = self.buses.spread(kva)
        if new := connections[len(self._attached) :]:
            attach(self.circuit, new)
            for load in self.circuit.loads[-len(new) :]:
                self._at_bus[load.terminal.bus].append(f"load.{load.name}")
            self._attached = connections
            self._flow.find_loads()
            nodes = [[self.circuit.node(c.bus, node) for node in c.nodes] for c in connections]
            self._attached_nodes = np.array(nodes, np.int64).T
            self._attached_v = np.array([1e3 * c.kv for c in connections])
        own = self._demand.at(time_s)
        own = own.model_copy(
            update={"p_kw": own.p_kw * self._in_service, "q_kvar": own.q_kvar * self._in_service}
        )

        def state(kva: Phasors) -> State:
            demand = including(own, kva.real, kva.imag)
            return self._flow.solve(
                demand, np.zeros(0), self._positions, act=True, losses=False, loadings=False
            )

        self._loading_pct: Vector | None = None
        self._state = state(drawn_kva)
        sunk = (self._attached_pu(self._state) < CONSTANT_POWER_PU[0]) & (drawn_kva != 0)
        if sunk.any():  # cut off by a switch, or else collapsed
            self._flow.restart()
            sunk &= self._attached_pu(state(0 * drawn_kva)) > DEAD_BELOW_PU
            if sunk.any():
                raise ConvergenceError(
                    f"the voltage at {connections[sunk.argmax()].name} of {self.circuit.name} "
                    f"collapses under {drawn_kva[sunk.argmax()].real:g} kW"
                )
            self._state = state(drawn_kva)
        self._positions = self._state.positions

    def _attached_pu(self, state: State) -> Phasors:
        high, low = state.node_volts[self._attached_nodes]
        return np.asarray(np.abs(high - low) / self._attached_v)

    @property
    def settled(self) -> bool:
        """Whether the controls came to rest in the last solution."""
        return self._state.settled

    def _bus_volts(self, bus: str, phase: int) -> complex:
        volts, node = self._state.node_volts, self.circuit.node
        return complex(volts[node(bus, phase)] - volts[node(bus, self.buses.neutral[bus])])

    def v_pu(self, bus: str, phase: int | None) -> float:
        """From phase to the bus's own neutral. Without a phase, the mean of all."""
        if (bus, phase) not in self._probes:
            node, buses = self.circuit.node, self.buses
            highs = [node(bus, number) for number in buses.require(bus, phase)]
            self._probes[bus, phase] = highs, node(bus, buses.neutral[bus]), buses.base_v(bus)
        (highs, low, base_v), volts = self._probes[bus, phase], self._state.node_volts.item
        neutral, total_v = volts(low), 0.0
        for high in highs:
            total_v += abs(volts(high) - neutral)
        return total_v / len(highs) / base_v

    def angle_deg(self, bus: str, phase: int | None) -> float:
        """Without a phase, that of the bus's first."""
        return float(np.angle(self._bus_volts(bus, self.buses.require(bus, phase)[0]), deg=True))

    def bus_kva(self, bus: str, phase: int | None) -> complex:
        """Of everything at the bus but its lines and transformers."""
        if phase is None:
            return sum((self.kva(name) for name in self._at_bus[bus]), 0j)
        self.buses.require(bus, phase)
        amps = 0j
        for name in self._at_bus[bus]:
            self._dss.Circuit.SetActiveElement(name)
            if self._dss.CktElement.Enabled():
                on_phase = np.equal(self._dss.CktElement.NodeOrder(), phase)
                amps += self._amps().ravel()[on_phase].sum()
        return self._bus_volts(bus, phase) * amps.conjugate() / 1e3

    def kva(self, name: str) -> complex:
        self._dss.Circuit.SetActiveElement(name)
        if not self._dss.CktElement.Enabled():
            return 0j
        return complex(np.asarray(self._dss.CktElement.Powers()).view(complex).sum())

    def _amps(self) -> Phasors:
        """Terminals by conductors, into the active element."""
        element = self._dss.CktElement
        return np.asarray(element.Currents()).view(complex).reshape(element.NumTerminals(), -1)

    def current_a(self, name: str) -> float:
        """The highest at either end of a line, or in a transformer's first winding."""
        self._dss.Circuit.SetActiveElement(name)
        amps = np.abs(self._amps())
        phases = self._dss.CktElement.NumPhases()
        return float((amps if name.startswith("line.") else amps[0, :phases]).max())

    def loading_pct(self, name: str) -> float:
        if self._loading_pct is None:
            self._loading_pct = self.circuit.ratings.loading_pct()
        return float(self._loading_pct[self._rated[name]])

    def _tap_winding(self, name: str) -> int:
        """Makes it the active one: the winding that a regulator moves, or else the second."""
        winding: int = dict(self.circuit.controls.names).get(name, 2)
        self._dss.Transformers.Name(name.partition(".")[2])
        self._dss.Transformers.Wdg(winding)
        return winding

    def tap_pu(self, name: str) -> float:
        self._tap_winding(name)
        return float(self._dss.Transformers.Tap())

    def is_closed(self, name: str) -> bool:
        self._dss.Circuit.SetActiveElement(name)
        return not any(self._dss.CktElement.IsOpen(end, 0) for end in (1, 2))

    def set_tap(self, name: str, tap_pu: float) -> None:
        """From now on, the transformer's own regulator leaves it alone."""
        transformer, winding = self._dss.Transformers, self._tap_winding(name)
        low, high = transformer.MinTap(), transformer.MaxTap()
        if not low - 1e-9 <= tap_pu <= high + 1e-9:
            raise InputError(f"Give a ratio from {low:g} to {high:g} pu, not a tap's number")
        transformer.Tap(tap_pu)
        named = zip(self.circuit.controls.names, self._positions, strict=True)
        self._positions = tuple(tap_pu if at == (name, winding) else now for at, now in named)
        for regulator in self._dss.RegControls:
            if f"transformer.{regulator.Transformer().lower()}" == name:
                regulator.MaxTapChange(0)

    def set_source(self, name: str, v_pu: float) -> None:
        if not SOURCE_PU[0] <= v_pu <= SOURCE_PU[1]:
            raise InputError(f"Give {SOURCE_PU[0]} to {SOURCE_PU[1]} pu, not volts or per cent")
        self._dss.Vsources.Name(name.partition(".")[2])
        self._dss.Vsources.PU(v_pu)

    def set_closed(self, name: str, closed: float) -> None:
        if closed not in (0, 1):
            raise InputError("Give true or 1 to close it, and false or 0 to open it")
        if closed != self.is_closed(name):
            for end in (1, 2):
                (self._dss.CktElement.Close if closed else self._dss.CktElement.Open)(end, 0)
            self._flow.restart()

    def set_in_service(self, name: str, in_service: bool) -> None:
        """Of one of the feeder's own loads."""
        self._in_service[self._own[name]] = in_service

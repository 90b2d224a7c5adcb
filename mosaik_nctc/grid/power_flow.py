"""OpenDSS's AC power flow, with devices at constant power."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from opendssdirect import DSSException

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.connections import Connection, connection_name
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.opendss.editor import WHOLE_MATRIX
from mosaik_nctc.grid.opendss.load_batch import LoadBatch
from mosaik_nctc.grid.opendss.script.syntax import quoted

DEVICE_PREFIX = "nctc_device_"
DEAD_LOAD_KW = 1e-3
DEVICE_BAND_PU = (0.5, 2.0)


@dataclass(frozen=True)
class State:
    """One converged power flow."""

    node_volts: Phasors
    v_pu: Vector
    """Per customer branch."""
    loading_pct: Vector
    """Per rated element."""
    source_kw: float
    loss_kw: float
    device_kw: Vector
    """Per connection."""
    generation_kva: Phasors
    positions: Positions
    settled: bool
    """Whether the taps and capacitors came to rest."""
    reduced: bool = False
    """Whether `node_volts` has only the nodes of the reduced network."""
    device_kvar: Vector | None = None
    """Per connection: what inverters draw on top of its power factor."""
    source_kvar: float = np.nan


class Solver(Protocol):
    circuit: Circuit

    def solve(
        self,
        demand: Demand,
        device_kw: Vector,
        positions: Positions,
        act: bool,
        losses: bool = True,
        near: State | None = None,
    ) -> State:
        """As `PowerFlow.solve`."""


class Customers:
    """Every live branch of every load and device, grouped by connection."""

    def __init__(self, circuit: Circuit, connections: Sequence[Connection]) -> None:
        terminals = {c.name: c.terminal for c in connections}
        for load in circuit.loads:
            name = connection_name(load.terminal)
            if name in terminals and terminals[name].phases != load.terminal.phases:
                name += f":{load.terminal.phases}"
            terminals.setdefault(name, load.terminal)
        self.names: list[str] = []
        self.branch_names: list[str] = []
        nodes: list[list[int]] = []
        firsts, base_v, phases = [], [], []
        for name, terminal in sorted(terminals.items()):
            if branches := circuit.live_branches(terminal):
                self.names.append(name)
                firsts.append(len(nodes))
            for branch in branches:
                nodes.append([circuit.node(terminal.bus, number) for number in branch])
                base_v.append(circuit.branch_base_v(terminal.bus, branch))
                phases.append("".join("abc"[n - 1] for n in sorted(branch) if 1 <= n <= 3))
                self.branch_names.append(name)
        self.firsts = np.array(firsts, np.int64)
        self.high, self.low = np.array(nodes, np.int64).reshape(-1, 2).T
        self.base_v = np.array(base_v)
        self.branch_phases = phases

    def v_pu(self, node_volts: Phasors) -> Vector:
        return np.asarray(np.abs(node_volts[self.high] - node_volts[self.low]) / self.base_v)


def _no_solution(feeder: str, demand: Demand, device_kw: Vector) -> str:
    own_kw = demand.p_kw.sum() - demand.unsteered_kw
    text = f"the power flow of {feeder} does not converge with {own_kw:.0f} kW of base load and "
    if demand.unsteered_kw and not device_kw.any():
        return (
            f"{text}{demand.unsteered_kw:.0f} kW of independent customers' devices. No rule "
            "reaches those: give them fewer or smaller devices, or lower grid.load_scale"
        )
    return f"{text}{device_kw.sum() + demand.unsteered_kw:.0f} kW of devices"


class PowerFlow:
    """Adds one constant-power load per connection to a circuit, and solves it."""

    def __init__(self, circuit: Circuit, connections: Sequence[Connection]) -> None:
        self.circuit = circuit
        self.connections = list(connections)
        self.kva_per_kw = np.array([complex(1, c.kvar_per_kw) for c in connections], complex)
        self.customers = Customers(circuit, connections)
        self.generation = circuit.generation
        dss = circuit.dss
        first = dss.Loads.Count() + 1
        for number, connection in enumerate(connections):
            # The default band of 0.95 to 1.05 pu would turn a charger into an impedance.
            dss(
                f"new load.{DEVICE_PREFIX}{number} bus1={quoted(connection.terminal.conductors)} "
                f"phases={connection.phases} conn={'delta' if connection.delta else 'wye'} "
                f"kv={connection.kv!r} kw=0 kvar=0 model=1 vlowpu=0.4 "
                f"vminpu={DEVICE_BAND_PU[0]} vmaxpu={DEVICE_BAND_PU[1]}"
            )
        self._devices = range(first, first + len(connections))
        self._dead_loads: list[bool] = []
        column = {connection.name: number for number, connection in enumerate(connections)}
        self._device_of_branch = np.array(
            [column.get(n, -1) for n in self.customers.branch_names], np.int64
        )
        self.restarts = 0
        self.find_loads()

    def find_loads(self) -> None:
        """Call it again after attaching loads to the circuit. They join no `customers` then."""
        circuit, dss = self.circuit, self.circuit.dss
        self._indices = np.array(
            [*(load.index for load in circuit.loads), *self._devices], np.int64
        )
        self._batch = LoadBatch(dss, self._indices)
        new = circuit.loads[len(self._dead_loads) :]
        self._dead_loads += [not circuit.is_live(load.terminal) for load in new]
        self._dead = np.flatnonzero(self._dead_loads)
        self._start_cold()
        dss.Solution.BuildYMatrix(WHOLE_MATRIX, True)
        order = [name.lower() for name in dss.Circuit.YNodeOrder()]
        assert order == list(circuit.nodes), "devices add no node"

    def restart(self) -> None:
        """Forget the last solution, so that what follows does not depend on what came before."""
        self.restarts += 1
        self._start_cold()

    def _start_cold(self) -> None:
        self._kva = np.full(len(self._indices), np.nan, complex)
        self.generation.forget()
        self.circuit.controls.forget()
        self._cold = True
        self._last: tuple[Phasors, Vector] | None = None

    def solve(
        self,
        demand: Demand,
        device_kw: Vector,
        positions: Positions,
        act: bool,
        losses: bool = True,
        near: State | None = None,
        loadings: bool = True,
        device_kvar: Vector | None = None,
    ) -> State:
        """Solve with the controls starting from `positions`, and acting or held.

        The iterations start from the state `near`, or else from the last solution. Reading the
        `losses` and the `loadings` each costs about an iteration. Without, they are NaN.
        """
        circuit, dss = self.circuit, self.circuit.dss
        act = act and circuit.controls.active
        if act:
            dss.Solution.DblHour(demand.clock_hour)  # for capacitors switched by the clock
        if near and not self._cold:
            circuit.start_from(near.node_volts)
            self._last = near.node_volts, near.device_kw
        device_kva = self.kva_per_kw * device_kw
        if device_kvar is not None:
            device_kva += 1j * device_kvar
        for _ in range(2):
            self._set_loads(np.r_[demand.p_kw + 1j * demand.q_kvar, device_kva])
            self.generation.set(demand.generation)
            circuit.controls.move_to(positions)
            with suppress(DSSException):  # a diverging solve may overflow
                if self._cold:  # the matrix holds each load's admittance as it once was
                    dss.YMatrix.SolutionInitialized(False)
                    dss.Solution.BuildYMatrix(WHOLE_MATRIX, True)
                    self._cold = False
                reached, settled = circuit.controls.solve(act)
                volts = circuit.node_volts()
                v_pu = self.customers.v_pu(volts)
                if dss.Solution.Converged() and self._devices_in_band(volts, v_pu, device_kw):
                    self._refuse_if_singular(volts, device_kw)
                    break
            self._start_cold()
        else:
            raise ConvergenceError(_no_solution(circuit.name, demand, device_kw))
        source_kw, source_kvar = (-float(part) for part in dss.Circuit.TotalPower())
        return State(
            node_volts=volts,
            v_pu=v_pu,
            loading_pct=circuit.ratings.loading_pct() if loadings else np.full(1, np.nan),
            source_kw=source_kw,
            loss_kw=float(dss.Circuit.Losses()[0]) / 1e3 if losses else np.nan,
            device_kw=device_kw,
            generation_kva=self.generation.drawn_kva(),
            positions=reached,
            settled=settled,
            device_kvar=device_kvar,
            source_kvar=source_kvar,
        )

    def _devices_in_band(self, volts: Phasors, v_pu: Vector, device_kw: Vector) -> bool:
        """Outside its band a device turns into an impedance, and a collapse would "converge"."""
        v_pu = v_pu[np.append(device_kw, 0)[self._device_of_branch] != 0]
        inside = (v_pu > DEVICE_BAND_PU[0]) & (v_pu < DEVICE_BAND_PU[1])
        return bool(np.isfinite(volts).all() and inside.all())

    def _refuse_if_singular(self, volts: Phasors, device_kw: Vector) -> None:
        """With a singular matrix, OpenDSS keeps the old voltages and says that it converged."""
        last, self._last = self._last, (volts, device_kw.copy())
        if last and np.abs(device_kw - last[1]).sum() > 0.1 and np.array_equal(volts, last[0]):
            raise InputError(
                f"grid.feeder: the voltages of {self.circuit.name} do not answer a change of load, "
                "so its matrix is singular. Disable whatever is cut off from the source."
            )

    def _set_loads(self, kva: Phasors) -> None:
        # A dead load of no power would leave its node without any admittance.
        kva[self._dead[kva[self._dead] == 0]] = DEAD_LOAD_KW
        self._batch.set(kva, kva != self._kva)
        self._kva = kva

"""Tries upgrades on recorded steps, in AC, without running the parties again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosaik_nctc._arrays import Mask, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.edits import Edit
from mosaik_nctc.grid.injections import attach, including
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.editor import Editor, Undo
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.topology import outline, paths_to_source
from mosaik_nctc.studies.plan.upgrades import Upgrade, Works

# An excess of 1 is this much voltage, or a whole rating.
SPAN_PU = 0.1
NEAR_VOLTAGE = -0.25
MOST_HOSTED = 8.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One step's injections."""

    demand: Demand
    p_kw: Vector
    """The devices', per connection of the screen."""
    q_kvar: Vector

    def scaled(self, factor: float) -> "Snapshot":
        return replace(self, p_kw=factor * self.p_kw, q_kvar=factor * self.q_kvar)


class Screen:
    """One engine, which is edited in place. Its rows are each customer branch's floor, then its
    ceiling, then each rated conductor."""

    def __init__(self, grid: GridSettings, connections: Sequence[Connection]) -> None:
        self.circuit = circuit = Circuit(grid)
        self._grid, own = grid, len(circuit.loads)
        attach(circuit, connections)
        self._devices = {load.terminal: load.name for load in circuit.loads[own:]}
        self._terminals = {f"load.{load.name}": load.terminal for load in circuit.loads[:own]}
        self._flow, self._editor = PowerFlow(circuit, []), Editor(circuit.dss, circuit.name)
        self._built: dict[tuple[str, str], tuple[Upgrade, list[Undo]]] = {}
        self._branches: list[tuple[str, int, int]] = []
        base_v = []
        for terminal, name in {load.terminal: load.name for load in circuit.loads}.items():
            for branch in circuit.live_branches(terminal):
                high, low = map(terminal.nodes.index, branch)
                self._branches.append((f"load.{name}", high, low))
                base_v.append(circuit.branch_base_v(terminal.bus, branch))
        self._base_v = np.array(base_v)
        rated = circuit.ratings.of
        self._elements = np.array([name for name, own in rated.items() for _ in own.conductors])
        self._rating = np.ones(len(self._elements))
        self._paths = paths_to_source(outline(circuit))
        self._places = [self._far_end(name) for name, _, _ in self._branches] * 2
        self._places += map(self._far_end, self._elements)
        self._find_nodes()

    def _far_end(self, element: str) -> str:
        ends = (bus for bus, _ in self._editor.wiring.terminals[element])
        return max(ends, key=lambda bus: len(self._paths[bus]))

    def _find_nodes(self) -> None:
        """Moving a customer renumbers them."""
        self._flow.restart()
        self._editor.rebuild()
        order = {n.lower(): k for k, n in enumerate(self.circuit.dss.Circuit.YNodeOrder())}
        terminals = self._editor.wiring.terminals
        self._ends = np.array(
            [
                [order.get(f"{bus}.{nodes[end]}", -1) for end in ends]
                for load, *ends in self._branches
                for bus, nodes in terminals[load]
            ]
        )

    def _build(self, works: Works) -> None:
        wanted = {upgrade.slot: upgrade for upgrade in works}
        gone = [own for slot, (own, _) in self._built.items() if wanted.get(slot) != own]
        for upgrade in gone:
            self._editor.take_back(self._built.pop(upgrade.slot)[1])
            self._rate(upgrade, built=False)
        new = [upgrade for upgrade in works if upgrade.slot not in self._built]
        for upgrade in new:
            edits = list(upgrade.edits)
            if phase := edits[0].phase:
                at = self._devices.get(self._terminals[upgrade.element])
                edits += [Edit(load=at, phase=phase)] if at else []
            undo = [step for edit in edits for step in self._editor.apply(edit)]
            self._built[upgrade.slot] = upgrade, undo
            self._rate(upgrade, built=True)
        if any(upgrade.kind == "phase" for upgrade in gone + new):
            self._find_nodes()

    def _rate(self, upgrade: Upgrade, built: bool) -> None:
        dss, rated = self.circuit.dss, self.circuit.ratings.of
        for name in (edit.element for edit in upgrade.edits if edit.sets_rating):
            if name in rated and len(rated[name].normal_a):
                dss.Circuit.SetActiveElement(name)
                factor = dss.CktElement.NormalAmps() / rated[name].normal_a[0] if built else 1.0
                self._rating[self._elements == name] = factor

    def excess(self, works: Works, snapshots: Sequence[Snapshot]) -> list[Vector | None]:
        """Per snapshot, how far each row is past its limit. None if there is no power flow.

        A conductor's is in its old rating, so that more current and a new rating add up.
        """
        self._build(works)
        self._flow.restart()
        return [self._solve(snapshot) for snapshot in snapshots]

    def _solve(self, snapshot: Snapshot) -> Vector | None:
        grid, circuit = self._grid, self.circuit
        demand = including(snapshot.demand, snapshot.p_kw, snapshot.q_kvar)
        try:
            state = self._flow.solve(
                demand, np.zeros(0), circuit.controls.initial, True, losses=False, loadings=False
            )
        except ConvergenceError:
            return None
        high, low = state.node_volts[self._ends].T
        v_pu = np.abs(high - low) / self._base_v
        loading = (circuit.ratings.conductors_pct() - grid.max_loading_pct * self._rating) / 100
        return np.concatenate(
            [(grid.v_min_pu - v_pu) / SPAN_PU, (v_pu - grid.v_max_pu) / SPAN_PU, loading]
        )

    def worst(self, works: Works, snapshots: Sequence[Snapshot]) -> Vector:
        found = self.excess(works, snapshots)
        return np.array([np.inf if rows is None else rows.max() for rows in found])

    def hosted(self, works: Works, snapshot: Snapshot) -> float:
        """The largest factor on its devices' power that keeps every limit."""
        low, high = 0.0, MOST_HOSTED
        for _ in range(10):
            middle = (low + high) / 2
            holds = self.worst(works, [snapshot.scaled(middle)])[0] <= 0
            low, high = (middle, high) if holds else (low, middle)
        return low

    def tightest(self, works: Works, snapshot: Snapshot) -> tuple[str, str] | None:
        """The limit that is nearest or furthest past, and its place."""
        (rows,), count = self.excess(works, [snapshot]), len(self._branches)
        if rows is None:
            return None
        if (row := int(rows.argmax())) >= 2 * count:
            return "loading", str(self._elements[row - 2 * count])
        return "under_voltage" if row < count else "over_voltage", self._places[row]

    def strained(self, excess: Vector) -> Mask:
        """The rows that are broken, and the voltages that a tap could break."""
        voltages = np.arange(len(excess)) < 2 * len(self._branches)
        return np.asarray(excess > np.where(voltages, NEAR_VOLTAGE, 0))

    def within_reach(self, upgrades: Sequence[Upgrade], rows: Mask) -> list[Upgrade]:
        """Those that lie between these rows and the source, and phases in the same street."""
        upstream = {bus for row in np.flatnonzero(rows) for bus in self._paths[self._places[row]]}
        base_kv = self.circuit.base_kv

        def reaches(upgrade: Upgrade) -> bool:
            if upgrade.kind != "phase":
                return sum(bus in upstream for bus in upgrade.buses) > 1
            own = upgrade.buses[0]
            return any(bus in upstream for bus in self._paths[own] if base_kv[bus] == base_kv[own])

        return list(filter(reaches, upgrades))

    def most_amps(self, works: Works, snapshots: Sequence[Snapshot], lines: list[str]) -> float:
        """The highest current in any of these lines."""
        rated, own = self.circuit.ratings.of, np.isin(self._elements, lines)
        normal_a = np.concatenate([rating.normal_a for rating in rated.values()])
        found = [rows[-len(own) :] for rows in self.excess(works, snapshots) if rows is not None]
        limit = self._grid.max_loading_pct / 100 * self._rating
        return max((float(((rows + limit) * normal_a)[own].max()) for rows in found), default=0.0)

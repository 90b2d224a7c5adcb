"""The feeder's admittance matrix, Kron-reduced to the nodes with loads, devices or controls."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Mask, Phasors, Sparse
from mosaik_nctc.grid.linear.jacobian import PLACEHOLDER, Jacobian, elimination_order
from mosaik_nctc.grid.linear.streets import BACKBONE, find_streets, street_of
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import WHOLE_MATRIX, PowerFlow

# Keeps dead and floating nodes solvable. A feeder's real admittances are a million times larger.
LEAK_S = 1e-9
# A node inside a four-wire line has 11 neighbours. Removing busier ones would fill the matrix.
MAX_NEIGHBOURS = 11
# A line whose charging current is under this share of its rating needs rows for one end only.
SAME_CURRENT_PCT = 1e-4


@dataclass(frozen=True)
class Element:
    """Its nodes (ground is -1), its admittance matrix, and its phase currents per volt in %."""

    nodes: Integers
    admittance: Phasors
    loading_pct: Phasors


@dataclass(frozen=True)
class Admittances:
    """Matrices over the kept nodes."""

    jacobian: Jacobian
    loss_gradient: Sparse
    observe: Sparse
    """From volts to each customer branch's phasor in pu, then each rated conductor's in %."""
    observe_adjoint: Sparse


class Network:
    """Lines and fixed transformers are Kron-reduced once; what controls move is added per use."""

    def __init__(self, flow: PowerFlow, high: Integers, low: Integers) -> None:
        """Power is drawn across the branches from the nodes `high` to the nodes `low`."""
        self._flow, self._restarts = flow, flow.restarts
        self._circuit = circuit = flow.circuit
        self._volts = circuit.idle_volts
        dss, size = circuit.dss, len(circuit.nodes)
        rated = {name: number for number, name in enumerate(circuit.ratings.elements)}
        moving = {name for name, _ in circuit.controls.names}
        fixed: dict[str, Element] = {}
        shunts = [self._read() for _ in dss.Vsources]
        found = dss.PDElements.First()
        while found:
            name = dss.CktElement.Name().lower()
            if name not in moving and dss.PDElements.IsShunt():
                shunts.append(self._read())
            elif name not in moving:
                fixed[name] = self._read(name)
            found = dss.PDElements.Next()
        shunts += self._neutral_earths()
        self._moving = sorted(moving)
        controlled = self._read_controlled()

        keep = np.zeros(size + 1, bool)
        keep[np.concatenate([high, low, *(e.nodes for e in [*shunts, *controlled.values()])])] = (
            True
        )
        series = _assemble(list(fixed.values()), size) + LEAK_S * sparse.eye_array(size)
        every = [*fixed.values(), *shunts, *controlled.values()]
        street = find_streets(flow, [element.nodes for element in every])
        if street is not None:  # eliminating the nodes that feed streets would join the streets
            keep[:-1] |= (street == BACKBONE) & (abs(series) @ (street != BACKBONE) > 0)
        series, recovery, kept = _reduce(series.tocsr(), keep[:-1])
        order = elimination_order(
            series + _assemble(list(controlled.values()), size)[kept][:, kept]
        )
        self._series, recovery, self.kept = series[order][:, order], recovery[:, order], kept[order]
        self.street = None if street is None else street[self.kept]
        """Per kept node, in a town."""
        self._shunts = _assemble(shunts, size)[self.kept][:, self.kept]
        self.place = np.full(size + 1, -1)
        self.place[self.kept] = np.arange(len(self.kept))
        customers = flow.customers
        per_unit = sparse.diags_array(1 / customers.base_v)
        self._observe = [
            per_unit @ self.across(customers.high, customers.low),
            _conductors(list(fixed.values()), size) @ recovery,
        ]
        self.conductor_element = np.array(
            [rated[name] for name, e in (fixed | controlled).items() for _ in e.loading_pct],
            np.int64,
        )
        # Where each branch's admittance is stamped: (high, high), (low, low), and both between.
        high, low = self.place[high], self.place[low]
        rows, columns = np.r_[high, low, high, low], np.r_[high, low, low, high]
        used = (rows >= 0) & (columns >= 0)
        self._stamps = rows[used], columns[used]
        self.stamp_branch = np.tile(np.arange(len(high)), 4)[used]
        self.stamp_sign = np.repeat([1, 1, -1, -1], len(high))[used]
        self._cache: dict[Positions, Admittances] = {}
        self.quantity_street = None
        """Per row of `observe`, in a town."""
        if self.street is not None:
            self.quantity_street = street_of(
                self._observing(list(controlled.values())), self.street
            )

    def _observing(self, controlled: list[Element]) -> Sparse:
        conductors = _conductors(controlled, len(self._circuit.nodes))[:, self.kept]
        return sparse.vstack([*self._observe, conductors], "csr")

    def across(self, high: Integers, low: Integers) -> Sparse:
        """From the kept nodes' volts to those across these branches."""
        columns = self.place[np.r_[high, low]]
        rows, signs = np.tile(np.arange(len(high)), 2), np.repeat([1.0, -1.0], len(high))
        used = columns >= 0
        shape = (len(high), len(self.kept))
        return sparse.csr_array((signs[used], (rows[used], columns[used])), shape=shape)

    def _read(self, name: str = "") -> Element:
        """The engine's active element."""
        element = self._circuit.dss.CktElement
        nodes = np.asarray(element.NodeRef(), np.int64) - 1
        admittance = np.array(element.YPrim()).view(complex).reshape(len(nodes), -1).T
        if not (rating := self._circuit.ratings.of.get(name)):
            return Element(nodes, admittance, admittance[:0])
        loading_pct = admittance[rating.conductors] * (100 / rating.normal_a[:, None])
        if name.startswith("line."):
            near, far = np.split(loading_pct, 2)
            if np.abs((near + far) @ self._volts[nodes]).max(initial=0) < SAME_CURRENT_PCT:
                loading_pct = near
        return Element(nodes, admittance, loading_pct)

    def _read_controlled(self) -> dict[str, Element]:
        elements = {}
        for name in self._moving:
            self._circuit.dss.Circuit.SetActiveElement(name)
            if self._circuit.dss.CktElement.Enabled():
                elements[name] = self._read(name)
        return elements

    def _neutral_earths(self) -> list[Element]:
        """A wye load may earth its own neutral, through `rneut` and `xneut`."""
        earths, loads = [], self._circuit.dss.Loads
        for load in self._circuit.loads:
            neutral = load.terminal.nodes[-1]
            loads.Idx(load.index)
            if neutral and not load.terminal.delta and loads.Rneut() >= 0:
                siemens = np.array([[1 / (complex(loads.Rneut(), loads.Xneut()) or 1e-6)]])
                node = np.array([self._circuit.node(load.terminal.bus, neutral)])
                earths.append(Element(node, siemens, siemens[:0]))
        return earths

    def at(self, positions: Positions) -> Admittances:
        # Reading the matrices changes the engine's state, so a restart must drop the cache too.
        if self._restarts != self._flow.restarts:
            self._cache, self._restarts = {}, self._flow.restarts
        if positions not in self._cache:
            circuit = self._circuit
            circuit.controls.move_to(positions)
            if circuit.dss.YMatrix.SystemYChanged():
                circuit.dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
            controlled, size = list(self._read_controlled().values()), len(circuit.nodes)
            series = self._series + _assemble(controlled, size)[self.kept][:, self.kept]
            observe = self._observing(controlled)
            if len(self._cache) >= 32:
                del self._cache[next(iter(self._cache))]
            self._cache[positions] = Admittances(
                jacobian=Jacobian(series + self._shunts, *self._stamps),
                loss_gradient=(series + series.conj().T).tocsr(),
                observe=observe,
                observe_adjoint=observe.conj().T.tocsr(),
            )
        return self._cache[positions]


def _matrix(blocks: list[tuple[Integers, Integers, Phasors]], shape: tuple[int, int]) -> Sparse:
    """Adds up dense blocks, leaving out ground."""
    none = np.zeros(0, np.int64)
    rows = np.concatenate([none, *(r.repeat(len(c)) for r, c, _ in blocks)])
    columns = np.concatenate([none, *(c for r, c, _ in blocks for _ in r)])
    values = np.concatenate([none + 0j, *(v.ravel() for _, _, v in blocks)])
    used = (rows >= 0) & (columns >= 0) & (values != 0)
    return sparse.csr_array((values[used], (rows[used], columns[used])), shape=shape)


def _assemble(elements: list[Element], size: int) -> Sparse:
    return _matrix([(e.nodes, e.nodes, e.admittance) for e in elements], (size, size))


def _conductors(elements: list[Element], size: int) -> Sparse:
    ends = np.cumsum([0, *(len(e.loading_pct) for e in elements)])
    blocks = [(np.arange(*ends[k : k + 2]), e.nodes, e.loading_pct) for k, e in enumerate(elements)]
    return _matrix(blocks, (int(ends[-1]), size))


def _reduce(admittance: Sparse, keep: Mask) -> tuple[Sparse, Sparse, Integers]:
    """Kron reduction: eliminate nodes without injection, an independent set at a time.

    Gives the reduced matrix, the map from kept to all voltages, and the kept nodes.
    """
    kept = np.arange(len(keep))
    recovery: Sparse = sparse.eye_array(len(keep), dtype=complex, format="csr")
    shuffled = np.random.default_rng(0).permutation(len(keep)) / len(keep)
    while True:
        neighbours = np.diff(admittance.indptr) - 1
        pivot = admittance.diagonal()
        sound = np.abs(pivot) > 1e-4 * abs(admittance).sum(1)
        free = ~keep[kept] & (neighbours <= MAX_NEIGHBOURS) & sound
        rank = np.where(free, neighbours + shuffled[kept], np.inf)
        gone = free & (
            rank <= np.minimum.reduceat(rank[admittance.indices], admittance.indptr[:-1])
        )
        if not gone.any():
            return admittance, recovery, kept
        stays = sparse.eye_array(len(kept), format="csc")[:, ~gone]
        weights = sparse.diags_array(np.where(gone, 1 / np.where(gone, pivot, 1), 0))
        step = (stays - weights @ admittance @ stays).tocsr()
        diagonal = PLACEHOLDER * sparse.eye_array(step.shape[1])
        admittance = (admittance[~gone] @ step + diagonal).tocsr()
        recovery, kept = recovery @ step, kept[~gone]

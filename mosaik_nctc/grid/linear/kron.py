"""The feeder's admittance matrix, Kron-reduced to the nodes with loads, devices or controls."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from mosaik_nctc._arrays import Integers, Mask, Matrix, Phasors, Sparse, Vector
from mosaik_nctc.grid.linear.in_series import SAME_CURRENT_PCT, representatives
from mosaik_nctc.grid.linear.layout import Layout, elimination_order
from mosaik_nctc.grid.linear.streets import BACKBONE, find_streets, street_of
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.opendss.editor import WHOLE_MATRIX
from mosaik_nctc.grid.power_flow import PowerFlow, State

# Keeps dead and floating nodes solvable. It takes no more power than at this voltage.
LEAK_S, LEAK_V = 1e-9, 240
# Too small to count, but it keeps its place in a sparse matrix.
PLACEHOLDER = 1e-300
# A node inside a four-wire line has 11 neighbours. Removing busier ones would fill the matrix.
MAX_NEIGHBOURS = 11


@dataclass(frozen=True)
class Element:
    """Its nodes (ground is -1), its admittance matrix, and its phase currents per volt in %."""

    nodes: Integers
    admittance: Phasors
    loading_pct: Phasors


@dataclass(frozen=True)
class Admittances:
    """Matrices over the kept nodes, at one set of positions."""

    layout: Layout
    series: Phasors
    """In the layout: the elements whose losses count."""
    system: Phasors
    """The same with the shunts and the sources' own admittances."""
    observe: tuple[Integers, Integers, Phasors]
    """By rows, from volts to each customer branch's phasor in pu, then each conductor's in %."""

    @cached_property
    def loss_gradient(self) -> Phasors:
        return np.asarray(self.series + self.series[self.layout.transposed].conj())

    def observed(self, quantities: Integers) -> Sparse:
        """These rows of `observe`."""
        starts, columns, values = self.observe
        shape = len(starts) - 1, self.layout.nodes
        return sparse.csr_array((values, columns, starts), shape)[quantities]


class Network:
    """Lines and fixed transformers are Kron-reduced once; what controls move is added per use."""

    def __init__(
        self, flow: PowerFlow, high: Integers, low: Integers, watched: Collection[str] = ()
    ) -> None:
        """Power is drawn across the branches from the nodes `high` to the nodes `low`.

        The `watched` elements keep their nodes too.
        """
        self._flow, self._restarts = flow, flow.restarts
        self._circuit = circuit = flow.circuit
        self._volts = circuit.idle_volts
        dss, size = circuit.dss, len(circuit.nodes)
        rated = {name: number for number, name in enumerate(circuit.ratings.elements)}
        self._moving: dict[str, list[int]] = {}
        """Each enabled element that a control may move, and its places among the positions."""
        for place, (name, _) in enumerate(circuit.controls.names):
            dss.Circuit.SetActiveElement(name)
            if dss.CktElement.Enabled():
                self._moving.setdefault(name, []).append(place)
        fixed: dict[str, Element] = {}
        controlled: dict[str, Element] = {}
        shunts = [self._read() for _ in dss.Vsources]
        found = dss.PDElements.First()
        while found:
            name = dss.CktElement.Name().lower()
            if name in self._moving:
                controlled[name] = self._read(name)
            elif dss.PDElements.IsShunt():
                shunts.append(self._read())
            else:
                fixed[name] = self._read(name)
            found = dss.PDElements.Next()
        self._watched = {name: fixed[name] for name in watched if name in fixed}
        movers = [controlled[name] for name in self._moving]

        keep = np.zeros(size + 1, bool)
        staying = [*shunts, *movers, *self._watched.values()]
        keep[np.concatenate([high, low, *(element.nodes for element in staying)])] = True
        leak_s = LEAK_S / np.maximum(np.abs(self._volts[:-1]) / LEAK_V, 1) ** 2
        series = _assemble(list(fixed.values()), size) + sparse.diags_array(leak_s)
        street = find_streets(flow, [e.nodes for e in [*fixed.values(), *shunts, *movers]])
        if street is not None:  # eliminating the nodes that feed streets would join the streets
            keep[:-1] |= (street == BACKBONE) & (abs(series) @ (street != BACKBONE) > 0)
        series, recovery, kept = _reduce(series.tocsr(), keep[:-1])
        # An open switch or a branch without power is zero now, and needs its entries later.
        cliques = [*(e.nodes for e in [*shunts, *movers]), *np.c_[high, low][low >= 0]]
        links = _matrix(
            [(own, own, np.ones((len(own),) * 2, complex)) for own in cliques], (size, size)
        )
        linked = abs(series) + abs(links)[kept][:, kept]
        order = elimination_order(linked)
        self.kept, self.layout = kept[order], Layout(linked[order][:, order])
        self._recovery = recovery[:, order]
        self.street = None if street is None else street[self.kept]
        """Per kept node, in a town."""
        self.place = np.full(size + 1, -1)
        self.place[self.kept] = np.arange(len(self.kept))
        self._series = self.layout.values(series[order][:, order])
        self._shunts = self.layout.values(_assemble(shunts, size)[self.kept][:, self.kept])
        self._mover_entries = _joined([self._entries(element) for element in movers], np.int64)

        customers = flow.customers
        voltages = sparse.diags_array(1 / customers.base_v) @ self.across(
            customers.high, customers.low
        )
        currents = _conductors(list(fixed.values()), size) @ self._recovery
        element = np.array([rated[n] for n, e in fixed.items() for _ in e.loading_pct], np.int64)
        self._in_series = representatives(currents, element, len(rated), self._volts[self.kept])
        rows = self._in_series.conductors
        observe = sparse.vstack([voltages, currents[rows]], "csr", complex)
        moving_rows = [self.place[e.nodes[e.nodes >= 0]] for e in movers for _ in e.loading_pct]
        ends = observe.nnz + np.cumsum([len(row) for row in moving_rows], dtype=np.int64)
        self._observe = (
            _joined([observe.indptr, ends], np.int64),
            _joined([observe.indices, *moving_rows], np.int64),
            observe.data,
        )
        moving = [rated[name] for name in self._moving for _ in controlled[name].loading_pct]
        self.conductor_element = np.r_[element[rows], np.array(moving, np.int64)]
        self._first_conductors = np.flatnonzero(np.diff(self.conductor_element, prepend=-1))
        self._cache: dict[Positions, Admittances] = {}
        self._elements: dict[tuple[str, Positions], Element] = {}
        self.quantity_street = None
        """Per row of `observe`, in a town."""
        if self.street is not None:
            starts, columns, _ = self._observe
            touched = sparse.csr_array((np.ones(len(columns)), columns, starts))
            self.quantity_street = street_of(touched, self.street)

    def _entries(self, element: Element) -> Integers:
        own = self.place[element.nodes]
        return self.layout.entry(own.repeat(len(own)), np.tile(own, len(own)))

    def across(self, high: Integers, low: Integers) -> Sparse:
        """From the kept nodes' volts to those across these branches."""
        columns = self.place[np.r_[high, low]]
        rows, signs = np.tile(np.arange(len(high)), 2), np.repeat([1.0, -1.0], len(high))
        used = columns >= 0
        shape = (len(high), len(self.kept))
        return sparse.csr_array((signs[used], (rows[used], columns[used])), shape=shape)

    def kept_volts(self, state: State) -> Phasors:
        """Those of the kept nodes, then ground's."""
        return state.node_volts if state.reduced else state.node_volts[np.append(self.kept, -1)]

    def all_volts(self, state: State) -> Phasors:
        if not state.reduced:
            return state.node_volts
        return np.append(self._recovery @ state.node_volts[:-1], 0)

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
            # With next to no charging current, one end stands for both.
            if np.abs((near + far) @ self._volts[nodes]).max(initial=0) < SAME_CURRENT_PCT:
                loading_pct = near
        return Element(nodes, admittance, loading_pct)

    def loading_pct(self, conductors_pct: Vector) -> Vector:
        """Per rated element, from the conductors that are observed."""
        own_pct, firsts = np.zeros(len(self._in_series.share)), self._first_conductors
        own_pct[self.conductor_element[firsts]] = np.maximum.reduceat(conductors_pct, firsts)
        return own_pct[self._in_series.element] * self._in_series.share

    def in_series_with(self, elements: Integers) -> Matrix:
        """Rated elements by these: what a point more of loading on each means for all.

        Where several of these are in series, they count equally.
        """
        stands_for, share = self._in_series.element, self._in_series.share
        same = stands_for[:, None] == stands_for[elements]
        return np.asarray(same * share[:, None] / share[elements] / same[elements].sum(0))

    def has(self, name: str) -> bool:
        """Whether `element` knows it."""
        return name in self._watched or name in self._moving

    def element(self, name: str, positions: Positions) -> Element:
        """One that is watched, or that a control moves."""
        if name in self._watched:
            return self._watched[name]
        self._forget_on_restart()
        key = name, tuple(positions[place] for place in self._moving[name])
        if key not in self._elements:
            circuit = self._circuit
            circuit.controls.move_to(positions)
            if circuit.dss.YMatrix.SystemYChanged():
                circuit.dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
            circuit.dss.Circuit.SetActiveElement(name)
            self._elements[key] = self._read(name)
        return self._elements[key]

    def _forget_on_restart(self) -> None:
        """Reading the matrices changes the engine's state, so a resumed run must read as often."""
        if self._restarts != self._flow.restarts:
            self._cache, self._elements, self._restarts = {}, {}, self._flow.restarts

    def at(self, positions: Positions) -> Admittances:
        self._forget_on_restart()
        if positions not in self._cache:
            movers = [self.element(name, positions) for name in self._moving]
            series = np.append(self._series, 0)
            np.add.at(series, self._mover_entries, _joined([e.admittance for e in movers], complex))
            starts, columns, values = self._observe
            values = _joined([values, *(e.loading_pct[:, e.nodes >= 0] for e in movers)], complex)
            if len(self._cache) >= 16:
                del self._cache[next(iter(self._cache))]
            self._cache[positions] = Admittances(
                self.layout, series[:-1], series[:-1] + self._shunts, (starts, columns, values)
            )
        return self._cache[positions]


def _joined(parts: list[NDArray[Any]], dtype: type) -> NDArray[Any]:
    return np.concatenate([np.zeros(0, dtype), *parts], axis=None, dtype=dtype)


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

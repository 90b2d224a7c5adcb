"""A town as low-voltage streets on a backbone, which keeps its rows from growing as its square.

A limit in a street depends on every connection of the town, but on those elsewhere only via the
backbone's voltages. Eliminating the streets from the Jacobian gives, exactly,

    rows = near + reach · K⁻¹ · inflow

where `near` has only the street's own connections, K is the backbone's Jacobian, and all four are
sparse.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from mosaik_nctc._arrays import Integers, Matrix, Sparse, Vector, rank_within
from mosaik_nctc.grid.linear.real_lu import factorise, factorise_to_keep
from mosaik_nctc.grid.power_flow import PowerFlow

BACKBONE = -1
LOW_VOLTAGE_KV = 1.0
# Dense rows are faster with fewer connections than this, or with much of them in one street.
TOWN_CONNECTIONS, LARGEST_STREET_SHARE = 1500, 1 / 4


def find_streets(flow: PowerFlow, elements: list[Integers]) -> Integers | None:
    """Each node's street or BACKBONE, from each element's nodes. None if this is no town."""
    circuit = flow.circuit
    if len(flow.connections) < TOWN_CONNECTIONS:
        return None
    number = {bus: index for index, bus in enumerate(circuit.base_kv)}
    low = np.array([0 < kv < LOW_VOLTAGE_KV for kv in circuit.base_kv.values()])
    bus = np.array([number[node.rpartition(".")[0]] for node in circuit.nodes])
    nodes = np.concatenate(elements)
    element = np.arange(len(elements)).repeat([len(own) for own in elements])
    used = (nodes >= 0) & low[bus[nodes]]
    touches = sparse.csr_array(
        (np.ones(used.sum()), (element[used], bus[nodes[used]])), (len(elements), len(low))
    )
    street = np.where(low, connected_components(touches.T @ touches)[1], BACKBONE)
    sizes = np.bincount(street[[number[connection.bus] for connection in flow.connections]] + 1)
    if low.all() or sizes.max() > LARGEST_STREET_SHARE * sizes.sum():
        return None
    return np.asarray(street[bus], np.int64)


def street_of(rows: Sparse, node_street: Integers) -> Integers:
    """Per row over the nodes: the one street that it touches, if any."""
    entries, street = rows.tocoo(), np.full(rows.shape[0], BACKBONE)
    np.maximum.at(street, entries.row, node_street[entries.col])
    return street


@dataclass(frozen=True, eq=False)
class Backbone:
    """K⁻¹ · inflow: how the backbone's voltages fall with each connection's power."""

    lu: Sparse
    inflow: Sparse
    outflow: Sparse
    """The transpose of `inflow`."""

    def sag(self, power_kw: Vector | Matrix) -> Matrix:
        return np.asarray(self.lu.solve(self.inflow @ power_kw))

    def per_kw(self, weights: Vector | Matrix) -> Matrix:
        """The transpose of `sag`."""
        return np.asarray(self.outflow @ self.lu.solve(weights, trans="T"))


class Partition:
    """The Schur complement of the streets in `jacobian @ dv + drawn @ dp = 0`."""

    def __init__(self, jacobian: Sparse, drawn: Sparse, node_street: Integers) -> None:
        street = node_street.repeat(2)
        self._outer, self._inner = np.split(
            np.argsort(street, kind="stable"), [np.count_nonzero(street == BACKBONE)]
        )
        self._street = street[self._inner]
        jacobian = jacobian.tocsr()
        inner, outer = jacobian[self._inner], jacobian[self._outer]
        self._lu = factorise(inner[:, self._inner])
        self._fed, self._drawn = inner[:, self._outer], drawn[self._inner]

        # A node of the backbone may feed several streets, so its row is taken street by street.
        feeds, count = outer[:, self._inner].tocoo(), street.max() + 1
        pairs, pair = np.unique(
            feeds.row.astype(np.int64) * count + self._street[feeds.col], return_inverse=True
        )
        parts = sparse.csr_array((feeds.data, (pair, feeds.col)), (len(pairs), len(self._inner)))
        gather = sparse.csr_array(
            (np.ones(len(pairs)), (pairs // count, np.arange(len(pairs)))),
            (len(self._outer), len(pairs)),
        )
        passed = gather @ self._through_streets(parts)
        inflow = (drawn[self._outer] - passed @ self._drawn).tocsr()
        lu = factorise_to_keep(outer[:, self._outer] - passed @ self._fed)
        self.backbone = Backbone(lu, inflow, inflow.T.tocsr())

    def _through_streets(self, rows: Sparse) -> Sparse:
        """These rows, each within one street, times the inverse of the streets' Jacobian.

        That Jacobian is block diagonal, so one solve serves one row of each.
        """
        street = street_of(rows, self._street)
        rank, entries = rank_within(street), rows.tocoo()
        right_sides = np.zeros((len(self._inner), rank.max(initial=0) + 1), order="F")
        np.add.at(right_sides, (entries.col, rank[entries.row]), entries.data)
        solved = self._lu.solve(right_sides, trans="T")
        first, end = (np.searchsorted(self._street, street + k) for k in (0, 1))
        sizes = end - first
        starts = np.r_[0, np.cumsum(sizes)]
        columns = np.arange(starts[-1]) + (first - starts[:-1]).repeat(sizes)
        return sparse.csr_array((solved[columns, rank.repeat(sizes)], columns, starts), rows.shape)

    def slopes(self, gradients: Sparse) -> tuple[Sparse, Sparse]:
        """`near` and `reach`, for functions of the voltages that each lie in one street."""
        solved = self._through_streets(gradients[:, self._inner])
        return -(solved @ self._drawn), solved @ self._fed - gradients[:, self._outer]

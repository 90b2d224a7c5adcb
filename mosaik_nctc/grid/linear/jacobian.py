"""The power flow's Jacobian as a real sparse matrix, and its LU.

Real and imaginary parts alternate, as they do in NumPy's complex numbers.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spilu, splu

from mosaik_nctc._arrays import Integers, Phasors, Sparse

# Too small to count, but it keeps its place in a sparse matrix.
PLACEHOLDER = 1e-300
_IN_ORDER: dict[str, Any] = {
    "permc_spec": "NATURAL",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 2,
}


class Jacobian:
    """The real form of Y, laid out once, with entries reserved for the loads' stamps."""

    def __init__(self, system: Sparse, rows: Integers, columns: Integers) -> None:
        size = system.shape[0]
        reserved = sparse.csc_array(
            (np.full(len(rows), PLACEHOLDER), (rows, columns)), system.shape
        )
        whole = (system + reserved).tocsc()
        whole.sort_indices()
        counts = np.diff(whole.indptr)
        column = np.arange(size).repeat(counts)
        # Each complex column becomes two real ones: the derivatives by Re v and by Im v.
        to_real = np.arange(whole.nnz) + whole.indptr[column]
        to_imaginary = to_real + counts[column]
        self._values = np.empty(2 * whole.nnz, complex)
        self._values[to_real], self._values[to_imaginary] = whole.data, 1j * whole.data
        row = np.empty(2 * whole.nnz, np.int32)
        row[to_real] = row[to_imaginary] = whole.indices
        self._indices = (2 * row[:, None] + np.arange(2, dtype=np.int32)).ravel()
        self._starts = np.r_[0, np.cumsum(2 * counts.repeat(2))].astype(np.int32)
        stamped = np.searchsorted(column * size + whole.indices, columns * size + rows)
        self._stamps = np.r_[to_real[stamped], to_imaginary[stamped]]

    def with_stamps(self, direct: Phasors, mirror: Phasors) -> Sparse:
        """At each stamp, the current changes by `direct` du + `mirror` conj(du)."""
        values, size = self._values.copy(), len(self._starts) - 1
        np.add.at(values, self._stamps, np.r_[direct + mirror, 1j * (direct - mirror)])
        return sparse.csc_array((values.view(float), self._indices, self._starts), (size, size))


def elimination_order(admittance: Sparse) -> Integers:
    """An order of the nodes in which an LU fills in little. It depends on the pattern alone."""
    linked = (abs(admittance) > 0).astype(float)
    dominant = sparse.csc_array(linked + sparse.diags_array(2 * linked.sum(1) + 1))
    return np.argsort(splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c)


def factorise(matrix: Sparse) -> Sparse:
    """The sparse LU of a matrix whose nodes are in `elimination_order` already."""
    return splu(matrix.tocsc(), **_IN_ORDER)


def factorise_to_keep(matrix: Sparse) -> Sparse:
    """The same exact LU, as nothing is dropped. `splu` would reserve 30 times the matrix."""
    return spilu(matrix.tocsc(), drop_tol=0, fill_factor=2, drop_rule="basic", **_IN_ORDER)


def as_real(rows: Sparse) -> Sparse:
    """Complex rows as real ones, twice as long."""
    rows = sparse.csr_array(rows, dtype=complex)
    indices = (2 * rows.indices[:, None] + np.arange(2)).ravel()
    shape = (rows.shape[0], 2 * rows.shape[1])
    return sparse.csr_array((rows.data.view(float), indices, 2 * rows.indptr), shape)

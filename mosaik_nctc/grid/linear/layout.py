"""Where each entry of the nodes' matrix lies in one flat array, with room for its LU."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from mosaik_nctc._arrays import Integers, Phasors, Sparse


def elimination_order(linked: Sparse) -> Integers:
    """An order of the nodes in which an LU fills in little. It depends on the pattern alone."""
    linked = (abs(linked) > 0).astype(float)
    dominant = sparse.csc_array(linked + sparse.diags_array(2 * linked.sum(1) + 1))
    return np.argsort(splu(dominant, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).perm_c)


class Layout:
    """First the diagonal, then the upper triangle by rows, then its mirror image.

    The pattern never changes, so the elimination is worked out once and only numbers are left.
    """

    def __init__(self, linked: Sparse) -> None:
        """The nodes are in `elimination_order` already."""
        self.nodes = nodes = linked.shape[0]
        upper = sparse.triu(abs(linked) + abs(linked).T, 1, "csr")
        columns, starts = upper.indices.tolist(), upper.indptr.tolist()
        later = [set(columns[starts[k] : starts[k + 1]]) for k in range(nodes)]
        for own in later:
            if own:  # eliminating a node links all its later neighbours
                later[min(own)] |= own - {min(own)}
        counts = np.array([len(own) for own in later], np.int64)
        self._row = np.arange(nodes).repeat(counts)
        self._column = np.array([node for own in later for node in sorted(own)], np.int64)
        self.size = nodes + 2 * len(self._row)
        first = np.r_[0, np.cumsum(counts)]
        repeats = counts[self._row]
        entry = np.arange(len(self._row)).repeat(repeats)
        other = (
            first[self._row[entry]] + np.arange(len(entry)) - (repeats.cumsum() - repeats)[entry]
        )
        self.arrays = first, self._column, self.entry(self._column[entry], self._column[other])
        """Each row's start, the columns, and the entry that each product of the LU changes."""
        upper_entries = nodes + np.arange(len(self._row))
        self.transposed = np.r_[:nodes, upper_entries + len(self._row), upper_entries]

    def entry(self, rows: Integers, columns: Integers) -> Integers:
        """Those on ground, which is node -1, lie just past the end."""
        low, high = np.minimum(rows, columns), np.maximum(rows, columns)
        pair = np.searchsorted(self._row * self.nodes + self._column, low * self.nodes + high)
        off_diagonal = self.nodes + pair + len(self._row) * (rows > columns)
        return np.where(low < 0, self.size, np.where(rows == columns, rows, off_diagonal))

    def values(self, matrix: Sparse) -> Phasors:
        entries, values = matrix.tocoo(), np.zeros(self.size, complex)
        rows, columns = (part[entries.data != 0].astype(np.int64) for part in entries.coords)
        np.add.at(values, self.entry(rows, columns), entries.data[entries.data != 0])
        return values

    def real_matrix(self, blocks: Phasors) -> Sparse:
        """Real and imaginary parts alternate, as they do in NumPy's complex numbers."""
        rows = np.r_[: self.nodes, self._row, self._column].astype(np.int32)
        columns = rows[self.transposed]
        rows = (2 * rows[:, None] + np.array([0, 1, 0, 1], np.int32)).ravel()
        columns = (2 * columns[:, None] + np.array([0, 0, 1, 1], np.int32)).ravel()
        values = blocks[: self.size].view(float).ravel()
        used = values != 0
        return sparse.csr_array((values[used], (rows[used], columns[used])), (2 * self.nodes,) * 2)

"""SuperLU on real matrices, for the streets of a town."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spilu, splu

from mosaik_nctc._arrays import Sparse

_IN_ORDER: dict[str, Any] = {
    "permc_spec": "NATURAL",
    "diag_pivot_thresh": 0.01,
    "relax": 1,
    "panel_size": 2,
}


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

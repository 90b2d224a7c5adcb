"""Names for the arrays that the mathematics passes around."""

from math import prod
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Phasors: TypeAlias = NDArray[np.complex128]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = Any  # SciPy's sparse arrays and their LUs, whose formats and dtypes mix freely


def sum_by(group: Integers, values: Matrix, groups: int) -> Matrix:
    """Add up the entries or rows of `values` that share a group."""
    if values.ndim == 1:
        return np.bincount(group, values, groups).astype(np.float64, copy=False)
    width = prod(values.shape[1:])
    cells = (group[:, None] * width + np.arange(width)).ravel()
    total = np.bincount(cells, values.ravel(), groups * width)
    return total.astype(np.float64, copy=False).reshape(groups, *values.shape[1:])


def rank_within(group: Integers) -> Integers:
    """Per entry: how many of its group come before it."""
    order, rank = np.argsort(group, kind="stable"), np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def ratio(top: Vector, bottom: Vector) -> Vector:
    """`top / bottom`, and zero where `bottom` is zero."""
    zeros = np.zeros(np.broadcast(top, bottom).shape)
    return np.divide(top, bottom, out=zeros, where=bottom != 0)


def clip(values: Vector, least: Vector | float, most: Vector | float) -> Vector:
    """`np.clip`, without the overhead that is most of its time on a short array."""
    return np.minimum(np.maximum(values, least), most)

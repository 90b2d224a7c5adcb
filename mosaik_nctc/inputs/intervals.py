"""Resampling: the means of a piecewise constant series over other intervals."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector


def staircase_means(
    starts: Vector, ends: Vector, values: Matrix, lows: Vector, highs: Vector
) -> Matrix:
    """The mean of `values[i]`, held from `starts[i]` to `ends[i]`, over each `lows` to `highs`.

    The stairs are sorted and do not overlap. An interval that they do not cover gives NaN. A
    mean depends only on the stairs inside its interval, to the last bit.
    """
    first = np.searchsorted(ends, lows, side="right")
    count = np.maximum(np.searchsorted(starts, highs, side="left") - first, 0)
    total = np.zeros((len(lows), *values.shape[1:]))
    covered = np.zeros(len(lows))
    for offset in range(count.max(initial=0)):
        rows = np.flatnonzero(count > offset)
        stair = first[rows] + offset
        overlap = np.minimum(ends[stair], highs[rows]) - np.maximum(starts[stair], lows[rows])
        share = overlap / (highs[rows] - lows[rows])
        total[rows] += (values[stair].T * share).T
        covered[rows] += share
    total[covered < 1 - 1e-6] = np.nan
    return total

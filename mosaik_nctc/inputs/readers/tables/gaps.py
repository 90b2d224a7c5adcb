"""Short gaps in a series, filled on request and counted."""

import math

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.inputs.readers.tables.formats import LONGEST_FILL_MINUTES
from mosaik_nctc.inputs.readers.tables.intervals import utc_text


def fill_gaps(
    start_s: Integers, end_s: Integers, values: Matrix, minutes: float | None, notes: list[str]
) -> tuple[Integers, Integers, Matrix]:
    """Bridge each column's gaps of up to `minutes`, by a line between the values beside them."""
    if minutes is None:
        return start_s, end_s, values
    gap_s = start_s[1:] - end_s[:-1]
    added = [
        np.arange(end_s[row], start_s[row + 1], end_s[row] - start_s[row])
        for row in np.flatnonzero((gap_s > 0) & (gap_s <= 60 * minutes))
    ]
    starts = np.unique(np.concatenate([start_s, *added]))
    own = np.searchsorted(starts, start_s)
    ends = np.append(starts[1:], end_s[-1])
    ends[own] = end_s
    table = np.full((len(starts), values.shape[1]), np.nan)
    table[own] = values
    middles, filled = (starts + ends) / 2, np.zeros(table.shape, dtype=bool)
    for column, short in zip(table.T, filled.T, strict=True):
        known, missing = np.flatnonzero(~np.isnan(column)), np.flatnonzero(np.isnan(column))
        if len(known) and len(missing):
            missing = missing[(missing > known[0]) & (missing < known[-1])]
            after = np.searchsorted(known, missing)
            short[missing] = starts[known[after]] - ends[known[after - 1]] <= 60 * minutes
            column[short] = np.interp(middles[short], middles[known], column[known])
    if (rows := filled.any(axis=1)).any():
        gaps = int((np.diff(rows, prepend=False) & rows).sum())
        notes.append(
            f"Filled {counted(int(filled.sum()), 'value')} in {counted(gaps, 'gap')}, "
            f"{(ends - starts)[rows].sum() / 60:,.10g} minutes in all, by interpolation "
            f"(first at {utc_text(starts[rows.argmax()])})."
        )
    kept = ~np.isnan(table).all(axis=1)
    return starts[kept], ends[kept], table[kept]


def gap_cure(
    start_s: Integers | Vector, end_s: Integers | Vector, lacking_s: Integers, step_s: int, key: str
) -> str:
    """What gives values to the steps that begin at `lacking_s`. `key` is the format's table."""
    if not len(start_s) or lacking_s.min() < start_s[0] or lacking_s.max() + step_s > end_s[-1]:
        return "supply a longer file"
    begun = np.searchsorted(np.sort(lacking_s), [end_s[:-1] - step_s + 1, start_s[1:]])
    minutes = math.ceil(np.max((start_s[1:] - end_s[:-1])[begun[1] > begun[0]], initial=0) / 60)
    if minutes > LONGEST_FILL_MINUTES:
        return "supply a file without the gap"
    return f"set {key}.fill_gaps_minutes = {minutes} to fill the gap"

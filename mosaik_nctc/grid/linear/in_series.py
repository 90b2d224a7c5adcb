"""Lines in series carry the same currents, so the weakest stands for them all."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Phasors, Sparse, Vector

# Currents that differ by under this share of the rating are the same.
SAME_CURRENT_PCT = 1e-4


@dataclass(frozen=True)
class Representatives:
    conductors: Integers
    """Those whose loading has to be watched."""
    element: Integers
    """Per element: the one that stands for it."""
    share: Vector
    """Per element: its loading, as a share of that one's."""


def representatives(
    loading_pct: Sparse, element: Integers, elements: int, volts: Phasors
) -> Representatives:
    """`loading_pct` takes the nodes' volts to each conductor's phasor. `volts` is any real state.

    Rows are multiples of each other if their ratio is the same at random voltages. A line's
    charging current is too small to show there, but it does at the real ones.
    """
    noise = np.random.default_rng(0).normal(size=(len(volts), 4)).view(complex)
    first, second = (loading_pct @ (noise * np.maximum(np.abs(volts), 1)[:, None])).T
    live = np.flatnonzero(np.maximum(np.abs(first), np.abs(second)) > SAME_CURRENT_PCT)
    first, second, real = first[live], second[live], (loading_pct @ volts)[live]
    _, earliest, group = np.unique(
        np.round(np.log(first / second), 9), return_index=True, return_inverse=True
    )
    like = earliest[group]
    factor = first / first[like]
    same = np.abs(real - factor * real[like]) < SAME_CURRENT_PCT * np.minimum(np.abs(factor), 1)
    like = np.where(same, like, np.arange(len(live)))

    own: dict[int, list[tuple[int, float]]] = {}
    sizes = np.where(same, np.abs(factor), 1.0)
    for number, row, size in zip(
        element[live].tolist(), like.tolist(), sizes.tolist(), strict=True
    ):
        own.setdefault(number, []).append((row, size))
    chains: dict[tuple[tuple[int, float], ...], dict[int, float]] = {}
    for number, rows in own.items():
        size = rows[0][1]
        chains.setdefault(tuple((row, round(s / size, 7)) for row, s in rows), {})[number] = size
    stands_for, share = np.arange(elements), np.ones(elements)
    for chain in chains.values():
        most = max(chain.values())
        weakest = next(number for number, size in chain.items() if size > most * (1 - 1e-7))
        stands_for[list(chain)] = weakest
        share[list(chain)] = [size / chain[weakest] for size in chain.values()]
    return Representatives(live[stands_for[element[live]] == element[live]], stands_for, share)

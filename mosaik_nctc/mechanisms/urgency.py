"""Sharing a cut among those who caused it, by how urgent their power is."""

from collections.abc import Iterable

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio, sum_by


def cuts_kw(tiers_kw: Iterable[Vector], group: Integers, excess_kw: Vector) -> Matrix:
    """Tiers by members: what gives way to each group's excess, the first tier first and pro rata
    within it. Power of the other sign than the excess is left alone."""
    cuts = []
    for tier_kw in tiers_kw:
        excess_kw = np.where(np.abs(excess_kw) < 1e-10, 0.0, excess_kw)
        adds_kw = tier_kw * (tier_kw * excess_kw[group] > 0)
        total_kw = sum_by(group, adds_kw, len(excess_kw))
        share = np.clip(ratio(excess_kw, total_kw), 0, 1)
        cuts.append(share[group] * adds_kw)
        excess_kw = excess_kw - share * total_kw
    return np.array(cuts)

"""The DSO's check of one step in AC, and its caps if a limit would break."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from mosaik_nctc._arrays import Integers, Matrix, Sparse, Vector, sum_by
from mosaik_nctc.grid.controls import Positions
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.model import NO_MARGIN, GridModel, Margin, Point
from mosaik_nctc.grid.projection import Projection
from mosaik_nctc.grid.rows import Rows

AIM = Margin(voltage_pu=1e-4, loading_pct=0.05, cap_share=1e-6)
# Nobody is cut for a limit on which they have less than this share of the largest effect.
LEAST_EFFECT = 0.05
LINEAR_TRIES, ROW_BATCHES, FIRST_BATCH = 6, 8, 16
LIMITS_AT_ONCE = 32


@dataclass(frozen=True)
class Requests:
    """One entry per aggregator and connection."""

    connection: Integers
    power_kw: Vector
    firm_kw: Vector
    agreed_kw: Vector


@dataclass(frozen=True)
class Verdict:
    allowed_kw: Vector
    binding: list[tuple[str, str]]
    """The kind and place of each limit that called for a cap."""


def check(
    model: GridModel,
    demand: Demand,
    positions: Positions,
    requests: Requests,
    margin: Margin = NO_MARGIN,
) -> Verdict:
    """Power that is neither agreed nor firm is cut first, then firm power, then agreed power."""
    asked_kw = np.abs(requests.power_kw)
    sign = np.sign(requests.power_kw)
    agreed_kw = np.clip(sign * requests.agreed_kw, 0, asked_kw)
    firm_kw = np.clip(sign * requests.firm_kw, agreed_kw, asked_kw)
    tiers_kw = np.array([asked_kw - firm_kw, firm_kw - agreed_kw, agreed_kw])
    allowed_kw, bare = requests.power_kw, None
    aim = Margin(*(sum(pair) for pair in zip(astuple(AIM), astuple(margin), strict=True)))
    binding: set[tuple[str, str]] = set()
    for attempt in range(LINEAR_TRIES + 30):
        total_kw = sum_by(requests.connection, allowed_kw, len(model.connections))
        point = model.point(demand, total_kw, positions, bare, losses=False)
        if point.holds and (margin == NO_MARGIN or point.room(margin).min() >= 0):
            return Verdict(allowed_kw, sorted(binding))
        bare = point.assessment.bare
        if attempt < LINEAR_TRIES:
            cuts_kw, limits = _cuts(point, total_kw, requests.connection, sign, tiers_kw, aim)
            binding |= {model.describe(int(limit)) for limit in limits}
            tiers_kw = tiers_kw - cuts_kw
        if attempt >= LINEAR_TRIES or not cuts_kw.any():
            # Taps that jump can defeat any linear model, but less of everything ends safely.
            tiers_kw = tiers_kw * max(1 - 0.02 * 1.5 ** max(attempt - LINEAR_TRIES, 0), 0)
        allowed_kw = sign * tiers_kw.sum(0)
    return Verdict(0 * allowed_kw, sorted(binding))


def _cuts(
    point: Point,
    total_kw: Vector,
    connection: Integers,
    sign: Vector,
    tiers_kw: Matrix,
    aim: Margin,
) -> tuple[Matrix, Integers]:
    """The cuts that keep the limits as linearised here, and the limits that bind."""
    room = point.room(aim) - 1e-4 * point.span * (aim != AIM) - point.use(total_kw - point.power_kw)
    limits, effect = np.zeros(0, np.int64), sparse.csr_array((0, len(connection)))
    cuts_kw, left = np.zeros_like(tiers_kw), room
    for batch in range(ROW_BATCHES):
        broken = point.tightest(left, -1e-7, FIRST_BATCH * 2**batch, limits)
        if not len(broken):
            break
        more = _effects(point.compact_rows(broken), len(broken), connection, sign * tiers_kw.any(0))
        limits, effect = np.r_[limits, broken], sparse.vstack([effect, *more], "csr")
        for own, whose in _groups(effect):
            block, excess = effect[own][:, whose].toarray(), -room[limits[own]]
            for tier, amount_kw in enumerate(tiers_kw[:, whose]):
                cuts_kw[tier, whose] = cut_kw = _least_cut(block, excess, amount_kw)
                excess = excess - block @ cut_kw
                excess[excess < 1e-7 * point.span[limits[own]]] = 0
        left = room + point.use(sum_by(connection, sign * cuts_kw.sum(0), len(total_kw)))
    tight = effect @ cuts_kw.sum(0) <= -room[limits] + 1e-5 * point.span[limits]
    return cuts_kw, limits[tight]


def _effects(rows: Rows, count: int, connection: Integers, sign: Vector) -> Iterator[Sparse]:
    """Limits by requests, some limits at a time: what each kW that is cut relieves."""
    part = np.arange(count) // LIMITS_AT_ONCE
    for number in range(part[-1] + 1):
        effect = rows[part == number].dense()[:, connection] * sign
        effect[effect < LEAST_EFFECT * effect.max(1, keepdims=True, initial=0)] = 0
        yield sparse.csr_array(effect)


def _groups(effect: Sparse) -> Iterator[tuple[Integers, Integers]]:
    """The limits and the requests that have to do with each other, such as one street's."""
    links = sparse.block_array([[None, effect], [effect.T, None]])
    of_limit, of_request = np.split(connected_components(links)[1], effect.shape[:1])
    for group in np.unique(of_limit):
        yield np.flatnonzero(of_limit == group), np.flatnonzero(of_request == group)


def _least_cut(effect: Matrix, excess: Vector, amount_kw: Vector) -> Vector:
    """Cuts in proportion to amount and effect, that remove as much of each excess as they can."""
    cut_kw = np.zeros_like(amount_kw)
    free = amount_kw > 1e-9
    while free.any():
        give = amount_kw * free
        needed = np.minimum(excess - effect @ cut_kw, effect @ give)
        rows = needed > 0
        if not rows.any():
            break
        more_kw, _ = Projection(-effect[rows], give)(0 * give, -needed[rows], np.zeros(rows.sum()))
        spent = free & (more_kw >= amount_kw * (1 - 1e-6))
        if not spent.any():
            return cut_kw + more_kw
        cut_kw[spent] = amount_kw[spent]
        free &= ~spent
    return cut_kw

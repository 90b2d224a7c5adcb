"""The DSO's check of one step in AC, and its caps if a limit would break."""

from collections.abc import Iterator
from dataclasses import astuple
from typing import ClassVar

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from mosaik_nctc._arrays import Integers, Mask, Matrix, Sparse, Vector, ratio, sum_by
from mosaik_nctc._settings import Settings
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, GridModel, Margin, OperatingPoint
from mosaik_nctc.grid.linear.projection import Projection
from mosaik_nctc.grid.linear.rows import Rows
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import State
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.mechanisms.inverters import inverter_settings
from mosaik_nctc.mechanisms.realtime.inverter_response import InverterResponse
from mosaik_nctc.mechanisms.realtime.minimum_current import Chargers, admitted, per_request
from mosaik_nctc.mechanisms.realtime.requests import Caps, PooledRequests
from mosaik_nctc.mechanisms.rule import NetworkRule

AIM = Margin(voltage_pu=1e-4, loading_pct=0.05, cap_share=1e-6)
# Nobody is cut for a limit on which they have less than this share of the largest effect.
LEAST_EFFECT = 0.05
LINEAR_TRIES, ROW_BATCHES, FIRST_BATCH = 6, 8, 16
LIMITS_AT_ONCE = 32
BISECTIONS = 8


class DsoCheck(NetworkRule):
    Table: ClassVar[type[Settings] | None] = None
    checks_steps = looks = True

    def curtail(self, asked: PooledRequests, grid: GridView) -> Caps:
        settings = self.mechanism.real_time
        margin = Margin(settings.dso_margin_pu, settings.dso_margin_pct, 0.0)
        rule = inverter_settings(self.mechanism)
        curves = rule.curves if rule else None
        inverters = InverterResponse(curves, self.customers, asked) if curves else None
        present, native = grid.present(), grid.native()
        return check(grid.model, present, grid.positions, asked, margin, native, inverters)


def check(
    model: GridModel,
    demand: Demand,
    positions: Positions,
    requests: PooledRequests,
    margin: Margin = NO_MARGIN,
    native: Demand | None = None,
    inverters: InverterResponse | None = None,
) -> Caps:
    """Power that is neither agreed nor firm is cut first, then firm power, then agreed power.

    Where that leaves a charger under its minimum, those who keep running are chosen first.
    `native` is the demand without independent customers' devices, if it has any.
    """
    step = _Curtailment(model, demand, positions, margin, native, inverters)
    asked_kw, sign = np.abs(requests.power_kw), np.sign(requests.power_kw)
    agreed_kw = np.clip(sign * requests.agreed_kw, 0, asked_kw)
    firm_kw = np.clip(sign * requests.firm_kw, agreed_kw, asked_kw)
    floor_kw = 0 * asked_kw if requests.floor_kw is None else np.abs(requests.floor_kw)
    levels_kw = np.maximum([asked_kw, firm_kw, agreed_kw, floor_kw], floor_kw)
    allowed_kw = step.cut(requests, -np.diff(levels_kw, axis=0), kept_kw=floor_kw)
    if requests.floor_kw is None and (turns := step.turns(requests, allowed_kw)):
        levels_kw = np.clip([asked_kw, firm_kw, agreed_kw, 0 * asked_kw], *turns)
        allowed_kw = step.cut(requests, -np.diff(levels_kw, axis=0), kept_kw=levels_kw[-1])
    return Caps(allowed_kw, sorted(step.binding))


class _Curtailment:
    """One step's curtailment, by successive linearisation of the AC power flow."""

    _point: OperatingPoint

    def __init__(
        self,
        model: GridModel,
        demand: Demand,
        positions: Positions,
        margin: Margin,
        native: Demand | None,
        inverters: InverterResponse | None,
    ) -> None:
        self._model, self._demand, self._positions = model, demand, positions
        self._margin, self._native, self._inverters = margin, native, inverters
        self._aim = Margin(*(sum(pair) for pair in zip(astuple(AIM), astuple(margin), strict=True)))
        self._base_case: State | None = None
        self.binding: set[tuple[str, str]] = set()

    def _holds(self, total_kw: Vector, allowed_kw: Vector) -> bool:
        """At one power, given per connection and per request."""
        point = self._model.point(
            self._demand,
            total_kw,
            self._positions,
            self._base_case,
            losses=False,
            real_controls=True,
            solver=self._inverters.solver(self._model, allowed_kw) if self._inverters else None,
        )
        self._point = point = point.with_native_base(self._native) if self._native else point
        self._base_case = point.assessment.base_case
        return point.holds and (
            self._margin == NO_MARGIN or point.headroom(self._margin).min() >= 0
        )

    def cut(
        self, requests: PooledRequests, tiers_kw: Matrix, kept_kw: Vector | float = 0.0
    ) -> Vector:
        """What is left of these tiers of each request, cut in their order until AC holds.

        They come on top of `kept_kw`, which is known to hold unless the requests have floors.
        """
        connection, sign = requests.connection, np.sign(requests.power_kw)
        spent = False  # whether all who add to a broken limit are at their floors
        broke_kw: Vector | None = None
        for attempt in range(LINEAR_TRIES + 30):
            allowed_kw: Vector = sign * (kept_kw + tiers_kw.sum(0))
            total_kw = sum_by(connection, allowed_kw, len(self._model.connections))
            if self._holds(total_kw, allowed_kw) or spent:
                if self._inverters and broke_kw is not None and not spent:
                    allowed_kw = self._eased(connection, allowed_kw, broke_kw)
                uncut = np.abs(allowed_kw - requests.power_kw) < 1e-12
                return np.where(uncut, requests.power_kw, allowed_kw)
            broke_kw = allowed_kw
            if attempt < LINEAR_TRIES:
                cuts_kw, limits = _cuts(
                    self._point, total_kw, connection, sign, tiers_kw, self._aim
                )
                self.binding |= {self._model.describe(int(limit)) for limit in limits}
                tiers_kw = tiers_kw - cuts_kw
                spent = requests.floor_kw is not None and not cuts_kw.any()
            if not spent and (attempt >= LINEAR_TRIES or not cuts_kw.any()):
                # Taps that jump can defeat any linear model, but less of everything ends safely.
                tiers_kw = tiers_kw * max(1 - 0.02 * 1.5 ** max(attempt - LINEAR_TRIES, 0), 0)
        return sign * kept_kw

    def _eased(self, connection: Integers, holds_kw: Vector, broke_kw: Vector) -> Vector:
        """By bisection. A linear cut goes too far where inverters' kvar fall with their kW."""
        for _ in range(BISECTIONS):
            middle_kw = (holds_kw + broke_kw) / 2
            if self._holds(sum_by(connection, middle_kw, len(self._model.connections)), middle_kw):
                holds_kw = middle_kw
            else:
                broke_kw = middle_kw
        return holds_kw

    def turns(self, requests: PooledRequests, allowed_kw: Vector) -> tuple[Vector, Vector] | None:
        """The least and the most kW of each request, once some of its chargers have to stop."""
        if (chargers := requests.chargers) is None:
            return None
        asked_kw, count = requests.power_kw, len(allowed_kw)
        others_kw = asked_kw - per_request(chargers, chargers.power_kw, count)
        charging = (asked_kw > 0) & (others_kw < asked_kw)
        all_running_kw = others_kw + per_request(chargers, chargers.min_kw, count)
        if not (charging & (allowed_kw < all_running_kw - 1e-9)).any():
            return None
        stopped_kw = np.where(charging, np.minimum(others_kw, 0), allowed_kw)
        stopped_kw += charging * np.maximum(others_kw, 0) * ratio(allowed_kw, asked_kw)
        connection, connections = requests.connection, len(self._model.connections)
        min_kw = chargers.min_kw * charging[chargers.connection]
        runs = np.ones(len(min_kw), bool)
        for attempt in range(2 * LINEAR_TRIES):
            # Each AC solve corrects the linear model. In the end, chargers are only dropped.
            candidates = runs | (attempt < LINEAR_TRIES)
            runs = (
                self._admitted(connection, chargers, candidates * min_kw, stopped_kw) & candidates
            )
            least_kw = stopped_kw + per_request(chargers, runs * min_kw, count)
            least_kw = np.where(charging, np.maximum(least_kw, 0), least_kw)
            if self._holds(sum_by(connection, least_kw, connections), least_kw):
                most_kw = others_kw + per_request(chargers, runs * chargers.power_kw, count)
                return np.abs(least_kw), np.where(
                    charging, np.maximum(most_kw, 0), np.abs(asked_kw)
                )
        return None

    def _admitted(
        self, connection: Integers, chargers: Chargers, min_kw: Vector, stopped_kw: Vector
    ) -> Mask:
        """Who can run, by the limits as linearised at the last power flow."""
        point, count = self._point, len(self._model.connections)
        headroom = point.headroom(self._aim)
        headroom -= point.use(sum_by(connection, stopped_kw, count) - point.power_kw)
        at = connection[chargers.connection]
        runs, limits, use = np.ones(len(at), bool), np.zeros(0, np.int64), np.zeros((0, len(at)))
        for batch in range(ROW_BATCHES):
            left = headroom - point.use(sum_by(at, runs * min_kw, count))
            if not len(broken := point.tightest(left, -1e-7, FIRST_BATCH * 2**batch, limits)):
                break
            rows = point.compact_rows(broken).dense()[:, at]
            rows[np.abs(rows) < 1e-4 * np.abs(rows).max(1, keepdims=True)] = 0
            limits, use = np.r_[limits, broken], np.vstack([use, rows * min_kw])
            runs = admitted(chargers, use, headroom[limits])
        return runs


def _cuts(
    point: OperatingPoint,
    total_kw: Vector,
    connection: Integers,
    sign: Vector,
    tiers_kw: Matrix,
    aim: Margin,
) -> tuple[Matrix, Integers]:
    """The cuts that keep the limits as linearised here, and the limits that bind."""
    headroom = (
        point.headroom(aim)
        - 1e-4 * point.span * (aim != AIM)
        - point.use(total_kw - point.power_kw)
    )
    limits, effect = np.zeros(0, np.int64), sparse.csr_array((0, len(connection)))
    cuts_kw, left = np.zeros_like(tiers_kw), headroom
    for batch in range(ROW_BATCHES):
        broken = point.tightest(left, -1e-7, FIRST_BATCH * 2**batch, limits)
        if not len(broken):
            break
        more = _effects(point.compact_rows(broken), len(broken), connection, sign * tiers_kw.any(0))
        limits, effect = np.r_[limits, broken], sparse.vstack([effect, *more], "csr")
        for own, whose in _groups(effect):
            block, excess = effect[own][:, whose].toarray(), -headroom[limits[own]]
            for tier, amount_kw in enumerate(tiers_kw[:, whose]):
                cuts_kw[tier, whose] = cut_kw = _least_cut(block, excess, amount_kw)
                excess = excess - block @ cut_kw
                excess[excess < 1e-7 * point.span[limits[own]]] = 0
        left = headroom + point.use(sum_by(connection, sign * cuts_kw.sum(0), len(total_kw)))
    tight = effect @ cuts_kw.sum(0) <= -headroom[limits] + 1e-5 * point.span[limits]
    return cuts_kw, limits[tight]


def _effects(rows: Rows, count: int, connection: Integers, sign: Vector) -> Iterator[Sparse]:
    """Limits by requests, some limits at a time: what each kW that is cut relieves."""
    part = np.arange(count) // LIMITS_AT_ONCE
    for number in range(part[-1] + 1):
        effect = rows[part == number].dense()[:, connection] * sign
        effect[effect < LEAST_EFFECT * effect.max(1, keepdims=True, initial=0)] = 0
        yield sparse.csr_array(effect)


def _groups(effect: Sparse) -> Iterator[tuple[Integers, Integers]]:
    """The connected components of limits and requests, such as one street's."""
    links = sparse.block_array([[None, effect], [effect.T, None]])
    of_limit, of_request = np.split(connected_components(links)[1], effect.shape[:1])
    for group in np.unique(of_limit):
        yield np.flatnonzero(of_limit == group), np.flatnonzero(of_request == group)


def _least_cut(effect: Matrix, excess: Vector, amount_kw: Vector) -> Vector:
    """The kW cut per request: minimise Σ cut² / amount subject to effect · cut ≥ excess.

    `effect` is limits by requests. Cuts are thus in proportion to amount and effect. None passes
    its amount, so some excess may remain.
    """
    cut_kw = np.zeros_like(amount_kw)
    free = amount_kw > 1e-9
    while free.any():
        inverse_weight = amount_kw * free
        needed = np.minimum(excess - effect @ cut_kw, effect @ inverse_weight)
        rows = needed > 0
        if not rows.any():
            break
        more_kw, _ = Projection(-effect[rows], inverse_weight)(
            0 * inverse_weight, -needed[rows], np.zeros(rows.sum())
        )
        spent = free & (more_kw >= amount_kw * (1 - 1e-6))
        if not spent.any():
            return cut_kw + more_kw
        cut_kw[spent] = amount_kw[spent]
        free &= ~spent
    return cut_kw

"""One direction's envelopes, slot by slot.

On an unbalanced feeder, all at once is not the worst case: load on one phase lifts another's
voltage. So for robust envelopes each limit counts only the connections that add to it, which are
its *corner*. The limits are linear rows, and AC power flow at the corners corrects them.
"""

from collections.abc import Callable

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, GridModel, Margin, OperatingPoint

CORRECTIONS, FIRST_BATCH, MOST_CORNERS = 12, 4, 4
# Replacing the rows can cycle. After this many corrections in a slot, they are only added to.
FREE_CORRECTIONS = 3
# With less than these shares of its span left, a limit has a row, and its own corner is solved.
NEAR_SHARE, TIGHT_SHARE = 0.3, 0.05
# Rows may be off by this share of their margin, or else of their span.
MARGIN_ERROR, SPAN_ERROR = 0.25, 0.005
NEGLIGIBLE_SHARE = 1e-3
PHASE_PROBE_SLOTS = 4


class Side:
    """Import has the `sign` 1, and export -1. The rows found in one slot serve the next."""

    def __init__(
        self,
        model: GridModel,
        sign: int,
        margin: Margin,
        share: Callable[[Matrix, Vector], Vector],
        robust: bool,
    ) -> None:
        self._robust = robust
        self._model, self._sign, self._margin, self._share = model, sign, margin, share
        phase = np.array([connection.nodes[0] for connection in model.flow.connections])
        self._phases = [phase == number for number in np.unique(phase)]
        self._limits: Integers = np.zeros(0, np.int64)
        self._rows, self._offset = np.zeros((0, len(phase))), np.zeros(0)
        self._slots = 0

    def envelope_kw(self, idle: OperatingPoint) -> Vector:
        """`idle` is the slot's AC state without devices."""
        idle, self._slots = idle.fresh(), self._slots + 1
        headroom = idle.headroom(self._margin)
        tolerance = MARGIN_ERROR * (idle.headroom(NO_MARGIN) - headroom) + 1e-9
        for attempt in range(CORRECTIONS):
            bounds = np.maximum(headroom[self._limits] + self._offset, 0)
            power_kw, span = self._share(self._rows, bounds), idle.span[self._limits]
            slack = bounds - self._rows @ power_kw
            solved, corners = self._corners(slack / span)
            points = [self._solve(idle, power_kw * corner) for corner in corners]
            lefts = np.array([point.headroom(self._margin) for point in points])
            left = lefts.min(0)
            holds = all(point.exact for point in points)
            holds &= bool((left >= np.minimum(headroom, 0) - tolerance).all())
            wasted = (left[self._limits] - slack > SPAN_ERROR * span)[solved].any()
            if holds and (attempt >= FREE_CORRECTIONS or not wasted):
                return power_kw
            new = [
                point.tightest(own, TIGHT_SHARE, FIRST_BATCH * 2**attempt, self._limits)
                for point, own in zip(points, lefts, strict=True)
            ]
            kept = self._limits[np.minimum(slack, left[self._limits]) < NEAR_SHARE * span]
            limits = np.unique(np.concatenate([kept, *new]))
            rows, new_bounds = self._tangents(limits, points, lefts)
            old = slice(None if attempt >= FREE_CORRECTIONS else 0)
            self._limits, self._rows = (
                np.r_[limits, self._limits[old]],
                np.r_[rows, self._rows[old]],
            )
            self._offset = np.r_[new_bounds, bounds[old]] - headroom[self._limits]
        return self._scaled_to_hold(idle, power_kw, corners)

    def _corners(self, slack_share: Vector) -> tuple[Integers, list[Mask]]:
        """The tight rows whose own corner is to be solved, and all corners that are."""
        order = np.argsort(slack_share, kind="stable")[
            : np.count_nonzero(slack_share < TIGHT_SHARE)
        ]
        adds, everyone = self._rows > 0, np.ones(self._rows.shape[1], bool)
        if not self._robust:
            return order, [everyone]
        own = list({adds[row].tobytes(): adds[row] for row in order}.values())[:MOST_CORNERS]
        solved = {corner.tobytes() for corner in own}
        tight = np.array([row for row in order if adds[row].tobytes() in solved], np.int64)
        probes = self._phases if self._slots % PHASE_PROBE_SLOTS == 1 else []
        return tight, list({one.tobytes(): one for one in [everyone, *own, *probes]}.values())

    def _solve(self, idle: OperatingPoint, power_kw: Vector) -> OperatingPoint:
        state, power_kw = idle.assessment, self._sign * power_kw
        return self._model.point(
            state.demand, power_kw, idle.positions, state.base_case, losses=False
        )

    def _tangents(
        self, limits: Integers, points: list[OperatingPoint], lefts: Matrix
    ) -> tuple[Matrix, Vector]:
        """Each limit's row and bound, at the corner that leaves least of it."""
        rows, bounds = np.zeros((len(limits), self._rows.shape[1])), lefts[:, limits].min(0)
        worst = lefts[:, limits].argmin(0)
        for corner in np.unique(worst):
            own, point = worst == corner, points[corner]
            rows[own] = point.compact_rows(limits[own]).dense()
            bounds[own] += rows[own] @ point.power_kw
        rows *= self._sign
        effect = rows if self._robust else np.abs(rows)
        rows[effect < NEGLIGIBLE_SHARE * np.abs(rows).max(1, keepdims=True)] = 0
        return rows, bounds

    def _scaled_to_hold(
        self, idle: OperatingPoint, power_kw: Vector, corners: list[Mask]
    ) -> Vector:
        """Taps that jump can defeat any linear model, but less of everything ends safely."""
        for cut in 0.02 * 1.5 ** np.arange(10):
            power_kw = float(1 - cut) * power_kw
            if all(self._solve(idle, power_kw * corner).holds for corner in corners):
                return power_kw
        return np.zeros(len(power_kw))

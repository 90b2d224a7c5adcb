"""One direction's envelopes, slot by slot, which hold whoever uses theirs.

On an unbalanced feeder, all at once is not the worst case: load on one phase lifts another's
voltage. So each limit counts only the connections that add to it, which are its *corner*. The
limits are linear rows, and AC power flow at the corners corrects them.
"""

from collections.abc import Callable

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector, ratio
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, GridModel, Margin, OperatingPoint

CORRECTIONS, FIRST_BATCH, MOST_CORNERS = 10, 4, 4
# A row's own corner is solved once this share of its headroom is used.
TIGHT_SHARE = 0.9
# Rows may be off by this share of their margin, or else of their span.
MARGIN_ERROR, SPAN_ERROR = 0.25, 0.01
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
    ) -> None:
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
            power_kw = self._share(self._rows, bounds)
            solved, corners = self._corners(ratio(self._rows @ power_kw, bounds))
            left = np.full(len(headroom), np.inf)
            for corner in corners:
                point, own = self._solve(idle, power_kw * corner)
                left = np.minimum(left, own)
                self._add_rows(point, own, tolerance, FIRST_BATCH * 2**attempt)
            error = left[self._limits] - headroom[self._limits] - self._offset
            error += self._rows @ power_kw
            known = np.arange(len(error)) < len(bounds)
            tight = np.isin(np.arange(len(error)), solved)
            self._offset += np.where(tight | ~known, error, np.minimum(error, 0))
            wasted = tight & (error > SPAN_ERROR * idle.span[self._limits])
            holds = (left >= np.minimum(headroom, 0) - tolerance).all()
            if holds and (attempt >= CORRECTIONS // 2 or not wasted.any()):
                return power_kw
        return self._scaled_to_hold(idle, power_kw, corners)

    def _corners(self, used: Vector) -> tuple[Integers, list[Mask]]:
        """The rows whose own corner is to be solved, and all corners that are."""
        order = np.argsort(-used, kind="stable")[: np.count_nonzero(used > TIGHT_SHARE)]
        adds = self._rows > 0
        own = list({adds[row].tobytes(): adds[row] for row in order}.values())[:MOST_CORNERS]
        solved = {corner.tobytes() for corner in own}
        tight = np.array([row for row in order if adds[row].tobytes() in solved], np.int64)
        probes = self._phases if self._slots % PHASE_PROBE_SLOTS == 1 else []
        corners = [np.ones(adds.shape[1], bool), *own, *probes]
        return tight, list({corner.tobytes(): corner for corner in corners}.values())

    def _solve(self, idle: OperatingPoint, power_kw: Vector) -> tuple[OperatingPoint, Vector]:
        """The AC state, and the headroom there. Without a power flow, it is extrapolated."""
        state, power_kw = idle.assessment, self._sign * power_kw
        point = self._model.point(
            state.demand, power_kw, idle.positions, state.base_case, losses=False
        )
        left = point.headroom(self._margin)
        return point, left if point.exact else left - point.use(power_kw - point.power_kw)

    def _add_rows(self, point: OperatingPoint, left: Vector, tolerance: Vector, most: int) -> None:
        """The limits that are passed here, and the tightest one if it is near."""
        passed = point.tightest(left + tolerance, 0, most, self._limits)
        nearest = point.tightest(left, 0.5, 1, self._limits[:0])
        if len(new := np.setdiff1d(np.r_[passed, nearest], self._limits)):
            rows = self._sign * point.compact_rows(new).dense()
            rows[rows < NEGLIGIBLE_SHARE * np.abs(rows).max(1, keepdims=True)] = 0
            self._limits, self._rows = np.r_[self._limits, new], np.vstack([self._rows, rows])
            self._offset = np.r_[self._offset, np.zeros(len(new))]

    def _scaled_to_hold(
        self, idle: OperatingPoint, power_kw: Vector, corners: list[Mask]
    ) -> Vector:
        """Taps that jump can defeat any linear model, but less of everything ends safely."""
        for cut in 0.02 * 1.5 ** np.arange(10):
            power_kw = float(1 - cut) * power_kw
            if all(self._solve(idle, power_kw * corner)[0].holds for corner in corners):
                return power_kw
        return np.zeros(len(power_kw))

"""The papers' network: limits linearised once, at the base load, and a quadratic model of losses.

Hu et al. 2017 (TSTE), eqs. 4 to 6, in three phases. A limit gets its row only once some power
would pass it, which gives the same answers as listing them all.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, OperatingPoint
from mosaik_nctc.grid.linear.rows import DenseRows, inequalities
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slot, Slots
from mosaik_nctc.mechanisms.dayahead.protocol import Miss
from mosaik_nctc.mechanisms.dayahead.published.parameters import Parameters

PASSED_SHARE = 1e-7
ROWS_AT_ONCE = 24
# A slot is linearised again only once some connection has moved by this much.
REFRESH_KW = 1e-3
PROBE_KW = 1.0


class LinearSlot:
    """`rows @ power ≤ bounds`. A refresh keeps the old rows, so that the rounds cannot cycle."""

    def __init__(self, slots: Slots, slot: Slot, parameters: Parameters) -> None:
        self._slot, self._parameters = slot, parameters
        self._margin = slots.setting.margin if parameters.refresh else NO_MARGIN
        count = len(slots.setting.size_kw)
        self.limits: Integers = np.zeros(0, np.int64)
        self.rows, self.bounds = np.zeros((0, count)), np.zeros(0)
        self.base = slot.solve(np.zeros(count))
        self._linearise(self.base)

    def _linearise(self, point: OperatingPoint) -> None:
        self._point, self._headroom = point, point.headroom(self._margin)
        self._listed: Integers = np.zeros(0, np.int64)
        if not self._parameters.refresh:
            floors = len(point.assessment.loaded.v_pu) * self._parameters.voltage
            self._headroom[floors:-1] = np.inf

    def add_violated_rows(self, power_kw: Vector) -> bool:
        """Constraint generation: add rows that this power violates. Gives whether any was new."""
        point = self._point
        left = self._headroom - point.use(power_kw - point.power_kw)
        left[self._listed] = np.inf
        if not (left < -PASSED_SHARE * point.span).any():
            return False
        new = point.tightest(left, -PASSED_SHARE, ROWS_AT_ONCE, self._listed)
        rows, bounds = inequalities(DenseRows(point.rows(new)), point.power_kw, self._headroom[new])
        self._listed, self.limits = np.r_[self._listed, new], np.r_[self.limits, new]
        self.rows, self.bounds = np.vstack([self.rows, rows.matrix]), np.r_[self.bounds, bounds]
        return bool(len(new))

    def check(self, power_kw: Vector, may_refresh: bool) -> OperatingPoint:
        """The AC state at this power. If that breaks a limit, the rows may be refreshed there."""
        point = self._slot.solve(power_kw)
        moved = np.abs(point.power_kw - self._point.power_kw).max(initial=0) > REFRESH_KW
        if may_refresh and self._parameters.refresh and moved and not point.holds:
            self._linearise(point)
            self.add_violated_rows(power_kw)
        return point


class LinearNetwork:
    """The slots that are negotiated, which come first in the plan."""

    def __init__(self, slots: Slots, parameters: Parameters) -> None:
        self._setting, self._parameters = slots.setting, parameters
        self._day = slots.setting.day_slots or len(slots.slots)
        negotiated = slots.slots if parameters.looks_ahead else slots.slots[: self._day]
        self.slots = [LinearSlot(slots, slot, parameters) for slot in negotiated]

    def check(self, power_kw: Matrix, may_refresh: bool) -> tuple[bool, Miss | None]:
        """Whether this plan holds in AC, and how far it misses within the planning day.

        There is no miss to give if some slot has no power flow at all.
        """
        points = [slot.check(power_kw[:, t], may_refresh) for t, slot in enumerate(self.slots)]
        return all(point.holds for point in points), Miss.of(points[: self._day])

    def losses(self) -> tuple[Matrix, Matrix]:
        """The kW of losses that power p adds in slot t: `slope[:, t] @ p + p @ curvature @ p / 2`.

        As in the papers, all slots share the curvature, which is twice the resistance that two
        connections have in common.
        """
        model, base = self._setting.model, self.slots[0].base
        slope = np.array([slot.base.tangent.loss_slope() for slot in self.slots]).T
        demand, probed = base.assessment.demand, []
        for probe_kw in PROBE_KW * np.eye(len(slope)):
            state = model.reduced_flow.solve(demand, probe_kw, base.positions, act=False)
            probed.append(model.sensitivities.at(state, demand).loss_slope() - slope[:, 0])
        growth = np.array(probed) / PROBE_KW
        values, vectors = np.linalg.eigh((growth + growth.T) / 2)
        return slope, vectors * np.maximum(values, 0) @ vectors.T

    def named(self, binding: list[Integers]) -> list[tuple[int, str, str]]:
        """The slot, kind and place of these limits, which are given per slot."""
        describe = self._setting.model.describe
        return sorted({(t, *describe(int(k))) for t, limits in enumerate(binding) for k in limits})

"""The DSO's day-ahead problem: per slot, linear limits and a cost of losses.

Both are taken at an AC operating point, and *refreshed* as the schedule moves away from it.
"""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, GridModel, Margin, OperatingPoint
from mosaik_nctc.grid.linear.rows import Projector, inequalities
from mosaik_nctc.grid.opendss.controls import Positions

# Refreshing alone can cycle, where taps move or many schedules cost about the same. After this many
# corrections, a slot keeps the rows that bound and only adds to them.
FREE_CORRECTIONS = 3
# A row stays in the model while less than this share of its span is left.
NEAR_SHARE = 0.3
# Rows may be off by this share of a limit's span, within a quarter to a half of its margin.
ROW_ERROR_SHARE = 0.004
FIRST_BATCH, BATCHES = 12, 12


@dataclass(frozen=True)
class SlotSettings:
    """What all slots of one day share."""

    model: GridModel
    size_kw: Vector
    margin: Margin
    step_hours: float
    price_level: float
    day_slots: int | None = None
    """How many slots the planning day has, before the look-ahead. Absent: all."""


class Slot:
    """One slot's linear limits A z ≤ b (`rows`, `bounds`) and quadratic cost of losses.

    z is kW per connection, and the marginal cost of losses is `slope + curvature × z`. `limits`
    numbers the limit behind each row, and `multipliers` holds the rows' duals.
    """

    def __init__(self, setting: SlotSettings, idle: OperatingPoint, loss_price: float) -> None:
        """`idle` is the slot's AC state without devices."""
        self._setting, self.demand, self._loss_price = setting, idle.assessment.demand, loss_price
        count, self._last = len(setting.size_kw), idle
        self._idle_loss_kw = self._last.assessment.base_case.loss_kw
        self.at_kw: Vector = np.full(count, np.inf)
        """Where it was last linearised."""
        self.limits: Integers = np.zeros(0, np.int64)
        self.rows, self.bounds, self.multipliers = setting.model.no_rows(), np.zeros(0), np.zeros(0)
        self._margins = np.zeros(0)
        self.slope, self.curvature = np.zeros(count), np.zeros(count)
        self._kept = self._corrections = 0
        self._offered_share = 1.0
        """Of the bounds: see `tighten`."""
        self._rows_positions = self.positions
        self._projection: tuple[float, Projector] | None = None

    @property
    def positions(self) -> Positions:
        return self._last.positions

    @property
    def solved_kw(self) -> Vector:
        return self._last.power_kw

    def solve(self, power_kw: Vector) -> OperatingPoint:
        """The AC state at this power, with the controls acting from where they last were."""
        if np.abs(power_kw - self._last.power_kw).max(initial=0) > 1e-9:
            last = self._last.assessment
            self._last = self._setting.model.point(
                self.demand, power_kw, self.positions, last.base_case, near=last.loaded
            )
        return self._last.fresh()

    def loss_cost(self, power_kw: Vector) -> float:
        """What the losses that this power adds cost, by AC power flow."""
        added_kw = self.solve(power_kw).assessment.loaded.loss_kw - self._idle_loss_kw
        return self._setting.step_hours * self._loss_price * added_kw

    @property
    def _tolerated(self) -> Vector:
        """The bounds plus half the margins."""
        return self.bounds + self._margins / 2 + 1e-9

    def satisfies_rows(self, power_kw: Vector) -> bool:
        """Whether A z ≤ b holds to within half the margins. If not, AC need not be solved."""
        return bool((self.rows.use(power_kw) <= self._tolerated).all())

    def tighten(self, power_kw: Vector) -> None:
        """Accept less from now on, by as much as this power passes the rows.

        Under scarcity a mismatch fades very slowly, and a margin can be too thin to take it.
        """
        use = self.rows.use(power_kw)
        over = use > self._tolerated
        self._offered_share *= max((self.bounds[over] / use[over]).min(initial=1), 0.5)

    def rows_inaccurate(self, power_kw: Vector) -> bool:
        """Whether AC power flow shows the rows too loose at this power, or too tight."""
        point, margin = self.solve(power_kw), self._setting.margin
        left = self.bounds - self.rows.use(power_kw)
        if not point.exact or (not point.holds and self.satisfies_rows(power_kw)):
            return True
        headroom = point.headroom(margin)
        margins = point.headroom(NO_MARGIN) - headroom
        tolerance = np.clip(ROW_ERROR_SHARE * point.span, margins / 4, margins / 2)
        # Where the rows themselves are passed, their unlisted neighbours are too.
        expected = point.span * (left / point.span[self.limits]).min(initial=0)
        binds = np.flatnonzero(self.multipliers[self._kept :] > 0) + self._kept
        slack = headroom[self.limits[binds]] - left[binds]
        return bool(
            (headroom < expected - tolerance).any() or (slack > tolerance[self.limits[binds]]).any()
        )

    def refresh(
        self, power_kw: Vector, target_kw: Vector, price: Vector, rho: float, losses: bool
    ) -> None:
        """Relinearise at `power_kw`, then add rows until `accept` violates no limit left out.

        This is constraint generation. With `losses`, the model of the losses is renewed too.
        """
        point = self.solve(power_kw)
        self.at_kw = point.power_kw
        if losses and self._loss_price:
            # Too little curvature would make the refreshes swing. Too much only slows them.
            self.curvature = self._loss_price * point.tangent.loss_curvature(self._setting.size_kw)
            self.slope = self._loss_price * point.tangent.loss_slope() - self.curvature * self.at_kw
        headroom = point.headroom(self._setting.margin)
        self._retire_rows(point, headroom, corrects=not losses)
        for batch in range(BATCHES):
            left = headroom - point.use(self.accept(target_kw, price, rho) - self.at_kw)
            known = self.limits[self._kept :]
            broken = point.tightest(left, -1e-4, FIRST_BATCH * 2**batch, known)
            if not len(broken):
                self._add(point, headroom, point.tightest(left, 0.05, FIRST_BATCH // 2, known))
                break
            self._add(point, headroom, broken)

    def _retire_rows(self, point: OperatingPoint, headroom: Vector, corrects: bool) -> None:
        """Replace old rows by their tangents at `point`, and drop those far from binding."""
        self._corrections += corrects or point.positions != self._rows_positions
        self._rows_positions = point.positions
        old, multipliers = self.limits[self._kept :], self.multipliers[self._kept :]
        renewed = (multipliers > 0) | (headroom[old] < NEAR_SHARE * point.span[old])
        keep = np.arange(len(self.limits)) < self._kept
        if self._corrections > FREE_CORRECTIONS:
            keep |= self.multipliers > 0
        self.limits, self.rows, self.bounds = self.limits[keep], self.rows[keep], self.bounds[keep]
        self.multipliers, self._margins = self.multipliers[keep], self._margins[keep]
        self._kept, self._projection = len(self.limits), None
        self._add(point, headroom, old[renewed])
        if not self._kept:
            self.multipliers = multipliers[renewed]

    def _add(self, point: OperatingPoint, headroom: Vector, limits: Integers) -> None:
        if not len(limits):
            return
        rows, bounds = inequalities(point.compact_rows(limits), point.power_kw, headroom[limits])
        self.limits, self.rows = np.r_[self.limits, limits], self.rows.stack(rows)
        self.bounds = np.r_[self.bounds, bounds]
        self._margins = np.r_[self._margins, (point.headroom(NO_MARGIN) - headroom)[limits]]
        self.multipliers = np.r_[self.multipliers, np.zeros(len(limits))]
        self._projection = None

    def accept(self, target_kw: Vector, price: Vector, rho: float) -> Vector:
        """ADMM's z-update for one slot: a QP subject to A z ≤ b. Vectors are per connection.

            minimise Σ (slope − price) z + curvature z² / 2 + rho (z − target)² / (2 size)

        Its Hessian is diagonal, so the answer is a weighted projection of the free minimum.
        """
        weight = rho / self._setting.size_kw
        return self.projected(_free_kw(target_kw, price, weight, self.slope, self.curvature), rho)

    def projected(self, free_kw: Vector, rho: float) -> Vector:
        if not len(self.limits):
            return free_kw
        if self._projection is None or self._projection[0] != rho:
            inverse_weight = 1 / (rho / self._setting.size_kw + self.curvature)
            self._projection = rho, self.rows.projector(inverse_weight)
        power_kw, self.multipliers = self._projection[1](
            free_kw, self._offered_share * self.bounds, self.multipliers
        )
        return power_kw


def _free_kw(
    target_kw: Matrix, price: Matrix, weight: Matrix, slope: Matrix, curvature: Matrix
) -> Matrix:
    return np.asarray((weight * target_kw + price - slope) / (weight + curvature))


class Slots:
    """The slots of one plan, and the outcome that the DSO reports."""

    def __init__(
        self, setting: SlotSettings, idle: list[OperatingPoint], loss_price: Vector
    ) -> None:
        self.setting = setting
        self.slots = [Slot(setting, *own) for own in zip(idle, loss_price.tolist(), strict=True)]

    def _stacked(self, name: str) -> Matrix:
        return np.array([getattr(slot, name) for slot in self.slots]).T

    def _distance(self, power_kw: Matrix, name: str) -> Vector:
        share = np.abs(power_kw - self._stacked(name)) / self.setting.size_kw[:, None]
        return np.asarray(share.max(0, initial=0))

    def drift(self, power_kw: Matrix) -> Vector:
        """Per slot: the largest move since it was linearised, as a share of a connection's size."""
        return self._distance(power_kw, "at_kw")

    def unsolved(self, power_kw: Matrix) -> Vector:
        """The same, since it was last solved in AC."""
        return self._distance(power_kw, "solved_kw")

    def accept(self, target_kw: Matrix, price: Matrix, rho: float) -> Matrix:
        """`Slot.accept` for all of them."""
        weight, losses = rho / self.setting.size_kw[:, None], ("slope", "curvature")
        power_kw = _free_kw(target_kw, price, weight, *map(self._stacked, losses))
        for t, slot in enumerate(self.slots):
            if len(slot.limits):
                power_kw[:, t] = slot.projected(power_kw[:, t], rho)
        return power_kw

    def hold(self, power_kw: Matrix) -> bool:
        """Whether every slot keeps the limits in AC."""
        return all(slot.solve(power_kw[:, t]).holds for t, slot in enumerate(self.slots))

    def loss_cost(self, power_kw: Matrix) -> float:
        return sum(slot.loss_cost(power_kw[:, t]) for t, slot in enumerate(self.slots))

    def congestion_price(self) -> Matrix:
        """Aᵀ μ, connections by slots: the congestion part of the DLMP. Losses cause the rest."""
        return np.array([slot.rows.price(slot.multipliers) for slot in self.slots]).T

    def binding(self) -> list[tuple[int, str, str]]:
        """The slot, kind and place of each limit that moves the prices."""
        found = []
        for t, slot in enumerate(self.slots):
            effect = slot.multipliers * slot.rows.largest()
            for limit in slot.limits[effect > 1e-4 * self.setting.price_level]:
                found.append((t, *self.setting.model.describe(int(limit))))
        return sorted(set(found))

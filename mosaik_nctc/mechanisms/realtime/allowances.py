"""Each device's share of its connection's envelope, and of its household's peak."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio, sum_by
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.mechanisms.terms import PeakTerms


@dataclass(frozen=True)
class Allowance:
    """Devices by slots, under limits that are groups by slots."""

    group: Integers
    groups: int
    power_kw: Matrix

    @classmethod
    def of(cls, group: Integers, limit_kw: Matrix, plan_kw: Matrix, draw_kw: Vector) -> "Allowance":
        """Each device gets its own plan, and its share of the headroom or of what is lacking."""
        groups, unused_kw = len(limit_kw), np.maximum(draw_kw[:, None] - plan_kw, 0)
        headroom_kw = limit_kw - sum_by(group, plan_kw, groups)
        share = np.clip(ratio(headroom_kw, sum_by(group, unused_kw, groups)), 0, 1)
        power_kw = plan_kw + unused_kw * share[group]
        if (headroom_kw < -1e-9).any():
            drawn_kw = np.maximum(plan_kw, 0)
            power_kw -= (
                drawn_kw * ratio(-headroom_kw, sum_by(group, drawn_kw, groups)).clip(0)[group]
            )
        return cls(group, groups, np.maximum(power_kw, 0))

    def from_slot(self, slot: int, wanted_kw: Vector, present_kw: Vector | None) -> Matrix:
        """In this step, what one device leaves unused goes to the others of its group.

        With `present_kw`, the ratings of those that bid, they count on the absent ones' later
        shares too. That suits a plan which is a mean over days on which many cars never come.
        """
        power_kw, group = self.power_kw[:, slot:].copy(), self.group
        if present_kw is not None:
            later_kw = power_kw[:, 1:]
            spare_kw = sum_by(group, later_kw * (present_kw == 0)[:, None], self.groups)
            more_kw = np.maximum(present_kw[:, None] - later_kw, 0)
            later_kw += (
                more_kw * ratio(spare_kw, sum_by(group, more_kw, self.groups)).clip(0, 1)[group]
            )
        own_kw = np.minimum(wanted_kw, power_kw[:, 0])
        left_kw = sum_by(group, power_kw[:, 0] - own_kw, self.groups)
        share = np.minimum(ratio(left_kw, sum_by(group, wanted_kw - own_kw, self.groups)), 1)
        power_kw[:, 0] = own_kw + (wanted_kw - own_kw) * share[group]
        return power_kw

    def lent(self, slot: int, power_kw: Matrix, present_kw: Vector) -> Matrix:
        """`from_slot`'s answer, grown in proportion until those that bid hold all groups' limits.

        The proportions keep a weak place's share small. Still, a kW of one connection is not a kW
        of another, so this needs the DSO's check.
        """
        growth = ratio(self.power_kw[:, slot:].sum(0), power_kw[present_kw > 0].sum(0))
        return np.maximum(power_kw, np.minimum(growth * power_kw, present_kw[:, None]))


class PeakGuard:
    """Keeps each household under the peak that its plan pays for, or that it has reached since."""

    def __init__(
        self, terms: PeakTerms, contracts: Contracts, plan_kw: Matrix, step_hours: float
    ) -> None:
        self._terms, self._contracts, self._plan_kw = terms, contracts, plan_kw
        self._expected_kw = terms.own_kw.reshape(-1, plan_kw.shape[1])
        planned_kw = contracts.per_household(plan_kw) + self._expected_kw
        self._peak_kw = np.maximum(terms.free_kw, planned_kw.max(1))
        self._steps = max(round(terms.interval_hours / step_hours), 1)
        self._recent_kw: list[Vector] = []

    def allowance(self, slot: int, own_kw: Vector) -> Allowance:
        """From `slot` on. `own_kw` is each household's own load in this step."""
        contracts, share = self._contracts, self._terms.share
        self._own_kw = own_kw if share is None else share * own_kw
        limit_kw = self._peak_kw[:, None] - np.c_[self._own_kw, self._expected_kw[:, slot + 1 :]]
        plan_kw = self._plan_kw[:, slot:]
        return Allowance.of(contracts.household, limit_kw, plan_kw, contracts.draw_kw)

    def drew(self, device_kw: Vector) -> None:
        whole_kw = self._own_kw + self._contracts.per_household(device_kw)
        self._recent_kw = [whole_kw, *self._recent_kw][: self._steps]
        self._peak_kw = np.maximum(self._peak_kw, sum(self._recent_kw) / self._steps)

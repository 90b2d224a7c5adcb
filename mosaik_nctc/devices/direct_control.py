"""Devices that an aggregator steers itself, without a clearing price."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, clip
from mosaik_nctc._wire import WireVector
from mosaik_nctc.devices import protocols
from mosaik_nctc.devices.protocols import ClearingRange, DispatchWindow
from mosaik_nctc.devices.quadratic_program import QuadraticProgram

# A plan lasts out its hour, unless the price moves by this share of the unserved price.
REPLAN_SHARE = 0.005


class RangeBids(protocols.Bids):
    """One bid per device, in order."""

    least_kw: WireVector
    """The least power that suits the device in this step."""
    most_kw: WireVector
    """The most power that suits it."""


@dataclass
class Replanner:
    """MPC that solves again each hour, or sooner if the price departs from its forecast."""

    _slot: int = -(10**9)
    _price: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    _plan_kw: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    _replan_above: float = 0.0

    def power_kw(
        self, window: DispatchWindow, program: Callable[[DispatchWindow], QuadraticProgram]
    ) -> Vector:
        since, per_hour = window.slot - self._slot, round(1 / window.step_hours)
        stale = since >= per_hour or window.price.shape[1] % per_hour == 0
        if stale or np.abs(window.price[:, 0] - self._price[:, 0]).max() > self._replan_above:
            now = program(window)
            self._slot, self._price, since = window.slot, window.price, 0
            self._plan_kw = now.power_kw(now.solve(window.price))
            self._replan_above = REPLAN_SHARE * now.valuation.unserved_price
        return np.minimum(self._plan_kw[:, since], window.allowance_kw[:, 0])


@dataclass(frozen=True)
class DirectControl:
    """A `Steering` for `RangeBids`. The bid's range comes before any plan or envelope."""

    bids: RangeBids
    choose: Callable[[DispatchWindow], Vector]
    """This step's best power under the market."""
    keep_to_plan: Callable[[DispatchWindow], Vector] = lambda window: window.plan_kw[:, 0]
    pay: Callable[[Vector], dict[str, Vector]] = lambda power_kw: {}

    @property
    def device(self) -> Integers:
        return self.bids.device

    @property
    def target_kw(self) -> Vector:
        return self.bids.target_kw

    @property
    def min_kw(self) -> Vector:
        return np.zeros(len(self.device))

    @property
    def laxity_hours(self) -> Vector:
        return np.zeros(len(self.device))

    @property
    def most_kw(self) -> Vector:
        return self.bids.most_kw

    def payments(self, power_kw: Vector) -> dict[str, Vector]:
        return self.pay(power_kw)

    def baselines(self, step_hours: float) -> None:
        return None

    def _within_range(self, power_kw: Vector) -> tuple[Vector, Vector]:
        """The power clipped to the bid, and its firm part.

        Firm is what the range demands to be drawn, and what the owner wants to feed in.
        """
        power_kw = clip(power_kw, self.bids.least_kw, self.bids.most_kw)
        feeds_kw = clip(power_kw, np.minimum(self.target_kw, 0), 0)
        return power_kw, np.maximum(self.bids.least_kw, 0) + feeds_kw

    def follow(self, window: DispatchWindow) -> tuple[Vector, Vector]:
        return self._within_range(np.minimum(self.keep_to_plan(window), window.allowance_kw[:, 0]))

    def clearing_range(self, window: DispatchWindow) -> ClearingRange:
        power_kw, firm_kw = self._within_range(self.choose(window))
        return ClearingRange(power_kw, power_kw, firm_kw)

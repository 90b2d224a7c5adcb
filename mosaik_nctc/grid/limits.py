"""The network's limits, and whether the devices or the base case break them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import Solver, State
from mosaik_nctc.grid.settings import GridSettings

# What devices may add where a limit is already broken without them.
INHERITED_PU = 1e-3
INHERITED_PCT = 1.0
# Two engines solving the same step differ by this much. It is no violation.
ROUNDING_PU = 1e-6
ROUNDING_PCT = 1e-3
NO_CAP_KW = 1e12


@dataclass(frozen=True)
class Assessment:
    """One step with the devices, and without them at the same taps."""

    grid: GridSettings
    demand: Demand
    loaded: State
    base_case: State
    native: State | None = None
    """Without independent customers' devices too, where `base_case` has those among its loads."""

    def _bound(
        self, limit: Vector | float, quantity: Callable[[State], Vector], allowance: float
    ) -> Vector:
        """An upper bound: the limit, or what is there without devices plus their allowance."""
        base_case = quantity(self.base_case)
        bound = np.maximum(limit, base_case + allowance)
        if self.native is None:
            return bound
        # Independent customers use up the allowance too. Once they alone pass it, the step is lost.
        shared = np.maximum(limit, quantity(self.native) + allowance)
        return np.where(base_case > shared, bound, np.maximum(shared, base_case + 1e-4 * allowance))

    @cached_property
    def floor_pu(self) -> Vector:
        return -self._bound(-self.grid.v_min_pu, lambda state: -state.v_pu, INHERITED_PU)

    @cached_property
    def ceiling_pu(self) -> Vector:
        return self._bound(self.grid.v_max_pu, lambda state: state.v_pu, INHERITED_PU)

    @cached_property
    def rating_pct(self) -> Vector:
        return self._bound(self.grid.max_loading_pct, lambda s: s.loading_pct, INHERITED_PCT)

    @property
    def cap_kw(self) -> float:
        """The cap on the steered devices' total. Like other limits, it leaves an allowance."""
        cap_kw = self.grid.flexible_cap_kw or NO_CAP_KW
        left_kw = cap_kw - self.demand.unsteered_kw
        if self.native is not None and left_kw > 0:
            return left_kw
        return max(left_kw, cap_kw * INHERITED_PCT / 100)

    def excess(self) -> dict[str, Vector]:
        """How far each limit is passed, in its own unit. Not positive where it holds."""
        return {
            "under_voltage": self.floor_pu - self.loaded.v_pu - ROUNDING_PU,
            "over_voltage": self.loaded.v_pu - self.ceiling_pu - ROUNDING_PU,
            "loading": self.loaded.loading_pct - self.rating_pct - ROUNDING_PCT,
            "flexible_cap": np.array([self.loaded.device_kw.sum() - self.cap_kw * (1 + 1e-9)]),
        }

    @property
    def holds(self) -> bool:
        """Whether the devices break no limit."""
        return not any((excess > 0).any() for excess in self.excess().values())

    @property
    def inherited(self) -> bool:
        """Whether a limit is broken even without the devices."""
        grid, base_case = self.grid, self.base_case
        return bool(
            (base_case.v_pu < grid.v_min_pu).any()
            or (base_case.v_pu > grid.v_max_pu).any()
            or (base_case.loading_pct > grid.max_loading_pct).any()
        )


def assess(
    flow: Solver,
    demand: Demand,
    device_kw: Vector,
    positions: Positions,
    base_case: State | None = None,
    losses: bool = True,
    near: State | None = None,
) -> Assessment:
    """Solve a step, with the controls acting. A `base_case` is reused if its taps still fit."""
    loaded = flow.solve(demand, device_kw, positions, act=True, losses=losses, near=near)
    return with_base_case(flow, demand, loaded, base_case)


def with_base_case(
    flow: Solver, demand: Demand, loaded: State, base_case: State | None = None
) -> Assessment:
    if not (loaded.device_kw.any() or np.any(loaded.device_kvar)):
        base_case = loaded
    elif base_case is None or base_case.positions != loaded.positions:
        idle_kw = np.zeros_like(loaded.device_kw)
        base_case = flow.solve(
            demand, idle_kw, loaded.positions, act=False, losses=False, near=base_case
        )
    return Assessment(flow.circuit.settings, demand, loaded, base_case)

"""What a user's rule is shown. The names without an underscore are public: docs/own-rules.md."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.linearised import GridModel, Margin, OperatingPoint


def read_only(values: Matrix) -> Matrix:
    copy = np.array(values, float)
    copy.flags.writeable = False
    return copy


def _finite(name: str, values: Any, count: int, each: str) -> Vector:
    array = np.array(values, float)
    if array.shape not in ((), (count,)) or not np.isfinite(array).all():
        got = "a value that is not finite" if array.shape in ((), (count,)) else array.shape
        raise ValueError(f"`{name}` takes a finite number per {each}, ({count},), and got {got}")
    return np.full(count, array)


@dataclass(frozen=True)
class Flow:
    """One AC power flow. If there is none at that power, it does not hold, and the rest is NaN."""

    holds: bool
    v_min_pu: float = np.nan
    v_max_pu: float = np.nan
    max_loading_pct: float = np.nan
    loss_kw: float = np.nan


class Limits:
    """Linearised at one power: a change keeps them while `rows() @ change_kw <= headroom`."""

    def __init__(
        self, model: GridModel, point: OperatingPoint, power_kw: Vector, margin: Margin
    ) -> None:
        self._model, self._point = model, point
        headroom = point.headroom(margin)
        if not point.exact:  # it lies part of the way, where there still was a power flow
            headroom = headroom - point.use(power_kw - point.power_kw)
        count = len(headroom) - (point.assessment.grid.flexible_cap_kw is None)
        self.headroom, self.span = read_only(headroom[:count]), read_only(point.span[:count])

    @cached_property
    def names(self) -> list[tuple[str, str]]:
        return [self._model.describe(limit) for limit in range(len(self.headroom))]

    def rows(self, chosen: Any = slice(None)) -> Matrix:
        """Limits by connections: the headroom that a kW takes. `chosen` indexes the limits."""
        return self._point.rows(np.atleast_1d(np.arange(len(self.headroom))[chosen]))

    @cached_property
    def loss_factor(self) -> Vector:
        return read_only(self._point.tangent.loss_slope())


class Network:
    """The network in one slot, as the DSO believes it. Power is the devices', per connection."""

    def __init__(
        self,
        model: GridModel,
        demand: Callable[[], Demand],
        solve: Callable[[Vector], OperatingPoint],
        margin: Margin,
    ) -> None:
        self._model, self._demand, self._solve, self._margin = model, demand, solve, margin

    @property
    def base_load_kw(self) -> float:
        return float(self._demand().p_kw.sum())

    def _per_connection(self, power_kw: Any) -> Vector:
        return _finite("power_kw", power_kw, len(self._model.connections), "connection")

    def check(self, power_kw: Any) -> Flow:
        point = self._solve(self._per_connection(power_kw))
        if not point.exact:
            return Flow(holds=False)
        state = point.assessment.loaded
        return Flow(
            holds=point.holds,
            v_min_pu=float(state.v_pu.min()),
            v_max_pu=float(state.v_pu.max()),
            max_loading_pct=float(state.loading_pct.max(initial=0)),
            loss_kw=float(state.loss_kw),
        )

    def limits(self, power_kw: Any) -> Limits:
        at_kw = self._per_connection(power_kw)
        return Limits(self._model, self._solve(at_kw), at_kw, self._margin)


@dataclass(frozen=True, eq=False)
class _View:
    step: int
    step_hours: float
    connections: tuple[str, ...]
    households: tuple[str, ...]
    draw_kw: Vector
    feed_kw: Vector
    price_level: float
    currency: str


@dataclass(frozen=True, eq=False)
class Day(_View):
    times: pd.DatetimeIndex
    day_slots: int
    energy_price: Vector
    network: tuple[Network, ...]
    network_price: Matrix
    _own_kw: Callable[[], Matrix]
    round: int = 0

    @cached_property
    def own_kw(self) -> pd.DataFrame:
        return pd.DataFrame(self._own_kw(), self.households, self.times)


@dataclass(frozen=True, eq=False)
class Step(_View):
    time: pd.Timestamp
    energy_price: float
    network: Network
    power_kw: Vector
    own_kw: "pd.Series[float] | None" = None
    household_kw: "pd.Series[float] | None" = None

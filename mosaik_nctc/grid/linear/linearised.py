"""The DSO's own copy of the feeder: AC power flow, and the limits as linear rows.

Limits are numbered: under-voltage per customer branch, over-voltage per branch, loading per
conductor, and last the cap on all devices. Each reads `use ≤ headroom`, in pu, per cent or kW.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Matrix, Vector, rank_within
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.limits import Assessment, assess
from mosaik_nctc.grid.linear.rows import DenseRows, Rows
from mosaik_nctc.grid.linear.street_rows import StreetRows
from mosaik_nctc.grid.linear.streets import BACKBONE
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import PowerFlow, Solver, State

if TYPE_CHECKING:
    from mosaik_nctc.grid.linear.reduced_flow import ReducedFlow
    from mosaik_nctc.grid.linear.sensitivities import Sensitivities, Tangent

HALVINGS = 12
# In a town, each street takes this share of the new limits that a whole feeder would.
STREET_SHARE = 1 / 4


@dataclass(frozen=True)
class Margin:
    """How far inside the limits to stay. It never takes more than half of a limit's span."""

    voltage_pu: float
    loading_pct: float
    cap_share: float


NO_MARGIN = Margin(0.0, 0.0, 0.0)


class GridModel:
    def __init__(self, flow: PowerFlow) -> None:
        self.flow = flow
        self.connections = [connection.name for connection in flow.connections]

    @cached_property
    def sensitivities(self) -> "Sensitivities":
        from mosaik_nctc.grid.linear.sensitivities import Sensitivities  # it loads numba

        return Sensitivities(self.flow)

    @cached_property
    def reduced_flow(self) -> "ReducedFlow":
        from mosaik_nctc.grid.linear.reduced_flow import ReducedFlow

        return ReducedFlow(self.sensitivities)

    @cached_property
    def first_branches(self) -> Integers:
        """Per connection: its first customer branch."""
        first = dict(zip(self.flow.customers.names, self.flow.customers.firsts, strict=True))
        return np.array([first[own.name] for own in self.flow.connections], np.int64)

    @cached_property
    def street(self) -> Integers | None:
        """Per limit, in a town. One in a street without devices counts as the backbone's."""
        street, customers = self.sensitivities.network.quantity_street, self.flow.customers
        if street is None:
            return None
        street = np.where(np.isin(street, street[self.first_branches]), street, BACKBONE)
        return np.concatenate([street[: len(customers.branch_names)], street, [BACKBONE]])

    @cached_property
    def streets(self) -> tuple[Integers, Integers] | None:
        """In a town: `street`, and the same per connection."""
        return None if self.street is None else (self.street, self.street[self.first_branches])

    def no_rows(self) -> Rows:
        shape = (0, len(self.connections))
        if self.street is None:
            return DenseRows(np.zeros(shape))
        return StreetRows(np.zeros(0, np.int64), sparse.csr_array(shape), {})

    def point(
        self,
        demand: Demand,
        device_kw: Vector,
        positions: Positions,
        base_case: State | None = None,
        losses: bool = True,
        near: State | None = None,
        real_controls: bool = False,
        solver: Solver | None = None,
    ) -> "OperatingPoint":
        """The AC state at this power or, if that has none, at a half, a quarter, … of it.

        With `real_controls`, any control that has to move is moved by OpenDSS itself.
        """
        reduced = self.reduced_flow
        flow = solver or (reduced.with_real_controls if real_controls else reduced)
        for halvings in range(HALVINGS):
            try:
                power_kw = device_kw / 2**halvings
                state = assess(flow, demand, power_kw, positions, base_case, losses, near)
                return OperatingPoint(self, self.judged(state), exact=halvings == 0)
            except ConvergenceError:
                if not device_kw.any():
                    break
        idle = assess(flow, demand, 0 * device_kw, positions)
        return OperatingPoint(self, self.judged(idle), exact=False)

    def judged(self, state: Assessment) -> Assessment:
        """The same states, within the bounds that the DSO goes by."""
        return state

    def describe(self, limit: int) -> tuple[str, str]:
        """A limit's kind, and its connection or element."""
        branches = self.flow.customers.branch_names
        kind, branch = divmod(limit, len(branches))
        if kind < 2:
            return ("under_voltage", "over_voltage")[kind], branches[branch]
        element = self.sensitivities.network.conductor_element
        if (conductor := limit - 2 * len(branches)) < len(element):
            return "loading", self.flow.circuit.ratings.elements[element[conductor]]
        return "flexible_cap", "all devices"


class OperatingPoint:
    """One solved slot, and the limits linearised there."""

    def __init__(self, model: GridModel, assessment: Assessment, exact: bool) -> None:
        self._model, self.assessment, self.exact = model, assessment, exact
        self.power_kw = assessment.loaded.device_kw
        self.positions = assessment.loaded.positions
        self.holds = exact and assessment.holds
        self._branches = len(assessment.loaded.v_pu)

    def fresh(self) -> "OperatingPoint":
        """A copy to linearise, so that this one, if kept, does not keep a factorisation alive."""
        return OperatingPoint(self._model, self.assessment, self.exact)

    def with_native_base(self, native: Demand) -> "OperatingPoint":
        """This point, with allowances counted from `native`, as the real feeder counts them.

        `native` is the demand without independent customers' devices.
        """
        idle_kw, base_case = 0 * self.power_kw, self.assessment.base_case
        state = self._model.reduced_flow.solve(
            native, idle_kw, self.positions, False, False, near=base_case
        )
        return OperatingPoint(self._model, replace(self.assessment, native=state), self.exact)

    @cached_property
    def tangent(self) -> "Tangent":
        return self._model.sensitivities.at(self.assessment.loaded, self.assessment.demand)

    def _signed(self, quantities: Vector, total_kw: float) -> Vector:
        return np.concatenate([-quantities[: self._branches], quantities, [total_kw]])

    @cached_property
    def _bounds(self) -> Vector:
        state = self.assessment
        rating_pct = state.rating_pct[self._model.sensitivities.network.conductor_element]
        return np.concatenate([-state.floor_pu, state.ceiling_pu, rating_pct, [state.cap_kw]])

    @cached_property
    def span(self) -> Vector:
        """Each limit's headroom without any device. Always positive."""
        base_case = self._model.sensitivities.at(self.assessment.base_case, self.assessment.demand)
        return self._bounds - self._signed(base_case.quantities, 0.0)

    def headroom(self, margin: Margin) -> Vector:
        """What is left of each limit here. Negative where the margin is passed."""
        margins = np.full(len(self.span), margin.loading_pct, float)
        margins[: 2 * self._branches] = margin.voltage_pu
        margins[-1] = margin.cap_share * (self.assessment.grid.flexible_cap_kw or 0)
        used = self._signed(self.tangent.quantities, self.power_kw.sum())
        return np.asarray(self._bounds - np.minimum(margins, self.span / 2) - used)

    def use(self, change_kw: Vector) -> Vector:
        """A · change: the headroom of each limit that this change per connection takes."""
        return self._signed(self.tangent.change(change_kw), change_kw.sum())

    def rows(self, limits: Integers) -> Matrix:
        """Rows of A, these limits by connections: the headroom taken per kW."""
        rows = np.ones((len(limits), len(self.power_kw)))
        physical = limits < len(self._bounds) - 1
        if physical.any():
            quantities, signs = self._quantities(limits[physical])
            rows[physical] = signs[:, None] * self.tangent.rows(quantities)
        return rows

    def _quantities(self, limits: Integers) -> tuple[Integers, Vector]:
        under = limits < self._branches
        return limits - self._branches * ~under, np.where(under, -1.0, 1.0)

    def compact_rows(self, limits: Integers) -> Rows:
        """The same, in the form that suits the feeder's size."""
        if self._model.street is None:
            return DenseRows(self.rows(limits))
        street = self._model.street[limits]
        wide, local = np.flatnonzero(street == BACKBONE), np.flatnonzero(street != BACKBONE)
        rows = StreetRows(street[wide], sparse.csr_array(self.rows(limits[wide])), {})
        if len(local):
            near, reach = self.tangent.street_rows(*self._quantities(limits[local]))
            backbone = self.tangent.partition.backbone
            rows = rows.stack(StreetRows(street[local], near, {backbone: reach}))
        return rows[np.argsort(np.r_[wide, local])]

    def weighted_row(self, weights: Vector) -> Vector:
        """Aᵀ · weights over all limits, per connection, without forming A."""
        net = weights[self._branches : -1].copy()
        net[: self._branches] -= weights[: self._branches]
        return np.asarray(self.tangent.weighted_row(net) + weights[-1])

    def tightest(
        self, headroom: Vector, below_share: float, most: int, known: Integers
    ) -> Integers:
        """New limits with less than this share of their span left, the worst first.

        Of limits that are equally tight, such as lines in series, one stands for all.
        """
        share = headroom / self.span
        share[known] = np.inf
        tight = np.flatnonzero(share < below_share)
        if (street := self._model.street) is None:
            _, first = np.unique(np.round(share[tight], 6), return_index=True)
            return np.asarray(tight[first[:most]], np.int64)
        _, first = np.unique(np.round(share[tight], 6) + 1j * street[tight], return_index=True)
        tight = tight[first]
        own = street[tight]
        return tight[rank_within(own) < np.where(own == BACKBONE, most, STREET_SHARE * most)]

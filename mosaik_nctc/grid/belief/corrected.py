"""A model whose limits are moved by measured errors and by margins, which rules need not know."""

from dataclasses import dataclass
from functools import cached_property

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import WireVector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.limits import INHERITED_PCT, INHERITED_PU, Assessment
from mosaik_nctc.grid.linear.linearised import GridModel
from mosaik_nctc.grid.power_flow import PowerFlow

# A margin of this many allowances halves the allowance.
HALVING_ALLOWANCES = 10


class CorrectedDemand(Demand):
    """One slot's demand, with what the DSO expects its model to miss then."""

    offset_pu: WireVector
    """Per customer branch: the real voltage less the model's."""
    offset_pct: WireVector
    """Per rated element: the real loading less the model's."""
    margins: tuple[float, float, float]
    """On the floor and the ceiling in pu, and on the loading in points."""


def _narrowed(allowance: float, margin: float) -> float:
    """Where a limit is broken without devices, a margin can act only on their allowance."""
    return allowance / (1 + margin / (HALVING_ALLOWANCES * allowance))


@dataclass(frozen=True)
class CorrectedAssessment(Assessment):
    """Its states are the model's own, and its bounds are moved instead."""

    demand: CorrectedDemand

    @cached_property
    def floor_pu(self) -> Vector:
        margin = self.demand.margins[0]
        limit = self.grid.v_min_pu + margin - self.demand.offset_pu
        return -self._bound(-limit, lambda state: -state.v_pu, _narrowed(INHERITED_PU, margin))

    @cached_property
    def ceiling_pu(self) -> Vector:
        margin = self.demand.margins[1]
        limit = self.grid.v_max_pu - margin - self.demand.offset_pu
        return self._bound(limit, lambda state: state.v_pu, _narrowed(INHERITED_PU, margin))

    @cached_property
    def rating_pct(self) -> Vector:
        margin = self.demand.margins[2]
        limit = self.grid.max_loading_pct - margin - self.demand.offset_pct
        return self._bound(limit, lambda s: s.loading_pct, _narrowed(INHERITED_PCT, margin))


class CorrectedModel(GridModel):
    def __init__(self, flow: PowerFlow, real_names: dict[str, str]) -> None:
        """`real_names` has the name by which the other parties know each misplaced connection."""
        super().__init__(flow)
        self._real_names = real_names
        self.connections = [real_names.get(name, name) for name in self.connections]

    def judged(self, state: Assessment) -> Assessment:
        if not isinstance(state.demand, CorrectedDemand):
            return state
        return CorrectedAssessment(state.grid, state.demand, state.loaded, state.base_case)

    def describe(self, limit: int) -> tuple[str, str]:
        kind, place = super().describe(limit)
        return kind, self._real_names.get(place, place)

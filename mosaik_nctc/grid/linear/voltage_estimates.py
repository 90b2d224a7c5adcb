"""Four linear models of the customer voltages, to be set against OpenDSS.

Each is given the step's real taps and capacitor steps, so its error is that of linearising alone.
"""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.sensitivities import Sensitivities, Tangent
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import PowerFlow, State

MODELS = ("flat", "admittance", "tangent", "refreshed")


class LinearModels:
    def __init__(self, flow: PowerFlow) -> None:
        self._flow, self._sensitivities = flow, Sensitivities(flow)
        self._no_kw = np.zeros(len(flow.connections))
        self._flat: tuple[tuple[float, ...], Tangent] | None = None

    def v_pu(
        self, demand: Demand, real: State, base_case: State, forecast: Demand, agreed_kw: Vector
    ) -> dict[str, Vector]:
        """What each model expects of the `real` state. `base_case` is it without devices."""
        at = self._sensitivities.at
        tangents = (
            self._at_no_load(demand, real.positions),
            at(base_case, demand, voltage_dependent=False),
            at(base_case, demand),
            at(self._as_planned(forecast, agreed_kw, real.positions), forecast),
        )
        # A generator's real output also answers the voltage, which no estimate could know.
        return {
            name: tangent.v_pu_at(demand, real.device_kw, base_case.generation_kva)
            if name == "flat"
            else tangent.v_pu_at(demand, real.device_kw)
            for name, tangent in zip(MODELS, tangents, strict=True)
        }

    def _at_no_load(self, demand: Demand, positions: Positions) -> Tangent:
        nothing = Demand(
            clock_hour=0.0,
            p_kw=0 * demand.p_kw,
            q_kvar=0 * demand.q_kvar,
            generation=self._flow.generation.idle(demand.generation),
        )
        setting = (*positions, *nothing.generation)
        if self._flat is None or self._flat[0] != setting:
            state = self._flow.solve(nothing, self._no_kw, positions, act=False)
            self._flat = setting, self._sensitivities.at(state, nothing)
        return self._flat[1]

    def _as_planned(self, forecast: Demand, agreed_kw: Vector, positions: Positions) -> State:
        """A plan that was blind to the network may have no power flow. Then a part of it does."""
        for share in (1, 0.5, 0.25):
            try:
                return self._flow.solve(forecast, share * agreed_kw, positions, act=False)
            except ConvergenceError:
                continue
        return self._flow.solve(forecast, self._no_kw, positions, act=False)

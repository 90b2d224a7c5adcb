"""Stops a run whose DSO has a model that its meters contradict, and says where."""

from contextlib import suppress

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.belief.estimator import Estimate, Estimator
from mosaik_nctc.grid.belief.margins import GAIN, MOST
from mosaik_nctc.grid.belief.meters import Readings
from mosaik_nctc.grid.belief.solvable import SHARES
from mosaik_nctc.inputs.timeaxis import TimeAxis

# A few houses on the wrong phase, or one overloaded step, are no contradiction.
STEPS_IN_A_ROW = 4
# Near collapse, even a good model may be far off or have no solution.
OVERLOADED_PU = 0.8


class Contradictions:
    def __init__(self, axis: TimeAxis, steps: int) -> None:
        self._axis, self.steps = axis, steps

    def add(self, readings: Readings, fault: str) -> None:
        if readings.v_pu[readings.v_pu > 0].min() < OVERLOADED_PU:
            return
        self.steps, step = self.steps + 1, readings.step
        if self.steps >= min(STEPS_IN_A_ROW, self._axis.steps - 1):
            raise InputError(
                f"dso: up to {self._axis.label(self._axis.time_s(step))}, the DSO's meters have "
                f"contradicted its model for {self.steps} steps: {fault}. Make the errors in [dso] "
                "smaller, or correct dso.feeder."
            )

    def check(self, estimator: Estimator, readings: Readings, estimate: Estimate) -> Json:
        """Gives the model's errors, as the table `dso` has them."""
        residual_pu = estimate.values[estimator.voltages]
        worst = int(np.abs(residual_pu).argmax())
        if np.median(np.abs(residual_pu[readings.v_pu > 0])) > (most_pu := MOST * GAIN[0]):
            self.add(
                readings,
                f"most voltages are off by more than the largest margin, {most_pu:g} pu. "
                + _difference(estimator, readings, readings.v_pu - residual_pu),
            )
        else:
            self.steps = 0
        residual_pct = estimate.values[estimator.voltages.stop :].tolist()
        return {
            "error_pu": float(residual_pu[worst]),
            "error_at": estimator.meter_names[worst],
            "error_pct": max(residual_pct, key=abs, default=None),
            "broken": float(1 - (1 - estimate.broken).prod()),
        }


def _difference(estimator: Estimator, readings: Readings, modelled_pu: Vector) -> str:
    worst = int(np.abs((readings.v_pu - modelled_pu) * (readings.v_pu > 0)).argmax())
    return (
        f"They differ most at {estimator.meter_names[worst]}, with {readings.v_pu[worst]:.3f} pu "
        f"measured and {modelled_pu[worst]:.3f} pu modelled"
    )


def without_power_flow(estimator: Estimator, readings: Readings, usual: Vector) -> str:
    """In words, from the largest share of the metered load that the model can carry."""
    fault, kva = "it has no power flow at the metered load", estimator.kva(usual)
    kva[estimator.places.metered] = readings.p_kw + 1j * readings.q_kvar
    for share in SHARES:
        demand = estimator.demand(readings.step, estimator.with_kva(usual, share * kva), 0 * GAIN)
        with suppress(ConvergenceError):
            flow = estimator.model.reduced_flow
            state = flow.solve(demand, share * readings.device_kw, readings.positions, False)
            where = _difference(estimator, readings, estimator.at_meters(state)[1])
            return f"{fault}. {where} at {share:.0%} of that load"
    return fault

"""Fits the DSO's records to each day's readings: the phases, the lines' scale, and the source."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.grid.belief.estimator import Day, Estimator
from mosaik_nctc.grid.belief.phases import changed_phases
from mosaik_nctc.grid.belief.records import Fit, Service
from mosaik_nctc.grid.opendss.circuit import PHASES

LEAST_STEPS = 12
# Residuals beyond this, such as those of a house on the wrong phase, count less.
USUAL_RESIDUAL_PU = 0.002
# A smaller change is not worth a new model.
LEAST_SCALE, LEAST_SOURCE_PU = 0.02, 0.001
SCALES, MOST_SOURCE_PU = (0.2, 5.0), 0.1


def refitted(
    fit: Fit, evidence: Matrix, services: list[Service], estimator: Estimator, day: Day
) -> tuple[Fit, Matrix]:
    """`estimator` is the one that `fit` gave. `evidence` is that of `changed_phases`."""
    if len(day) < LEAST_STEPS:
        return fit, evidence
    moves: dict[str, int] = {}
    if services:
        moves, evidence = changed_phases(services, estimator, day, evidence)
    source_pu, more = _source_and_scale(estimator, day)
    if moves or abs(more) > LEAST_SCALE or abs(source_pu) > LEAST_SOURCE_PU:
        fit = Fit(
            impedance_scale=float(np.clip(fit.impedance_scale * (1 + max(more, -0.5)), *SCALES)),
            source_pu=float(np.clip(fit.source_pu + source_pu, -MOST_SOURCE_PU, MOST_SOURCE_PU)),
            phases=dict(sorted((fit.phases | moves).items())),
        )
    return fit, evidence


def _source_and_scale(estimator: Estimator, day: Day) -> Vector:
    """Robust least squares of: residual = source − scale × modelled drop from the substation."""
    measured = np.array([readings.v_pu for readings, _ in day])
    residual = np.array([estimate.values[estimator.voltages] for _, estimate in day])
    modelled, live = measured - residual, measured > 0
    head_pu = modelled[:, -len(PHASES) :].sum(1) / np.maximum(live[:, -len(PHASES) :].sum(1), 1)
    rise, residual = (modelled - head_pu[:, None])[live], residual[live]
    terms, found = np.c_[np.ones(len(rise)), rise], np.zeros(2)
    stay = np.diag([1e-9, 0.03**2])  # where there is no drop to speak of, the scale stays
    for _ in range(20):
        weighted = terms.T / np.hypot(1, (residual - terms @ found) / USUAL_RESIDUAL_PU)
        found = np.linalg.solve(weighted @ terms + stay, weighted @ residual)
    return found

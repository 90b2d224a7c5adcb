"""Carries the model's errors from the voltage meters to the places without one."""

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector

LEAST_NOISE_PU = 1e-5
# A meter this many spreads from what the others imply, as on a wrong phase, speaks only for itself.
OUTLIER_SPREADS, MOST_OUTLIER_SHARE = 6.0, 0.3
SPREAD_PER_MEDIAN = 1.48


class Kriging:
    def __init__(self, meters: Matrix, branches: Matrix, at: Integers, noise_pu: float) -> None:
        """Both matrices are voltages by independent causes of error, each of variance one.

        The first meters are `at` these branches, or at -1 if they are dead.
        """
        noise = max(noise_pu, LEAST_NOISE_PU) ** 2 * np.eye(len(meters))
        self._precision, shared = np.linalg.inv(meters @ meters.T + noise), branches @ meters.T
        self._weights = shared @ self._precision
        left = (branches**2).sum(1) - (self._weights * shared).sum(1)
        self.spread_pu: Vector = np.sqrt(np.maximum(left, 0))
        """Per branch: the error that remains, where `scale` is one."""
        # Loads and devices that share their conductors can be branches of their own.
        first = {row.tobytes(): number for number, row in enumerate(branches)}
        self._same = np.array([first[row.tobytes()] for row in branches], np.int64)
        self._meters = np.flatnonzero(at >= 0)
        self._at = self._same[at[self._meters]]

    def _outliers_pu(self, residual_pu: Vector) -> Vector:
        """The part of each residual that the other meters cannot explain, where that is large."""
        precision, outliers_pu = self._precision, np.zeros(len(residual_pu))
        odd = np.zeros(0, np.int64)
        pulls, own = precision @ residual_pu, np.sqrt(precision.diagonal())
        for _ in range(int(MOST_OUTLIER_SHARE * len(self._meters))):
            spreads = np.abs(pulls - precision[:, odd] @ outliers_pu[odd]) / own
            worst = self._meters[spreads[self._meters].argmax()]
            if spreads[worst] < OUTLIER_SPREADS * max(SPREAD_PER_MEDIAN * np.median(spreads), 1):
                break
            odd = np.append(odd, worst)
            outliers_pu[odd] = np.linalg.solve(precision[np.ix_(odd, odd)], pulls[odd])
        return outliers_pu

    def offset_pu(self, residual_pu: Vector) -> Vector:
        """Per branch, from the residual at each meter."""
        outliers_pu, own_pu = self._outliers_pu(residual_pu), np.zeros(len(self._same))
        own_pu[self._at] = outliers_pu[self._meters]
        return np.asarray(self._weights @ (residual_pu - outliers_pu) + own_pu[self._same])

    def scale(self, residual_pu: Vector) -> float:
        """The size of these residuals, against what the causes of error would usually give."""
        usual_pu = residual_pu - self._outliers_pu(residual_pu)
        return float(np.sqrt(np.abs(usual_pu @ self._precision @ usual_pu) / len(usual_pu)))

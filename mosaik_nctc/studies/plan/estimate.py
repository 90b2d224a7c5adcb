"""A year's cost from its periods, and by how much that may be off."""

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.studies.plan.year import YEAR_DAYS

# Missing a sum by 1% of the year's money is as bad as doubling all weights.
KEEP_WEIGHTS = 1e-4
LEAST_WEIGHT = 0.25
# Fewer sums are fitted where the scatter would have fewer degrees of freedom than this.
LEAST_FREEDOM = 4
# Errors are the half widths of intervals that hold the true value 19 times in 20.
QUANTILE, NORMAL = 0.975, 1.96


class Estimator:
    """`money` is all stretches by sums that costs follow, and `totals` has the year's. `counts`
    gives the stretches that are run, and for how many each stands."""

    def __init__(
        self, money: Matrix, totals: Vector, counts: dict[int, int], days: int, gap_days: int
    ) -> None:
        stretches, run = len(money), list(counts)
        weights = np.array(list(counts.values()), float)
        self._sizes = weights / stretches
        self.sampled = len(run) < stretches
        if self.sampled:
            weights = _calibrated(money[run], totals, weights, np.abs(money).sum())
        self._shares = weights / weights.sum()
        self._per_year, self._stretches = YEAR_DAYS / days, stretches
        self.weights: Vector = self._per_year * self._shares
        """How often each period counts in a year."""
        mean = totals / stretches
        _, spread, axes = np.linalg.svd(money - mean, full_matrices=False)
        axes = axes[spread > 1e-9 * spread[0]][: max(len(run) - 1 - LEAST_FREEDOM, 0)]
        self._sums = np.c_[np.ones(len(run)), (money[run] - mean) @ axes.T]
        # The seams between runs count as one day that is not known.
        self._unknown = max(gap_days, 1) / days

    def error(self, costs: Vector, estimated: Vector) -> float:
        """Of the year's total of these costs per period, where the part `estimated` comes from the
        periods, and the rest from running all days."""
        variance = self._sizes @ (costs - self._sizes @ costs) ** 2
        of_gaps = NORMAL * self._per_year / self._stretches * np.sqrt(self._unknown * variance)
        return float(np.hypot(of_gaps, self._of_sample(estimated) if self.sampled else 0))

    def _of_sample(self, costs: Vector) -> float:
        """As for a regression estimator: what the weights miss of the sums, and the costs' scatter
        about their line in them."""
        sums, shares = self._sums, self._shares
        slopes, _, rank, _ = np.linalg.lstsq(sums, costs, rcond=None)
        scatter, freedom = costs - sums @ slopes, max(len(costs) - int(rank), 1)
        variance = scatter @ scatter / freedom * max(shares @ shares - 1 / self._stretches, 0)
        missed = shares @ sums[:, 1:] @ slopes[1:]
        return float(self._per_year * (abs(missed) + stdtrit(freedom, QUANTILE) * variance**0.5))


def _calibrated(money: Matrix, totals: Vector, sizes: Vector, all_money: float) -> Vector:
    """The weights nearest the clusters' sizes that give the year's totals."""
    scale, count = max(all_money / 2, 1e-12), sizes.sum()
    pull = np.sqrt(KEEP_WEIGHTS / (sizes * count))
    matrix = np.vstack([money.T / scale, np.full(len(sizes), 10 / count), np.diag(pull)])
    wanted = np.r_[totals / scale, 10, pull * sizes]
    return np.asarray(lsq_linear(matrix, wanted, (LEAST_WEIGHT * sizes, np.inf), "bvls").x)

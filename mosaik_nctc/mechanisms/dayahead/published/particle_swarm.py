"""An aggregator's answer to one price per slot, by particle swarm (IIT Madras 2017, section 4).

A particle is a shift of power per slot, the same on every connection and made feasible there. The
exact answer is such a shift, so what the swarm misses is its own error.
"""

from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.mechanisms.dayahead.published.load_shifting import LoadShifting

PARTICLES = 20


class Swarm:
    def __init__(self, shifting: LoadShifting, contracts: Contracts, generations: int) -> None:
        self._shifting, self._contracts, self._generations = shifting, contracts, generations
        self._best_kw: Vector = np.zeros(())
        self._reach_kw, self._round = 0.0, 0
        self._price: Vector = np.zeros(())

    def respond(self, price: Matrix, last_kw: Matrix) -> Matrix:
        """Each round searches around the last one's best, as far as the prices have moved."""
        from pymoo.algorithms.soo.nonconvex.pso import PSO  # type: ignore[import-untyped, unused-ignore]
        from pymoo.core.problem import Problem  # type: ignore[import-untyped, unused-ignore]
        from pymoo.optimize import minimize  # type: ignore[import-untyped, unused-ignore]

        shifting, slots = self._shifting, price.shape[1]
        moved_kw = np.abs(price[0] - self._price).max() / (2 * shifting.weight)
        self._reach_kw = reach_kw = max(moved_kw, 0.9 * self._reach_kw, 1e-9)
        self._price, self._round = price[0], self._round + 1

        def plan(shift_kw: Vector) -> Matrix:
            return shifting.shifted(np.broadcast_to(shift_kw, price.shape), last_kw)

        def cost(plan_kw: Matrix) -> float:
            paid = (price * self._contracts.per_connection(plan_kw)).sum()
            return shifting.cost(plan_kw) + float(paid)

        class Search(Problem):  # type: ignore[misc]
            def _evaluate(self, shifts_kw: Matrix, out: dict[str, Any], **_: Any) -> None:
                out["F"] = np.array([cost(plan(shift_kw)) for shift_kw in shifts_kw])

        centre_kw = np.broadcast_to(self._best_kw, slots)
        steps = np.random.default_rng(self._round).uniform(-1, 1, (PARTICLES, slots))
        steps[0] = 0
        found = minimize(
            Search(n_var=slots, n_obj=1, xl=centre_kw - reach_kw, xu=centre_kw + reach_kw),
            PSO(PARTICLES, sampling=centre_kw + reach_kw * steps / np.sqrt(slots), adaptive=False),
            ("n_gen", self._generations),
            seed=self._round,
        )
        self._best_kw = np.asarray(found.X)
        return plan(self._best_kw)

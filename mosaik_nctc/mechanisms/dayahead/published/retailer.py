"""A retailer of Hu et al. 2017 (Energies): each device's own power raises the price that it pays.

Eqs. 2 and 3: least `Σ (Φ + β P + λ) P t`, over devices and slots.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.devices.protocols import Convex
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.published.load_shifting import ACCURACY_SHARE
from mosaik_nctc.mechanisms.dayahead.published.proximal_gradient import descend


class RetailerProblem:
    """Plans are devices by slots, and prices connections by slots."""

    def __init__(self, portfolio: Portfolio) -> None:
        table = portfolio.settings.one_stage
        self._portfolio, self._hours = portfolio, portfolio.position.step_hours
        self._impact = table.price_impact * (table.price_unit or portfolio.position.price_level)
        self._accuracy_kw = ACCURACY_SHARE * table.stop_change / table.step

    def respond(self, price: Matrix, last_kw: Matrix) -> Matrix:
        """Proximal gradient. Where all devices have one rating, its first step is exact."""
        contracts = self._portfolio.contracts
        rho = 2 * self._impact * contracts.max_kw.max(initial=0)

        def step(plan_kw: Matrix) -> Matrix:
            seen = price[contracts.connection] + 2 * self._impact * plan_kw
            return self._portfolio.respond(seen, plan_kw, rho)

        return descend(step, last_kw, contracts, self._accuracy_kw)

    def followable(self, plan_kw: Matrix) -> Matrix:
        return plan_kw

    def outcome(self, plan_kw: Matrix) -> tuple[float, float]:
        cost, unserved_kwh = self._portfolio.outcome(plan_kw)
        return cost + self._hours * self._impact * float((plan_kw**2).sum()), unserved_kwh

    def convex(self) -> Convex:
        import cvxpy as cp

        model = self._portfolio.convex()
        cost = model.cost + self._hours * self._impact * cp.sum_squares(model.power_kw)
        return Convex(model.power_kw, cost, model.unserved_kwh, model.constraints)


def own_plan(portfolio: Portfolio) -> Matrix:
    """Eqs. A2 to A9: the same without a network price."""
    no_price = np.zeros((len(portfolio.contracts.connections), portfolio.slots))
    return RetailerProblem(portfolio).respond(no_price, no_price[portfolio.contracts.connection])

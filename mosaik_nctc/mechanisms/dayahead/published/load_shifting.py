"""Stage II of the two-stage papers: an aggregator leaves its own plan as little as prices allow.

Hu et al. 2017 (TSTE), eqs. 3 and 9: least `C Σ (P − own)² + Σ λ P`, over connections and slots.
That is the feasible power nearest to `own − λ / 2C`. Energy prices play no part in it.
"""

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.devices.protocols import Convex
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.published.proximal_gradient import descend
from mosaik_nctc.mechanisms.dayahead.published.settings import SubgradientSettings, UniformSettings

# Devices offer a proximal step, not a projection. With a rho of this many price levels their other
# costs vanish, and the unserved price outweighs rho in turn, so that every need is still met.
PROXIMAL_RHO, UNSERVED = 1e5, 1e8
# The plans are exact to this share of the mismatch at which the rounds end.
ACCURACY_SHARE = 0.02


class LoadShifting:
    """Plans are devices by slots, and prices connections by slots."""

    def __init__(
        self,
        portfolio: Portfolio,
        own_kw: Matrix,
        table: SubgradientSettings | UniformSettings,
        one_price: bool,
    ) -> None:
        position, settings = portfolio.position, portfolio.settings
        self.weight = table.shift_weights.get(position.aggregator, table.shift_weight)
        self._portfolio, self._contracts, self._own_kw = portfolio, portfolio.contracts, own_kw
        self._own_total_kw = self._contracts.per_connection(own_kw)
        self._unserved_kwh = portfolio.unserved_kwh(own_kw)
        self._bounded, self._day = table.bounded, position.day_slots or portfolio.slots
        self._accuracy_kw = ACCURACY_SHARE * table.stop_change / table.step
        if one_price:  # then the connections' errors add up
            self._accuracy_kw /= max(len(self._own_total_kw), 1)
        contracts = self._contracts
        self._share = (contracts.max_kw / contracts.size_kw[contracts.connection])[:, None]
        self._rho = PROXIMAL_RHO * position.price_level
        self._devices = Portfolio(
            position.model_copy(
                update={"price": 0 * position.price, "terms": None, "tariff": None}
            ),
            settings.model_copy(update={"unserved_price": UNSERVED}),
        )

    def _project(self, target_kw: Matrix, start_kw: Matrix) -> Matrix:
        """Projected gradient. Where a connection's devices are alike, its first step is exact."""
        contracts, no_price = self._contracts, np.zeros_like(start_kw)

        def step(plan_kw: Matrix) -> Matrix:
            lacking_kw = (target_kw - contracts.per_connection(plan_kw))[contracts.connection]
            return self._devices.respond(no_price, plan_kw + self._share * lacking_kw, self._rho)

        return descend(step, start_kw, contracts, self._accuracy_kw)

    def shifted(self, shift_kw: Matrix, last_kw: Matrix) -> Matrix:
        """The feasible plan nearest to the own plan plus this power per connection."""
        if self._bounded:
            return self._project(self._own_total_kw + shift_kw, last_kw)
        day_kw, plan_kw = shift_kw[:, : self._day], self._own_kw.copy()
        balanced_kw = day_kw - day_kw.mean(1, keepdims=True)
        plan_kw[:, : self._day] += self._share * balanced_kw[self._contracts.connection]
        return plan_kw

    def respond(self, price: Matrix, last_kw: Matrix) -> Matrix:
        return self.shifted(-price / (2 * self.weight), last_kw)

    def followable(self, plan_kw: Matrix) -> Matrix:
        if self._bounded:
            return plan_kw
        return self._project(self._contracts.per_connection(plan_kw), plan_kw)

    def cost(self, plan_kw: Matrix) -> float:
        moved_kw = self._contracts.per_connection(plan_kw) - self._own_total_kw
        return self.weight * float((moved_kw**2).sum())

    def outcome(self, plan_kw: Matrix) -> tuple[float, float]:
        """The need is a constraint here, so what the own plan leaves unserved stays so."""
        return self.cost(plan_kw), self._unserved_kwh

    def convex(self) -> Convex:
        import cvxpy as cp
        import scipy.sparse as sparse

        gather = sparse.csr_array(self._contracts.per_connection(np.eye(len(self._own_kw))))
        if self._bounded:
            model = self._devices.convex()
            # Some kinds state a need, such as comfort, only as a cost.
            power_kw, needs = model.power_kw, 2 * self.weight / self._rho * model.cost
            constraints = [*model.constraints, model.unserved_kwh <= self._unserved_kwh + 1e-6]
        else:
            shift_kw = cp.Variable((len(self._own_total_kw), self._day))
            spread = gather.T * self._share
            power_kw = self._own_kw + spread @ shift_kw @ np.eye(self._portfolio.slots)[: self._day]
            constraints, needs = [cp.sum(shift_kw, axis=1) == 0], 0.0
        cost = self.weight * cp.sum_squares(gather @ power_kw - self._own_total_kw)
        return Convex(power_kw, cost + needs, cp.Constant(self._unserved_kwh), constraints)

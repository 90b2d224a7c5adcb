"""The DSO and the coordinator of `subgradient` and `one_stage`: dual decomposition.

The DSO stays near the aggregators' own plans, at low losses and within its linear limits. Each
price then moves by the mismatch on its connection.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.linear.projection import Projection
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.protocol import (
    FinalPrices,
    Pool,
    Proposal,
    Quote,
    Reply,
    Round,
)
from mosaik_nctc.mechanisms.dayahead.published.linear_network import LinearNetwork
from mosaik_nctc.mechanisms.dayahead.published.parameters import Parameters

# A mismatch of this many times all devices' ratings shows that the prices diverge.
RUNAWAY = 1e6


class Operator:
    """Hu et al. 2017 (TSTE), eq. 10, and Hu et al. 2017 (Energies), eq. 4."""

    def __init__(self, slots: Slots, parameters: Parameters) -> None:
        self._setting = setting = slots.setting
        self.parameters = parameters
        self.network = LinearNetwork(slots, parameters)
        count, self._slots = len(setting.size_kw), len(self.network.slots)
        self.slope, self.curvature = np.zeros((count, self._slots)), np.zeros((count, count))
        if parameters.loss_weight:
            self.slope, self.curvature = (parameters.loss_weight * m for m in self.network.losses())
        # In z, where power = whitening @ z, the QP is a Euclidean projection.
        root = cholesky(2 * parameters.tracking_weight * np.eye(count) + self.curvature)
        self._whitening = solve_triangular(root, np.eye(count))
        self._projections: dict[int, Projection] = {}
        self._multipliers = [np.zeros(0)] * self._slots

    def _accept(self, t: int, free: Vector) -> Vector:
        slot = self.network.slots[t]
        while True:
            nearest = free
            if new := len(slot.bounds) - len(self._multipliers[t]):
                self._projections[t] = Projection(slot.rows @ self._whitening, np.ones(len(free)))
                self._multipliers[t] = np.r_[self._multipliers[t], np.zeros(new)]
            if project := self._projections.get(t):
                nearest, self._multipliers[t] = project(free, slot.bounds, self._multipliers[t])
            power_kw: Vector = self._whitening @ nearest
            if not slot.add_violated_rows(power_kw):
                return power_kw

    def accept(self, offered_kw: Matrix, quote: Quote | None) -> Matrix:
        """The DSO's subproblem: per slot, a QP subject to A z ≤ b. Connections by slots.

            minimise tracking_weight ‖z − own‖² + (slope − price) · z + z · curvature z / 2

        `own` is the first offer: the aggregators' own plans.
        """
        if quote is None:
            self.own_kw = offered_kw[:, : self._slots]
        price = 0.0 if quote is None else quote.price[:, : self._slots]
        free = self._whitening.T @ (
            2 * self.parameters.tracking_weight * self.own_kw + price - self.slope
        )
        self._accepted_kw = np.array([self._accept(t, z) for t, z in enumerate(free.T)]).T
        return np.hstack([self._accepted_kw, offered_kw[:, self._slots :]])

    def _reply_if_safe(self, offered_kw: Matrix) -> Reply | None:
        """The reply to own plans that are safe in AC, if the method takes those at once."""
        if self.parameters.accepts_safe_plans:
            holds, miss = self.network.check(offered_kw, may_refresh=False)
            if holds:
                self.own_kw = self._accepted_kw = offered_kw[:, : self._slots]
                names = self._setting.model.connections
                return Reply(connections=names, accepted_kw=offered_kw, ac_ok=True, miss=miss)
        return None

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        if quote is None and (safe := self._reply_if_safe(offered_kw)):
            return safe
        accepted_kw, ac_ok, miss = self.accept(offered_kw, quote), False, None
        price = np.zeros_like(offered_kw) if quote is None else quote.price
        if self.parameters.converged(self.parameters.price_change(price, offered_kw - accepted_kw)):
            ac_ok, miss = self.network.check(offered_kw, may_refresh=True)
        names = self._setting.model.connections
        return Reply(connections=names, accepted_kw=accepted_kw, ac_ok=ac_ok, miss=miss)

    def final_prices(self, price: Matrix) -> FinalPrices:
        parameters, power_kw = self.parameters, self._accepted_kw
        cost = parameters.tracking_weight * ((power_kw - self.own_kw) ** 2).sum()
        cost += ((self.slope + self.curvature @ power_kw / 2) * power_kw).sum()
        binding = [
            slot.limits[np.flatnonzero(multipliers > 0)]
            for slot, multipliers in zip(self.network.slots, self._multipliers, strict=True)
        ]
        return FinalPrices(
            cost=float(cost) * (self._setting.step_hours if parameters.in_money else 1),
            congestion_price=price * parameters.in_money + 0.0,
            loss_price=np.zeros_like(price),
            binding=self.network.named(binding),
        )


def check_divergence(excess_kw: Matrix, size_kw: Vector, method: str) -> None:
    if np.abs(excess_kw).max(initial=0) > RUNAWAY * size_kw.sum():
        raise ConvergenceError(
            f"the negotiation's prices swing ever wider. Lower day_ahead.{method}.step"
        )


class Auctioneer:
    """The subgradient step on the prices: λ ← λ + step × (offered − accepted)."""

    def __init__(self, parameters: Parameters, slots: int) -> None:
        self._parameters, self._slots = parameters, slots
        self._price: Matrix | None = None

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        pool, parameters = Pool(reply.connections, proposals), self._parameters
        excess_kw = pool.offered_kw(proposals, self._slots) - reply.accepted_kw
        check_divergence(excess_kw, pool.size_kw, parameters.method)
        price = np.zeros_like(excess_kw) if self._price is None else self._price
        change = parameters.price_change(price, excess_kw)
        agreed = parameters.converged(change) and (reply.ac_ok or not parameters.refresh)
        # The price that stands is the one that the agreed plans answer.
        self._price = price = price if agreed else price + change
        return Round(
            agreed=agreed,
            price=price,
            quotes={n: Quote(price=price[rows], stiffness=0) for n, rows in pool.rows.items()},
            operator_quote=Quote(price=price, stiffness=0),
            mismatch_kw=float(np.abs(excess_kw).max()),
            price_change=float(np.abs(change).max()),
        )

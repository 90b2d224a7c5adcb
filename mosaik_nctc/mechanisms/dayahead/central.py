"""The benchmark: the coordinator sees every party's problem and solves it whole, in cvxpy.

It is the problem that `admm` solves. Each round, the DSO refreshes its rows at the last answer.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json, Wire, WireMatrix, WireVector
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio, Position
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal, Quote, Reply, Round
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.rule import Negotiation

LOSS_ROUNDS = 8
DRIFT = 0.01


class NetworkProblem(Wire):
    """Per slot, `rows @ power ≤ bounds`. Losses cost `slope + curvature × power` at the margin."""

    rows: list[WireMatrix]
    bounds: list[WireVector]
    slope: WireMatrix
    curvature: WireMatrix

    @classmethod
    def of(cls, slots: Slots) -> "NetworkProblem":
        return cls(
            rows=[slot.rows.dense() for slot in slots.slots],
            bounds=[slot.bounds for slot in slots.slots],
            slope=np.array([slot.slope for slot in slots.slots]).T,
            curvature=np.array([slot.curvature for slot in slots.slots]).T,
        )


@dataclass(frozen=True)
class Solution:
    plans_kw: list[Matrix]
    outcomes: list[tuple[float, float]]
    price: Matrix
    """The dual of the balance on each connection, per kWh."""


def within(rows: list[Matrix], bounds: list[Vector], power_kw: Any) -> Iterator[Any]:
    """A z ≤ b per slot, on a cvxpy matrix of connections by slots. Rows are scaled to 1."""
    for t, (own, bound) in enumerate(zip(rows, bounds, strict=True)):
        if len(bound):
            norm = np.maximum(np.abs(own).max(1), 1e-12)
            yield own / norm[:, None] @ power_kw[:, t] <= bound / norm


def minimise(cost: Any, constraints: list[Any], remedy: str = "") -> None:
    """Leaves the answer in cvxpy's variables."""
    import cvxpy as cp

    problem = cp.Problem(cp.Minimize(cost), constraints)
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError as error:
        raise ConvergenceError(f"the central problem could not be solved: {error}") from None
    if problem.status != cp.OPTIMAL:
        raise ConvergenceError(f"the central problem ended as {problem.status}{remedy}")


def solve(portfolios: Sequence[tuple[Portfolio, Integers]], network: NetworkProblem) -> Solution:
    """Each portfolio comes with the place of its connections among the network's."""
    import cvxpy as cp

    count, slots = network.slope.shape
    position = portfolios[0][0].position
    total_kw = cp.Variable((count, slots))
    losses = cp.multiply(network.slope, total_kw) + cp.multiply(network.curvature / 2, total_kw**2)
    cost, constraints, models, offered_kw = position.step_hours * cp.sum(losses), [], [], []
    for portfolio, rows in portfolios:
        models.append(model := portfolio.convex())
        connection = rows[portfolio.contracts.connection]
        devices = np.arange(len(connection))
        gather = sparse.csr_array(
            (np.ones(len(devices)), (connection, devices)), (count, len(devices))
        )
        offered_kw.append(gather @ model.power_kw)
        cost += model.cost
        constraints += model.constraints
    balance = cp.sum(offered_kw) == total_kw
    constraints = [balance, *constraints, *within(network.rows, network.bounds, total_kw)]
    minimise(cost / position.price_level, constraints)
    return Solution(
        [np.where(np.abs(m.power_kw.value) < 1e-7, 0, m.power_kw.value) for m in models],
        [(float(m.cost.value), round(float(m.unserved_kwh.value), 5)) for m in models],
        np.asarray(balance.dual_value) * position.price_level / position.step_hours,
    )


class Bidder:
    """Discloses the aggregator's problem, and takes the plan that comes back."""

    def __init__(self, portfolio: Portfolio, own_kw: Matrix) -> None:
        self._position, self.plan_kw = portfolio.position, own_kw
        self._outcome = portfolio.outcome(own_kw)

    def outcome(self) -> tuple[float, float]:
        return self._outcome

    def disclosure(self) -> Json:
        return self._position.encode()

    def revise(self, quote: Quote) -> None:
        if quote.plan_kw is not None and quote.plan_outcome is not None:
            self._outcome = quote.plan_outcome
            self.plan_kw = quote.plan_kw.reshape(self.plan_kw.shape)


class Operator:
    """Discloses the DSO's rows and losses, relinearised at the last solution."""

    def __init__(self, slots: Slots) -> None:
        self._slots, self._round = slots, 0

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        self._round += 1
        setting, losses = self._slots.setting, self._round <= LOSS_ROUNDS
        price = (
            np.zeros_like(offered_kw) if quote is None else quote.price.reshape(offered_kw.shape)
        )
        changed, points_kw = False, offered_kw * (quote is not None)
        moved = self._slots.drift(points_kw) > DRIFT
        for t, slot in enumerate(self._slots.slots):
            at_kw = points_kw[:, t]
            if (losses and moved[t]) or slot.rows_inaccurate(at_kw):
                slot.refresh(at_kw, offered_kw[:, t], price[:, t], setting.price_level, losses)
                changed = True
            # At the optimum this leaves the power as it is, and finds the rows' multipliers.
            slot.accept(offered_kw[:, t], price[:, t], setting.price_level)
        return Reply(
            connections=setting.model.connections,
            accepted_kw=offered_kw,
            ac_ok=not changed and self._slots.hold(offered_kw),
            disclosure=NetworkProblem.of(self._slots).encode(),
        )


class Auctioneer:
    """Solves the joint problem in each round, until its solution holds in AC."""

    def __init__(self, settings: DayAheadSettings, slots: int) -> None:
        self._settings, self._slots = settings, slots
        self._price: Matrix | None = None

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        pool = Pool(reply.connections, proposals)
        before_kw = pool.offered_kw(proposals, self._slots)
        last_price = np.zeros_like(before_kw) if self._price is None else self._price
        if not reply.connections or (reply.ac_ok and self._price is not None):
            return Round(True, last_price, {}, Quote(price=last_price, stiffness=0), 0.0, 0.0)
        portfolios = {
            name: Portfolio(Position.decode(proposal.disclosure), self._settings)
            for name, proposal in sorted(proposals.items())
            if proposal.connections
        }
        solution = solve(
            [(portfolio, pool.rows[name]) for name, portfolio in portfolios.items()],
            NetworkProblem.decode(reply.disclosure),
        )
        self._price = price = solution.price
        plans_kw = dict(zip(portfolios, solution.plans_kw, strict=True))
        outcomes = dict(zip(portfolios, solution.outcomes, strict=True))
        after_kw = pool.total(
            (
                (name, portfolios[name].contracts.per_connection(kw))
                for name, kw in plans_kw.items()
            ),
            (self._slots,),
        )
        return Round(
            agreed=False,
            price=price,
            quotes={
                name: Quote(
                    price=price[rows],
                    stiffness=0,
                    plan_kw=plans_kw.get(name),
                    plan_outcome=outcomes.get(name),
                )
                for name, rows in pool.rows.items()
            },
            operator_quote=Quote(price=price, stiffness=0),
            mismatch_kw=float(np.abs(after_kw - before_kw).max()),
            price_change=float(np.abs(price - last_price).max()),
        )


class CentralAdmm(Negotiation):
    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> Bidder:
        return Bidder(portfolio, own_kw)

    def operator(self, slots: Slots) -> Operator:
        return Operator(slots)

    def auctioneer(self, price_level: float, slots: int) -> Auctioneer:
        return Auctioneer(self.mechanism.day_ahead, slots)

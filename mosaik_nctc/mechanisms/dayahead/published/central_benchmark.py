"""`central` for the published methods: each paper's whole problem, in one cvxpy solve.

Hu et al. 2017 (TSTE), eq. 7; the IIT Madras thesis, eq. 5; Hu et al. 2017 (Energies), eq. A12.
Further rounds only add the rows that the last answer passed.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Wire, WireMatrix, WireVector
from mosaik_nctc.devices.protocols import Convex
from mosaik_nctc.mechanisms.dayahead.central import minimise, within
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio, Position
from mosaik_nctc.mechanisms.dayahead.protocol import (
    FinalPrices,
    Pool,
    Proposal,
    Quote,
    Reply,
    Round,
)
from mosaik_nctc.mechanisms.dayahead.published import dual_decomposition, uniform_price
from mosaik_nctc.mechanisms.dayahead.published.parameters import Parameters
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings


class OperatorProblem(Wire):
    """Per negotiated slot, `rows @ power ≤ bounds`. The rest is absent if the DSO has no cost."""

    rows: list[WireMatrix]
    bounds: list[WireVector]
    own_kw: WireMatrix | None = None
    slope: WireMatrix | None = None
    curvature: WireMatrix | None = None


class Operator:
    def __init__(
        self, side: dual_decomposition.Operator | uniform_price.Operator, connections: list[str]
    ) -> None:
        self._side, self._connections = side, connections

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        side, network = self._side, self._side.network
        if quote is None and side.parameters.accepts_safe_plans:
            first = side.reply(offered_kw, None)
            if first.ac_ok:
                return first
        # At the optimum's prices, the DSO's own answer is its part of the optimum.
        accepted_kw = side.accept(offered_kw, quote)
        ac_ok, miss = network.check(offered_kw, may_refresh=quote is not None)
        cost = {}
        if isinstance(side, dual_decomposition.Operator):
            cost = {"own_kw": side.own_kw, "slope": side.slope, "curvature": side.curvature}
        problem = OperatorProblem(
            rows=[slot.rows for slot in network.slots],
            bounds=[slot.bounds for slot in network.slots],
            **cost,
        )
        return Reply(
            connections=self._connections,
            accepted_kw=accepted_kw,
            ac_ok=ac_ok,
            miss=miss,
            disclosure=problem.encode(),
        )

    def final_prices(self, price: Matrix) -> FinalPrices:
        return self._side.final_prices(price)


def solve(
    offered_kw: Any,
    models: list[Convex],
    dso: OperatorProblem,
    parameters: Parameters,
    hours: float,
) -> Matrix:
    """Leaves the answer in the models, and gives the dual of the balance on each connection."""
    import cvxpy as cp

    count, slots = offered_kw.shape[0], len(dso.rows)
    accepted_kw = cp.Variable((count, slots))
    cost = cp.sum([model.cost for model in models]) / hours
    balance = offered_kw[:, :slots] == accepted_kw
    if dso.own_kw is not None and dso.slope is not None and dso.curvature is not None:
        values, vectors = np.linalg.eigh(dso.curvature)
        cost += parameters.tracking_weight * cp.sum_squares(accepted_kw - dso.own_kw)
        if parameters.loss_weight:
            root = (vectors * np.sqrt(np.maximum(values, 0) / 2)).T
            cost += cp.sum(cp.multiply(dso.slope, accepted_kw)) + cp.sum_squares(root @ accepted_kw)
        if not parameters.negative_prices:
            balance = offered_kw[:, :slots] <= accepted_kw
    constraints = [balance, *(constraint for m in models for constraint in m.constraints)]
    minimise(
        cost,
        [*constraints, *within(dso.rows, dso.bounds, accepted_kw)],
        ". The two-stage papers serve every need in full, which the limits may not allow: "
        '"admm" shares a shortfall',
    )
    price = np.zeros(offered_kw.shape)
    price[:, :slots] = balance.dual_value
    return price


class Auctioneer:
    def __init__(
        self,
        settings: DayAheadSettings,
        parameters: Parameters,
        convex: Callable[[Portfolio], Convex],
        slots: int,
    ) -> None:
        """`convex` gives an aggregator's own problem in cvxpy."""
        self._settings, self._parameters, self._convex = settings, parameters, convex
        self._slots, self._rows = slots, -1
        self._price: Matrix = np.zeros(())

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        pool = Pool(reply.connections, proposals)
        before_kw = pool.offered_kw(proposals, self._slots)
        last_price = self._price + np.zeros_like(before_kw)
        dso = None if reply.disclosure is None else OperatorProblem.decode(reply.disclosure)
        if dso is None or self._rows == sum(map(len, dso.bounds)):
            if self._parameters.refresh and not reply.ac_ok:
                raise ConvergenceError(
                    "the central plan breaks a limit in AC that its rows do not show. Raise "
                    "day_ahead.voltage_margin_pu or day_ahead.loading_margin_pct"
                )
            return Round(True, last_price, {}, Quote(price=last_price, stiffness=0), 0.0, 0.0)
        self._rows = sum(map(len, dso.bounds))
        models: dict[str, Convex] = {}
        offered_kw: Any = 0
        for name, proposal in sorted(proposals.items()):
            if proposal.connections:
                position = Position.decode(proposal.disclosure)
                models[name] = self._convex(Portfolio(position, self._settings))
                places = pool.rows[name][position.contracts.connection]
                gather = sparse.eye_array(len(before_kw), format="csc")[:, places]
                offered_kw = offered_kw + gather @ models[name].power_kw
        hours = position.step_hours if self._parameters.in_money else 1.0
        self._price = price = solve(offered_kw, list(models.values()), dso, self._parameters, hours)
        quotes = {name: Quote(price=price[rows], stiffness=0) for name, rows in pool.rows.items()}
        for name, model in models.items():
            outcome = float(model.cost.value), round(float(model.unserved_kwh.value), 5)
            quotes[name] = Quote(
                price=quotes[name].price,
                stiffness=0,
                plan_kw=np.where(np.abs(model.power_kw.value) < 1e-7, 0, model.power_kw.value),
                plan_outcome=outcome if self._parameters.in_money else None,
            )
        return Round(
            agreed=False,
            price=price,
            quotes=quotes,
            operator_quote=Quote(price=price, stiffness=0),
            mismatch_kw=float(np.abs(offered_kw.value - before_kw).max()),
            price_change=float(np.abs(price - last_price).max()),
        )

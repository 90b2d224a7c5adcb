"""An aggregator's day-ahead model of its EVs.

Under the market it is the two-stage purchase of Liu et al. 2018, eqs. 14 to 20. There the best
purchase is the expected charging, so that is what the aggregator offers and buys.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.devices.ev.charging import Charging, Duals
from mosaik_nctc.devices.ev.dispatch import Steering
from mosaik_nctc.devices.ev.messages import Bids, Outlook
from mosaik_nctc.devices.ev.mpc_horizon import WarmStart
from mosaik_nctc.devices.ev.trip_scenarios import driving
from mosaik_nctc.devices.ev.waiting import fading_with_need, on_whole_gap
from mosaik_nctc.devices.protocols import Convex, Valuation


class Flexibility:
    def __init__(
        self, outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
    ) -> None:
        self._max_kw, self._slots, self._hours = max_kw, slots, step_hours
        self._valuation = valuation
        self._driving = sessions = driving(outlook, max_kw, slots, step_hours, valuation.scenarios)
        busy = np.flatnonzero(sessions.share.any(0))
        self._busy = slice(busy[0], busy[-1] + 1) if len(busy) else slice(0, 1)
        share, rating_kw = sessions.share[:, self._busy], max_kw[sessions.device]
        self._need = sessions.need_kwh / step_hours
        self._model = Charging(
            scenario=sessions.scenario,
            scenarios=sessions.scenarios,
            rating_kw=rating_kw,
            cap_kw=share * rating_kw[:, None],
            reduction=on_whole_gap(share > 0, step_hours)
            if valuation.whole_gap
            else fading_with_need(share > 0, self._need, rating_kw),
            valuation=valuation,
            risk=valuation.risk_price
            / max_kw.sum()
            * (min(sessions.scenarios, valuation.scenarios) > 1),
        )
        self._duals: Duals | None = None
        self._warm_start = WarmStart()
        count = len(sessions.device)
        self._mean: Any = sparse.csr_array(
            (np.full(count, 1 / sessions.scenarios), (sessions.device, np.arange(count))),
            (len(max_kw), count),
        )
        self._plan(np.zeros(share.shape))

    def _plan(self, session_kw: Matrix) -> Matrix:
        """Keep this plan. Gives its mean over the scenarios, as devices by slots."""
        self._session_kw, self._expected_kw = session_kw, self._mean @ session_kw
        power_kw = np.zeros((len(self._max_kw), self._slots))
        power_kw[:, self._busy] = self._expected_kw
        return power_kw

    def _around(self, power_kw: Matrix) -> Matrix:
        """Per session: the last plan of its scenario, moved so that the expected plan is this."""
        session_kw: Matrix = (power_kw[:, self._busy] - self._expected_kw)[self._driving.device]
        session_kw += self._session_kw
        session_kw *= self._model.cap_kw > 0
        return session_kw

    def unsteered(self) -> Matrix:
        cap_kw = self._model.cap_kw
        before_kw = np.cumsum(cap_kw, axis=1) - cap_kw
        return self._plan(np.clip(self._need[:, None] - before_kw, 0, cap_kw))

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        # The pull towards `_around(anchor_kw)` is a part of the price.
        stiffness = rho / self._max_kw[:, None]
        seen = price[:, self._busy] - stiffness * (anchor_kw[:, self._busy] - self._expected_kw)
        seen = seen[self._driving.device]
        seen -= stiffness[self._driving.device] * self._session_kw
        solution = self._model.solve(self._need, seen, rho, self._duals)
        self._duals = solution.duals
        return self._plan(solution.power_kw)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        short = self._model.short(self._need, self._around(power_kw))
        return self._hours * float(short.sum()) / self._driving.scenarios

    def cost(self, power_kw: Matrix) -> float:
        return self._hours * self._model.cost(self._need, self._around(power_kw))

    def convex(self) -> Convex:
        import cvxpy as cp

        sessions, devices = self._driving, len(self._max_kw)
        if not len(sessions.device):
            return Convex(
                cp.Constant(np.zeros((devices, self._slots))), cp.Constant(0), cp.Constant(0), []
            )
        session_kw, cost, short, constraints = self._model.convex(self._need, self._need)
        power_kw = self._mean @ session_kw @ sparse.eye_array(self._slots, format="csr")[self._busy]
        unserved_kwh = self._hours * cp.sum(short) / sessions.scenarios
        return Convex(power_kw, self._hours * cost, unserved_kwh, constraints)

    def steering(self, bids: Bids) -> Steering:
        return Steering(bids, self._max_kw, self._driving, self._valuation, self._warm_start)

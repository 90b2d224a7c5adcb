"""An aggregator's day-ahead model of its EVs.

Under the market it is the two-stage purchase of Liu et al. 2018, eqs. 14 to 20. There the best
purchase is the expected charging, so that is what the aggregator offers and buys.
"""

from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc.devices.ev.charging import Charging, Solution
from mosaik_nctc.devices.ev.dispatch import Steering
from mosaik_nctc.devices.ev.messages import Bids, Outlook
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
            risk=valuation.risk_price / max_kw.sum() * (sessions.scenarios > 1),
        )
        self._last: Solution | None = None
        self._session_kw = np.zeros_like(share)

    def _expected(self, session_kw: Matrix) -> Matrix:
        """The mean over the scenarios: from sessions by slots to devices by slots."""
        power_kw = np.zeros((len(self._max_kw), self._slots))
        power_kw[:, self._busy] = sum_by(self._driving.device, session_kw, len(power_kw))
        return power_kw / self._driving.scenarios

    def _around(self, power_kw: Matrix) -> Matrix:
        """Per session: the last plan of its scenario, moved so that the expected plan is this."""
        moved_kw = (power_kw - self._expected(self._session_kw))[self._driving.device, self._busy]
        return np.asarray((self._session_kw + moved_kw) * (self._model.cap_kw > 0))

    def unsteered(self) -> Matrix:
        cap_kw = self._model.cap_kw
        before_kw = np.cumsum(cap_kw, axis=1) - cap_kw
        self._session_kw = np.clip(self._need[:, None] - before_kw, 0, cap_kw)
        return self._expected(self._session_kw)

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        pull = rho * self._around(anchor_kw) / self._model.rating_kw[:, None]
        seen = price[self._driving.device, self._busy] - pull
        self._last = self._model.solve(self._need, seen, rho, self._last)
        self._session_kw = self._last.power_kw
        return self._expected(self._session_kw)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        short = self._model.short(self._need, self._around(power_kw))
        return self._hours * float(short.sum()) / self._driving.scenarios

    def cost(self, power_kw: Matrix) -> float:
        return self._hours * self._model.cost(self._need, self._around(power_kw))

    def convex(self) -> Convex:
        import cvxpy as cp
        import scipy.sparse as sparse

        sessions, devices = self._driving, len(self._max_kw)
        if not len(sessions.device):
            return Convex(
                cp.Constant(np.zeros((devices, self._slots))), cp.Constant(0), cp.Constant(0), []
            )
        session_kw, cost, short, constraints = self._model.convex(self._need, self._need)
        count = len(sessions.device)
        mean: Any = sparse.csr_array(
            (np.full(count, 1 / sessions.scenarios), (sessions.device, np.arange(count))),
            (devices, count),
        )
        power_kw = mean @ session_kw @ sparse.eye_array(self._slots, format="csr")[self._busy]
        unserved_kwh = self._hours * cp.sum(short) / sessions.scenarios
        return Convex(power_kw, self._hours * cost, unserved_kwh, constraints)

    def steering(self, bids: Bids) -> Steering:
        return Steering(bids, self._max_kw, self._driving, self._valuation)

"""The MPC's prediction horizon, as a function of this step's power (Liu et al. 2018, eq. 23)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix, Vector, ratio
from mosaik_nctc.devices.ev.charging import Charging, Solution
from mosaik_nctc.devices.ev.waiting import best_finish, on_whole_gap, until_finish
from mosaik_nctc.devices.protocols import DispatchWindow, Valuation

# Far above any price, since the step's own bounds already make sure that every need fits.
NEVER_SHORT = 1e6


@dataclass(frozen=True)
class HorizonSessions:
    """Matrices are sessions by slots, from this step on. Energy is in kW for one slot."""

    need: Vector
    rating_kw: Vector
    price: Matrix
    cap_kw: Matrix
    charger_kw: Matrix

    def __getitem__(self, which: Mask | Integers) -> "HorizonSessions":
        return HorizonSessions(*(column[which] for column in vars(self).values()))

    def __add__(self, other: "HorizonSessions") -> "HorizonSessions":
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return HorizonSessions(*map(np.concatenate, columns))

    @property
    def end(self) -> int:
        """The slot by which every car has left."""
        return int(np.flatnonzero(self.charger_kw.any(0)).max(initial=0)) + 1

    def predicted(self, end: int) -> "HorizonSessions":
        """From the next step to `end`, and one last slot for all later ones, at its mean price."""
        later_kw = self.cap_kw[:, end:].sum(1)
        later_price = ratio((self.price * self.cap_kw)[:, end:].sum(1), later_kw)
        return replace(
            self,
            price=np.c_[self.price[:, 1:end], later_price],
            cap_kw=np.c_[self.cap_kw[:, 1:end], later_kw],
            charger_kw=np.c_[self.charger_kw[:, 1:end], np.zeros(len(later_kw))],
        )


class CostToGo:
    """Every scenario holds the cars that bid now, and its own guess of those still to come."""

    def __init__(
        self,
        present: HorizonSessions,
        coming: HorizonSessions,
        scenario: Integers,
        scenarios: int,
        window: DispatchWindow,
        valuation: Valuation,
    ) -> None:
        end, terminal = present.end, (0.0, 0.0)
        if window.horizon is not None and 1 + window.horizon < end:
            # Eq. 36: leave as much for after the horizon as the day-ahead plan did.
            end = 1 + window.horizon
            after = coming.need[~coming.charger_kw[:, :end].any(1)].sum() / scenarios
            planned = max(float(window.plan_kw[:, end:].sum() - after), 0.0)
            terminal = (
                window.terminal_price * window.step_hours / present.rating_kw.sum(),
                planned,
            )
        # Cars that come after these have left change nothing now. With none, scenarios are alike.
        overlaps = np.flatnonzero(coming.charger_kw[:, :end].any(1))
        self._scenarios = scenarios = scenarios if len(overlaps) else 1
        self._bids = bids = len(present.need)
        distinct = present + coming[overlaps]
        rows = np.r_[np.tile(np.arange(bids), scenarios), bids + np.arange(len(overlaps))]
        sessions = distinct[rows].predicted(end if terminal[0] else distinct.end)

        if valuation.whole_gap or valuation.waiting is None:
            reduction = on_whole_gap(sessions.charger_kw > 0, window.step_hours)
        else:
            waiting = valuation.waiting
            price = np.maximum(waiting.slope * distinct.rating_kw + waiting.offset, 0)
            # Prices change on the hour, and so does the end of the plan.
            slots = np.arange(1, distinct.end)
            hours = slots[(window.price.shape[1] - slots) % round(1 / window.step_hours) == 0]
            stay = slice(0, distinct.end)
            finish = best_finish(
                distinct.need,
                distinct.price[:, stay],
                distinct.cap_kw[:, stay],
                price * distinct.rating_kw,
                hours,
            )
            reduction, late = until_finish(sessions.charger_kw, finish[rows] - 1)
            sessions = replace(sessions, price=sessions.price + price[rows, None] * late)
        self._sessions = sessions
        self._model = Charging(
            scenario=np.r_[np.arange(scenarios).repeat(bids), scenario[overlaps]],
            scenarios=scenarios,
            rating_kw=sessions.rating_kw,
            cap_kw=sessions.cap_kw,
            reduction=reduction,
            valuation=valuation.model_copy(
                update={"unserved_price": NEVER_SHORT * valuation.unserved_price}
            ),
            terminal=terminal,
        )
        self._last: Solution | None = None

    def _need(self, power_kw: Vector) -> Vector:
        need = self._sessions.need.copy()
        need[: self._bids * self._scenarios] -= np.tile(power_kw, self._scenarios)
        return np.clip(need, 0, self._sessions.cap_kw.sum(1))

    def cost(self, power_kw: Vector) -> tuple[float, Vector]:
        need, price, model = self._need(power_kw), self._sessions.price, self._model
        self._last = solution = model.solve(need, price, guess=self._last)
        energy = (price * solution.power_kw).sum() / self._scenarios
        saved = model.need_price(solution)[: self._bids * self._scenarios]
        slope = -saved.reshape(self._scenarios, self._bids).mean(0)
        return float(energy + model.cost(need, solution.power_kw)), slope

    def terminal_gap_kw(self, power_kw: Vector) -> float:
        if not self._model.terminal[0]:
            return 0.0
        self.cost(power_kw)
        assert self._last is not None
        return float(self._last.power_kw[:, -1].sum() / self._scenarios - self._model.terminal[1])

    def convex(self, power_kw: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        sessions = self._sessions
        repeat = np.zeros((len(sessions.need), self._bids))
        repeat[: self._bids * self._scenarios] = np.tile(np.eye(self._bids), (self._scenarios, 1))
        need = cp.Variable(len(sessions.need), nonneg=True)
        model = replace(
            self._model, valuation=self._model.valuation.model_copy(update={"unserved_price": 0.0})
        )
        later_kw, cost, short, constraints = model.convex(need, sessions.need)
        constraints += [short == 0, need == sessions.need - repeat @ power_kw]
        return cost + cp.sum(cp.multiply(sessions.price, later_kw)) / self._scenarios, constraints

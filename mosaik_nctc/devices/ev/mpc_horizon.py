"""The MPC's prediction horizon, as a function of this step's power (Liu et al. 2018, eq. 23)."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio
from mosaik_nctc.devices.ev.charging import Charging, Duals, Solution
from mosaik_nctc.devices.ev.waiting import best_finish, on_whole_gap, until_finish
from mosaik_nctc.devices.protocols import DispatchWindow, Valuation

# Far above any price, since the step's own bounds already make sure that every need fits.
NEVER_SHORT = 1e6


@dataclass(frozen=True)
class HorizonSessions:
    """The cars that bid now, then those of each scenario that come before these have left.

    Matrices are sessions by slots, from this step on. Energy is in kW for one slot.
    """

    device: Integers
    need: Vector
    rating_kw: Vector
    price: Matrix
    cap_kw: Matrix
    charger_kw: Matrix
    scenario: Integers
    """Per session that is still to come."""
    scenarios: int


@dataclass
class WarmStart:
    """The duals of the MPC's last solve in this planning day. The next step starts from them."""

    slot: int = 0
    coupling: Matrix = field(default_factory=lambda: np.zeros((2, 1, 1)))
    need_price: Matrix = field(default_factory=lambda: np.zeros((0, 0)))
    """Scenarios by devices."""

    def keep(self, window: DispatchWindow, model: Charging, device: Integers, duals: Duals) -> None:
        self.slot, self.coupling = window.slot, duals.coupling
        self.need_price = np.full((model.scenarios, len(window.price)), np.nan)
        self.need_price[model.scenario, device] = duals.need

    def guess(self, window: DispatchWindow, model: Charging, device: Integers) -> Duals | None:
        """The number of scenarios changes only from one, or to one."""
        if not self.need_price.size:
            return None
        coupling = np.zeros((2, model.scenarios, model.cap_kw.shape[1]))
        known = self.coupling[0, : model.scenarios, window.slot - self.slot : -1]
        coupling[0, :, : known.shape[1]] = known[:, : coupling.shape[2]]
        return Duals(self.need_price[model.scenario % len(self.need_price), device], coupling)


def _predicted(values: Matrix, end: int, later: Vector | float) -> Matrix:
    """From the next step to `end`, and one last slot for all later ones."""
    predicted = np.empty((len(values), end))
    predicted[:, :-1], predicted[:, -1] = values[:, 1:end], later
    return predicted


class CostToGo:
    """Every scenario holds the cars that bid now, and its own guess of those still to come."""

    def __init__(
        self,
        sessions: HorizonSessions,
        terminal: tuple[float, float],
        window: DispatchWindow,
        valuation: Valuation,
        warm_start: WarmStart,
    ) -> None:
        """With a price in `terminal`, slots beyond the window's horizon become one."""
        (count, slots), coming = sessions.cap_kw.shape, len(sessions.scenario)
        # With no car to come, the scenarios are alike.
        self._scenarios = scenarios = sessions.scenarios if coming else 1
        self._bids = bids = count - coming
        copies = np.arange(bids * scenarios)
        rows = np.concatenate([copies % bids, np.arange(bids, count)])
        end, later_kw, later_price = slots, np.zeros(count), np.zeros(count)
        if terminal[0] and window.horizon is not None:
            end = 1 + window.horizon
            later_kw = sessions.cap_kw[:, end:].sum(1)
            later_price = ratio((sessions.price * sessions.cap_kw)[:, end:].sum(1), later_kw)
        price = _predicted(sessions.price, end, later_price)
        charger_kw = _predicted(sessions.charger_kw, end, 0.0)[rows]

        if valuation.whole_gap or valuation.waiting is None:
            reduction = on_whole_gap(charger_kw > 0, window.step_hours)
        else:
            waiting = valuation.waiting
            pay = np.maximum(waiting.slope * sessions.rating_kw + waiting.offset, 0)
            # Prices change on the hour, and so does the end of the plan.
            per_hour = round(1 / window.step_hours)
            hours = np.arange(window.price.shape[1] % per_hour or per_hour, slots, per_hour)
            finish = best_finish(
                sessions.need, sessions.price, sessions.cap_kw, pay * sessions.rating_kw, hours
            )
            reduction = until_finish(charger_kw, np.minimum(finish[rows], end) - 1)
            # Energy that comes later still is paid for in each slot that it is late.
            price += pay[:, None] * np.maximum(np.arange(1.0, end + 1) - finish[:, None], 0)
        cap_kw = _predicted(sessions.cap_kw, end, later_kw)
        self._full_need, self._room = sessions.need[rows], cap_kw.sum(1)[rows]
        self._price, self._device = price[rows], sessions.device[rows]
        self._model = Charging(
            scenario=np.concatenate([copies // bids, sessions.scenario]),
            scenarios=scenarios,
            rating_kw=sessions.rating_kw[rows],
            cap_kw=cap_kw[rows],
            reduction=reduction,
            valuation=valuation.model_copy(
                update={"unserved_price": NEVER_SHORT * valuation.unserved_price}
            ),
            terminal=terminal,
        )
        self._window, self._warm_start = window, warm_start
        self._guess = warm_start.guess(window, self._model, self._device)

    def _solve(self, power_kw: Vector) -> tuple[Vector, Solution]:
        need = self._full_need.copy()
        need[: self._bids * self._scenarios].reshape(self._scenarios, -1)[:] -= power_kw
        need = np.minimum(np.maximum(need, 0), self._room)
        solution = self._model.solve(need, self._price, guess=self._guess)
        self._guess = solution.duals
        self._warm_start.keep(self._window, self._model, self._device, solution.duals)
        return need, solution

    def cost(self, power_kw: Vector) -> tuple[float, Vector]:
        (need, solution), model = self._solve(power_kw), self._model
        energy = np.einsum("ij,ij->", self._price, solution.power_kw) / self._scenarios
        saved = model.need_price(solution.duals)[: self._bids * self._scenarios]
        slope = saved.reshape(self._scenarios, self._bids).sum(0) / -self._scenarios
        return float(energy + model.cost(need, solution.power_kw, solution.totals)), slope

    def terminal_gap_kw(self, power_kw: Vector) -> float:
        if not self._model.terminal[0]:
            return 0.0
        later_kw = self._solve(power_kw)[1].power_kw[:, -1].sum()
        return float(later_kw / self._scenarios - self._model.terminal[1])

    def convex(self, power_kw: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        repeat = np.zeros((len(self._full_need), self._bids))
        repeat[: self._bids * self._scenarios] = np.tile(np.eye(self._bids), (self._scenarios, 1))
        need = cp.Variable(len(self._full_need), nonneg=True)
        model = replace(
            self._model, valuation=self._model.valuation.model_copy(update={"unserved_price": 0.0})
        )
        later_kw, cost, short, constraints = model.convex(need, self._full_need)
        constraints += [short == 0, need == self._full_need - repeat @ power_kw]
        return cost + cp.sum(cp.multiply(self._price, later_kw)) / self._scenarios, constraints

"""An aggregator's day-ahead model of its EVs.

Each session draws between zero and its cap in every slot. A small quadratic term makes the plan
unique. Energy left unserved costs the unserved price for the first kWh and ten times that for the
last, so that a shortfall is shared rather than put on a few.
"""

from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc.devices.ev.messages import Outlook, need_within, plugged_share
from mosaik_nctc.devices.roles import Valuation

UNSERVED_RISE = 9.0


class Flexibility:
    def __init__(
        self, outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
    ) -> None:
        order = np.lexsort((outlook.arrival_hours, outlook.device))
        device = outlook.device[order]
        arrival, departure = outlook.arrival_hours[order], outlook.departure_hours[order]
        share = plugged_share(arrival, departure, slots, step_hours)
        # A slot belongs to one session of a car, the earlier, so that sessions stay independent.
        for later in np.flatnonzero(device[1:] == device[:-1]) + 1:
            share[later, share[:later][device[:later] == device[later]].any(0)] = 0
        cap_kw = share * max_kw[device, None]
        need_kwh = need_within(outlook.need_kwh[order], arrival, departure, slots * step_hours)
        need_kwh = np.minimum(need_kwh, cap_kw.sum(1) * step_hours)
        used = need_kwh > 1e-9
        self._device, self._cap_kw, self._need_kwh = device[used], cap_kw[used], need_kwh[used]
        self._max_kw, self._hours, self._valuation = max_kw, step_hours, valuation
        self._worth = np.zeros(len(self._device))

    def _per_device(self, session_kw: Matrix) -> Matrix:
        return sum_by(self._device, session_kw, len(self._max_kw))

    def unsteered(self) -> Matrix:
        before_kw = np.cumsum(self._cap_kw, axis=1) - self._cap_kw
        wanted_kw = self._need_kwh[:, None] / self._hours - before_kw
        return self._per_device(np.clip(wanted_kw, 0, self._cap_kw))

    def respond(self, price: Matrix, anchor_kw: Matrix, stiffness: float) -> Matrix:
        rating_kw = self._max_kw[self._device, None]
        power_kw, self._worth = fill(
            price[self._device] - stiffness * anchor_kw[self._device] / rating_kw,
            rating_kw[:, 0] / (self._valuation.smoothing_price + stiffness),
            self._cap_kw,
            self._need_kwh / self._hours,
            self._valuation.unserved_price,
            self._worth,
        )
        return self._per_device(power_kw)

    def _short_kwh(self, power_kw: Matrix) -> Vector:
        served_kwh = (power_kw[self._device] * (self._cap_kw > 0)).sum(1) * self._hours
        short_kwh = self._need_kwh - served_kwh
        return np.where(short_kwh > 1e-6, short_kwh, 0.0)

    def unserved_kwh(self, power_kw: Matrix) -> float:
        return float(self._short_kwh(power_kw).sum())

    def cost(self, power_kw: Matrix) -> float:
        short_kwh = self._short_kwh(power_kw)
        unserved = short_kwh @ (1 + UNSERVED_RISE / 2 * short_kwh / self._need_kwh)
        roughness = self._hours / 2 * (power_kw**2 / self._max_kw[:, None]).sum()
        valuation = self._valuation
        return float(valuation.smoothing_price * roughness + valuation.unserved_price * unserved)

    def convex(self) -> tuple[Any, Any, list[Any]]:
        import cvxpy as cp
        import scipy.sparse as sparse

        shape = (len(self._max_kw), self._cap_kw.shape[1])
        if not len(self._device):
            return cp.Constant(np.zeros(shape)), cp.Constant(0.0), []
        session, slot = np.nonzero(self._cap_kw)
        device, entry, ones = self._device[session], np.arange(len(slot)), np.ones(len(slot))
        power_kw = cp.Variable(len(slot), nonneg=True)
        short_kwh = cp.Variable(len(self._device), nonneg=True)
        served_kwh = self._hours * sparse.csr_array((ones, (session, entry))) @ power_kw
        spread = sparse.csr_array(
            (ones, (device * shape[1] + slot, entry)), shape=(shape[0] * shape[1], len(slot))
        )
        roughness = self._hours / 2 * (1 / self._max_kw[device]) @ cp.square(power_kw)
        unserved = cp.sum(short_kwh) + UNSERVED_RISE / 2 * (1 / self._need_kwh) @ cp.square(
            short_kwh
        )
        return (
            cp.reshape(spread @ power_kw, shape, order="C"),
            self._valuation.smoothing_price * roughness + self._valuation.unserved_price * unserved,
            [power_kw <= self._cap_kw[session, slot], served_kwh + short_kwh == self._need_kwh],
        )


def fill(
    price: Matrix, slope: Vector, cap: Matrix, need: Vector, unserved_price: float, guess: Vector
) -> tuple[Matrix, Vector]:
    """Per row, `x = clip(slope (worth − price), 0, cap)` with the worth that meets the need.

    Past the unserved price, the need itself gives way. The total is piecewise linear and rising
    in the worth, so Newton's method inside a bracket ends exactly, for all rows at once.
    """
    low = np.minimum(price.min(1), unserved_price)
    high = np.full(len(need), unserved_price * (1 + UNSERVED_RISE))
    worth = np.clip(guess, low, high)
    give = need / (unserved_price * UNSERVED_RISE)
    x = np.zeros_like(cap)
    rows = np.arange(len(need))
    for _ in range(200):
        now, caps = worth[rows], cap[rows]
        wanted = slope[rows, None] * (now[:, None] - price[rows])
        x[rows] = drawn = np.minimum(np.maximum(wanted, 0), caps)
        over = drawn.sum(1) + give[rows] * np.maximum(now - unserved_price, 0) - need[rows]
        rise = slope[rows] * (drawn == wanted).sum(1) + give[rows] * (now > unserved_price)
        high[rows], low[rows] = (
            np.where(over > 0, now, high[rows]),
            np.where(over > 0, low[rows], now),
        )
        newton = now - over / np.where(rise > 0, rise, np.nan)
        inside = (newton > low[rows]) & (newton < high[rows])
        better = np.where(inside, newton, (low[rows] + high[rows]) / 2)
        unsolved = (np.abs(over) > 1e-10 * (1 + need[rows])) & (better != now)
        rows = rows[unsolved]
        worth[rows] = better[unsolved]
        if not len(rows):
            break
    return x, worth

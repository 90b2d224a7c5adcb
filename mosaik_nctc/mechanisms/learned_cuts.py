"""What an aggregator learns of the DSO's cuts, from what it asked for and what it got.

It sees no network, and takes all that cut it for one limit on Σ exposure × kW. A connection's
exposure is the share of its requests that was cut, and the room is what that sum came to then.
"""

import numpy as np

from mosaik_nctc._arrays import Vector, ratio
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.protocols import SharedLimit

# Yesterday's steps weigh this much, against today's.
DAILY_FADE = 0.7
# A connection counts as having asked for this share of its ratings at the mean exposure.
PRIOR_SHARE = 0.1
# The ratings count as seen to fit, with the weight of a cut of them all for this long. So a shallow
# cut says little, and a limit that is no longer met fades.
PRIOR_HOURS = 0.002
# A cut speaks for the hours around its own, by a bell of this width. One at noon may come from
# the neighbours' PV, and says nothing of the night.
SPREAD_HOURS = 2.5


class LearnedCuts:
    """A step weighs by the kWh that were cut, since only a deep cut shows a full network. It weighs
    no more than the kWh that got through: a cut to nothing is not its own devices' crowding."""

    def __init__(self, contracts: Contracts, step_hours: float, state: Json) -> None:
        self._contracts, self._hours, count = contracts, step_hours, len(contracts.names)
        self._weight_kwh = np.array(state.get("weight_kwh", np.zeros(24)))
        """Per hour of the planning day."""
        self._got = np.array(state.get("got", np.zeros((24, count))))
        """Hours by devices: the weighted sum of the kW that were allowed."""
        self._cut = np.array(state.get("cut", np.zeros(count)))
        """Per device: that of the kW that were not."""

    def save(self) -> Json:
        sums = {"weight_kwh": self._weight_kwh, "got": self._got, "cut": self._cut}
        return {key: own.tolist() for key, own in sums.items() if self._weight_kwh.any()}

    def begin_day(self) -> None:
        for sums in (self._weight_kwh, self._got, self._cut):
            sums *= DAILY_FADE

    def observe(self, slot: int, asked_kw: Vector, got_kw: Vector) -> None:
        """Per device. A step in which it got more than the room says that the room has grown."""
        got_kw = np.maximum(got_kw, 0)
        cut_kw = np.maximum(asked_kw - got_kw, 0)
        weight_kw = min(cut_kw.sum(), got_kw.sum())
        if limit := self.limit(slot, slot + 1):
            above_kw = (limit.exposure @ got_kw - limit.room_kw[0]) / limit.exposure.max()
            weight_kw = max(weight_kw, above_kw)
        if (weight_kwh := self._hours * weight_kw) > 1e-6:
            hour = int(slot * self._hours) % 24
            self._weight_kwh[hour] += weight_kwh
            self._got[hour] += weight_kwh * got_kw
            self._cut += weight_kwh * cut_kw

    def limit(self, first: int, end: int, rows: slice = slice(None)) -> SharedLimit | None:
        """In these slots, on the devices of these rows while the others draw as they did."""
        contracts, total_kwh = self._contracts, self._weight_kwh.sum()
        prior_kwh = PRIOR_HOURS * contracts.draw_kw.sum()
        if total_kwh <= prior_kwh or self._cut[rows].sum() < 1e-6 * total_kwh:
            return None
        cut_kw, asked_kw = self._cut / total_kwh, (self._cut + self._got.sum(0)) / total_kwh
        prior_kw, mean = PRIOR_SHARE * contracts.draw_kw, cut_kw.sum() / asked_kw.sum()
        exposure = ratio(
            contracts.per_connection(cut_kw + mean * prior_kw),
            contracts.per_connection(asked_kw + prior_kw),
        )[contracts.connection[rows]]
        apart_hours = (self._hours * np.arange(first, end)[:, None] - np.arange(24) + 12) % 24 - 12
        near = np.exp(-0.5 * (apart_hours / SPREAD_HOURS) ** 2)
        seen = near @ (self._got[:, rows] @ exposure)
        seen += prior_kwh * exposure @ contracts.draw_kw[rows]
        return SharedLimit(exposure, seen / (near @ self._weight_kwh + prior_kwh))

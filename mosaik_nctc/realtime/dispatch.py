"""An aggregator's decision in one step: who draws what, and who is paid for waiting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio, sum_by
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.curves import Curves
from mosaik_nctc.devices.roles import Steering, View
from mosaik_nctc.realtime.clearing import clearing_price, owner_price, reduction_kw
from mosaik_nctc.realtime.settings import RealTimeSettings


@dataclass(frozen=True)
class Commitment:
    """What the day ahead left. The plan is devices by slots, the rest connections by slots."""

    plan_kw: Matrix
    envelope_kw: Matrix | None
    network_price: Matrix


@dataclass(frozen=True)
class Dispatch:
    """One entry per bid, the kinds one after another."""

    device: Integers
    target_kw: Vector
    power_kw: Vector
    firm_kw: Vector
    """The part of the power that cannot wait."""
    clearing_price: float | None = None
    curves: Curves | None = None

    def reimbursement_per_hour(self) -> Vector:
        if self.curves is None or self.clearing_price is None:
            return np.zeros_like(self.power_kw)
        reduced_kw = np.maximum(self.target_kw - self.power_kw, 0)
        return reduced_kw * owner_price(self.curves, reduced_kw, self.clearing_price)


def regulating_forecast(
    day_ahead: Vector, regulating_now: float, step_hours: float, half_life_hours: float
) -> Vector:
    """From this step on: the day-ahead price, plus the present gap as it fades."""
    fading = 0.5 ** (step_hours * np.arange(len(day_ahead)) / half_life_hours)
    return np.asarray(day_ahead + (regulating_now - day_ahead[0]) * fading)


def _joined(parts: Sequence[Vector]) -> Vector:
    return np.concatenate([np.zeros(0), *parts])


class Dispatcher:
    """One aggregator's real-time stage, for one planning day."""

    def __init__(
        self,
        settings: RealTimeSettings,
        contracts: Contracts,
        commitment: Commitment,
        step_hours: float,
    ) -> None:
        self._settings, self._contracts, self._hours = settings, contracts, step_hours
        self._commitment = commitment
        plan_kw, connection = commitment.plan_kw, contracts.connection
        unused_kw = np.maximum(contracts.max_kw[:, None] - plan_kw, 0)
        self._allowance_kw = plan_kw + unused_kw
        if commitment.envelope_kw is not None:
            # Each device gets its own plan, and its share of the connection's headroom.
            headroom_kw = np.maximum(commitment.envelope_kw - contracts.per_connection(plan_kw), 0)
            share = ratio(headroom_kw, contracts.per_connection(unused_kw))
            self._allowance_kw = plan_kw + unused_kw * np.minimum(share, 1)[connection]

    def per_connection(self, dispatch: Dispatch, per_bid_kw: Vector) -> Vector:
        contracts = self._contracts
        return sum_by(contracts.connection[dispatch.device], per_bid_kw, len(contracts.connections))

    def decide(self, slot: int, bids: dict[str, Steering], energy_price: Vector) -> Dispatch:
        """`energy_price` is what a kWh is expected to cost, from this slot to the plan's end."""
        rows = self._contracts.rows
        device = _joined([1.0 * (rows[k].start + part.device) for k, part in bids.items()]).astype(
            np.int64
        )
        target_kw = _joined([part.target_kw for part in bids.values()])
        unsteered = Dispatch(device, target_kw, target_kw, np.zeros_like(target_kw))
        if self._settings.method == "uncontrolled":
            return unsteered
        price = energy_price + self._commitment.network_price[self._contracts.connection, slot:]
        allowance_kw = self._allowance(slot, sum_by(device, target_kw, len(price)))
        plan_kw, spare_hours = self._commitment.plan_kw[:, slot:], self._settings.spare_hours
        views = {
            k: View(
                self._hours, spare_hours, price[rows[k]], plan_kw[rows[k]], allowance_kw[rows[k]]
            )
            for k in bids
        }
        if self._settings.method == "schedule":
            followed = [part.follow(views[k]) for k, part in bids.items()]
            power_kw, firm_kw = (_joined([pair[i] for pair in followed]) for i in (0, 1))
            return replace(unsteered, power_kw=power_kw, firm_kw=firm_kw)

        terms = [part.terms(views[k]) for k, part in bids.items()]
        low_kw, high_kw = _joined([t.low_kw for t in terms]), _joined([t.high_kw for t in terms])
        curves = Curves(
            _joined([t.curves.response for t in terms]),
            _joined([t.curves.knee_kw for t in terms]),
            _joined([t.curves.response_beyond for t in terms]),
        )
        least_kw, most_kw = target_kw - high_kw, target_kw - low_kw
        saving = price[device, 0] - _joined([t.value for t in terms])
        cleared = clearing_price(curves, least_kw, most_kw, saving)
        power_kw = target_kw - reduction_kw(curves, least_kw, most_kw, cleared)
        power_kw = np.where(np.abs(power_kw) < 1e-9, 0, power_kw)
        return Dispatch(device, target_kw, power_kw, np.minimum(low_kw, power_kw), cleared, curves)

    def _allowance(self, slot: int, wanted_kw: Vector) -> Matrix:
        """In this step, what one device leaves of its allowance goes to its neighbours."""
        contracts = self._contracts
        allowance_kw = self._allowance_kw[:, slot:].copy()
        own_kw = np.minimum(wanted_kw, allowance_kw[:, 0])
        left_kw = contracts.per_connection(allowance_kw[:, 0] - own_kw)
        share = np.minimum(ratio(left_kw, contracts.per_connection(wanted_kw - own_kw)), 1)
        allowance_kw[:, 0] = own_kw + (wanted_kw - own_kw) * share[contracts.connection]
        return allowance_kw

    def cap(self, dispatch: Dispatch, cap_kw: Vector) -> Dispatch:
        """Keep within the DSO's cap per connection. What can wait gives way first."""
        connection = self._contracts.connection[dispatch.device]
        firm_kw, loose_kw = dispatch.firm_kw, dispatch.power_kw - dispatch.firm_kw
        all_firm_kw = self.per_connection(dispatch, firm_kw)
        firm_share = np.clip(ratio(cap_kw, all_firm_kw), 0, 1)
        loose_share = np.clip(
            ratio(cap_kw - all_firm_kw, self.per_connection(dispatch, loose_kw)), 0, 1
        )
        firm_kw = firm_kw * firm_share[connection]
        return replace(
            dispatch, power_kw=firm_kw + loose_kw * loose_share[connection], firm_kw=firm_kw
        )

"""An aggregator's decision in one step: who draws what, and who is paid for waiting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, ratio, sum_by
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.protocols import Baselines, ClearingRange, DispatchWindow, Steering
from mosaik_nctc.devices.response_curves import Curves
from mosaik_nctc.mechanisms.learned_cuts import LearnedCuts
from mosaik_nctc.mechanisms.realtime import integer
from mosaik_nctc.mechanisms.realtime.allowances import Allowance, PeakGuard
from mosaik_nctc.mechanisms.realtime.clearing import Market, clearing_price, owner_price
from mosaik_nctc.mechanisms.realtime.learning import ResponseEstimator
from mosaik_nctc.mechanisms.realtime.minimum_current import Turns
from mosaik_nctc.mechanisms.realtime.settings import RealTimeSettings
from mosaik_nctc.mechanisms.terms import NetworkTerms
from mosaik_nctc.mechanisms.urgency import cuts_kw


@dataclass(frozen=True)
class Commitment:
    """The day-ahead outcome. The plan is devices by slots, the rest connections by slots."""

    plan_kw: Matrix
    envelope_kw: Matrix | None
    network_price: Matrix
    terms: NetworkTerms | None = None
    unearned: tuple[Matrix, Matrix] | None = None
    """Devices by slots: see `Portfolio.unearned`."""
    unpaid_price: Matrix | None = None
    """The penalty in a scarce day's prices. It steers only devices that no market clears."""
    plan_is_a_mean: bool = False
    """Whether the plan rests on past days, on many of which a car does not come."""
    may_lend: bool = False
    """Whether the envelopes were only negotiated, and the DSO checks what passes them."""


@dataclass(frozen=True)
class Dispatch:
    """One entry per bid, the kinds one after another. Without `curves`, nobody is paid to wait."""

    device: Integers
    target_kw: Vector
    power_kw: Vector
    """Per bid: what is to be awarded or, in `Books.settle`, what was drawn."""
    firm_kw: Vector
    """The part of the power that cannot wait."""
    clearing_price: float | None = None
    curves: Curves | None = None
    baseline_kw: Vector | None = None
    terminal_gap_kw: float = 0.0
    turns: Turns | None = None
    """Absent where no charger has a minimum current."""

    def at(self, power_kw: Vector) -> "Dispatch":
        """With this power. A charger that cannot wait needs at least its minimum."""
        least_kw = self.turns.min_kw * (self.firm_kw > 0) if self.turns else 0.0
        firm_kw = np.where(self.firm_kw > 0, np.maximum(self.firm_kw, least_kw), self.firm_kw)
        firm_kw = np.clip(firm_kw, np.minimum(power_kw, 0), np.maximum(power_kw, 0))
        return replace(self, power_kw=power_kw, firm_kw=firm_kw)

    def reductions(self) -> tuple[Vector, Vector]:
        """The kW that each owner is paid to give up, and at what price."""
        if self.curves is None or self.baseline_kw is None:
            return np.zeros_like(self.power_kw), np.zeros_like(self.power_kw)
        reduced_kw = self.baseline_kw - self.power_kw
        reduced_kw[reduced_kw < 1e-9] = 0
        return reduced_kw, owner_price(self.curves, reduced_kw, self.clearing_price or 0.0)


@dataclass(frozen=True)
class Expectation:
    """What a kWh is expected to cost, per slot from this one to the plan's end."""

    price: Vector
    shortage_premium: float = 0.0
    """In this step, a kWh beyond the purchase costs half of this more, and one within it less."""


def _joined(parts: Sequence[Vector]) -> Vector:
    return np.concatenate(parts) if parts else np.zeros(0)


class Dispatcher:
    """One aggregator's real-time stage, for one planning day."""

    def __init__(
        self,
        settings: RealTimeSettings,
        contracts: Contracts,
        commitment: Commitment,
        step_hours: float,
        price_level: float,
        experience: ResponseEstimator,
        cuts: LearnedCuts | None = None,
    ) -> None:
        self._settings, self._contracts, self._hours = settings, contracts, step_hours
        self._commitment, self._price_level, self._experience = commitment, price_level, experience
        self._last_price, self._cuts = 0.0, cuts
        plan_kw, terms = commitment.plan_kw, commitment.terms or NetworkTerms()
        envelope_kw, self._assured_kw = commitment.envelope_kw, terms.assured_kw
        shape = len(contracts.connections), plan_kw.shape[1]
        self._announced_price = terms.drawing_price(*shape)
        if envelope_kw is None:
            envelope_kw = np.full(shape, np.inf)
        self._envelope = Allowance.of(contracts.connection, envelope_kw, plan_kw, contracts.draw_kw)
        self._peaks = terms.peaks and PeakGuard(terms.peaks, contracts, plan_kw, step_hours)

    def per_device(self, dispatch: Dispatch, per_bid_kw: Vector) -> Vector:
        return sum_by(dispatch.device, per_bid_kw, len(self._contracts.names))

    def parts_kw(self, dispatch: Dispatch, needed: bool) -> Matrix | None:
        """The power and its firm part, if `needed` or the DSO assures each device some power."""
        if self._assured_kw is None and not needed:
            return None
        return np.array(
            [self.per_device(dispatch, kw) for kw in (dispatch.power_kw, dispatch.firm_kw)]
        )

    def drew(self, as_drawn: Dispatch) -> None:
        if self._peaks:
            self._peaks.drew(self.per_device(as_drawn, as_drawn.power_kw))

    def per_connection(self, dispatch: Dispatch, per_bid_kw: Vector) -> Vector:
        contracts = self._contracts
        return sum_by(contracts.connection[dispatch.device], per_bid_kw, len(contracts.connections))

    def decide(
        self, slot: int, bids: dict[str, Steering], expected: Expectation, own_kw: Vector | None
    ) -> Dispatch:
        """This step's power per bid: by clearing the market, or by following the plan.

        `own_kw` is each household's own load, where peaks are charged.
        """
        peak = self._peaks.allowance(slot, own_kw) if self._peaks and own_kw is not None else None
        method, rows = self._settings.dispatch, self._contracts.rows
        device = np.concatenate(
            [np.zeros(0, np.int64), *(rows[k].start + part.device for k, part in bids.items())]
        )
        target_kw = _joined([part.target_kw for part in bids.values()])
        dispatch = Dispatch(device, target_kw, target_kw, np.zeros_like(target_kw))
        if (min_kw := _joined([part.min_kw for part in bids.values()])).any():
            laxity_hours = _joined([part.laxity_hours for part in bids.values()])
            turns = Turns(self._contracts.connection[device], min_kw, laxity_hours)
            dispatch = replace(dispatch, turns=turns)
        if not method.steers or not len(device):
            return replace(dispatch, clearing_price=0.0 if method.clears_market else None)
        price = expected.price + self._commitment.network_price[self._contracts.connection, slot:]
        if unearned := self._commitment.unearned:
            price -= unearned[0][:, slot:]
        wanted_kw = self.per_device(dispatch, _joined([p.most_kw for p in bids.values()]))
        allowance_kw = self._allowance_kw(slot, device, wanted_kw, peak)
        steered = price
        if (unpaid_price := self._commitment.unpaid_price) is not None:
            steered = price + unpaid_price[self._contracts.connection, slot:]
        parts, baselines = [], []
        for kind, part in bids.items():
            if len(part.device):
                paid = part.baselines(self._hours)
                seen = price if paid else steered
                parts.append((part, self._window(slot, rows[kind], seen, allowance_kw, expected)))
                baselines.append(paid or Baselines.none(len(part.device)))
        curves = Curves.joined([baseline.curves for baseline in baselines])
        if method.pays_for_waiting:
            dispatch = replace(
                dispatch, baseline_kw=_joined([c.baseline_kw for c in baselines]), curves=curves
            )
        if method.clears_market:
            ranges = [part.clearing_range(window) for part, window in parts]
            dispatch = self._clear_market(
                slot, dispatch, baselines, ranges, price[device, 0], expected
            )
        else:
            followed = [part.follow(window) for part, window in parts]
            power_kw, firm_kw = (_joined([pair[i] for pair in followed]) for i in (0, 1))
            dispatch = replace(dispatch, power_kw=power_kw, firm_kw=firm_kw)
        if dispatch.turns is None:
            return dispatch
        return dispatch.at(dispatch.turns.rounded(dispatch.power_kw, dispatch.firm_kw, self._hours))

    def _allowance_kw(
        self, slot: int, device: Integers, wanted_kw: Vector, peak: Allowance | None
    ) -> Matrix:
        present_kw, draw_kw = None, self._contracts.draw_kw
        if self._commitment.plan_is_a_mean:
            present_kw = draw_kw * (np.bincount(device, minlength=len(draw_kw)) > 0)
        allowance_kw = self._envelope.from_slot(slot, wanted_kw, present_kw)
        if present_kw is not None and self._commitment.may_lend:
            allowance_kw = self._envelope.lent(slot, allowance_kw, present_kw)
        if peak:
            allowance_kw = np.minimum(allowance_kw, peak.from_slot(0, wanted_kw, present_kw))
        return allowance_kw

    def _window(
        self, slot: int, rows: slice, price: Matrix, allowance_kw: Matrix, expected: Expectation
    ) -> DispatchWindow:
        settings, horizon_hours = self._settings, self._settings.horizon_hours
        export_price, export_loss = np.full(rows.stop - rows.start, expected.price[0]), None
        if unearned := self._commitment.unearned:
            drawing, feeding = (own[rows, slot:] for own in unearned)
            export_price, export_loss = export_price - feeding[:, 0], feeding - drawing
        export_price += self._announced_price[self._contracts.connection[rows], slot]
        return DispatchWindow(
            slot=slot,
            step_hours=self._hours,
            spare_hours=settings.spare_hours,
            horizon=max(round(horizon_hours / self._hours), 1) if horizon_hours else None,
            terminal_price=settings.terminal_penalty * self._price_level,
            price=price[rows],
            plan_kw=self._commitment.plan_kw[rows, slot:],
            allowance_kw=allowance_kw[rows],
            export_price=export_price,
            export_loss=export_loss,
            assured_kw=None if self._assured_kw is None else self._assured_kw[rows],
            shared_limit=cuts.limit(slot, slot + price.shape[1], rows)
            if (cuts := self._cuts)
            else None,
            peak_is_priced=self._peaks is not None,
            may_follow_plan=settings.may_follow_plan,
        )

    def _clear_market(
        self,
        slot: int,
        dispatch: Dispatch,
        baselines: list[Baselines],
        ranges: list[ClearingRange],
        energy_price: Vector,
        expected: Expectation,
    ) -> Dispatch:
        settings, ends = self._settings, [0, *accumulate(len(part.low_kw) for part in ranges)]
        low_kw, high_kw = _joined([t.low_kw for t in ranges]), _joined([t.high_kw for t in ranges])
        assert dispatch.curves is not None and dispatch.baseline_kw is not None
        bidding = np.isfinite(dispatch.baseline_kw)
        market = Market(
            curves=dispatch.curves,
            baseline_kw=np.where(bidding, dispatch.baseline_kw, high_kw),
            low_kw=low_kw,
            high_kw=high_kw,
            energy_price=energy_price - expected.shortage_premium / 2,
            costs_to_go=[
                (slice(*ends[k : k + 2]), t.cost_to_go)
                for k, t in enumerate(ranges)
                if t.cost_to_go
            ],
            cap_price=np.inf if settings.price_cap_per_kwh is None else settings.price_cap_per_kwh,
            bought_kw=float(self._commitment.plan_kw[:, slot].sum()),
            shortage_premium=expected.shortage_premium,
        )
        if settings.solver == "integer":
            cleared = integer.clearing_price(market)
        else:
            cleared = clearing_price(market, self._price_level, guess=self._last_price)
        self._last_price = cleared
        power_kw = market.power_kw(cleared)
        power_kw[np.abs(power_kw) < 1e-9] = 0
        if settings.learn:
            scale = max(baseline.scale for baseline in baselines)
            self._experience.observe(market, cleared, bidding, scale, self._hours)
        return replace(
            dispatch,
            power_kw=power_kw,
            firm_kw=_joined([part.firm_kw for part in ranges]),
            clearing_price=cleared,
            terminal_gap_kw=sum(
                f.terminal_gap_kw(power_kw[bids]) for bids, f in market.costs_to_go
            ),
        )

    def cap(self, dispatch: Dispatch, cap_kw: Vector, kept_kw: Vector | None = None) -> Dispatch:
        """Bring each connection to the DSO's cap, towards zero. What can wait gives way first,
        and last what is to be kept, which is per device."""
        connection = self._contracts.connection[dispatch.device]
        excess_kw = self.per_connection(dispatch, dispatch.power_kw) - cap_kw
        levels_kw = [dispatch.power_kw, dispatch.firm_kw, 0 * dispatch.power_kw]
        if kept_kw is not None:
            share = ratio(kept_kw, self.per_device(dispatch, dispatch.power_kw))
            floor_kw = dispatch.power_kw * share.clip(0, 1)[dispatch.device]
            above_kw = np.where(floor_kw > 0, np.maximum(dispatch.firm_kw, floor_kw), floor_kw)
            levels_kw[1:2] = np.where(floor_kw == 0, dispatch.firm_kw, above_kw), floor_kw
        parts_kw = -np.diff(levels_kw, axis=0)
        parts_kw -= cuts_kw(parts_kw, connection, excess_kw)
        capped = replace(dispatch, power_kw=np.sum(parts_kw, 0), firm_kw=np.sum(parts_kw[1:], 0))
        if kept_kw is not None:
            firm_kw = np.clip(
                dispatch.firm_kw, capped.power_kw.clip(None, 0), capped.power_kw.clip(0)
            )
            capped = replace(capped, firm_kw=firm_kw)
        if not (turns := dispatch.turns):
            return capped
        return capped.at(turns.within_cut(dispatch.power_kw, capped.power_kw, capped.firm_kw))

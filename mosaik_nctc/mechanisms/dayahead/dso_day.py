"""The DSO's planning day: it answers rounds, then grants envelopes."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, ratio
from mosaik_nctc._wire import Wire, WireMatrix
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, GridModel, Margin, OperatingPoint
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots, SlotSettings
from mosaik_nctc.mechanisms.dayahead.fall_back import cut_to_hold
from mosaik_nctc.mechanisms.dayahead.headroom import headroom_kw
from mosaik_nctc.mechanisms.dayahead.protocol import (
    Breach,
    FinalPrices,
    Pool,
    PricingOperator,
    Proposal,
    Quote,
    Reply,
)
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.rule import Negotiation
from mosaik_nctc.settlement.scarcity import without_penalty

CAP_MARGIN_SHARE = 5e-4


def plan_margin(settings: DayAheadSettings) -> Margin:
    return Margin(settings.voltage_margin_pu, settings.loading_margin_pct, CAP_MARGIN_SHARE)


class Grant(Wire):
    """What one aggregator gets from a negotiation. Its connections by slots."""

    envelope_kw: WireMatrix
    """The most that it should draw."""
    congestion_price: WireMatrix
    """The part of the network price that limits cause. Zero where none binds."""
    loss_price: WireMatrix
    """The part of the network price that losses cause."""
    tariff_price: WireMatrix | None = None
    """The dynamic grid tariff on the agreed power, if the scenario has one."""
    plan_kw: WireMatrix | None = None
    """Only on a day without agreement: its last proposal, cut until it holds. This is bought."""
    unpaid_price: WireMatrix | None = None
    """Only under scarcity: what the negotiated congestion price was higher by. Nobody pays it."""
    full_slots: list[int] | None = None
    """The slots that would have no room for its proposal's `unbooked_kw`, if there are any."""


@dataclass(frozen=True)
class DayForecast:
    """What the DSO knows as a planning day starts."""

    idle: list[OperatingPoint]
    """Per slot: the forecast's AC state without devices."""
    day_ahead_price: Vector
    price_level: float
    base_price: float
    step_hours: float
    day_slots: int | None = None


@dataclass(frozen=True)
class Outcome:
    grants: dict[str, Grant]
    loss_cost: float
    binding: list[tuple[int, str, str]]


class OperatorDay:
    def __init__(
        self,
        method: Negotiation,
        model: GridModel,
        forecast: DayForecast,
        proposals: dict[str, Proposal],
    ) -> None:
        settings = method.mechanism.day_ahead
        self._pool = Pool(model.connections, proposals)
        setting = SlotSettings(
            model,
            self._pool.size_kw,
            plan_margin(settings),
            forecast.step_hours,
            forecast.price_level,
            forecast.day_slots,
        )
        # At a negative price, losses would earn money. Nobody should be steered to cause them.
        loss_price = np.maximum(forecast.day_ahead_price, 0) * settings.losses
        self.slots = Slots(setting, forecast.idle, loss_price)
        self._operator = method.operator(self.slots)
        self._rounds_left, self._forecast = settings.max_rounds, forecast
        self._unserved_price = settings.unserved_price * forecast.price_level

    def _offered_kw(self, proposals: dict[str, Proposal]) -> Matrix:
        return self._pool.offered_kw(proposals, len(self.slots.slots))

    def reply(self, proposals: dict[str, Proposal], quote: Quote | None) -> Reply:
        offered_kw, self._rounds_left = self._offered_kw(proposals), self._rounds_left - 1
        reply = self._operator.reply(offered_kw, quote)
        if self._rounds_left or reply.ac_ok:
            return reply
        return reply.model_copy(update={"breach": self._breach(offered_kw)})

    def _breach(self, offered_kw: Matrix) -> Breach | None:
        """The first slot that does not hold in AC, and its most broken limit."""
        for t, slot in enumerate(self.slots.slots):
            if not (point := slot.solve(offered_kw[:, t])).exact:
                return Breach(slot=t, limit="power_flow", element="the feeder", excess=0)
            if not point.holds:
                headroom = point.headroom(NO_MARGIN)
                worst = int((headroom / point.span).argmin())
                limit, element = self.slots.setting.model.describe(worst)
                return Breach(slot=t, limit=limit, element=element, excess=-headroom[worst])
        return None

    def _final_prices(self, agreed_kw: Matrix, price: Matrix | None) -> FinalPrices:
        if price is None:
            return FinalPrices(self.slots.loss_cost(agreed_kw), 0 * agreed_kw, 0 * agreed_kw, [])
        price = price.reshape(agreed_kw.shape)
        if isinstance(self._operator, PricingOperator):
            return self._operator.final_prices(price)
        loss_cost, congestion = self.slots.loss_cost(agreed_kw), self.slots.congestion_price()
        losses = price - congestion
        losses[np.abs(losses) < 1e-7 * self.slots.setting.price_level] = 0
        return FinalPrices(loss_cost, congestion, losses, self.slots.binding())

    def _full_slots(self, agreed_kw: Matrix, name: str, proposal: Proposal) -> list[int]:
        if proposal.unbooked_kw is None or not proposal.connections:
            return []
        more_kw = self._pool.total([(name, proposal.unbooked_kw)], agreed_kw.shape[1:])
        points = (
            (t, self.slots.slots[t].solve(agreed_kw[:, t] + more_kw[:, t]))
            for t in np.flatnonzero(more_kw.any(0)).tolist()
        )
        margin = self.slots.setting.margin
        return [t for t, point in points if not point.exact or point.headroom(margin).min() < 0]

    def commit(self, proposals: dict[str, Proposal], price: Matrix | None) -> Outcome:
        """End the negotiation: final prices, and an envelope for each aggregator.

        Aggregators on one connection share its headroom by what their devices could add. There is
        no `price` on a day without agreement: prices that never converged are not paid.
        """
        if price is None:
            proposals = cut_to_hold(self.slots, self._pool, proposals)
        agreed_kw = self._offered_kw(proposals)
        final = self._final_prices(agreed_kw, price)
        forecast = self._forecast
        congestion_price = without_penalty(
            final.congestion_price,
            forecast.day_ahead_price,
            forecast.base_price,
            self._unserved_price,
        )
        unpaid_price = final.congestion_price - congestion_price
        most_kw = self._pool.total(((name, p.can_draw_kw) for name, p in proposals.items()), ())
        unused_kw = np.maximum(most_kw[:, None] - agreed_kw, 0)
        granted_share = ratio(headroom_kw(self.slots, agreed_kw, most_kw), unused_kw)
        grants = {}
        for name, rows in self._pool.rows.items():
            own_kw = proposals[name].power_kw.reshape(agreed_kw[rows].shape)
            extra_kw = granted_share[rows] * np.maximum(
                proposals[name].can_draw_kw[:, None] - own_kw, 0
            )
            grants[name] = Grant(
                envelope_kw=own_kw + extra_kw,
                congestion_price=congestion_price[rows],
                loss_price=final.loss_price[rows],
                unpaid_price=unpaid_price[rows] if unpaid_price[rows].any() else None,
                plan_kw=own_kw if price is None else None,
                full_slots=self._full_slots(agreed_kw, name, proposals[name]) or None,
            )
        return Outcome(grants, final.cost, final.binding)

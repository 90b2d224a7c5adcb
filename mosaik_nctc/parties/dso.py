"""What the DSO does: it negotiates on its own copy of the feeder, then checks each step in AC."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Json, WireVector
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.injections import attach, including
from mosaik_nctc.grid.linear.electrical_distance import own_sag
from mosaik_nctc.grid.linear.linearised import GridModel, Margin
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import expected_day_ahead
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.mechanisms.dayahead.dso_day import DayForecast, Grant, OperatorDay
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.realtime.dso_curtailment import Requests, check
from mosaik_nctc.mechanisms.realtime.minimum_current import Chargers
from mosaik_nctc.mechanisms.realtime.settings import RealTimeSettings
from mosaik_nctc.mechanisms.registry import negotiation
from mosaik_nctc.parties.messages import (
    Answer,
    Metering,
    Offer,
    OutsidePrices,
    Request,
    Signal,
    Taps,
)
from mosaik_nctc.parties.party import Setup
from mosaik_nctc.parties.records import Records
from mosaik_nctc.settlement.ledger import DSO as DSO_NAME
from mosaik_nctc.settlement.network import dynamic_tariff
from mosaik_nctc.settlement.settings import SettlementSettings


class DSOSetup(Setup):
    grid: GridSettings
    seed: int
    forecast: ForecastSettings
    connections: list[Connection]
    day_ahead: DayAheadSettings
    day_ahead_price: WireVector
    price_level: float
    aggregators: int
    real_time: RealTimeSettings
    settlement: SettlementSettings
    day_before_price: WireVector | None = None
    unsteered: list[Connection] = []
    """The connections of independent customers."""


def _chargers(requests: list[Request]) -> Chargers | None:
    """Those of all requests, counted through them in their order."""
    firsts = np.cumsum([0, *(len(request.power_kw) for request in requests)])
    parts = [
        dict(own) | {"connection": own.connection + first}
        for request, first in zip(requests, firsts, strict=False)
        if (own := request.chargers)
    ]
    if not parts:
        return None
    return Chargers(**{key: np.concatenate([part[key] for part in parts]) for key in parts[0]})


class Operation:
    """Answers each set of offers. `setup.state` is what `save` gave a day before."""

    _allowed: Vector | None

    def __init__(self, setup: DSOSetup, axis: TimeAxis, records: Records) -> None:
        self._setup, self._axis, self._records = setup, axis, records
        self._method = negotiation(setup.day_ahead)
        self._day_ahead_price = setup.day_ahead_price
        self._build([])
        self._positions = self._circuit.controls.initial
        saved = (setup.state or {}).get("metered")
        self._metered = Demand.decode(saved) if saved else None

    def _build(self, injected: list[Connection]) -> None:
        """In the model, outside injections and independent customers are further loads."""
        self._circuit, self._injected = Circuit(self._setup.grid), injected
        self._profiles = Profiles(self._circuit, self._axis, self._setup.seed)
        attach(self._circuit, [*injected, *self._setup.unsteered])
        self._model = GridModel(self._circuit, self._setup.connections)

    def close(self) -> None:
        self._circuit.close()

    def save(self) -> Json:
        """Called after each answer in a day's last step, so it must change nothing."""
        late = self._setup.real_time.dso_metering == "last_step"
        return {"metered": self._metered.encode()} if late and self._metered else {}

    def begin_day(self, day: PlanningDay) -> None:
        self._model.flow.restart()
        self._day: OperatorDay | None = None

    def take_prices(self, outside: OutsidePrices) -> None:
        self._day_ahead_price = outside.over("day_ahead", self._day_ahead_price)

    def meter(self, metering: Metering, taps: Taps | None) -> None:
        """Called as each step starts, before any offer."""
        if metering.injected != self._injected:
            self.close()
            self._build(metering.injected)
        before, self._metered, self._allowed = self._metered, metering.total, None
        self._demand = metering.total
        if self._setup.real_time.dso_metering == "last_step":
            known = before is not None and len(before.p_kw) == len(metering.total.p_kw)
            self._demand = (
                before if before and known else self._forecast(metering.step, metering.step + 1)[0]
            )
        if taps:
            self._positions = taps.positions
        if metering.step == 0:
            idle = np.zeros(len(self._setup.unsteered))
            names, sag = (
                self._model.connections,
                own_sag(self._model, including(metering.total, idle, idle), self._positions),
            )
            self._records.add({"connections": {"connection": names, "sag_pu_per_kw": sag.tolist()}})

    def _forecast(self, first: int, end: int) -> list[Demand]:
        unforeseen = np.zeros(len(self._injected))
        forecast = self._profiles.forecast(first, end, self._setup.forecast)
        return [including(demand, unforeseen, unforeseen) for demand in forecast]

    def _with_unsteered(self, demands: list[Demand]) -> list[Demand]:
        """One per column of the independent customers' power."""
        connections = self._setup.unsteered
        pool = Pool([connection.name for connection in connections], self._unsteered)
        kvar_per_kw = np.array([connection.kvar_per_kw for connection in connections])
        return [
            including(demand, p_kw, kvar_per_kw * p_kw).model_copy(
                update={"unsteered_kw": p_kw.sum()}
            )
            for demand, p_kw in zip(
                demands, pool.offered_kw(self._unsteered, len(demands)).T, strict=True
            )
        ]

    def answer(self, day: PlanningDay, offers: list[Offer], signal: Signal | None) -> Answer:
        """There is one offer from each aggregator, all in the same phase."""
        offers, step = sorted(offers, key=lambda offer: offer.aggregator), offers[0].step
        self._unsteered = {offer.aggregator: offer.unsteered for offer in offers if offer.unsteered}
        if requests := {offer.aggregator: offer.request for offer in offers if offer.request}:
            return self._check(step, step - day.first, requests)
        proposals = {offer.aggregator: offer.proposal for offer in offers if offer.proposal}
        if offers[0].phase == "plan":
            return self._reply(day, proposals, signal)
        return self._commit(day, proposals, signal)

    def _reply(
        self, day: PlanningDay, proposals: dict[str, Proposal], signal: Signal | None
    ) -> Answer:
        setup = self._setup
        if self._method is None or not setup.connections:
            return Answer(step=day.first, phase="plan")
        if self._day is None:
            slots = slice(day.first, day.horizon_end)
            outlook = DayForecast(
                forecast=self._with_unsteered(self._forecast(day.first, day.horizon_end)),
                positions=self._positions,
                day_ahead_price=expected_day_ahead(
                    self._day_ahead_price, setup.day_before_price, slots, day.first, setup.forecast
                ),
                price_level=setup.price_level,
                step_hours=self._axis.step_hours,
                day_slots=day.end - day.first,
            )
            self._day = OperatorDay(self._method, setup.day_ahead, self._model, outlook, proposals)
        reply = self._day.reply(proposals, signal.quote if signal else None)
        return Answer(step=day.first, phase="plan", reply=reply)

    def _commit(
        self, day: PlanningDay, proposals: dict[str, Proposal], signal: Signal | None
    ) -> Answer:
        self._rows = Pool(self._model.connections, proposals).rows
        price = signal.quote.price if signal and signal.quote else None
        if self._day and price is None:
            proposals = self._cut_to_hold(self._day, proposals)
        self._agreed_kw = np.concatenate(
            [p.power_kw.reshape(-1, day.slots) for p in proposals.values()]
        )
        if self._day is None:
            self._agreed_kw *= 0  # nothing was agreed with the network, so nothing comes first
            return Answer(step=day.first, phase="commit")
        outcome, self._day = self._day.commit(proposals, price), None
        self._records.add_rows(
            "plans", "party cost unserved_kwh", [(DSO_NAME, outcome.loss_cost, 0.0)]
        )
        rows = [
            (self._axis.time_s(day.first + slot), "day_ahead", limit, element)
            for slot, limit, element in outcome.binding
            if day.first + slot < day.end
        ]
        self._records.add_rows("limits", "time stage limit element", rows)
        return Answer(step=day.first, phase="commit", grants=self._with_tariff(day, outcome.grants))

    def _cut_to_hold(self, day: OperatorDay, proposals: dict[str, Proposal]) -> dict[str, Proposal]:
        """Without an agreement, each slot of the last proposals is cut as a step would be."""
        slots, margin = day.slots.slots, day.slots.setting.margin
        connection = np.concatenate([self._rows[name] for name in proposals])
        power_kw = np.concatenate([p.power_kw.reshape(-1, len(slots)) for p in proposals.values()])
        for slot, asked_kw in zip(slots, power_kw.T, strict=True):
            asked = Requests(connection, asked_kw, 0 * asked_kw, 0 * asked_kw)
            asked_kw[:] = check(self._model, slot.demand, slot.positions, asked, margin).allowed_kw
        parts = np.split(power_kw, np.cumsum([len(self._rows[name]) for name in proposals]))
        return {
            name: proposal.model_copy(update={"power_kw": part})
            for (name, proposal), part in zip(proposals.items(), parts, strict=False)
        }

    def _with_tariff(self, day: PlanningDay, grants: dict[str, Grant]) -> dict[str, Grant]:
        if (per_day := self._setup.settlement.tariff_revenue_per_day) is None:
            return grants
        steps, hours = day.end - day.first, self._axis.step_hours
        congestion = np.concatenate(
            [g.congestion_price.reshape(-1, day.slots) for g in grants.values()]
        )
        agreed_kwh = hours * self._agreed_kw * (np.arange(day.slots) < steps)
        tariff = dynamic_tariff(congestion, agreed_kwh, per_day * steps * hours / 24)
        parts = np.split(tariff, np.cumsum([len(rows) for rows in self._rows.values()]))
        return {
            name: grant.model_copy(update={"tariff_price": part})
            for (name, grant), part in zip(grants.items(), parts, strict=False)
        }

    def _check(self, step: int, slot: int, requests: dict[str, Request]) -> Answer:
        asked = Requests(
            connection=np.concatenate([self._rows[name] for name in requests]),
            power_kw=np.concatenate([request.power_kw for request in requests.values()]),
            firm_kw=np.concatenate([request.firm_kw for request in requests.values()]),
            agreed_kw=self._agreed_kw[:, slot],
            chargers=_chargers(list(requests.values())),
        )
        as_allowed = self._allowed is not None and np.allclose(
            asked.power_kw, self._allowed, 0, 1e-9
        )
        checks = self._setup.real_time.checks(negotiated=self._method is not None)
        if not checks or as_allowed or not asked.power_kw.any():
            return Answer(step=step, phase="dispatch")
        margin = Margin(
            self._setup.real_time.dso_margin_pu, self._setup.real_time.dso_margin_pct, 0.0
        )
        (demand,) = self._with_unsteered([self._demand])
        idle = np.zeros(len(self._setup.unsteered))
        native = including(self._demand, idle, idle) if len(idle) else None
        verdict = check(self._model, demand, self._positions, asked, margin, native)
        self._allowed = allowed_kw = verdict.allowed_kw
        if np.array_equal(allowed_kw, asked.power_kw):
            return Answer(step=step, phase="dispatch")
        owner = [name for name in requests for _ in self._rows[name]]
        cut = [
            (
                owner[i],
                self._model.connections[asked.connection[i]],
                float(asked.power_kw[i]),
                float(allowed_kw[i]),
            )
            for i in np.flatnonzero(np.abs(asked.power_kw - allowed_kw) > 1e-9)
        ]
        self._records.add_rows("caps", "aggregator connection asked_kw allowed_kw", cut)
        rows = [(self._axis.time_s(step), "real_time", *limit) for limit in verdict.binding]
        self._records.add_rows("limits", "time stage limit element", rows)
        ends = np.cumsum([len(self._rows[name]) for name in requests])
        caps_kw = dict(zip(requests, np.split(allowed_kw, ends), strict=False))
        return Answer(step=step, phase="dispatch", caps_kw=caps_kw)

"""DSO: it applies the scenario's rules, on what it believes of the network."""

from dataclasses import replace

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json, WireVector
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.linear.electrical_distance import self_sensitivity
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.view import ExactView, GridView, Telemetry
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import expected_day_ahead
from mosaik_nctc.mechanisms.dayahead.dso_day import DayForecast, Grant, OperatorDay
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal, Quote
from mosaik_nctc.mechanisms.realtime.minimum_current import joined
from mosaik_nctc.mechanisms.realtime.requests import PooledRequests
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.rule import Mechanism, MeterReading, NetworkTerms
from mosaik_nctc.parties.messages import (
    Answer,
    Metering,
    Offer,
    OutsidePrices,
    Power,
    Request,
    Signal,
    Taps,
)
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.settlement import ledger
from mosaik_nctc.settlement.network import dynamic_tariff
from mosaik_nctc.settlement.settings import SettlementSettings


class DSOSetup(Setup):
    grid: GridSettings
    seed: int
    forecast_seed: int
    forecast: ForecastSettings
    connections: list[Connection]
    aggregators: dict[str, list[str]]
    """The connections that each trades on."""
    unsteered: list[Connection]
    """The connections of independent customers."""
    mechanism: Mechanism
    settlement: SettlementSettings
    day_ahead_price: WireVector
    day_before_price: WireVector | None = None
    price_level: float


class DSO(Party[DSOSetup]):
    """In each step it meters, answers each set of offers, and charges for what was drawn."""

    def __init__(self, setup: DSOSetup) -> None:
        super().__init__(setup)
        state, self.rules = setup.state or {}, Rules(setup.mechanism)
        for name, saved in state.get("rules", {}).items():
            self.rules.by_name[name].restore(saved)
        self._grid: GridView = ExactView(
            setup.grid,
            self.axis,
            connections=setup.connections,
            unsteered=setup.unsteered,
            forecast=setup.forecast,
            seed=setup.seed,
            forecast_seed=setup.forecast_seed,
            late=setup.mechanism.real_time.dso_metering == "last_step",
            state=state,
        )
        place = {name: row for row, name in enumerate(self._grid.connections)}
        self._rows = {
            name: np.array([place[connection] for connection in own], np.int64)
            for name, own in sorted(setup.aggregators.items())
        }
        self._day_ahead_price = setup.day_ahead_price

    def close(self) -> None:
        self._grid.close()

    def save(self) -> Json:
        rules = {name: saved for name, rule in self.rules.by_name.items() if (saved := rule.save())}
        return self._grid.save() | {"rules": rules}

    def begin_day(self) -> None:
        self._grid.begin_day()
        self._negotiated: OperatorDay | None = None
        self._terms: dict[str, NetworkTerms] = {}

    def take_prices(self, outside: OutsidePrices) -> None:
        self._day_ahead_price = outside.over("day_ahead", self._day_ahead_price)

    def meter(self, metering: Metering, taps: Taps | None) -> Answer | None:
        """Called before any offer. As a day starts, it gives the terms, if a rule announces any."""
        grid, positions = self._grid, taps.positions if taps else None
        grid.update(Telemetry(self.step, metering.total, metering.injected, positions))
        self._allowed_kw: Vector | None = None
        if self.step == 0:
            sag = self_sensitivity(grid.model, grid.present(), grid.positions)
            self.records.add("connections", connection=grid.connections, sag_pu_per_kw=sag.tolist())
        return self._announce() if self.step == self.day.first and self.rules.announce else None

    def answer(self, offers: list[Offer], signal: Signal | None) -> Answer:
        """There is one offer from each aggregator, all in the same phase."""
        offers = sorted(offers, key=lambda offer: offer.aggregator)
        if unsteered := {offer.aggregator: offer.unsteered for offer in offers if offer.unsteered}:
            pool = Pool([connection.name for connection in self.setup.unsteered], unsteered)
            steps = 1 if offers[0].request else self.day.slots
            self._grid.expect_unsteered(pool.offered_kw(unsteered, steps))
        if requests := {offer.aggregator: offer.request for offer in offers if offer.request}:
            return Answer(step=self.step, phase="dispatch", caps_kw=self._curtail(requests))
        proposals = {offer.aggregator: offer.proposal for offer in offers if offer.proposal}
        quote = signal.quote if signal else None
        if offers[0].phase == "plan":
            return self._reply(proposals, quote)
        return Answer(step=self.step, phase="commit", grants=self._commit(proposals, quote))

    def charge(self, powers: list[Power]) -> None:
        """Book what each rule charges for these draws. No rule reaches independent customers."""
        for power in sorted(powers, key=lambda power: power.aggregator):
            if self.rules.charge and len(self._rows[power.aggregator]):
                self._charge(power)

    def _charge(self, power: Power) -> None:
        rows = self._rows[power.aggregator]
        reading = MeterReading(
            aggregator=power.aggregator,
            step=self.step,
            slot=self.step - self.day.first,
            connections=power.connections,
            energy_kwh=self.axis.step_hours * power.p_kw,
        )
        for name, rule in self.rules.by_name.items():
            terms = self._terms.get(name)
            entries = rule.charges(reading, terms and NetworkTerms(price=terms.price[rows]))
            if any(
                {entry.payer, entry.payee} != {ledger.DSO, power.aggregator} for entry in entries
            ):
                raise InputError(
                    f"rules.{name}: a charge must be between {ledger.DSO!r} and the reading's "
                    "aggregator. Correct its `charges`."
                )
            self.records.add("ledger", **ledger.columns(entries))

    # A day ahead

    def _announce(self) -> Answer:
        total = np.zeros((len(self._grid.connections), self.day.slots))
        for name, rule in self.rules.by_name.items():
            if terms := rule.announce(self.day, self._grid):
                self._terms[name], total = terms, total + terms.price
        own = {name: NetworkTerms(price=total[rows]) for name, rows in self._rows.items()}
        return Answer(step=self.step, phase="announce", terms=own)

    def _reply(self, proposals: dict[str, Proposal], quote: Quote | None) -> Answer:
        setup, day, grid = self.setup, self.day, self._grid
        if not (self.rules.negotiation and grid.connections):
            return Answer(step=self.step, phase="plan")
        if self._negotiated is None:
            slots = slice(day.first, day.horizon_end)
            idle_kw = np.zeros((len(grid.connections), day.slots))
            forecast = DayForecast(
                idle=grid.points(grid.forecast(day.first, day.horizon_end), idle_kw),
                day_ahead_price=expected_day_ahead(
                    self._day_ahead_price, setup.day_before_price, slots, day.first, setup.forecast
                ),
                price_level=setup.price_level,
                step_hours=self.axis.step_hours,
                day_slots=day.end - day.first,
            )
            self._negotiated = OperatorDay(self.rules.negotiation, grid.model, forecast, proposals)
        return Answer(step=self.step, phase="plan", reply=self._negotiated.reply(proposals, quote))

    def _commit(
        self, proposals: dict[str, Proposal], agreed: Quote | None
    ) -> dict[str, Grant] | None:
        day, negotiated, self._negotiated = self.day, self._negotiated, None
        if negotiated is None:  # nothing was agreed with the network, so nothing comes first
            self._agreed_kw = np.zeros((sum(map(len, self._rows.values())), day.slots))
            return None
        outcome = negotiated.commit(proposals, agreed.price if agreed else None)
        grants = outcome.grants
        plans_kw = [
            (own.power_kw if grant.plan_kw is None else grant.plan_kw).reshape(-1, day.slots)
            for own, grant in zip(proposals.values(), grants.values(), strict=True)
        ]
        self._agreed_kw = np.concatenate(plans_kw)
        self.records.add_row("plans", party=ledger.DSO, cost=outcome.loss_cost, unserved_kwh=0.0)
        for slot, limit, element in outcome.binding:
            if day.first + slot < day.end:
                self._record_limit(day.first + slot, "day_ahead", limit, element)
        return self._with_dynamic_tariff(grants, plans_kw)

    def _with_dynamic_tariff(
        self, grants: dict[str, Grant], plans_kw: list[Matrix]
    ) -> dict[str, Grant]:
        if (per_day := self.setup.settlement.tariff_revenue_per_day) is None:
            return grants
        slots, steps, hours = self.day.slots, self.day.end - self.day.first, self.axis.step_hours
        tariffs = dynamic_tariff(
            [grant.congestion_price.reshape(-1, slots) for grant in grants.values()],
            [hours * plan_kw * (np.arange(slots) < steps) for plan_kw in plans_kw],
            per_day * steps * hours / 24,
        )
        return {
            name: grant.model_copy(update={"tariff_price": tariff})
            for (name, grant), tariff in zip(grants.items(), tariffs, strict=True)
        }

    # In real time

    def _curtail(self, requests: dict[str, Request]) -> dict[str, Vector] | None:
        """Each rule cuts what the ones before it left. Gives the caps, if any request was cut."""
        own, ends = requests.values(), np.cumsum([len(self._rows[name]) for name in requests])
        asked_kw = np.concatenate([request.power_kw for request in own])
        last_kw = self._allowed_kw
        if not asked_kw.any() or (last_kw is not None and np.allclose(asked_kw, last_kw, 0, 1e-9)):
            return None
        left = PooledRequests(
            connection=np.concatenate([self._rows[name] for name in requests]),
            power_kw=asked_kw,
            firm_kw=np.concatenate([request.firm_kw for request in own]),
            agreed_kw=self._agreed_kw[:, self.step - self.day.first],
            chargers=joined([request.chargers for request in own], np.r_[0, ends[:-1]]),
        )
        binding: list[tuple[str, str]] = []
        for rule in self.rules.by_name.values():
            if caps := rule.curtail(left, self._grid):
                left, binding = replace(left, power_kw=caps.allowed_kw), binding + caps.binding
        self._allowed_kw = allowed_kw = left.power_kw
        if np.array_equal(allowed_kw, asked_kw):
            return None
        owner = [name for name in requests for _ in self._rows[name]]
        cut = np.flatnonzero(np.abs(asked_kw - allowed_kw) > 1e-9)
        self.records.add(
            "caps",
            aggregator=[owner[request] for request in cut],
            connection=[self._grid.connections[row] for row in left.connection[cut]],
            asked_kw=asked_kw[cut].tolist(),
            allowed_kw=allowed_kw[cut].tolist(),
        )
        for limit, element in binding:
            self._record_limit(self.step, "real_time", limit, element)
        return dict(zip(requests, np.split(allowed_kw, ends), strict=False))

    def _record_limit(self, step: int, stage: str, limit: str, element: str) -> None:
        time = self.axis.time_s(step)
        self.records.add_row("limits", time=time, stage=stage, limit=limit, element=element)

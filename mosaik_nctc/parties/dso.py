"""DSO: it applies the scenario's rules, on what it believes of the network."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._wire import Json, WireVector
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.belief.meters import MeterPlan
from mosaik_nctc.grid.belief.view import MeteredView
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.engine_pool import current_pool
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.grid.view import ExactView, GridView, Telemetry
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import expected_day_ahead
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.mechanisms.customers import Customers
from mosaik_nctc.mechanisms.dayahead.dso_day import DayForecast, Grant, OperatorDay
from mosaik_nctc.mechanisms.dayahead.protocol import Pool, Proposal, Quote
from mosaik_nctc.mechanisms.registry import Rules
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.parties.messages import (
    Answer,
    Metering,
    Offer,
    OutsidePrices,
    Power,
    Signal,
    Taps,
)
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.parties.rulebook import Rulebook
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
    registered: dict[str, Contracts]
    """Each one's devices, which the DSO knows only where the scenario has a table of a rule."""
    loads: list[str]
    unsteered: list[Connection]
    """The connections of independent customers."""
    mechanism: Mechanism
    settlement: SettlementSettings
    day_ahead_price: WireVector
    day_before_price: WireVector | None = None
    price_level: float
    meters: MeterPlan | None = None
    """Absent: it knows the truth."""


def _view(setup: DSOSetup, axis: TimeAxis) -> GridView:
    if setup.meters:
        seer = None
        if setup.forecast.perfect:
            seer = Profiles(current_pool().survey(setup.grid), axis, setup.seed)
        return MeteredView(setup.grid, axis, setup.meters, seer, setup.state or {})
    return ExactView(
        setup.grid,
        axis,
        connections=setup.connections,
        unsteered=setup.unsteered,
        forecast=setup.forecast,
        seed=setup.seed,
        forecast_seed=setup.forecast_seed,
        late=setup.mechanism.real_time.dso_metering == "last_step",
        state=setup.state or {},
    )


class DSO(Party[DSOSetup]):
    """In each step it meters, answers each set of offers, and charges for what was drawn."""

    def __init__(self, setup: DSOSetup) -> None:
        super().__init__(setup)
        state, self.rules = setup.state or {}, Rules(setup.mechanism)
        self.grid = _view(setup, self.axis)
        customers = Customers.of(setup.registered, self.grid.connections, setup.loads)
        self._rulebook = Rulebook(
            self, self.rules, customers, setup.aggregators, state.get("rules", {})
        )
        self._day_ahead_price, self.price_level = setup.day_ahead_price, setup.price_level

    def close(self) -> None:
        self.grid.close()

    def save(self) -> Json:
        return self.grid.save() | {"rules": self._rulebook.save()}

    def begin_day(self) -> None:
        self.grid.begin_day()
        self._negotiated: OperatorDay | None = None

    def take_prices(self, outside: OutsidePrices) -> None:
        self._day_ahead_price = outside.over("day_ahead", self._day_ahead_price)

    def expected_price(self, published: int) -> Vector:
        setup, slots = self.setup, slice(self.day.first, self.day.horizon_end)
        return expected_day_ahead(
            self._day_ahead_price, setup.day_before_price, slots, published, setup.forecast
        )

    def meter(self, metering: Metering, taps: Taps | None) -> Answer | None:
        """Called before any offer. As a day starts, it gives the terms, if a rule announces any."""
        grid, positions = self.grid, taps.positions if taps else None
        readings = taps.readings if taps else None
        grid.update(Telemetry(self.step, metering.total, metering.injected, positions, readings))
        if row := grid.record():
            self.records.add_row("dso", **row)
        self._rulebook.begin_step(metering.demand)
        if self.step == 0:
            sag = grid.sag_pu_per_kw()
            self.records.add("connections", connection=grid.connections, sag_pu_per_kw=sag.tolist())
        if self.step == self.day.first and self.rules.announce:
            return Answer(step=self.step, phase="announce", terms=self._rulebook.announce(grid))
        return None

    def answer(self, offers: list[Offer], signal: Signal | None) -> Answer:
        """There is one offer from each aggregator, all in the same phase."""
        offers = sorted(offers, key=lambda offer: offer.aggregator)
        if unsteered := {offer.aggregator: offer.unsteered for offer in offers if offer.unsteered}:
            pool = Pool([connection.name for connection in self.setup.unsteered], unsteered)
            steps = 1 if offers[0].request else self.day.slots
            self.grid.expect_unsteered(pool.offered_kw(unsteered, steps))
        if requests := {offer.aggregator: offer.request for offer in offers if offer.request}:
            agreed_kw = self._agreed_kw[:, self.step - self.day.first]
            return self._rulebook.curtail(requests, agreed_kw, self.grid)
        proposals = {offer.aggregator: offer.proposal for offer in offers if offer.proposal}
        quote = signal.quote if signal else None
        if offers[0].phase == "plan":
            return self._reply(proposals, quote)
        return Answer(step=self.step, phase="commit", grants=self._commit(proposals, quote))

    def charge(self, powers: list[Power]) -> None:
        """Book what the rules charge, once every aggregator's meters are in."""
        if powers and self.rules.charge:
            self._rulebook.charge(powers)

    # A day ahead

    def _reply(self, proposals: dict[str, Proposal], quote: Quote | None) -> Answer:
        setup, day, grid = self.setup, self.day, self.grid
        if not (self.rules.negotiation and grid.connections):
            return Answer(step=self.step, phase="plan")
        if self._negotiated is None:
            idle_kw = np.zeros((len(grid.connections), day.slots))
            forecast = DayForecast(
                idle=grid.points(grid.forecast(day.first, day.horizon_end), idle_kw),
                day_ahead_price=self.expected_price(published=day.first),
                price_level=setup.price_level,
                base_price=setup.settlement.base_price(setup.price_level),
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
            requests = sum(map(len, self.setup.aggregators.values()))
            self._agreed_kw = np.zeros((requests, day.slots))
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
                self._rulebook.record_limit(day.first + slot, "day_ahead", limit, element)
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

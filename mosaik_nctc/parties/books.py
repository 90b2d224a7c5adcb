"""An aggregator's books: the prices that it may expect, and its rows in the results."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc._wire import Json, WireIntegers
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.protocols import Steering, Waiting
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import (
    expected_day_ahead,
    expected_regulating,
    regulating_trust,
)
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.mechanisms.customers import own_load_kw, shares
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.portfolio import Position
from mosaik_nctc.mechanisms.realtime.dispatch import Dispatch, Expectation
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.mechanisms.terms import PER_CONNECTION, NetworkTerms
from mosaik_nctc.parties.channel import LinkSettings
from mosaik_nctc.parties.messages import Announcement, Metering, OutsidePrices
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.parties.plan_audit import Audit
from mosaik_nctc.parties.policy import PolicySettings
from mosaik_nctc.settlement import ledger, owners
from mosaik_nctc.settlement.network import Agreement, compensation
from mosaik_nctc.settlement.settings import SettlementSettings
from mosaik_nctc.settlement.wholesale import imbalance_price, wholesale_entries


class AggregatorSetup(Setup):
    aggregator: str
    contracts: Contracts
    load: WireIntegers
    """Per household: its place among the feeder's loads, or -1."""
    prices: Prices
    base_price: float
    forecast: ForecastSettings
    mechanism: Mechanism
    settlement: SettlementSettings
    awaits_terms: bool = False
    """Whether the DSO announces terms before each day is planned."""
    policy: PolicySettings | None = None
    independent: bool = False
    links: LinkSettings = LinkSettings()
    links_seed: int = 0


class Books:
    """They are also kept for a user's own simulator, so they take only what messages say."""

    def __init__(self, party: Party[AggregatorSetup]) -> None:
        self._party, self._setup, self._hours = party, party.setup, party.axis.step_hours
        self.prices = party.setup.prices
        self.terms: NetworkTerms | None = None
        """What the DSO announced for this day."""
        self._trust = -1, 0.0
        self.own_kw: Vector | None = None
        """Where peaks are charged: each household's own load in this step."""

    def take_prices(self, outside: OutsidePrices) -> None:
        """Called before anything else in its step. An outside regulating price is a single one."""
        prices, single = self.prices, outside
        if outside.regulating is not None:
            single = outside.model_copy(update={"regulating": 0 * outside.regulating})
        self.prices = prices.model_copy(
            update={
                "day_ahead": outside.over("day_ahead", prices.day_ahead),
                "regulating": outside.over("regulating", prices.regulating),
                "spread": single.over("regulating", prices.spread),
            }
        )

    def take_terms(self, announcement: Announcement) -> None:
        self.terms = None if self._setup.independent else announcement.terms

    def take_metering(self, metering: Metering) -> None:
        self.own_kw = own_load_kw(self._setup.load, metering.demand.p_kw)

    def _day_ahead(self, steps: slice, published: int) -> Vector:
        prices, forecast = self.prices, self._setup.forecast
        return expected_day_ahead(prices.day_ahead, prices.day_before, steps, published, forecast)

    def planning_price(self) -> Vector:
        """Per slot: what the day's plan expects a kWh to cost."""
        day = self._party.day
        slots = slice(day.first, day.horizon_end)
        return self._day_ahead(slots, day.first) + self.prices.tariff[slots]

    def announced_price(self) -> Matrix:
        """What the rules add to the price of a kWh that is drawn."""
        shape = len(self._setup.contracts.connections), self._party.day.slots
        return (self.terms or NetworkTerms()).drawing_price(*shape)

    def tariff(self) -> Vector:
        """Per slot: the part of the planning price that a kWh fed in does not earn."""
        return self.prices.tariff[self._party.day.first : self._party.day.horizon_end]

    def expected_price(self) -> Vector:
        """Per slot from this step on: what a kWh is now expected to cost."""
        return self._expected()[0]

    def expectation(self) -> Expectation:
        return Expectation(*self._expected())

    def regulating_trust(self) -> float:
        """It is fitted once a day, to what was published as the day began."""
        if self._trust[0] != (first := self._party.day.first):
            trust = regulating_trust(self.prices, first, self._hours, self._setup.forecast)
            self._trust = first, trust
        return self._trust[1]

    def _expected(self) -> tuple[Vector, float]:
        """The day's own day-ahead prices are known once it has been bought."""
        setup, step, day = self._setup, self._party.step, self._party.day
        ahead = slice(step, day.horizon_end)
        price, spread = self._day_ahead(ahead, day.end), 0.0
        if setup.mechanism.real_time.dispatch.clears_market:
            price, spread = expected_regulating(
                self.prices, price, step, self._hours, setup.forecast, self.regulating_trust()
            )
        return price + self.prices.tariff[ahead], spread

    def position(self, outlook: dict[str, Json], waiting: Waiting | None) -> Position:
        setup, day = self._setup, self._party.day
        return Position(
            contracts=setup.contracts,
            outlook=outlook,
            price=self.planning_price(),
            step_hours=self._hours,
            price_level=setup.prices.level,
            waiting=waiting,
            whole_gap=setup.mechanism.real_time.target == "battery",
            aggregator=setup.aggregator,
            day_slots=day.end - day.first,
            terms=self.terms,
            tariff=self.tariff(),
        )

    def _refund(self, own_kw: Matrix, agreed_kw: Matrix) -> float:
        day = self._party.day
        steps, today = day.end - day.first, slice(day.first, day.end)
        own_kwh, agreed_kwh = (self._hours * kw[:, :steps].sum(0) for kw in (own_kw, agreed_kw))
        price = self.prices.day_ahead[today] + self.prices.tariff[today]
        return compensation(own_kwh, agreed_kwh, price) * self._setup.settlement.compensation

    def agree(
        self, own_kw: Matrix, agreed_kw: Matrix, grant: Grant | None, audit: Audit | None
    ) -> None:
        """Matrices are connections by slots."""
        setup, shape = self._setup, agreed_kw.shape

        def granted(price: Matrix | None) -> Matrix:
            return np.zeros(shape) if price is None else price.reshape(shape)

        self._own_kw, self.envelope_kw = own_kw, grant.envelope_kw.reshape(shape) if grant else None
        if self.terms and (limit_kw := self.terms.import_kw) is not None:
            granted_kw = np.inf if self.envelope_kw is None else self.envelope_kw
            self.envelope_kw = np.minimum(granted_kw, limit_kw.reshape(shape))
        agreement = Agreement(
            agreed_kwh=self._hours * agreed_kw,
            congestion_price=granted(grant.congestion_price if grant else None),
            loss_price=granted(grant.loss_price if grant else None),
            tariff_price=granted(grant.tariff_price if grant else None),
            compensation=0.0,
            on_deviation=setup.settlement.congestion == "deviation",
        )
        if grant and audit:
            agreement = audit.judged(agreement, own_kw, agreed_kw, grant, self._refund)
        self._agreement, self._rent, backed_kwh = agreement, 0.0, agreement.backed_kwh
        self.network_price = agreement.congestion_price + agreement.loss_price
        self.network_price += self.announced_price()
        columns = {
            "own_kw": own_kw,
            "agreed_kw": agreed_kw,
            "envelope_kw": self.envelope_kw,
            "congestion_price": agreement.congestion_price,
            "loss_price": agreement.loss_price,
            "tariff_price": agreement.tariff_price,
            "backed_kw": None if backed_kwh is None else backed_kwh / self._hours,
            "withheld_price": agreement.withheld_price,
        }
        self._record_day("schedule", columns)
        announced = {key: getattr(self.terms, key, None) for key in PER_CONNECTION}
        if any(own is not None for own in announced.values()):
            self._record_day("terms", announced)

    def _record_day(self, table: str, columns: dict[str, Matrix | None]) -> None:
        """From matrices of connections by slots."""
        day, connections = self._party.day, self._setup.contracts.connections
        steps = day.end - day.first
        rows = steps * len(connections)
        self._party.records.add(
            table,
            time=self._party.axis.starts_s(day.first, day.end).repeat(len(connections)).tolist(),
            aggregator=[self._setup.aggregator] * rows,
            connection=connections * steps,
            **{
                key: [None] * rows if values is None else values[:, :steps].T.ravel().tolist()
                for key, values in columns.items()
            },
        )

    def _network_entries(self, owner_kwh: Vector) -> Iterator[ledger.Entry]:
        """A failed plan's compensation waits for the day's end, to be paid from its own rent."""
        setup, step, day, agreement = (
            self._setup,
            self._party.step,
            self._party.day,
            self._agreement,
        )
        name, contracts, slot = setup.aggregator, setup.contracts, step - day.first
        metered_kwh = contracts.per_connection(owner_kwh)
        charges = agreement.charges(slot, metered_kwh, self.prices.tariff[step])
        for item, amounts in charges.items():
            yield ledger.Entry(name, ledger.DSO, item, amount := float(amounts.sum()))
            self._rent += amount * (item != "tariff")
        refund = agreement.compensation * (slot == 0)
        if agreement.backed_kwh is not None:
            refund = min(agreement.compensation, max(self._rent, 0.0)) * (step + 1 == day.end)
        yield ledger.Entry(ledger.DSO, name, "compensation", refund)
        if passed_pct := setup.settlement.network_to_owners_pct:
            price = agreement.congestion_price[:, slot] + agreement.loss_price[:, slot]
            share = shares(contracts.connection, np.maximum(owner_kwh, 0))
            charged = np.sum([*charges.values()], axis=0)
            own = owners.network_charges(contracts, owner_kwh, share, price, charged)
            yield from owners.passed_on(name, contracts.names, passed_pct / 100 * own)

    def _reductions(self, as_drawn: Dispatch) -> tuple[Vector, Vector]:
        """Per bid: the kW that the owner gave up, and the price that is paid for them."""
        if as_drawn.curves and as_drawn.baseline_kw is not None:
            bidding = np.isfinite(as_drawn.baseline_kw).nonzero()[0]
            as_drawn = replace(as_drawn, curves=owners.credible(as_drawn.curves, bidding))
        reduced_kw, price = as_drawn.reductions()
        cap = self._setup.mechanism.real_time.price_cap_per_kwh
        return reduced_kw, price if cap is None else np.minimum(price, cap)

    def settle(self, as_drawn: Dispatch, bids: dict[str, Steering]) -> None:
        """Write the step's rows of the tables `ledger`, `market` and `reductions`.

        `as_drawn` is the step's dispatch, with the power that each bid really drew as `power_kw`.
        """
        name, contracts, hours = self._setup.aggregator, self._setup.contracts, self._hours
        step, records, prices = self._party.step, self._party.records, self.prices
        day = self._party.day
        slot = step - day.first

        def per_device(per_hour: Vector) -> Vector:
            return hours * sum_by(as_drawn.device, per_hour, len(contracts.names))

        owner_kwh = per_device(as_drawn.power_kw)
        reduced_kw, owner_price = self._reductions(as_drawn)
        rates = {"reimbursement": reduced_kw * owner_price, **owners.rates(bids, as_drawn.power_kw)}
        owed = {item: per_device(rate) for item, rate in rates.items()}
        if saved_pct := self._setup.settlement.savings_to_owners_pct:
            below_mean = prices.day_ahead[day.first : day.end].mean() - prices.day_ahead[step]
            owed["savings"] = saved_pct / 100 * owners.savings(contracts, owner_kwh, below_mean)
        drawn_kwh = float(owner_kwh.sum())
        bought_kwh = float(self._agreement.agreed_kwh[:, slot].sum())
        day_ahead = float(prices.day_ahead[step])
        regulating = imbalance_price(
            prices.regulating[step], prices.spread[step], drawn_kwh - bought_kwh
        )
        entries = [
            *wholesale_entries(name, bought_kwh, drawn_kwh, day_ahead, regulating),
            *self._network_entries(owner_kwh),
            *owners.bills(name, contracts, owner_kwh, self._setup.base_price, day_ahead),
            *owners.payments(name, contracts, owed),
        ]
        records.add("ledger", **ledger.columns(entries))
        records.add_row(
            "market",
            aggregator=name,
            day_ahead_price=day_ahead,
            regulating_price=regulating,
            bought_kwh=bought_kwh,
            consumed_kwh=drawn_kwh,
            clearing_price=as_drawn.clearing_price,
            own_kwh=hours * float(self._own_kw[:, slot].sum()),
            terminal_gap_kwh=hours * as_drawn.terminal_gap_kw,
        )
        reduced = reduced_kw.nonzero()[0]
        records.add(
            "reductions",
            device=[contracts.names[device] for device in as_drawn.device[reduced].tolist()],
            reduction_kwh=(hours * reduced_kw[reduced]).tolist(),
            price=owner_price[reduced].tolist(),
        )

"""An aggregator's books: the prices that it may expect, and its rows in the results."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc._wire import WireIntegers
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.price_forecast import expected_day_ahead, expected_regulating
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.realtime.dispatch import Dispatch, Expectation
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.mechanisms.terms import PER_CONNECTION, NetworkTerms
from mosaik_nctc.parties.messages import Announcement, Metering, OutsidePrices
from mosaik_nctc.parties.party import Party, Setup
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


class Books:
    """They are also kept for a user's own simulator, so they take only what messages say."""

    def __init__(self, party: Party[AggregatorSetup]) -> None:
        self._party, self._setup, self._hours = party, party.setup, party.axis.step_hours
        self.prices = party.setup.prices
        self.terms: NetworkTerms | None = None
        """What the DSO announced for this day."""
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
        self.own_kw = np.append(metering.demand.p_kw, 0.0)[self._setup.load]

    def _day_ahead(self, steps: slice, published: int) -> Vector:
        prices, forecast = self.prices, self._setup.forecast
        return expected_day_ahead(prices.day_ahead, prices.day_before, steps, published, forecast)

    def planning_price(self) -> Vector:
        """Per slot: what the day's plan expects a kWh to cost."""
        day = self._party.day
        slots = slice(day.first, day.horizon_end)
        return self._day_ahead(slots, day.first) + self.prices.tariff[slots]

    def announced_price(self) -> Matrix | float:
        """What the rules add to the price of a kWh that is drawn."""
        return self.terms.drawing_price if self.terms else 0.0

    def tariff(self) -> Vector:
        """Per slot: the part of the planning price that a kWh fed in does not earn."""
        return self.prices.tariff[self._party.day.first : self._party.day.horizon_end]

    def expected_price(self) -> Vector:
        """Per slot from this step on: what a kWh is now expected to cost."""
        return self._expected()[0]

    def expectation(self) -> Expectation:
        price, spread = self._expected()
        price[0] -= spread / 2
        return Expectation(price, spread)

    def _expected(self) -> tuple[Vector, float]:
        """The day's own day-ahead prices are known once it has been bought."""
        setup, step, day = self._setup, self._party.step, self._party.day
        ahead = slice(step, day.horizon_end)
        price, spread = self._day_ahead(ahead, day.end), 0.0
        if setup.mechanism.real_time.dispatch.clears_market:
            price, spread = expected_regulating(
                self.prices, price, step, self._hours, setup.forecast
            )
        return price + self.prices.tariff[ahead], spread

    def agree(self, own_kw: Matrix, agreed_kw: Matrix, grant: Grant | None) -> None:
        """Matrices are connections by slots."""
        setup, day, shape = self._setup, self._party.day, agreed_kw.shape
        steps, today = day.end - day.first, slice(day.first, day.end)

        def granted(price: Matrix | None) -> Matrix:
            return np.zeros(shape) if price is None else price.reshape(shape)

        refund = 0.0
        if grant and grant.plan_kw is None and setup.settlement.compensation:
            own_kwh, agreed_kwh = (self._hours * kw[:, :steps].sum(0) for kw in (own_kw, agreed_kw))
            price = self.prices.day_ahead[today] + self.prices.tariff[today]
            refund = compensation(own_kwh, agreed_kwh, price)
        self._own_kw, self.envelope_kw = own_kw, grant.envelope_kw.reshape(shape) if grant else None
        if self.terms and (limit_kw := self.terms.import_kw) is not None:
            granted_kw = np.inf if self.envelope_kw is None else self.envelope_kw
            self.envelope_kw = np.minimum(granted_kw, limit_kw.reshape(shape))
        self._agreement = agreement = Agreement(
            agreed_kwh=self._hours * agreed_kw,
            congestion_price=granted(grant.congestion_price if grant else None),
            loss_price=granted(grant.loss_price if grant else None),
            tariff_price=granted(grant.tariff_price if grant else None),
            compensation=refund,
            on_deviation=setup.settlement.congestion == "deviation",
        )
        self.network_price = agreement.congestion_price + agreement.loss_price
        self.network_price += self.announced_price()
        columns = {
            "own_kw": own_kw,
            "agreed_kw": agreed_kw,
            "envelope_kw": self.envelope_kw,
            "congestion_price": agreement.congestion_price,
            "loss_price": agreement.loss_price,
            "tariff_price": agreement.tariff_price,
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

    def settle(self, as_drawn: Dispatch, payments: dict[str, Vector]) -> None:
        """Write the step's rows of the tables `ledger`, `market` and `reductions`.

        `as_drawn` is the step's dispatch, with the power that each bid really drew as `power_kw`.
        `payments` holds, by item of the ledger, what else each bid's owner is paid per hour.
        """
        name, contracts, hours = self._setup.aggregator, self._setup.contracts, self._hours
        step, records, prices = self._party.step, self._party.records, self.prices
        slot = step - self._party.day.first

        def per_device(per_hour: Vector) -> Vector:
            return hours * sum_by(as_drawn.device, per_hour, len(contracts.names))

        owner_kwh, (reduced_kw, owner_price) = per_device(as_drawn.power_kw), as_drawn.reductions()
        rates = {"reimbursement": reduced_kw * owner_price, **payments}
        drawn_kwh = float(owner_kwh.sum())
        bought_kwh = float(self._agreement.agreed_kwh[:, slot].sum())
        day_ahead = float(prices.day_ahead[step])
        regulating = imbalance_price(
            prices.regulating[step], prices.spread[step], drawn_kwh - bought_kwh
        )
        metered_kwh = contracts.per_connection(owner_kwh)
        entries = [
            *wholesale_entries(name, bought_kwh, drawn_kwh, day_ahead, regulating),
            *self._agreement.entries(name, slot, metered_kwh, prices.tariff[step]),
            *owners.bills(name, contracts, owner_kwh, self._setup.base_price, day_ahead),
            *owners.payments(name, contracts, {k: per_device(rate) for k, rate in rates.items()}),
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

"""What an aggregator does: it plans and buys a day ahead, then clears each step with its owners."""

from copy import deepcopy
from dataclasses import replace
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, sum_by
from mosaik_nctc._wire import Json
from mosaik_nctc.dayahead.methods import METHODS
from mosaik_nctc.dayahead.operator import Grant
from mosaik_nctc.dayahead.portfolio import Portfolio, Position
from mosaik_nctc.dayahead.protocol import Bidder, Proposal
from mosaik_nctc.dayahead.settings import DayAheadSettings
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.realtime.dispatch import Commitment, Dispatch, Dispatcher, regulating_forecast
from mosaik_nctc.realtime.settings import RealTimeSettings
from mosaik_nctc.settlement.ledger import Trade, entries
from mosaik_nctc.settlement.settings import SettlementSettings
from mosaik_nctc.simulators.briefing import Setup
from mosaik_nctc.simulators.messages import Award, Bid, Offer, OutsidePrices, Request, Signal
from mosaik_nctc.simulators.policy import DispatchView, PlanView, Policy, PolicySettings
from mosaik_nctc.simulators.records import Records


class AggregatorSetup(Setup):
    aggregator: str
    contracts: Contracts
    prices: Prices
    base_price: float
    forecast: ForecastSettings
    day_ahead: DayAheadSettings
    real_time: RealTimeSettings
    settlement: SettlementSettings
    policy: PolicySettings | None = None


class Books:
    """An aggregator's prices, and its rows in the results.

    They are also kept for a user's own simulator, from its messages alone. So they take only
    what messages say, and anything more as an optional argument.
    """

    def __init__(self, setup: AggregatorSetup, axis: TimeAxis, records: Records) -> None:
        self._setup, self._axis, self._records = setup, axis, records
        self.prices = setup.prices

    def take_prices(self, outside: OutsidePrices) -> None:
        """Called before anything else in its step. Read prices from `self.prices` only."""
        self.prices = self.prices.model_copy(
            update={
                "day_ahead": outside.over("day_ahead", self.prices.day_ahead),
                "regulating": outside.over("regulating", self.prices.regulating),
            }
        )

    def planning_price(self, day: PlanningDay) -> Vector:
        """Per slot: what the day's plan expects a kWh to cost."""
        return self.prices.day_ahead[day.first : day.horizon_end]

    def expected_price(self, step: int, day: PlanningDay) -> Vector:
        """Per slot from this step on: what a kWh is now expected to cost."""
        setup, prices, ahead = self._setup, self.prices, slice(step, day.horizon_end)
        if setup.real_time.method != "market":
            return prices.day_ahead[ahead]
        if setup.forecast.perfect:
            return prices.regulating[ahead]
        return regulating_forecast(
            prices.day_ahead[ahead],
            prices.regulating[step],
            self._axis.step_hours,
            setup.forecast.regulating_half_life_hours,
        )

    def agree(
        self, day: PlanningDay, own_kw: Matrix, agreed_kw: Matrix, grant: Grant | None
    ) -> None:
        """Matrices are connections by slots."""
        setup, shape = self._setup, agreed_kw.shape
        self._own_kw, self._agreed_kw = own_kw, agreed_kw
        self.envelope_kw = grant.envelope_kw.reshape(shape) if grant else None
        self._congestion = grant.congestion_price.reshape(shape) if grant else np.zeros(shape)
        self._losses = grant.loss_price.reshape(shape) if grant else np.zeros(shape)
        self.network_price = self._congestion + self._losses

        steps, connections = day.end - day.first, setup.contracts.connections
        columns = {
            "own_kw": own_kw,
            "agreed_kw": agreed_kw,
            "envelope_kw": np.full(shape, None) if self.envelope_kw is None else self.envelope_kw,
            "congestion_price": self._congestion,
            "loss_price": self._losses,
        }
        schedule = {
            "time": self._axis.starts_s(day.first, day.end).repeat(len(connections)).tolist(),
            "aggregator": [setup.aggregator] * (steps * len(connections)),
            "connection": connections * steps,
            **{key: values[:, :steps].T.ravel().tolist() for key, values in columns.items()},
        }
        self._records.add({"schedule": schedule})

    def settle(self, step: int, day: PlanningDay, dispatch: Dispatch) -> None:
        setup, hours, contracts = self._setup, self._axis.step_hours, self._setup.contracts
        slot, owners = step - day.first, contracts.names
        connection = contracts.connection[dispatch.device]
        trade = Trade(
            aggregator=setup.aggregator,
            bought_kwh=hours * float(self._agreed_kw[:, slot].sum()),
            day_ahead_price=float(self.prices.day_ahead[step]),
            regulating_price=float(self.prices.regulating[step]),
            base_price=setup.base_price,
            owners=owners,
            owner_kwh=hours * sum_by(dispatch.device, dispatch.power_kw, len(owners)),
            reimbursement=hours
            * sum_by(dispatch.device, dispatch.reimbursement_per_hour(), len(owners)),
            connection_kwh=hours
            * sum_by(connection, dispatch.power_kw, len(contracts.connections)),
            congestion_price=self._congestion[:, slot],
            loss_price=self._losses[:, slot],
        )
        market = {
            "aggregator": setup.aggregator,
            "day_ahead_price": trade.day_ahead_price,
            "regulating_price": trade.regulating_price,
            "bought_kwh": trade.bought_kwh,
            "consumed_kwh": trade.consumed_kwh,
            "clearing_price": dispatch.clearing_price,
            "own_kwh": hours * float(self._own_kw[:, slot].sum()),
        }
        self._records.add({"ledger": entries(trade), "market": {k: [v] for k, v in market.items()}})

    def save(self) -> Json:
        """It comes back as `setup.state["books"]`."""
        return {}


class Aggregation:
    """Answers each message with one message. `setup.state` is what `save` gave a day before."""

    _bidder: Bidder | None
    _dispatcher: Dispatcher
    _dispatch: Dispatch

    def __init__(self, setup: AggregatorSetup, axis: TimeAxis, records: Records) -> None:
        self._setup, self._axis, self._records = setup, axis, records
        self.books = Books(setup, axis, records)
        self._kinds = [kind for kind, n in setup.contracts.counts.items() for _ in range(n)]
        saved = (setup.state or {}).get("policy")
        self._policy = Policy(setup.aggregator, setup.policy, saved) if setup.policy else None

    def save(self) -> Json:
        """Called after each answer in a day's last step, so it must change nothing."""
        return {"books": self.books.save(), "policy": self._policy.save() if self._policy else {}}

    def hear_bid(self, day: PlanningDay, bid: Bid) -> Offer:
        self._bid = bid
        if bid.outlook is None:
            return self._clear(bid.step, day)
        self._plan(day, bid.outlook)
        return self._propose(bid.step, "plan")

    def hear_signal(self, day: PlanningDay, signal: Signal) -> Offer | Award:
        step = signal.step
        if signal.quote is not None and self._bidder:
            self._bidder.revise(signal.quote)
            self._plan_kw = self._policy_plan(day, self._bidder.plan_kw, signal.quote.price)
            self._bidder.plan_kw = self._plan_kw
            return self._propose(step, "plan")
        if signal.phase == "commit":
            return self._propose(step, "commit")
        if signal.phase == "agreed":
            self._commit(day, signal.grant)
            return self._clear(step, day)
        if signal.cap_kw is not None:
            self._dispatch = self._dispatcher.cap(self._dispatch, signal.cap_kw)
            return self._request(step)
        return self._award(step, day)

    def _plan(self, day: PlanningDay, outlook: dict[str, Json]) -> None:
        setup = self._setup
        position = Position(
            contracts=setup.contracts,
            outlook=outlook,
            price=self.books.planning_price(day),
            step_hours=self._axis.step_hours,
            price_level=setup.prices.level,
        )
        self._portfolio = portfolio = Portfolio(position, setup.day_ahead)
        method = METHODS[setup.day_ahead.method]
        # One who will neither negotiate nor steer buys what the devices will draw by themselves.
        steers = method is not None or setup.real_time.method != "uncontrolled"
        own_kw = portfolio.own_plan() if steers else portfolio.unsteered()
        no_price = np.zeros((len(setup.contracts.connections), day.slots))
        self._plan_kw = self._policy_plan(day, own_kw, no_price)
        self._own_kw = setup.contracts.per_connection(self._plan_kw)
        self._bidder = method.bidder(portfolio, self._plan_kw) if method else None

    def _policy_plan(self, day: PlanningDay, default_kw: Matrix, network_price: Matrix) -> Matrix:
        if not (self._policy and self._policy.plans):
            return default_kw
        contracts, position = self._setup.contracts, self._portfolio.position
        view = PlanView(
            step=day.first,
            step_hours=self._axis.step_hours,
            devices=contracts.names,
            kinds=self._kinds,
            max_kw=contracts.max_kw,
            outlook=position.outlook,
            energy_price=position.price,
            network_price=network_price.reshape(-1, day.slots)[contracts.connection],
            default_kw=default_kw,
        )
        return self._policy.plan(deepcopy(view))

    def _propose(self, step: int, phase: Literal["plan", "commit"]) -> Offer:
        contracts = self._setup.contracts
        proposal = Proposal(
            connections=contracts.connections,
            size_kw=contracts.size_kw,
            power_kw=contracts.per_connection(self._plan_kw),
            disclosure=self._bidder.disclosure() if self._bidder else None,
        )
        return Offer(step=step, aggregator=self._setup.aggregator, phase=phase, proposal=proposal)

    def _commit(self, day: PlanningDay, grant: Grant | None) -> None:
        setup, portfolio, books = self._setup, self._portfolio, self.books
        books.agree(day, self._own_kw, setup.contracts.per_connection(self._plan_kw), grant)
        commitment = Commitment(self._plan_kw, books.envelope_kw, books.network_price)
        self._dispatcher = Dispatcher(
            setup.real_time, setup.contracts, commitment, self._axis.step_hours
        )
        plan = (
            setup.aggregator,
            portfolio.cost(self._plan_kw),
            portfolio.unserved_kwh(self._plan_kw),
        )
        self._records.add_rows("plans", "party cost unserved_kwh", [plan])

    def _clear(self, step: int, day: PlanningDay) -> Offer:
        contracts = self._setup.contracts
        self._bids = {
            name: KINDS[name].steering(
                KINDS[name].bids.decode(self._bid.bids[name]), contracts.max_kw[rows]
            )
            for name, rows in contracts.rows.items()
        }
        price = self.books.expected_price(step, day)
        dispatch = self._dispatcher.decide(step - day.first, self._bids, price)
        self._dispatch = self._policy_dispatch(step, day, dispatch, price)
        return self._request(step)

    def _policy_dispatch(
        self, step: int, day: PlanningDay, default: Dispatch, price: Vector
    ) -> Dispatch:
        if not (self._policy and self._policy.dispatches):
            return default
        contracts, device = self._setup.contracts, default.device
        view = DispatchView(
            step=step,
            step_hours=self._axis.step_hours,
            devices=[contracts.names[d] for d in device],
            kinds=[self._kinds[d] for d in device],
            target_kw=default.target_kw,
            bids=self._bid.bids,
            energy_price=price,
            network_price=self.books.network_price[contracts.connection[device], step - day.first],
            default_kw=default.power_kw,
        )
        power_kw = self._policy.dispatch(deepcopy(view), contracts.max_kw[device])
        if np.array_equal(power_kw, default.power_kw):
            return default
        # No market cleared this power, so it has no clearing price and earns no reimbursement.
        firm_kw = np.clip(default.firm_kw, np.minimum(power_kw, 0), np.maximum(power_kw, 0))
        return replace(
            default, power_kw=power_kw, firm_kw=firm_kw, clearing_price=None, curves=None
        )

    def _request(self, step: int) -> Offer:
        dispatch, total = self._dispatch, self._dispatcher.per_connection
        request = Request(
            power_kw=total(dispatch, dispatch.power_kw), firm_kw=total(dispatch, dispatch.firm_kw)
        )
        return Offer(
            step=step, aggregator=self._setup.aggregator, phase="dispatch", request=request
        )

    def _award(self, step: int, day: PlanningDay) -> Award:
        self.books.settle(step, day, self._dispatch)
        ends = np.cumsum([len(part.device) for part in self._bids.values()], dtype=np.int64)
        parts = np.split(self._dispatch.power_kw, ends)
        return Award(step=step, power_kw=dict(zip(self._bids, parts, strict=False)))

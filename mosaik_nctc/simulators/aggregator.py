"""Aggregator: plans and buys a day ahead, then clears each step with its owners."""

from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Vector, sum_by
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
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.realtime.dispatch import Commitment, Dispatch, Dispatcher, regulating_forecast
from mosaik_nctc.realtime.settings import RealTimeSettings
from mosaik_nctc.settlement.ledger import Trade, entries
from mosaik_nctc.settlement.settings import SettlementSettings
from mosaik_nctc.simulators.messages import Award, Bid, Offer, Request, Signal
from mosaik_nctc.simulators.party import Inbox, Party, Setup


class AggregatorSetup(Setup):
    aggregator: str
    contracts: Contracts
    prices: Prices
    base_price: float
    forecast: ForecastSettings
    day_ahead: DayAheadSettings
    real_time: RealTimeSettings
    settlement: SettlementSettings


class Aggregator(Party[AggregatorSetup]):
    SETUP = AggregatorSetup
    INPUTS = ("bid", "signal")
    OUTPUTS = ("offer", "award")
    _bidder: Bidder | None
    _dispatcher: Dispatcher
    _dispatch: Dispatch

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if bid := inbox.one("bid", Bid):
            self._bid = bid
            if bid.outlook is None:
                self._clear(step, day)
            else:
                self._plan(day, bid.outlook)
                self._propose(step, "plan")
        elif signal := inbox.one("signal", Signal):
            self._obey(step, day, signal)

    def _obey(self, step: int, day: PlanningDay, signal: Signal) -> None:
        if signal.quote is not None and self._bidder:
            self._bidder.revise(signal.quote)
            self._plan_kw = self._bidder.plan_kw
            self._propose(step, "plan")
        elif signal.phase == "commit":
            self._propose(step, "commit")
        elif signal.phase == "agreed":
            self._commit(day, signal.grant)
            self._clear(step, day)
        elif signal.cap_kw is not None:
            self._dispatch = self._dispatcher.cap(self._dispatch, signal.cap_kw)
            self._request(step)
        else:
            self._award(step, day)

    def _plan(self, day: PlanningDay, outlook: dict[str, Json]) -> None:
        setup = self.setup
        position = Position(
            contracts=setup.contracts,
            outlook=outlook,
            price=setup.prices.day_ahead[day.first : day.horizon_end],
            step_hours=self.axis.step_hours,
            price_level=setup.prices.level,
        )
        self._portfolio = portfolio = Portfolio(position, setup.day_ahead)
        method = METHODS[setup.day_ahead.method]
        # One who will neither negotiate nor steer buys what the devices will draw by themselves.
        steers = method is not None or setup.real_time.method != "uncontrolled"
        self._plan_kw = portfolio.own_plan() if steers else portfolio.unsteered()
        self._own_kw = setup.contracts.per_connection(self._plan_kw)
        self._bidder = method.bidder(portfolio, self._plan_kw) if method else None

    def _propose(self, step: int, phase: Literal["plan", "commit"]) -> None:
        contracts = self.setup.contracts
        proposal = Proposal(
            connections=contracts.connections,
            size_kw=contracts.size_kw,
            power_kw=contracts.per_connection(self._plan_kw),
            disclosure=self._bidder.disclosure() if self._bidder else None,
        )
        self.send(
            "offer",
            Offer(step=step, aggregator=self.setup.aggregator, phase=phase, proposal=proposal),
        )

    def _commit(self, day: PlanningDay, grant: Grant | None) -> None:
        setup, portfolio = self.setup, self._portfolio
        self._agreed_kw = agreed_kw = setup.contracts.per_connection(self._plan_kw)
        envelope_kw = grant.envelope_kw.reshape(agreed_kw.shape) if grant else None
        self._congestion = (
            grant.congestion_price.reshape(agreed_kw.shape) if grant else 0 * agreed_kw
        )
        self._losses = grant.loss_price.reshape(agreed_kw.shape) if grant else 0 * agreed_kw
        commitment = Commitment(self._plan_kw, envelope_kw, self._congestion + self._losses)
        self._dispatcher = Dispatcher(
            setup.real_time, setup.contracts, commitment, self.axis.step_hours
        )

        steps, connections = day.end - day.first, setup.contracts.connections
        columns = {
            "own_kw": self._own_kw,
            "agreed_kw": agreed_kw,
            "envelope_kw": np.full(agreed_kw.shape, None) if envelope_kw is None else envelope_kw,
            "congestion_price": self._congestion,
            "loss_price": self._losses,
        }
        schedule = {
            "time": self.axis.starts_s(day.first, day.end).repeat(len(connections)).tolist(),
            "aggregator": [setup.aggregator] * (steps * len(connections)),
            "connection": connections * steps,
            **{key: values[:, :steps].T.ravel().tolist() for key, values in columns.items()},
        }
        self.record({"schedule": schedule})
        plan = (
            setup.aggregator,
            portfolio.cost(self._plan_kw),
            portfolio.unserved_kwh(self._plan_kw),
        )
        self.record_rows("plans", "party cost unserved_kwh", [plan])

    def _expected_price(self, step: int, day: PlanningDay) -> Vector:
        setup, ahead = self.setup, slice(step, day.horizon_end)
        if setup.real_time.method != "market":
            return setup.prices.day_ahead[ahead]
        if setup.forecast.perfect:
            return setup.prices.regulating[ahead]
        return regulating_forecast(
            setup.prices.day_ahead[ahead],
            setup.prices.regulating[step],
            self.axis.step_hours,
            setup.forecast.regulating_half_life_hours,
        )

    def _clear(self, step: int, day: PlanningDay) -> None:
        contracts = self.setup.contracts
        self._bids = {
            name: KINDS[name].steering(
                KINDS[name].bids.decode(self._bid.bids[name]), contracts.max_kw[rows]
            )
            for name, rows in contracts.rows.items()
        }
        price = self._expected_price(step, day)
        self._dispatch = self._dispatcher.decide(step - day.first, self._bids, price)
        self._request(step)

    def _request(self, step: int) -> None:
        dispatch, total = self._dispatch, self._dispatcher.per_connection
        request = Request(
            power_kw=total(dispatch, dispatch.power_kw), firm_kw=total(dispatch, dispatch.firm_kw)
        )
        self.send(
            "offer",
            Offer(step=step, aggregator=self.setup.aggregator, phase="dispatch", request=request),
        )

    def _award(self, step: int, day: PlanningDay) -> None:
        setup, dispatch, hours = self.setup, self._dispatch, self.axis.step_hours
        ends = np.cumsum([len(part.device) for part in self._bids.values()], dtype=np.int64)
        power_kw = dict(zip(self._bids, np.split(dispatch.power_kw, ends), strict=False))
        self.send("award", Award(step=step, power_kw=power_kw))

        slot, owners = step - day.first, setup.contracts.names
        trade = Trade(
            aggregator=setup.aggregator,
            bought_kwh=hours * float(self._agreed_kw[:, slot].sum()),
            day_ahead_price=float(setup.prices.day_ahead[step]),
            regulating_price=float(setup.prices.regulating[step]),
            base_price=setup.base_price,
            owners=owners,
            owner_kwh=hours * sum_by(dispatch.device, dispatch.power_kw, len(owners)),
            reimbursement=hours
            * sum_by(dispatch.device, dispatch.reimbursement_per_hour(), len(owners)),
            connection_kwh=hours * self._dispatcher.per_connection(dispatch, dispatch.power_kw),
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
        self.record({"ledger": entries(trade), "market": {k: [v] for k, v in market.items()}})

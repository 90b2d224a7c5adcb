"""What an aggregator does: it plans and buys a day ahead, then clears each step with its owners."""

from copy import deepcopy
from dataclasses import replace
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.protocols import Waiting
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio, Position
from mosaik_nctc.mechanisms.dayahead.protocol import Bidder, LooseBidder, Proposal
from mosaik_nctc.mechanisms.realtime.dispatch import Commitment, Dispatch, Dispatcher
from mosaik_nctc.mechanisms.realtime.learning import Experience
from mosaik_nctc.mechanisms.registry import negotiation
from mosaik_nctc.parties.books import AggregatorSetup, Books
from mosaik_nctc.parties.messages import Award, Bid, Offer, Request, Signal
from mosaik_nctc.parties.policy import DispatchView, PlanView, Policy
from mosaik_nctc.parties.records import Records

__all__ = ["Aggregation", "AggregatorSetup", "Books"]


class Aggregation:
    """Answers each message with one message. `setup.state` is what `save` gave a day before."""

    _bidder: Bidder | None
    _dispatcher: Dispatcher
    _dispatch: Dispatch

    def __init__(self, setup: AggregatorSetup, axis: TimeAxis, records: Records) -> None:
        self._setup, self._axis, self._records = setup, axis, records
        self.books = Books(setup, axis, records)
        self._kinds = [kind for kind, n in setup.contracts.counts.items() for _ in range(n)]
        self._experience = Experience(setup.real_time.prior_response / setup.base_price)
        if setup.state:
            self._experience.moments = np.array(setup.state["experience"])
        saved = (setup.state or {}).get("policy")
        self._policy = Policy(setup.aggregator, setup.policy, saved) if setup.policy else None

    def save(self) -> Json:
        """Called after each answer in a day's last step, so it must change nothing."""
        return {
            "experience": self._experience.moments.tolist(),
            "books": self.books.save(),
            "policy": self._policy.save() if self._policy else {},
        }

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
            if isinstance(self._bidder, LooseBidder) and not (self._policy and self._policy.plans):
                self._plan_kw = self._bidder.followable_kw()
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
            waiting=self._waiting() if setup.real_time.method == "market" else None,
            whole_gap=setup.real_time.target == "battery",
            aggregator=setup.aggregator,
            day_slots=day.end - day.first,
        )
        self._portfolio = portfolio = Portfolio(position, setup.day_ahead)
        method = negotiation(setup.day_ahead)
        # One who will neither negotiate nor steer buys what the devices will draw by themselves.
        steers = method is not None or setup.real_time.method != "uncontrolled"
        own_plan = method.own_plan if method else Portfolio.own_plan
        own_kw = own_plan(portfolio) if steers else portfolio.unsteered()
        no_price = np.zeros((len(setup.contracts.connections), day.slots))
        self._plan_kw = self._policy_plan(day, own_kw, no_price)
        self._own_kw = setup.contracts.per_connection(self._plan_kw)
        self._bidder = method.bidder(portfolio, self._plan_kw) if method else None

    def _waiting(self) -> Waiting:
        waiting = self._experience.waiting()
        row = (
            self._setup.aggregator,
            self._experience.hours,
            1 / waiting.slope,
            0.0 - waiting.offset / waiting.slope,
        )
        self._records.add_rows("learning", "aggregator hours response residual_kw", [row])
        return waiting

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
            most_kw=contracts.per_connection(contracts.draw_kw),
            power_kw=contracts.per_connection(self._plan_kw),
            disclosure=self._bidder.disclosure() if self._bidder else None,
        )
        return Offer(step=step, aggregator=self._setup.aggregator, phase=phase, proposal=proposal)

    def _commit(self, day: PlanningDay, grant: Grant | None) -> None:
        setup, portfolio, books = self._setup, self._portfolio, self.books
        if grant and grant.plan_kw is not None:
            cut_kw = grant.plan_kw.reshape(-1, day.slots)
            self._plan_kw, self._bidder = setup.contracts.cut_to(self._plan_kw, cut_kw), None
        books.agree(day, self._own_kw, setup.contracts.per_connection(self._plan_kw), grant)
        commitment = Commitment(self._plan_kw, books.envelope_kw, books.network_price)
        self._dispatcher = Dispatcher(
            setup.real_time,
            setup.contracts,
            commitment,
            self._axis.step_hours,
            setup.prices.level,
            self._experience,
        )
        outcome = self._bidder.outcome() if self._bidder else portfolio.outcome(self._plan_kw)
        self._records.add_rows("plans", "party cost unserved_kwh", [(setup.aggregator, *outcome)])

    def _clear(self, step: int, day: PlanningDay) -> Offer:
        self._bids = {
            name: part.steering(KINDS[name].bids.decode(self._bid.bids[name]))
            for name, part in self._portfolio.parts.items()
        }
        expected = self.books.expectation(step, day)
        dispatch = self._dispatcher.decide(step - day.first, self._bids, expected)
        self._dispatch = self._policy_dispatch(step, day, dispatch, expected.price)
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
        return replace(default.at(power_kw), clearing_price=None, curves=None)

    def _request(self, step: int) -> Offer:
        dispatch, total = self._dispatch, self._dispatcher.per_connection
        request = Request(
            power_kw=total(dispatch, dispatch.power_kw),
            firm_kw=total(dispatch, dispatch.firm_kw),
            chargers=dispatch.turns.chargers(dispatch.power_kw) if dispatch.turns else None,
        )
        return Offer(
            step=step, aggregator=self._setup.aggregator, phase="dispatch", request=request
        )

    def _award(self, step: int, day: PlanningDay) -> Award:
        ends = np.cumsum([len(part.device) for part in self._bids.values()], dtype=np.int64)
        parts = np.split(self._dispatch.power_kw, ends)
        payments: dict[str, Vector] = {}
        for steering, power_kw, end in zip(self._bids.values(), parts, ends, strict=False):
            for item, rate in steering.payments(power_kw).items():
                every = payments.setdefault(item, np.zeros(len(self._dispatch.device)))
                every[end - len(rate) : end] = rate
        self.books.settle(step, day, self._dispatch, payments)
        return Award(step=step, power_kw=dict(zip(self._bids, parts, strict=False)))

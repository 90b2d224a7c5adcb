"""Aggregator: it plans and buys a day ahead, then dispatches its owners' bids in each step."""

from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.protocols import Waiting
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Bidder, Proposal, RelaxedBidder
from mosaik_nctc.mechanisms.learned_cuts import LearnedCuts
from mosaik_nctc.mechanisms.realtime.dispatch import Commitment, Dispatch, Dispatcher
from mosaik_nctc.mechanisms.realtime.learning import ResponseEstimator
from mosaik_nctc.mechanisms.registry import DSO_CHECK, Rules
from mosaik_nctc.parties.books import AggregatorSetup, Books
from mosaik_nctc.parties.messages import Award, Bid, Drawn, Offer, Request, Signal
from mosaik_nctc.parties.party import Party
from mosaik_nctc.parties.plan_audit import Audit
from mosaik_nctc.parties.policy import DispatchView, PlanView, Policy

NO_PROPOSAL = Proposal(connections=[], size_kw=np.zeros(0), power_kw=np.zeros((0, 0)))
NO_REQUEST = Request(power_kw=np.zeros(0), firm_kw=np.zeros(0))


class Aggregator(Party[AggregatorSetup]):
    """It answers a bid and each signal with one message, and settles on what was drawn.

    For independent customers it is a retailer who trades on no connection, so no rule reaches it.
    """

    _bidder: Bidder | None
    _dispatcher: Dispatcher
    dispatch: Dispatch
    """This step's, as it stands: its own or a caller's, and at last within the caps."""

    def __init__(self, setup: AggregatorSetup) -> None:
        super().__init__(setup)
        self.books = Books(self)
        self._real_time, state = setup.mechanism.real_time, setup.state or {}
        rules = Rules(setup.mechanism)
        self._negotiation, self._checked = rules.negotiation, DSO_CHECK in rules.by_name
        self._cuts = None
        if rules.cuts_unforeseen and self._real_time.learn_cuts:
            self._cuts = LearnedCuts(setup.contracts, self.axis.step_hours, state.get("cuts", {}))
        time_value = setup.settlement.time_value_per_kwh or setup.base_price
        self._experience = ResponseEstimator(self._real_time.prior_response / time_value)
        if state:
            self._experience.moments = np.array(state["experience"])
        self._policy = setup.policy and Policy(self, setup.aggregator, setup.policy)

    def save(self) -> Json:
        return {
            "experience": self._experience.moments.tolist(),
            "policy": self._policy.save() if self._policy else {},
            "cuts": self._cuts.save() if self._cuts else {},
        }

    def begin_day(self) -> None:
        if self._cuts:
            self._cuts.begin_day()

    def answer_bid(self, bid: Bid) -> Offer:
        """Offer a plan as a day starts, and otherwise this step's dispatch."""
        self.bid = bid
        if bid.outlook is None:
            return self._dispatch_bids()
        self._plan(bid.outlook)
        return self._propose("plan")

    def answer_signal(self, signal: Signal) -> Offer | Award:
        """Offer again or, in the phase `go`, award each bid its power."""
        reached = not self.setup.independent
        match signal.phase:
            case "round":
                if self._bidder and signal.quote:
                    self._bidder.revise(signal.quote)
                    self.plan_kw = self._policy_plan(self._bidder.plan_kw, signal.quote.price)
                    self._audit.compare(self.plan_kw, self._bidder.plan_kw, signal.quote.stiffness)
                    self._bidder.plan_kw = self.plan_kw
                return self._propose("plan")
            case "commit":
                own_plan = self._policy and self._policy.plans
                if isinstance(self._bidder, RelaxedBidder) and not own_plan:
                    self.plan_kw = self._bidder.followable_kw()
                return self._propose("commit")
            case "agreed":
                self._commit(signal.grant if reached else None)
                return self._dispatch_bids()
            case "cap":
                if reached and signal.cap_kw is not None:
                    self.dispatch = self._dispatcher.cap(
                        self.dispatch, signal.cap_kw, signal.kept_kw
                    )
                return self._request()
            case "go":
                if self._cuts:
                    asked_kw, got_kw = (
                        self._dispatcher.per_device(own, own.power_kw)
                        for own in (self._asked, self.dispatch)
                    )
                    self._cuts.observe(self.step - self.day.first, asked_kw, got_kw)
                return Award(step=self.step, power_kw=self._by_kind(self.dispatch.power_kw))

    def fall_back(self, cap: Signal) -> None:
        """Keep to this for want of the DSO's leave. A silence says nothing of the network."""
        self.answer_signal(cap)
        self._asked = self.dispatch

    def settle(self, drawn: Drawn) -> None:
        """Book the step, with the drawn power in place of the awarded."""
        as_drawn = replace(self.dispatch, power_kw=drawn.in_order_of(self._bids))
        self._dispatcher.drew(as_drawn)
        self.books.settle(as_drawn, self._bids)

    # A day ahead

    def _plan(self, outlook: dict[str, Json]) -> None:
        setup, day, negotiation = self.setup, self.day, self._negotiation
        waiting = self._learned_waiting_price() if self._real_time.dispatch.clears_market else None
        position = self.books.position(outlook, waiting)
        limit = self._cuts.limit(0, day.slots) if self._cuts else None
        self._portfolio = portfolio = Portfolio(position, setup.mechanism.day_ahead, limit)
        if negotiation:
            own_kw = negotiation.own_plan(portfolio)
        elif self._real_time.dispatch.steers:
            own_kw = portfolio.own_plan()
        else:  # it buys what the devices will draw by themselves
            own_kw = portfolio.unsteered()
        no_price = np.zeros((len(setup.contracts.connections), day.slots))
        self.plan_kw = self._policy_plan(own_kw, no_price)
        self._audit = Audit(portfolio, negotiation, self.plan_kw, own_kw)
        self._own_kw = setup.contracts.per_connection(self.plan_kw)
        self._bidder = negotiation.bidder(portfolio, self.plan_kw) if negotiation else None

    def _learned_waiting_price(self) -> Waiting:
        """The clearing price that it has learned to expect. It adds a row to `learning`."""
        waiting = self._experience.waiting()
        self.records.add_row(
            "learning",
            aggregator=self.setup.aggregator,
            hours=self._experience.hours,
            response=1 / waiting.slope,
            residual_kw=0.0 - waiting.offset / waiting.slope,
            regulating_trust=self.books.regulating_trust(),
        )
        return waiting

    def _policy_plan(self, default_kw: Matrix, network_price: Matrix) -> Matrix:
        if not (self._policy and self._policy.plans):
            return default_kw
        contracts, position = self.setup.contracts, self._portfolio.position
        price = network_price.reshape(-1, self.day.slots) + self.books.announced_price()
        view = PlanView(
            step=self.day.first,
            step_hours=self.axis.step_hours,
            devices=contracts.names,
            kinds=contracts.kinds,
            max_kw=contracts.max_kw,
            outlook=position.outlook,
            energy_price=position.price,
            network_price=price[contracts.connection],
            default_kw=default_kw,
        )
        return self._policy.plan(view)

    def _proposal(self, power_kw: Matrix, disclosure: Json | None = None) -> Proposal:
        contracts = self.setup.contracts
        return Proposal(
            connections=contracts.connections,
            size_kw=contracts.size_kw,
            most_kw=contracts.per_connection(contracts.draw_kw),
            power_kw=power_kw,
            disclosure=disclosure,
        )

    def _propose(self, phase: Literal["plan", "commit"]) -> Offer:
        power_kw = self.setup.contracts.per_connection(self.plan_kw)
        own = self._proposal(power_kw, self._bidder.disclosure() if self._bidder else None)
        if phase == "commit":
            own = self._audit.endorsed(own)
        proposal, unsteered = (NO_PROPOSAL, own) if self.setup.independent else (own, None)
        name = self.setup.aggregator
        return Offer(
            step=self.step, aggregator=name, phase=phase, proposal=proposal, unsteered=unsteered
        )

    def _commit(self, grant: Grant | None) -> None:
        setup, books = self.setup, self.books
        if grant and grant.plan_kw is not None:
            cut_kw = grant.plan_kw.reshape(-1, self.day.slots)
            self.plan_kw, self._bidder = setup.contracts.cut_to(self.plan_kw, cut_kw), None
        books.agree(self._own_kw, setup.contracts.per_connection(self.plan_kw), grant, self._audit)
        self._dispatcher = Dispatcher(
            self._real_time,
            setup.contracts,
            Commitment(
                self.plan_kw,
                books.envelope_kw,
                books.network_price,
                books.terms,
                self._portfolio.unearned(self.plan_kw),
                grant.unpaid_price if grant else None,
                any("past_days" in own for own in self._portfolio.position.outlook.values()),
                may_lend=self._checked and not (books.terms and books.terms.import_kw is not None),
            ),
            self.axis.step_hours,
            setup.prices.level,
            self._experience,
            self._cuts,
        )
        cost, unserved_kwh = (
            self._bidder.outcome() if self._bidder else self._portfolio.outcome(self.plan_kw)
        )
        self.records.add_row("plans", party=setup.aggregator, cost=cost, unserved_kwh=unserved_kwh)

    # In real time

    def _dispatch_bids(self) -> Offer:
        """Decide each bid's power, by a market, the plan or a policy, and request the sums."""
        self._bids = self._portfolio.steering(self.bid.bids)
        self.expected = self.books.expectation()
        slot = self.step - self.day.first
        self.dispatch = self._dispatcher.decide(slot, self._bids, self.expected, self.books.own_kw)
        self._asked = self.dispatch
        if self._policy and self._policy.dispatches:
            return self.dispatch_instead(self._policy.dispatch(self.view(), self.rating_kw))
        return self._request()

    @property
    def rating_kw(self) -> Vector:
        """Per bid of this step."""
        return self.setup.contracts.max_kw[self.dispatch.device]

    def view(self) -> DispatchView:
        """This step's bids and prices, and what it would award."""
        contracts, device = self.setup.contracts, self.dispatch.device
        price = self.books.network_price[:, self.step - self.day.first]
        return DispatchView(
            step=self.step,
            step_hours=self.axis.step_hours,
            devices=[contracts.names[d] for d in device],
            kinds=[contracts.kinds[d] for d in device],
            target_kw=self.dispatch.target_kw,
            bids=self.bid.bids,
            energy_price=self.expected.price,
            network_price=price[contracts.connection[device]],
            default_kw=self.dispatch.power_kw,
        )

    def dispatch_instead(self, power_kw: Vector) -> Offer:
        """Request a policy's or a caller's kW per bid in place of its own."""
        if not np.array_equal(power_kw, self.dispatch.power_kw):
            # The clearing price stands, so that a small change does not leave owners unpaid.
            self.dispatch = self._asked = self.dispatch.at(power_kw)
        return self._request()

    def _request(self) -> Offer:
        """Sum the dispatch, which is per bid, to a request per connection."""
        dispatch, total = self.dispatch, self._dispatcher.per_connection
        power_kw, request, unsteered = total(dispatch, dispatch.power_kw), NO_REQUEST, None
        if self.setup.independent:
            unsteered = self._proposal(power_kw[:, np.newaxis])
        else:
            request = Request(
                power_kw=power_kw,
                firm_kw=total(dispatch, dispatch.firm_kw),
                chargers=dispatch.turns.chargers(dispatch.power_kw) if dispatch.turns else None,
                parts_kw=self._dispatcher.parts_kw(
                    dispatch, "inverters" in self.setup.mechanism.rules
                ),
            )
        name = self.setup.aggregator
        return Offer(
            step=self.step, aggregator=name, phase="dispatch", request=request, unsteered=unsteered
        )

    def _by_kind(self, per_bid: Vector) -> dict[str, Vector]:
        ends = pairwise(accumulate((len(part.device) for part in self._bids.values()), initial=0))
        return {kind: per_bid[slice(*own)] for kind, own in zip(self._bids, ends, strict=True)}

"""The check on a day's offers, against what the built-in bidder makes of the owners' outlook.

It judges the offers alone, whoever made them. docs/settlement.md gives the reasons.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.mechanisms.dayahead.dso_day import Grant
from mosaik_nctc.mechanisms.dayahead.household_terms import ConnectionTerm
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Proposal, Quote
from mosaik_nctc.mechanisms.rule import Negotiation
from mosaik_nctc.settlement.network import Agreement, within

# These shares of the reference's energy may be missing or added, and may be in other slots. An
# honest planner that breaks ties in its own way moves up to about 2%.
AMOUNT_TOLERANCE, TIMING_TOLERANCE = 0.005, 0.03


class Audit:
    """One aggregator's planning day. Offers and references are devices by slots."""

    def __init__(
        self,
        portfolio: Portfolio,
        negotiation: Negotiation | None,
        offered_kw: Matrix,
        reference_kw: Matrix,
    ) -> None:
        """From the opening offer."""
        self._portfolio, self._always_matched = portfolio, True
        self._priced = negotiation is not None and negotiation.prices_are_money
        self._opening_kw = portfolio.contracts.per_connection(reference_kw)
        self.compare(offered_kw, reference_kw, 0.0)

    def compare(self, offered_kw: Matrix, reference_kw: Matrix, stiffness: float) -> None:
        self._matched = offered_kw is reference_kw
        if not self._matched:
            total = self._portfolio.contracts.per_connection
            # A stiff reference hardly moves from the last offer, however wrong that was.
            weight = max(stiffness / self._portfolio.position.price_level, 1)
            missed_kw = weight * total(offered_kw - reference_kw)
            whole_kw = np.abs(total(reference_kw)).sum() + 1e-3
            self._matched = bool(
                np.abs(missed_kw.sum(1)).sum() <= AMOUNT_TOLERANCE * whole_kw
                and np.abs(missed_kw).sum() <= TIMING_TOLERANCE * whole_kw
            )
        self._always_matched &= self._matched

    def endorsed(self, proposal: Proposal) -> Proposal:
        """The proposal to be committed, with the feed-in that a doubted plan leaves out."""
        unbooked_kw = None
        if not self._always_matched:
            unbooked_kw = np.minimum(self._opening_kw - np.minimum(proposal.power_kw, 0), 0)
        return proposal.model_copy(update={"unbooked_kw": unbooked_kw})

    def judged(
        self,
        agreement: Agreement,
        own_kw: Matrix,
        agreed_kw: Matrix,
        grant: Grant,
        refund: Callable[[Matrix, Matrix], float],
    ) -> Agreement:
        """With its compensation and, if the plan fails, with what the audit finds.

        Matrices are connections by slots. `refund` is what a move from one plan to another earns.
        """
        agreed = grant.plan_kw is None
        claimed, due = refund(own_kw, agreed_kw), refund(self._opening_kw, agreed_kw)
        # What is claimed beyond the due is taken off it, or a false opening would be free to try.
        compensation = max(due - abs(claimed - due), 0.0) * agreed
        # An agreement rests on the last offer, but any offer may have prevented one.
        if self._matched if agreed else self._always_matched:
            return replace(agreement, compensation=compensation)
        contracts, price = self._portfolio.contracts, grant.congestion_price + grant.loss_price
        if grant.unpaid_price is not None:
            price = price + grant.unpaid_price
        price = price[contracts.connection]
        feasible_kw = contracts.per_connection(self._fresh().respond(price, 0 * price, 0.0))
        return replace(
            agreement,
            compensation=min(compensation, refund(self._opening_kw, feasible_kw)),
            backed_kwh=self._portfolio.position.step_hours * within(agreed_kw, feasible_kw),
            withheld_price=self._withheld_price(price, agreed_kw, grant) if self._priced else None,
        )

    def _fresh(self) -> Portfolio:
        """Each solve starts from the last, so the audit must leave the dispatch's own alone."""
        return Portfolio(self._portfolio.position, self._portfolio.settings)

    def _withheld_price(self, price: Matrix, agreed_kw: Matrix, grant: Grant) -> Matrix:
        """What must be added to the devices' `price` before they would keep within the envelope
        or, where it is negative, feed in no more than was booked."""
        none, endless = np.zeros_like(agreed_kw), np.full(agreed_kw.shape, np.inf)

        def worth(least_kw: Matrix, most_kw: Matrix) -> Matrix:
            limits = ConnectionTerm(self._portfolio.contracts.connection, least_kw, most_kw, none)
            return self._fresh().shadow_price(price, limits)

        # Feed-in has no envelope. Where room for it is scarce, the booking stands for one.
        full = np.isin(np.arange(agreed_kw.shape[1]), grant.full_slots or [])
        scarce = full | (grant.congestion_price < 0).any(0)
        feeding = worth(np.where(scarce, np.minimum(agreed_kw, 0), -endless), endless)
        # Beyond the dearest slot, the price would be the penalty on unserved energy.
        energy_price = self._portfolio.position.price
        paid = energy_price + grant.congestion_price + grant.loss_price
        ceiling = np.maximum(energy_price.max() - paid, 0)
        drawing = worth(-endless, np.maximum(grant.envelope_kw, 0))
        return np.asarray(np.minimum(drawing, ceiling) + feeding)


class Understudy:
    """The reference for a simulator, which shows only its sums: it hears the same quotes, and goes
    on from the simulator's offers."""

    def __init__(self, portfolio: Portfolio, negotiation: Negotiation, offered_kw: Matrix) -> None:
        self._contracts, own_kw = portfolio.contracts, negotiation.own_plan(portfolio)
        self._bidder = negotiation.bidder(portfolio, self._per_device(offered_kw, own_kw))
        self.audit = Audit(portfolio, negotiation, self._bidder.plan_kw, own_kw)

    def _per_device(self, offered_kw: Matrix, like_kw: Matrix) -> Matrix:
        contracts = self._contracts
        share = (offered_kw - contracts.per_connection(like_kw)) / contracts.size_kw[:, None]
        return np.asarray(like_kw + contracts.max_kw[:, None] * share[contracts.connection])

    def hear(self, quote: Quote, offered_kw: Matrix) -> None:
        self._bidder.revise(quote)
        reference_kw = self._bidder.plan_kw
        self._bidder.plan_kw = self._per_device(offered_kw, reference_kw)
        self.audit.compare(self._bidder.plan_kw, reference_kw, quote.stiffness)

"""The three sides of a negotiation whose prices a user's rule sets, at the DSO."""

from collections.abc import Callable

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import (
    FinalPrices,
    Miss,
    Pool,
    Proposal,
    Quote,
    Reply,
    Round,
)


class Bidder:
    """Each device's best response, with a proximal term around its last plan."""

    def __init__(self, portfolio: Portfolio, own_kw: Matrix) -> None:
        self._portfolio, self.plan_kw = portfolio, own_kw

    def disclosure(self) -> None:
        return None

    def outcome(self) -> tuple[float, float]:
        return self._portfolio.outcome(self.plan_kw)

    def revise(self, quote: Quote) -> None:
        portfolio = self._portfolio
        price = quote.price.reshape(-1, portfolio.slots)[portfolio.contracts.connection]
        self.plan_kw = portfolio.respond(price, self.plan_kw, quote.stiffness)


class Operator:
    """It asks the rule, and solves in AC whatever the rule accepts."""

    def __init__(self, slots: Slots, ask: Callable[[int, Matrix, Matrix], Quote | None]) -> None:
        """`ask` takes the round, its price and the offers."""
        self._slots, self._ask, self._round = slots, ask, 0

    def reply(self, offered_kw: Matrix, quote: Quote | None) -> Reply:
        self._round, self._offered_kw = self._round + 1, offered_kw
        setting, ac_ok, miss = self._slots.setting, False, None
        wanted = self._ask(self._round, quote.price if quote else 0 * offered_kw, offered_kw)
        if wanted is None and not (ac_ok := self._slots.hold(offered_kw)):
            day = self._slots.slots[: setting.day_slots]
            miss = Miss.of([slot.solve(offered_kw[:, t]) for t, slot in enumerate(day)])
        return Reply(
            connections=setting.model.connections,
            accepted_kw=offered_kw,
            ac_ok=ac_ok,
            miss=miss,
            quote=wanted,
        )

    def final_prices(self, price: Matrix) -> FinalPrices:
        """The rule does not say what its price is for, so all of it counts as congestion."""
        return FinalPrices(self._slots.loss_cost(self._offered_kw), price, 0 * price, [])


class Auctioneer:
    """It passes the rule's prices on."""

    def __init__(self, rule: str) -> None:
        self._rule = rule
        self._last: Quote | None = None

    def judge(self, proposals: dict[str, Proposal], reply: Reply) -> Round:
        if not (reply.quote or reply.ac_ok or reply.miss):
            raise ConvergenceError(
                f"rules.{self._rule} accepted a plan that is more than the feeder can carry at "
                'any voltage. Correct the rule, or set day_ahead.on_no_agreement = "fall_back"'
            )
        last = self._last or Quote(price=0 * reply.accepted_kw, stiffness=0)
        self._last = quote = reply.quote or last
        rows = Pool(reply.connections, proposals).rows.items()
        return Round(
            agreed=reply.quote is None,
            price=quote.price,
            quotes={n: Quote(price=quote.price[own], stiffness=quote.stiffness) for n, own in rows},
            operator_quote=quote,
            mismatch_kw=None,
            price_change=float(np.abs(quote.price - last.price).max(initial=0)),
        )

"""The aggregator's side of the published methods, and of their central benchmarks."""

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._wire import Json
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Quote
from mosaik_nctc.mechanisms.dayahead.published.load_shifting import Shifting
from mosaik_nctc.mechanisms.dayahead.published.retailer import Retail


def own_problem(portfolio: Portfolio, own_kw: Matrix) -> Retail | Shifting:
    one_stage = portfolio.settings.problem == "one_stage"
    return Retail(portfolio) if one_stage else Shifting(portfolio, own_kw)


class Bidder:
    def __init__(self, portfolio: Portfolio, own_kw: Matrix) -> None:
        self._portfolio, self.plan_kw = portfolio, own_kw
        self._problem = own_problem(portfolio, own_kw)
        self._outcome: tuple[float, float] | None = None

    def disclosure(self) -> Json | None:
        portfolio = self._portfolio
        return portfolio.position.encode() if portfolio.settings.method == "central" else None

    def outcome(self) -> tuple[float, float]:
        return self._outcome or self._problem.outcome(self.plan_kw)

    def revise(self, quote: Quote) -> None:
        if quote.plan_kw is not None:
            self.plan_kw, self._outcome = quote.plan_kw, quote.plan_outcome
        elif len(self.plan_kw):
            self.plan_kw = self._respond(quote)

    def _respond(self, quote: Quote) -> Matrix:
        return self._problem.respond(quote.price, self.plan_kw)

    def followable_kw(self) -> Matrix:
        return self._problem.followable(self.plan_kw)

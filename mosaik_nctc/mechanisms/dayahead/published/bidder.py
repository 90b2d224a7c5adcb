"""The aggregator's side of the published methods, and of their central benchmarks."""

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._wire import Json
from mosaik_nctc.mechanisms.dayahead.portfolio import Position
from mosaik_nctc.mechanisms.dayahead.protocol import Quote
from mosaik_nctc.mechanisms.dayahead.published.load_shifting import LoadShifting
from mosaik_nctc.mechanisms.dayahead.published.retailer import RetailerProblem


class Bidder:
    def __init__(
        self,
        problem: RetailerProblem | LoadShifting,
        own_kw: Matrix,
        disclosed: Position | None = None,
    ) -> None:
        self._problem, self.plan_kw, self._disclosed = problem, own_kw, disclosed
        self._outcome: tuple[float, float] | None = None

    def disclosure(self) -> Json | None:
        return self._disclosed.encode() if self._disclosed else None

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

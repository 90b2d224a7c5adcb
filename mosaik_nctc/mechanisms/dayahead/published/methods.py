"""The three published negotiations, each as a rule with its central benchmark."""

from functools import partial

from mosaik_nctc._arrays import Matrix
from mosaik_nctc.mechanisms.dayahead import protocol
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.published import (
    central_benchmark,
    dual_decomposition,
    retailer,
    uniform_price,
)
from mosaik_nctc.mechanisms.dayahead.published.bidder import Bidder
from mosaik_nctc.mechanisms.dayahead.published.load_shifting import LoadShifting
from mosaik_nctc.mechanisms.dayahead.published.parameters import Parameters
from mosaik_nctc.mechanisms.rule import Mechanism, Negotiation

KW_PER_MW = 1e3


class Published(Negotiation):
    name: str
    """Also that of its table under `[day_ahead]`."""

    def __init__(self, table: None, mechanism: Mechanism) -> None:
        super().__init__(getattr(mechanism.day_ahead, self.name), mechanism)
        self.keys = f"{self.keys} {self.name}.*"
        self.remedy = (
            "Raise day_ahead.max_rounds or, if the mismatch does not fall, lower "
            f"day_ahead.{self.name}.step. The limits may also leave no room for every need: "
            '"admm" shares a shortfall'
        )

    def parameters(self, price_level: float) -> Parameters:
        raise NotImplementedError

    def problem(
        self, portfolio: Portfolio, own_kw: Matrix
    ) -> retailer.RetailerProblem | LoadShifting:
        """The aggregator's subproblem."""
        raise NotImplementedError

    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> Bidder:
        return Bidder(self.problem(portfolio, own_kw), own_kw)

    def operator(self, slots: Slots) -> dual_decomposition.Operator | uniform_price.Operator:
        return dual_decomposition.Operator(slots, self.parameters(slots.setting.price_level))

    def auctioneer(self, price_level: float, slots: int) -> protocol.Auctioneer:
        return dual_decomposition.Auctioneer(self.parameters(price_level), slots)

    def benchmark(self) -> Negotiation:
        return Benchmark(self)

    def problem_notes(self) -> list[str]:
        name, floor = self.name, " and the voltage floor" * self.table.voltage
        notes = {
            f"The prices and the objective of `{name}` are not money: nobody pays them.": (
                not self.prices_are_money
            ),
            f"`{name}` linearises once and holds only the cap{floor}, so its plan may break "
            f"limits in AC. day_ahead.{name}.refresh = true holds them all.": (
                not self.table.refresh
            ),
        }
        return [note for note, applies in notes.items() if applies]

    def assumptions(self) -> list[str]:
        return [
            *self.problem_notes(),
            "The rounds end by the paper's rule, short of the optimum: see "
            f"day_ahead.{self.name}.stop_change.",
        ]

    def _in_units_of(self, unit: float) -> "partial[Parameters]":
        table = self.table
        return partial(
            Parameters,
            method=self.name,
            step=unit * table.step,
            stop_change=unit * table.stop_change,
            voltage=table.voltage,
            refresh=table.refresh,
        )

    def _tracking(self, unit: float) -> "partial[Parameters]":
        table, losses = self.table, self.mechanism.day_ahead.losses
        return partial(
            self._in_units_of(unit),
            negative_prices=table.negative_prices,
            tracking_weight=unit * table.tracking_weight,
            loss_weight=unit * table.loss_weight * losses / KW_PER_MW,
        )


class Subgradient(Published):
    """Dalsgaard 2016 and Hu et al. 2017 (TSTE): two stages, a price per connection and slot."""

    name, prices_are_money = "subgradient", False

    def parameters(self, price_level: float) -> Parameters:
        return self._tracking(1.0)(looks_ahead=self.table.bounded)

    def problem(self, portfolio: Portfolio, own_kw: Matrix) -> LoadShifting:
        return LoadShifting(portfolio, own_kw, self.table, one_price=False)


class OneStage(Published):
    """Hu et al. 2017 (Energies): retailers whose own demand moves their price."""

    name = "one_stage"

    def parameters(self, price_level: float) -> Parameters:
        unit = self.table.price_unit or price_level
        return self._tracking(unit)(in_money=True, accepts_safe_plans=True)

    def own_plan(self, portfolio: Portfolio) -> Matrix:
        return retailer.own_plan(portfolio)

    def problem(self, portfolio: Portfolio, own_kw: Matrix) -> retailer.RetailerProblem:
        return retailer.RetailerProblem(portfolio)


class Uniform(Published):
    """The IIT Madras thesis of 2017: two stages, one price per slot."""

    name, prices_are_money = "uniform", False
    keys = Negotiation.keys.removesuffix(" losses")

    def parameters(self, price_level: float) -> Parameters:
        return self._in_units_of(1.0)(accepts_safe_plans=True, looks_ahead=self.table.bounded)

    def problem(self, portfolio: Portfolio, own_kw: Matrix) -> LoadShifting:
        return LoadShifting(portfolio, own_kw, self.table, one_price=True)

    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> Bidder:
        return uniform_price.Bidder(self.problem(portfolio, own_kw), portfolio, own_kw)

    def operator(self, slots: Slots) -> uniform_price.Operator:
        return uniform_price.Operator(slots, self.parameters(slots.setting.price_level))

    def auctioneer(self, price_level: float, slots: int) -> protocol.Auctioneer:
        return uniform_price.Auctioneer(self.parameters(price_level), slots)

    def assumptions(self) -> list[str]:
        only = "One price per slot reaches the optimum only where the cap alone binds."
        return [*super().assumptions(), only]


class Benchmark(Negotiation):
    """A published method's whole problem, in one cvxpy solve."""

    def __init__(self, method: Published) -> None:
        super().__init__(method.table, method.mechanism)
        self._method = method
        self.remedy, self.prices_are_money = method.remedy, method.prices_are_money

    def own_plan(self, portfolio: Portfolio) -> Matrix:
        return self._method.own_plan(portfolio)

    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> Bidder:
        return Bidder(self._method.problem(portfolio, own_kw), own_kw, portfolio.position)

    def operator(self, slots: Slots) -> protocol.Operator:
        connections = slots.setting.model.connections
        return central_benchmark.Operator(self._method.operator(slots), connections)

    def auctioneer(self, price_level: float, slots: int) -> protocol.Auctioneer:
        method = self._method
        return central_benchmark.Auctioneer(
            self.mechanism.day_ahead,
            method.parameters(price_level),
            lambda portfolio: method.problem(portfolio, method.own_plan(portfolio)).convex(),
            slots,
        )

    def assumptions(self) -> list[str]:
        return self._method.problem_notes()

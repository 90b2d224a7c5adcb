"""What a network can do to its customers: announce terms, negotiate, curtail and charge."""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Settings
from mosaik_nctc._wire import Json, Wire
from mosaik_nctc.devices.protocols import Tables
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.exchange import rate
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.mechanisms.customers import Customers, MeterReading, shares
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Auctioneer, Bidder, Operator
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.realtime.requests import Caps, PooledRequests
from mosaik_nctc.mechanisms.realtime.settings import RealTimeSettings
from mosaik_nctc.mechanisms.terms import NetworkTerms


class Mechanism(Wire):
    """The tables of a scenario that choose its rules. Each party builds its own from them."""

    day_ahead: DayAheadSettings
    real_time: RealTimeSettings
    rules: dict[str, Json] = {}
    currency: str = "EUR"


class Charge(NamedTuple):
    """What each device's aggregator pays the DSO. A negative amount flows the other way."""

    item: str
    """Its name in the ledger."""
    amount: Vector
    """Per device of `NetworkRule.customers`."""


class Knowledge(Protocol):
    """What the DSO knows as a hook is called."""

    axis: TimeAxis
    step: int
    day: PlanningDay
    grid: GridView
    price_level: float

    def expected_price(self, published: int) -> Vector:
        """Per slot of the plan: the day-ahead price, which is out up to the step `published`."""


class NetworkRule:
    """A scenario's rules compose, and each hook defaults to nothing.

    The DSO calls the hooks, and only its instance is saved. Every party builds the `negotiation`.
    """

    Table: ClassVar[type[Settings] | None] = Settings
    """The keys of its table `[rules.NAME]`. None for one that another key switches on."""
    checks_steps: ClassVar[bool] = False
    """Whether its `curtail` takes the place of the DSO's check."""
    cuts_at_meter: ClassVar[bool] = False
    """Whether its `curtail` is a controller at the customer's, which needs no message."""
    bills_peaks: ClassVar[bool] = False
    """Whether aggregators need their households' own load in each step."""
    looks: ClassVar[bool] = False
    """Whether a hook goes by what the DSO believes of the network or its loads."""
    name: str
    customers: Customers
    dso: Knowledge
    """Only the DSO's instance has this, and the `customers`."""
    keys = ""
    """The names or patterns of the keys of `[day_ahead]` that it follows."""

    def __init__(self, table: Any, mechanism: Mechanism) -> None:
        self.table, self.mechanism = table, mechanism

    def has(self, hook: str) -> bool:
        return getattr(type(self), hook) is not getattr(NetworkRule, hook)

    def exchange_rate(self, currency: str, cure: str) -> float:
        """From a preset's currency to the scenario's."""
        try:
            return rate(currency, self.mechanism.currency, cure)
        except InputError as error:
            raise InputError(f"rules.{self.name}: {error}") from None

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms | None:
        """Terms for all of `grid.connections`, which aggregators plan and dispatch against."""
        return None

    def negotiation(self) -> "Negotiation | None":
        return None

    def curtail(self, asked: PooledRequests, grid: GridView) -> Caps | None:
        """What this step's requests may draw, between zero and what they ask."""
        return None

    def charges(self, reading: MeterReading, terms: NetworkTerms | None) -> list[Charge]:
        """What is owed for this step. By default, the prices in the rule's own `terms`."""
        if terms is None:
            return []
        customers, drawn_kwh = self.customers, reading.step_hours * reading.device_kw
        amount = np.zeros(len(drawn_kwh))
        if terms.price is not None:
            amount += terms.price[customers.connection, reading.slot] * drawn_kwh
        if terms.import_price is not None:
            net_kwh = np.bincount(customers.entry, drawn_kwh).clip(0)[customers.entry]
            own_kwh = net_kwh * shares(customers.entry, drawn_kwh.clip(0))
            amount += terms.import_price[customers.connection, reading.slot] * own_kwh
        return [Charge(self.name, amount)]

    def rows(self) -> Tables:
        """For the results, after each call of `charges`."""
        return {}

    def assumptions(self) -> list[str]:
        return []

    def save(self) -> Json:
        """What the next day needs of this one. It must change nothing."""
        return {}

    def restore(self, state: Json) -> None:
        """Take back what `save` gave."""


class Negotiation(NetworkRule):
    """Rounds of prices and power a day ahead, with one side for each kind of party."""

    Table = None
    looks = True
    remedy = "Raise day_ahead.max_rounds"
    """What to do if it finds no agreement."""
    keys = "voltage_margin_pu loading_margin_pct max_rounds on_no_agreement losses"
    prices_are_money = True
    dictates_plans = False
    """Whether the coordinator makes every plan itself."""

    def negotiation(self) -> "Negotiation":
        return self

    def benchmark(self) -> "Negotiation":
        """The same problem, solved whole by a coordinator that sees every party's data."""
        raise NotImplementedError

    def own_plan(self, portfolio: Portfolio) -> Matrix:
        """Devices by slots: what an aggregator opens with."""
        return portfolio.own_plan()

    def bidder(self, portfolio: Portfolio, own_kw: Matrix) -> Bidder:
        raise NotImplementedError

    def operator(self, slots: Slots) -> Operator:
        raise NotImplementedError

    def auctioneer(self, price_level: float, slots: int) -> Auctioneer:
        raise NotImplementedError

"""What a network can do to its customers: announce terms, negotiate, curtail and charge."""

from dataclasses import dataclass
from typing import Any, ClassVar

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._settings import Settings
from mosaik_nctc._wire import Json, Wire, WireMatrix
from mosaik_nctc.grid.view import GridView
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slots
from mosaik_nctc.mechanisms.dayahead.portfolio import Portfolio
from mosaik_nctc.mechanisms.dayahead.protocol import Auctioneer, Bidder, Operator
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings
from mosaik_nctc.mechanisms.realtime.requests import Caps, PooledRequests
from mosaik_nctc.mechanisms.realtime.settings import RealTimeSettings
from mosaik_nctc.settlement.ledger import Entry


class Mechanism(Wire):
    """The tables of a scenario that choose its rules. Each party builds its own from them."""

    day_ahead: DayAheadSettings
    real_time: RealTimeSettings
    rules: dict[str, Json] = {}


class NetworkTerms(Wire):
    """What the network announces before a day is planned."""

    price: WireMatrix
    """Connections by slots: a price per kWh drawn, on top of all others."""


@dataclass(frozen=True)
class MeterReading:
    """What one aggregator's devices drew in one step."""

    aggregator: str
    step: int
    slot: int
    """The step's place in its day's plan."""
    connections: list[str]
    energy_kwh: Vector
    """Per connection. Negative where it was fed in."""


class Rule:
    """A scenario's rules compose, and each hook defaults to nothing.

    The DSO calls the hooks, and only its instance is saved. Every party builds the `negotiation`.
    """

    Table: ClassVar[type[Settings] | None] = Settings
    """The keys of its table `[rules.NAME]`. None for one that another key switches on."""

    def __init__(self, table: Any, mechanism: Mechanism) -> None:
        self.table, self.mechanism = table, mechanism

    def announce(self, day: PlanningDay, grid: GridView) -> NetworkTerms | None:
        """Terms for all of `grid.connections`, which aggregators plan and dispatch against."""
        return None

    def negotiation(self) -> "Negotiation | None":
        return None

    def curtail(self, asked: PooledRequests, grid: GridView) -> Caps | None:
        """What this step's requests may draw, between zero and what they ask."""
        return None

    def charges(self, reading: MeterReading, terms: NetworkTerms | None) -> list[Entry]:
        """Payments between the DSO and this aggregator. `terms` are the rule's own for the day,
        on the reading's connections."""
        return []

    def assumptions(self) -> list[str]:
        return []

    def save(self) -> Json:
        """What the next day needs of this one. It must change nothing."""
        return {}

    def restore(self, state: Json) -> None:
        """Take back what `save` gave."""


class Negotiation(Rule):
    """Rounds of prices and power a day ahead, with one side for each kind of party."""

    Table = None
    remedy = "Raise day_ahead.max_rounds"
    """What to do if it finds no agreement."""
    keys = "voltage_margin_pu loading_margin_pct max_rounds on_no_agreement losses"
    """The names or patterns of the keys of `[day_ahead]` that it follows."""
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

"""What every kind of device does: answer prices with a plan, bid, and advance its state.

Arrays are devices by slots unless said otherwise, and power is in kW.
"""

from dataclasses import dataclass
from typing import Any, Protocol

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._wire import Json, Wire, WireIntegers, WireVector
from mosaik_nctc.devices.curves import Curves
from mosaik_nctc.inputs.timeaxis import PlanningDay

Tables = dict[str, dict[str, list[Any]]]


class Bids(Wire):
    """What the owners of one kind of device say in one step. One entry per bid."""

    device: WireIntegers
    """The device, counted from zero among this aggregator's devices of this kind."""
    target_kw: WireVector
    """What the owner would draw in this step if left alone."""


class Valuation(Wire):
    """The aggregator's prices for what no market prices, per kWh."""

    smoothing_price: float
    unserved_price: float


class Owners(Protocol):
    """The real devices of one kind. Only the Fleet has them."""

    def begin_day(self, day: PlanningDay) -> Wire:
        """The outlook that the aggregator plans with."""

    def bids(self, step: int) -> Bids: ...

    def advance(self, step: int, power_kw: Vector) -> tuple[Vector, Tables]:
        """Take the power awarded per bid. Gives the power per device, and rows for the results."""

    def save(self) -> Json: ...

    def restore(self, state: Json) -> None: ...


class Flexibility(Protocol):
    """What an aggregator expects its devices of one kind to be able to do."""

    def unsteered(self) -> Matrix:
        """What they would draw if left alone."""

    def respond(self, price: Matrix, anchor_kw: Matrix, stiffness: float) -> Matrix:
        """The plan of least cost, if each device's marginal price also rises by `stiffness`
        times its distance from the anchor as a share of its rating."""

    def cost(self, power_kw: Matrix) -> float:
        """What a plan costs, apart from the price of its energy."""

    def unserved_kwh(self, power_kw: Matrix) -> float: ...

    def convex(self) -> tuple[Any, Any, list[Any]]:
        """The same in cvxpy: the power, `cost` of it, and the constraints."""


@dataclass(frozen=True)
class View:
    """From this step to the end of the plan, per device."""

    step_hours: float
    spare_hours: float
    price: Matrix
    plan_kw: Matrix
    allowance_kw: Matrix


@dataclass(frozen=True)
class Terms:
    """Per bid: the range that the market may clear in, and what a kWh now saves later."""

    low_kw: Vector
    high_kw: Vector
    value: Vector
    curves: Curves


class Steering(Protocol):
    """How an aggregator treats one step's bids of one kind."""

    @property
    def device(self) -> Integers: ...

    @property
    def target_kw(self) -> Vector: ...

    def follow(self, view: View) -> tuple[Vector, Vector]:
        """Per bid: the power that keeps to the plan, and the part of it that cannot wait."""

    def terms(self, view: View) -> Terms: ...

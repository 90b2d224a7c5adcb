"""What every kind of device does: answer prices with a plan, bid, and advance its state.

Arrays are devices by slots unless said otherwise, and power is in kW.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._wire import Json, Wire, WireIntegers, WireVector
from mosaik_nctc.devices.response_curves import Curves
from mosaik_nctc.inputs.timeaxis import PlanningDay

Tables = dict[str, dict[str, list[Any]]]
STATES = ("temperature_c", "soc_pct", "discomfort_kh", "curtailed_kw")


def state_rows(names: list[str], **known: Vector) -> Tables:
    """One step of the table `states`. What a kind does not have stays empty."""
    columns = {key: known[key].tolist() if key in known else [None] * len(names) for key in STATES}
    return {"states": {"device": names, **columns}}


class Bids(Wire):
    """What the owners of one kind of device say in one step. One entry per bid."""

    device: WireIntegers
    """The device, counted from zero among this aggregator's devices of this kind."""
    target_kw: WireVector
    """What the owner would draw in this step if left alone."""


class Waiting(Wire):
    """The clearing price that an aggregator expects: `slope × reduction per owner + offset`."""

    slope: float
    offset: float


class Valuation(Wire):
    """How the aggregator values what no market prices. Prices are per kWh."""

    smoothing_price: float
    unserved_price: float
    waiting: Waiting | None = None
    """Absent where no market pays owners to wait."""
    whole_gap: bool = False
    """Whether owners are paid on their whole open need, rather than on the charger's power."""
    scenarios: int = 1
    risk_price: float = 0.0
    """What a deviation from the purchase costs, if it is as large as the whole fleet's rating."""


@dataclass(frozen=True)
class Convex:
    """A model in cvxpy."""

    power_kw: Any
    cost: Any
    unserved_kwh: Any
    constraints: list[Any]


class Owners(Protocol):
    """The real devices of one kind. Only the Fleet has them."""

    def begin_day(self, day: PlanningDay) -> Wire:
        """The outlook that the aggregator plans with."""

    def bids(self, step: int) -> Bids: ...

    def draw(self, step: int, award_kw: Vector) -> Vector:
        """Per bid: what the device really draws at this award. It changes nothing."""

    def costs(self, bids: Any, power_kw: Vector) -> dict[str, Vector]:
        """Per bid of this step: the owner's `waiting_cost` and `wear_cost` at this power."""

    def advance(self, step: int, power_kw: Vector) -> Tables:
        """End the step with what was drawn per bid. Gives rows for the results."""

    def stored_kwh(self, step: int) -> Vector:
        """Per device, after this step: what it holds more than at the run's start, or for a car
        more than it needs, as the kWh from the grid that would put it there."""

    def save(self) -> Json: ...

    def restore(self, state: Json) -> None: ...


class Flexibility(Protocol):
    """What an aggregator expects its devices of one kind to be able to do."""

    def unsteered(self) -> Matrix:
        """What they would draw if left alone."""

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        """The best response to `price`, as a proximal step (ADMM's x-update).

        minimise cost(p) + step_hours × Σ (price p + rho (p − anchor)² / (2 rating))
        """

    def cost(self, power_kw: Matrix) -> float:
        """What a plan costs, apart from the price of its energy."""

    def unserved_kwh(self, power_kw: Matrix) -> float: ...

    def convex(self) -> Convex:
        """The same problem in cvxpy, for the central benchmarks."""

    def steering(self, bids: Any) -> "Steering":
        """The real-time model of this step's bids."""


@dataclass(frozen=True)
class SharedLimit:
    """The DSO is expected to cut until Σ exposure × kW fits the room, the most exposed most."""

    exposure: Vector
    """Per device."""
    room_kw: Vector
    """Per slot."""


@dataclass(frozen=True)
class DispatchWindow:
    """What dispatch knows from this step, which is slot `slot` of the plan, to the plan's end."""

    slot: int
    step_hours: float
    spare_hours: float
    horizon: int | None
    """How many further slots the MPC predicts, if not all."""
    terminal_price: float
    price: Matrix
    plan_kw: Matrix
    allowance_kw: Matrix
    """Each device's share of its connection's envelope, and of its household's peak."""
    export_price: Vector
    """Per device: what a kWh fed in is expected to earn in this step, without negotiated prices."""
    export_loss: Matrix | None = None
    """By how much a kWh fed in earns less than `price`."""
    assured_kw: Vector | None = None
    """Per device: what it can draw even when the DSO cuts."""
    shared_limit: SharedLimit | None = None
    peak_is_priced: bool = False
    """Then what must pass the allowance had best do so evenly."""
    may_follow_plan: bool = False

    def export_loss_of(self, device: Integers, slots: int | None = None) -> Matrix | float:
        return 0.0 if self.export_loss is None else self.export_loss[device, :slots]


@dataclass(frozen=True)
class Baselines:
    """Per bid: the power from which the owner's reduction is counted and paid, and their curve."""

    baseline_kw: Vector
    curves: Curves
    scale: float
    """Reductions over this, and prices times this, do not depend on the length of the step."""

    @classmethod
    def none(cls, bids: int) -> "Baselines":
        return cls(np.full(bids, -np.inf), Curves.straight(np.ones(bids)), 0.0)


class CostToGo(Protocol):
    """The MPC's cost-to-go, per hour of this step, as a function of this step's power per bid."""

    def cost(self, power_kw: Vector) -> tuple[float, Vector]:
        """Its value and gradient. It is convex."""

    def terminal_gap_kw(self, power_kw: Vector) -> float:
        """How much more than planned is left for after the horizon, in kW for one step."""

    def convex(self, power_kw: Any) -> tuple[Any, list[Any]]:
        """The same in cvxpy, with its constraints."""


@dataclass(frozen=True)
class ClearingRange:
    """Per bid: the range that the market may clear in. A single point needs no `cost_to_go`."""

    low_kw: Vector
    high_kw: Vector
    firm_kw: Vector
    """The part of any power in that range that cannot wait."""
    cost_to_go: CostToGo | None = None


class Steering(Protocol):
    """How an aggregator treats one step's bids of one kind."""

    @property
    def device(self) -> Integers: ...

    @property
    def target_kw(self) -> Vector: ...

    @property
    def min_kw(self) -> Vector:
        """The least that each can run at, other than zero."""

    @property
    def laxity_hours(self) -> Vector:
        """How long each could wait and still be served. It matters only with a minimum."""

    @property
    def most_kw(self) -> Vector:
        """The most that each can draw in this step."""

    def baselines(self, step_hours: float) -> Baselines | None:
        """None for devices whose owners are not paid to wait."""

    def payments(self, power_kw: Vector) -> dict[str, Vector]:
        """By item of the ledger: what else each owner is paid per hour at this power."""

    def follow(self, window: DispatchWindow) -> tuple[Vector, Vector]:
        """Per bid: the power that keeps to the plan, and the part of it that cannot wait."""

    def clearing_range(self, window: DispatchWindow) -> ClearingRange: ...

"""What the DSO believes of the network, apart from what is. Rules see it only through a view."""

from copy import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.belief.meters import Readings
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.engine_pool import Lease
from mosaik_nctc.grid.injections import including
from mosaik_nctc.grid.linear.electrical_distance import self_sensitivity
from mosaik_nctc.grid.linear.linearised import GridModel, OperatingPoint
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis


@dataclass(frozen=True)
class Telemetry:
    """What the network's meters show as a step starts."""

    step: int
    demand: Demand
    """The feeder's own loads, then the outside injections."""
    injected: list[Connection]
    positions: Positions | None
    """Where the last step left the taps and capacitors, if that is known."""
    readings: Readings | None = None
    """For a DSO that is unsure, which may know no more than these."""


class GridView(Protocol):
    axis: TimeAxis
    connections: list[str]
    """Those on which aggregators trade."""
    model: GridModel
    """The DSO's copy of the feeder: AC power flow, and the limits linearised."""
    positions: Positions

    def begin_day(self) -> None: ...

    def update(self, telemetry: Telemetry) -> None: ...

    def expect_unsteered(self, power_kw: Matrix) -> None:
        """What independent customers draw, by their connections and the steps from now on."""

    def present(self) -> Demand:
        """This step's demand, independent customers included."""

    def native(self) -> Demand | None:
        """The same without independent customers' devices, if there are any."""

    def forecast(self, first: int, end: int) -> list[Demand]: ...

    def points(self, demands: list[Demand], device_kw: Matrix) -> list[OperatingPoint]:
        """The AC states of consecutive slots, from the present taps. Connections by slots."""
        points, positions = [], self.positions
        for demand, power_kw in zip(demands, device_kw.T, strict=True):
            points.append(self.model.point(demand, power_kw, positions))
            positions = points[-1].positions
        return points

    def sag_pu_per_kw(self) -> Vector:
        """Each connection's real electrical distance: for the results, and not for rules."""
        return self_sensitivity(self.model, self.present(), self.positions)

    def record(self) -> Json:
        """This step's row of the table `dso`, if there is one."""
        return {}

    def save(self) -> Json: ...

    def close(self) -> None: ...


class ExactView(GridView):
    """The feeder's own model, with every load metered now or, if `late`, a step ago."""

    def __init__(
        self,
        grid: GridSettings,
        axis: TimeAxis,
        *,
        connections: list[Connection],
        unsteered: list[Connection],
        forecast: ForecastSettings,
        seed: int,
        forecast_seed: int,
        late: bool,
        state: Json,
    ) -> None:
        self._grid, self.axis, self._forecast = grid, axis, forecast
        self._seeds = seed, forecast_seed
        self._connections, self._unsteered, self._late = connections, unsteered, late
        self.connections = [connection.name for connection in connections]
        self._kvar_per_kw = np.array([connection.kvar_per_kw for connection in unsteered])
        self._unsteered_kw: Matrix = np.zeros((len(unsteered), 0))
        self._build([])
        self.positions = self.model.flow.circuit.controls.initial
        self._metered = Demand.decode(state["metered"]) if state.get("metered") else None

    def _build(self, injected: list[Connection]) -> None:
        """In the model, outside injections and independent customers are further loads."""
        self._injected, attached = injected, [*injected, *self._unsteered]
        self._lease = Lease(self._grid, self._connections, attached)
        own = copy(self._lease.flow.circuit)
        own.loads = own.loads[: len(own.loads) - len(attached)]
        self._profiles = Profiles(own, self.axis, *self._seeds)
        self.model = GridModel(self._lease.flow)

    def begin_day(self) -> None:
        self.model.flow.restart()

    def update(self, telemetry: Telemetry) -> None:
        if telemetry.injected != self._injected:
            self.close()
            self._build(telemetry.injected)
        before, self._metered = self._metered, telemetry.demand
        self._demand = telemetry.demand
        if self._late and before and len(before.p_kw) == len(telemetry.demand.p_kw):
            self._demand = before
        elif self._late:
            (self._demand,) = self._base_forecast(telemetry.step, telemetry.step + 1)
        if telemetry.positions is not None:
            self.positions = telemetry.positions
        self._unsteered_kw = self._unsteered_kw[:, :0]

    def expect_unsteered(self, power_kw: Matrix) -> None:
        self._unsteered_kw = power_kw

    def _with_unsteered(self, demand: Demand, p_kw: Vector) -> Demand:
        if not len(p_kw):
            return demand
        total = including(demand, p_kw, self._kvar_per_kw * p_kw)
        return total.model_copy(update={"unsteered_kw": p_kw.sum()})

    def _expected_kw(self, slot: int) -> Vector:
        known = slot < self._unsteered_kw.shape[1]
        return self._unsteered_kw[:, slot] if known else np.zeros(len(self._unsteered))

    def present(self) -> Demand:
        return self._with_unsteered(self._demand, self._expected_kw(0))

    def native(self) -> Demand | None:
        idle_kw = np.zeros(len(self._unsteered))
        return self._with_unsteered(self._demand, idle_kw) if self._unsteered else None

    def _base_forecast(self, first: int, end: int) -> list[Demand]:
        unforeseen = np.zeros(len(self._injected))
        forecast = self._profiles.forecast(first, end, self._forecast)
        return [including(demand, unforeseen, unforeseen) for demand in forecast]

    def forecast(self, first: int, end: int) -> list[Demand]:
        demands = enumerate(self._base_forecast(first, end))
        return [self._with_unsteered(demand, self._expected_kw(slot)) for slot, demand in demands]

    def save(self) -> Json:
        return {"metered": self._metered.encode()} if self._late and self._metered else {}

    def close(self) -> None:
        self._lease.close()

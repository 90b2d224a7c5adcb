"""Home batteries. The aggregator trades their energy on its own account, and pays for the wear."""

from math import sqrt
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from mosaik_nctc._arrays import Matrix, Vector, clip
from mosaik_nctc._settings import NonNegative, Percent, Positive
from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.devices import storage
from mosaik_nctc.devices.direct_control import DirectControl, RangeBids, Replanner
from mosaik_nctc.devices.placement import CountedSettings
from mosaik_nctc.devices.protocols import DispatchWindow, Tables, Valuation, state_rows
from mosaik_nctc.devices.quadratic_program import QPFlexibility, QuadraticProgram
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.inputs.timeaxis import PlanningDay

WEAR_BASE_PRICES = 0.1


class BatterySettings(CountedSettings):
    max_kw: Positive = 5.0
    """The inverter's rating, either way."""
    capacity_kwh: Positive = 10.0
    """The usable capacity."""
    round_trip_efficiency: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.9
    """From the grid back to the grid. Each way loses the same share."""
    soc_pct: Percent = 50.0
    """The state of charge at the start, and the least that any plan ends with."""
    start_soc_pct: Percent | None = None
    """Another state of charge at the start. Absent: `soc_pct`."""
    wear_per_kwh: NonNegative | None = None
    """What the owner is paid per kWh fed in. Absent: a tenth of the base price."""


class Outlook(Wire):
    """The batteries as a planning day starts."""

    stored_kwh: WireVector
    """Per battery."""
    capacity_kwh: float
    """Of each."""
    final_kwh: float
    """The least that a plan should end with."""
    efficiency: float
    """Each way."""
    wear_price: float
    """Per kWh fed in."""
    export_share: float | None = None
    """Under an export limit: the most that each may feed in, as a share of its rating."""

    def export_kw(self, rating_kw: Any) -> Any:
        return rating_kw if self.export_share is None else self.export_share * rating_kw


class Bids(RangeBids):
    """One bid per battery. Left alone, it is idle."""

    stored_kwh: WireVector
    """As the step starts."""


def roster(settings: BatterySettings, surroundings: Surroundings) -> Roster:
    start_pct = settings.soc_pct if settings.start_soc_pct is None else settings.start_soc_pct
    wear_price = settings.wear_per_kwh
    start = Outlook(
        stored_kwh=np.full(settings.devices, settings.capacity_kwh * start_pct / 100),
        capacity_kwh=settings.capacity_kwh,
        final_kwh=settings.capacity_kwh * settings.soc_pct / 100,
        efficiency=sqrt(settings.round_trip_efficiency),
        wear_price=WEAR_BASE_PRICES * surroundings.base_price if wear_price is None else wear_price,
    )
    private = {"start": start.encode(), "max_kw": settings.max_kw}
    return Roster.alike("battery", settings, settings.max_kw, private)


class Owners:
    def __init__(self, private: Json, names: list[str], surroundings: Surroundings) -> None:
        self._start, self._max_kw = Outlook.decode(private["start"]), float(private["max_kw"])
        self._names, self._hours = names, surroundings.axis.step_hours
        self._start = self._start.model_copy(update={"export_share": private.get("export_share")})
        self._stored_kwh = self._start.stored_kwh

    def begin_day(self, day: PlanningDay) -> Outlook:
        return self._start.model_copy(update={"stored_kwh": self._stored_kwh})

    def _range_kw(self) -> tuple[Vector, Vector]:
        stored_kwh, efficiency = self._stored_kwh, self._start.efficiency
        room_kwh = self._start.capacity_kwh - stored_kwh
        return (
            -np.minimum(stored_kwh * efficiency / self._hours, self._start.export_kw(self._max_kw)),
            np.minimum(room_kwh / efficiency / self._hours, self._max_kw),
        )

    def bids(self, step: int) -> Bids:
        least_kw, most_kw = self._range_kw()
        return Bids(
            device=np.arange(len(least_kw)),
            target_kw=np.zeros(len(least_kw)),
            least_kw=least_kw,
            most_kw=most_kw,
            stored_kwh=self._stored_kwh,
        )

    def draw(self, step: int, award_kw: Vector) -> Vector:
        return clip(award_kw, *self._range_kw())

    def costs(self, bids: Bids, power_kw: Vector) -> dict[str, Vector]:
        return {"wear_cost": self._start.wear_price * self._hours * np.maximum(-power_kw, 0)}

    def stored_kwh(self, step: int) -> Vector:
        return (self._stored_kwh - self._start.stored_kwh) / self._start.efficiency

    def advance(self, step: int, power_kw: Vector) -> Tables:
        efficiency, full_kwh = self._start.efficiency, self._start.capacity_kwh
        gained_kwh = self._hours * power_kw * np.where(power_kw > 0, efficiency, 1 / efficiency)
        self._stored_kwh = clip(self._stored_kwh + gained_kwh, 0, full_kwh)
        return state_rows(self._names, soc_pct=100 * self._stored_kwh / full_kwh)

    def save(self) -> Json:
        return {"stored_kwh": self._stored_kwh.tolist()}

    def restore(self, state: Json) -> None:
        self._stored_kwh = np.array(state["stored_kwh"])


class Flexibility(QPFlexibility):
    def __init__(
        self, outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
    ) -> None:
        self._outlook, self._max_kw, self._valuation = outlook, max_kw, valuation
        self._hours, self._replanner = step_hours, Replanner()
        self._rating_kw = np.tile(max_kw[:, None], slots)
        super().__init__(self._model(outlook.stored_kwh, self._rating_kw), step_hours)

    def _model(
        self, stored_kwh: Vector, charge_kw: Matrix, export_loss: Matrix | float = 0.0
    ) -> QuadraticProgram:
        outlook, count = self._outlook, len(stored_kwh)
        stores = storage.Stores(
            device=np.arange(count),
            charge_kw=charge_kw,
            discharge_kw=outlook.export_kw(self._rating_kw[:, : charge_kw.shape[1]]),
            stored_kwh=stored_kwh,
            capacity_kwh=np.full(count, outlook.capacity_kwh),
            final_kwh=np.full(count, outlook.final_kwh),
            efficiency_in=outlook.efficiency,
            efficiency_out=outlook.efficiency,
            wear_price=outlook.wear_price + export_loss,
        )
        return storage.program(stores, self._max_kw, self._hours, self._valuation)

    def unsteered(self) -> Matrix:
        return np.zeros_like(self._rating_kw)

    def steering(self, bids: Bids) -> DirectControl:
        def model(window: DispatchWindow) -> QuadraticProgram:
            charge_kw = np.maximum(window.allowance_kw, 0)
            return self._model(bids.stored_kwh, charge_kw, window.export_loss_of(bids.device))

        return DirectControl(
            bids,
            choose=lambda window: self._replanner.power_kw(window, model),
            pay=lambda power_kw: {"wear": self._outlook.wear_price * np.maximum(-power_kw, 0)},
        )

"""Rooftop PV, which feeds in what the sun gives unless it is curtailed at a price."""

from dataclasses import replace

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, clip
from mosaik_nctc._settings import NonNegative, Positive
from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.devices.direct_control import DirectControl, RangeBids
from mosaik_nctc.devices.placement import CountedSettings
from mosaik_nctc.devices.protocols import Convex, DispatchWindow, Tables, Valuation, state_rows
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.inputs.weather import Weather

CURTAILMENT_BASE_PRICES = 0.5


class PVSettings(CountedSettings):
    peak_kw: Positive = 6.0
    """The peak power, which is also the inverter's rating."""
    curtailment_per_kwh: NonNegative | None = None
    """What the owner is paid per kWh curtailed. Absent: half the base price."""


class Outlook(Wire):
    """The sun as forecast when a planning day starts."""

    yield_share: WireVector
    """Per slot: what each system can feed in, as a share of its rating."""
    curtailment_price: float
    """Per kWh."""


def roster(settings: PVSettings, surroundings: Surroundings) -> Roster:
    price = settings.curtailment_per_kwh
    weather, notes = surroundings.weather()
    private = {
        "peak_kw": settings.peak_kw,
        "price": CURTAILMENT_BASE_PRICES * surroundings.base_price if price is None else price,
        "weather": weather.encode(),
    }
    axis, systems = (
        surroundings.axis,
        Roster.alike("pv", settings, settings.peak_kw, private, notes),
    )
    full_hours = weather.pv_yield[: axis.steps].sum() * axis.step_hours
    return replace(systems, available_kwh=float(systems.max_kw.sum() * full_hours))


class Owners:
    def __init__(self, private: Json, names: list[str], surroundings: Surroundings) -> None:
        self._names, self._around, self._price = names, surroundings, float(private["price"])
        self._weather, self._peak_kw = Weather.decode(private["weather"]), float(private["peak_kw"])
        self._export_share = float(private.get("export_share", 1))

    def begin_day(self, day: PlanningDay) -> Outlook:
        forecast = self._around.weather_forecast(self._weather, day)
        yield_share = np.minimum(forecast.pv_yield, self._export_share)
        return Outlook(yield_share=yield_share, curtailment_price=self._price)

    def _sun_kw(self, step: int) -> float:
        return 0.0 - self._peak_kw * float(self._weather.pv_yield[step])

    def _full_kw(self, step: int) -> float:
        return max(self._sun_kw(step), 0.0 - self._peak_kw * self._export_share)

    def bids(self, step: int) -> RangeBids:
        count = len(self._names)
        full_kw = np.full(count, self._full_kw(step))
        return RangeBids(
            device=np.arange(count), target_kw=full_kw, least_kw=full_kw, most_kw=np.zeros(count)
        )

    def draw(self, step: int, award_kw: Vector) -> Vector:
        return clip(award_kw, self._full_kw(step), 0)

    def costs(self, bids: RangeBids, power_kw: Vector) -> dict[str, Vector]:
        """What is curtailed is not sold, so it counts in the wholesale cost already."""
        return {}

    def stored_kwh(self, step: int) -> Vector:
        return np.zeros(len(self._names))

    def advance(self, step: int, power_kw: Vector) -> Tables:
        return state_rows(self._names, curtailed_kw=power_kw - self._sun_kw(step))

    def save(self) -> Json:
        return {}

    def restore(self, state: Json) -> None:
        """PV has no state."""


class Flexibility:
    def __init__(
        self, outlook: Outlook, max_kw: Vector, slots: int, step_hours: float, valuation: Valuation
    ) -> None:
        self._rating_kw, self._hours = max_kw[:, None], step_hours
        self._full_kw = -self._rating_kw * outlook.yield_share
        self._price, self._smoothing = outlook.curtailment_price, valuation.smoothing_price

    def unsteered(self) -> Matrix:
        return self._full_kw

    def respond(self, price: Matrix, anchor_kw: Matrix, rho: float) -> Matrix:
        gain_kw = rho * (anchor_kw - self._full_kw) - (price + self._price) * self._rating_kw
        return np.asarray(
            self._full_kw + clip(gain_kw / (self._smoothing + rho), 0, -self._full_kw)
        )

    def cost(self, power_kw: Matrix) -> float:
        curtailed_kw = power_kw - self._full_kw
        price = self._price + self._smoothing / 2 * curtailed_kw / self._rating_kw
        return self._hours * float((price * curtailed_kw).sum())

    def unserved_kwh(self, power_kw: Matrix) -> float:
        return 0.0

    def convex(self) -> Convex:
        import cvxpy as cp

        share = cp.Variable(self._full_kw.shape, nonneg=True)
        curtailed_kw = cp.multiply(-self._full_kw, share)
        roughness = cp.sum(cp.multiply(0.5 / self._rating_kw, curtailed_kw**2))
        cost = self._hours * (self._price * cp.sum(curtailed_kw) + self._smoothing * roughness)
        return Convex(self._full_kw + curtailed_kw, cost, cp.Constant(0), [share <= 1])

    def steering(self, bids: RangeBids) -> DirectControl:
        def keep_to_plan(window: DispatchWindow) -> Vector:
            """Where the plan curtails, it is a cap on the export. Elsewhere there is none."""
            curtails = window.plan_kw[:, 0] > self._full_kw[:, window.slot] + 1e-3
            return np.where(curtails, window.plan_kw[:, 0], bids.least_kw)

        def choose(window: DispatchWindow) -> Vector:
            """The network's price is left out: it only holds while the plan is fed in."""
            return keep_to_plan(window) * (window.export_price >= -self._price)

        return DirectControl(
            bids,
            choose,
            keep_to_plan,
            lambda power_kw: {"curtailment": self._price * (power_kw - bids.least_kw)},
        )

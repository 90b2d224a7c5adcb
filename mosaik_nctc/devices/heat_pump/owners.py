"""The real houses: their temperatures, and what their owners ask of the heat pump."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector, clip, ratio
from mosaik_nctc._wire import Json, Wire, WireMatrix, WireVector
from mosaik_nctc.devices.direct_control import RangeBids
from mosaik_nctc.devices.heat_pump.building import Buildings, cop_at
from mosaik_nctc.devices.heat_pump.settings import HeatPumpSettings
from mosaik_nctc.devices.protocols import Tables, state_rows
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.inputs.random_streams import factors
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.inputs.weather import Weather

# A pump insists on power this far above the bottom of the band, so that a cap leaves it inside.
RESERVE_K = 0.1


class Outlook(Wire):
    """The houses as a planning day starts, and the weather as forecast."""

    buildings: Buildings
    temperatures_c: WireMatrix
    """Houses by (air, structure)."""
    band_c: tuple[float, float, float]
    """The bottom of the comfort band, the thermostat's setting, and the top."""
    outdoor_c: WireVector
    """Per slot."""
    irradiance_w_m2: WireVector
    """Per slot."""
    cop: WireVector
    """Per slot."""


class Bids(RangeBids):
    """One bid per house. The target is the thermostat's, and the range keeps the comfort band."""

    temperatures_c: WireMatrix
    """Houses by (air, structure), as the step starts."""


class Private(Wire):
    settings: HeatPumpSettings
    buildings: Buildings
    weather: Weather


def roster(settings: HeatPumpSettings, surroundings: Surroundings) -> Roster:
    spread = np.full(settings.devices, settings.spread_pct / 100)
    drawn = {
        key: getattr(settings, key) * factors(surroundings.stream("building", key), spread)
        for key in Buildings.model_fields
    }
    weather, notes = surroundings.weather()
    notes.assumed.append("The buildings are synthetic.")
    private = Private(settings=settings, buildings=Buildings(**drawn), weather=weather)
    return Roster.alike("heat_pump", settings, settings.max_kw, private.encode(), notes)


class Owners:
    def __init__(self, private: Json, names: list[str], surroundings: Surroundings) -> None:
        known = Private.decode(private)
        self._settings, self._buildings, self._weather = (
            known.settings,
            known.buildings,
            known.weather,
        )
        self._names, self._around = names, surroundings
        self._step = known.buildings.stepped(surroundings.axis.step_hours)
        self._max_kw = np.full(len(names), known.settings.max_kw)
        self._cop = self._cop_at(known.weather.temperature_c)
        outdoor_c = min(float(known.weather.temperature_c[0]), known.settings.setpoint_c)
        self._now_c: Matrix = known.buildings.settled_c(known.settings.setpoint_c, outdoor_c)
        if known.settings.start_c:
            self._now_c = np.tile(known.settings.start_c, (len(names), 1))
        self._start_c = self._now_c

    def _cop_at(self, outdoor_c: Vector) -> Vector:
        return (
            np.full(len(outdoor_c), self._settings.cop) if self._settings.cop else cop_at(outdoor_c)
        )

    def begin_day(self, day: PlanningDay) -> Outlook:
        forecast, settings = self._around.weather_forecast(self._weather, day), self._settings
        return Outlook(
            buildings=self._buildings,
            temperatures_c=self._now_c,
            band_c=(settings.min_c, settings.setpoint_c, settings.max_c),
            outdoor_c=forecast.temperature_c,
            irradiance_w_m2=forecast.irradiance_w_m2,
            cop=self._cop_at(forecast.temperature_c),
        )

    def _unheated_c(self, step: int) -> Matrix:
        weather = self._weather
        return self._step.unheated_c(
            self._now_c, weather.temperature_c[step], weather.irradiance_w_m2[step]
        )

    def bids(self, step: int) -> Bids:
        settings, unheated_c = self._settings, self._unheated_c(step)
        least_kw, target_kw, most_kw = (
            self._step.power_to_reach(air_c, unheated_c, self._cop[step], self._max_kw)
            for air_c in (
                min(settings.min_c + RESERVE_K, settings.setpoint_c),
                settings.setpoint_c,
                settings.max_c,
            )
        )
        return Bids(
            device=np.arange(len(self._names)),
            target_kw=target_kw,
            least_kw=least_kw,
            most_kw=most_kw,
            temperatures_c=self._now_c,
        )

    def draw(self, step: int, award_kw: Vector) -> Vector:
        return clip(award_kw, 0, self._max_kw)

    def costs(self, bids: Bids, power_kw: Vector) -> dict[str, Vector]:
        """Within the comfort band, any temperature is as good as another."""
        return {}

    def stored_kwh(self, step: int) -> Vector:
        heat_kwh = (self._buildings.capacity_kwh_per_k * (self._now_c - self._start_c)).sum(1)
        return np.asarray(heat_kwh / self._cop[: self._around.axis.steps].mean())

    def advance(self, step: int, power_kw: Vector) -> Tables:
        settings = self._settings
        heated_c = self._step.heated_c(self._unheated_c(step), power_kw, self._cop[step])
        sun_c = self._step.per_w_m2 * self._weather.irradiance_w_m2[step]
        shaded = clip(ratio(heated_c[:, 0] - settings.max_c, sun_c[:, 0]), 0, 1)
        self._now_c = heated_c - shaded[:, None] * sun_c
        too_cold_k = np.round(np.maximum(settings.min_c - self._now_c[:, 0], 0), 9)
        discomfort_kh = too_cold_k * self._around.axis.step_hours
        return state_rows(self._names, temperature_c=self._now_c[:, 0], discomfort_kh=discomfort_kh)

    def save(self) -> Json:
        return {"temperatures_c": self._now_c.tolist()}

    def restore(self, state: Json) -> None:
        self._now_c = np.array(state["temperatures_c"])

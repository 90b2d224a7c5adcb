"""What a fleet is made from, and what comes of it."""

from dataclasses import dataclass, field

import numpy as np

from mosaik_nctc._arrays import Mask, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.placement import CountedSettings, PlacementSettings, Spot
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.random_streams import factors, stream
from mosaik_nctc.inputs.timeaxis import PlanningDay, TimeAxis
from mosaik_nctc.inputs.weather import Weather, WeatherSettings, load_weather

SPELL_HOURS = 3
GOLDEN_RATIO = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Surroundings:
    aggregator: str
    seed: int
    axis: TimeAxis
    forecast: ForecastSettings
    base_price: float
    weather_settings: WeatherSettings = field(default_factory=WeatherSettings)
    weather_seed: int | None = None
    nested: bool = False
    """For a roster: a device must come out the same whatever the fleet's count."""
    time_value: float | None = None
    """The price at which an owner gives up their `response`. Absent: the base price."""

    @property
    def _weather_seed(self) -> int:
        return self.seed if self.weather_seed is None else self.weather_seed

    def weather(self) -> tuple[Weather, Notes]:
        """For a roster. The Fleet gets the weather with the rest of what its owners know."""
        notes = Notes()
        return load_weather(self.weather_settings, self.axis, self._weather_seed, notes), notes

    def weather_forecast(self, real: Weather, day: PlanningDay) -> Weather:
        """Per slot of a plan. Every aggregator gets the same, and its errors last for hours."""
        rng, settings = (
            stream(self._weather_seed, "weather forecast", self.axis.time_s(day.first)),
            self.forecast,
        )
        hours = np.arange(day.slots) * self.axis.step_hours
        spell, slots = (hours // SPELL_HOURS).astype(int), slice(day.first, day.horizon_end)
        wrong = np.full(spell[-1] + 1, float(not settings.perfect))
        warmer_k = (settings.temperature_error_k * wrong * rng.standard_normal(len(wrong)))[spell]
        sunnier = factors(rng, settings.irradiance_error_pct / 100 * wrong)[spell]
        return Weather(
            temperature_c=real.temperature_c[slots] + warmer_k,
            irradiance_w_m2=real.irradiance_w_m2[slots] * sunnier,
            pv_yield=np.minimum(real.pv_yield[slots] * sunnier, 1),
        )

    def stream(self, *purpose: str | int) -> np.random.Generator:
        return stream(self.seed, self.aggregator, *purpose)

    def some(self, count: int, share_pct: float, *purpose: str) -> Mask:
        """This share of the devices. If nested, to within a few: the golden ratio's multiples
        spread evenly at every count, and with no period that groups dealt in turn could share."""
        rng = self.stream(*purpose)
        if self.nested:
            return (rng.uniform() + GOLDEN_RATIO * np.arange(count)) % 1 < share_pct / 100
        return rng.permutation(count) < count * share_pct / 100


@dataclass(frozen=True)
class Roster:
    """One aggregator's devices of one kind."""

    names: list[str]
    max_kw: Vector
    placement: PlacementSettings
    private: Json
    notes: list[str] = field(default_factory=list)
    spots: list[Spot] | None = None
    """Each device's place by a fleet table, which then stands in for `placement`."""
    read: dict[str, list[str]] = field(default_factory=dict)
    """By file: how it was understood."""
    account: Json | None = None
    """Of recorded sessions: the energy in the file, and how much of it the run replays."""
    available_kwh: float = 0.0
    """Of PV: what it could feed in over the run."""

    @classmethod
    def alike(
        cls,
        kind: str,
        settings: CountedSettings,
        max_kw: float,
        private: Json,
        notes: Notes | None = None,
    ) -> "Roster":
        """Numbered devices of one rating."""
        names = [f"{kind}{number + 1}" for number in range(settings.devices)]
        notes = notes or Notes()
        return cls(
            names, np.full(len(names), max_kw), settings, private, notes.assumed, read=notes.read
        )

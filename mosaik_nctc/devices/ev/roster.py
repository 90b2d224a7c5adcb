"""Makes a fleet of EVs from its settings."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Wire, WireVector
from mosaik_nctc.devices.battery import WEAR_BASE_PRICES
from mosaik_nctc.devices.ev.files import FleetDescription, describe
from mosaik_nctc.devices.ev.learning import Memory
from mosaik_nctc.devices.ev.messages import Discharge
from mosaik_nctc.devices.ev.recorded import Log, RecordedTrips
from mosaik_nctc.devices.ev.routine import Routine
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.ev.trips import (
    SHORTEST_STAY_HOURS,
    Habits,
    SyntheticTrips,
    Trips,
    deviations,
)
from mosaik_nctc.devices.ev.typical import TypicalTrips
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.inputs.clock import DAY_S
from mosaik_nctc.inputs.random_streams import factors


class Private(Wire):
    """What only the owners know."""

    charger_kw: WireVector
    response: WireVector
    knee_kw: float | None = None
    response_beyond: float
    routine: Routine
    min_kw: WireVector
    discharge: Discharge | None = None
    full_kwh: WireVector
    """Per EV: what would fill its battery from empty to 100%, at the grid."""
    soc_max_pct: float
    habits: Habits | None = None
    log: Log | None = None
    """Recorded sessions, in place of habits."""
    memory: Memory | None = None
    """Where the aggregator learns from past days. With `habits`, the owners are `typical`."""
    as_found: bool = False
    """Whether cars have charged on arrival until the run starts, rather than pro rata."""

    def trips(self, surroundings: Surroundings) -> Trips:
        if self.log is not None:
            return RecordedTrips(self.log, len(self.charger_kw), surroundings.axis)
        assert self.habits is not None
        if self.memory:
            return TypicalTrips(self.habits, self.charger_kw, surroundings)
        return SyntheticTrips(self.habits, surroundings)


def _habits(settings: EVSettings, evs: FleetDescription, surroundings: Surroundings) -> Habits:
    """What a fleet table gives is that owner's habit. The rest spreads around the fleet's."""
    count, stream = len(evs.names), surroundings.stream
    arrival_draw, departure_draw = (
        deviations(stream("habit", purpose), count) for purpose in ("home", "away")
    )
    home = evs.each("arrival_hour", settings.arrival_hour)
    away = evs.each("departure_hour", settings.departure_hour)
    arrival = evs.each("arrival_hour", home + settings.arrival_spread_minutes / 60 * arrival_draw)
    departure = evs.each(
        "departure_hour", away + settings.departure_spread_minutes / 60 * departure_draw
    )
    departure += 24 * (away < home)
    scatter = factors(stream("habit", "distance"), np.full(count, settings.km_spread_pct / 100))
    km_per_day = evs.each("km_per_day", settings.km_per_day * scatter)
    surprising = surroundings.some(count, settings.surprise_share_pct, "habit", "surprise")
    return Habits(
        arrival_hour=arrival,
        departure_hour=np.clip(departure, arrival + SHORTEST_STAY_HOURS, arrival + 24),
        energy_kwh=km_per_day * evs.each("kwh_per_km", settings.kwh_per_km) / settings.efficiency,
        battery_kwh=evs.each("battery_kwh", settings.battery_kwh)
        * settings.usable_share
        / settings.efficiency,
        surprise=1 + surprising * settings.km_surprise_pct / 100,
    )


def _memory(settings: EVSettings, evs: FleetDescription, around: Surroundings) -> Memory | None:
    """Typical owners have a synthetic past, which the aggregator has seen."""
    if not settings.is_typical:
        return evs.memory
    long_ago_s = around.axis.start_s - DAY_S * settings.history_days
    return Memory(days=settings.history_days, known_s=np.full(len(evs.names), long_ago_s))


def _notes(settings: EVSettings, evs: FleetDescription, around: Surroundings) -> list[str]:
    notes = list(evs.notes.assumed) or ["EV trips and owners' response curves are synthetic."]
    if settings.is_typical:
        notes.append(
            "Typical owners plug in on some days, as in a log from Trondheim. What a session "
            "lacks at its end is unmet, and changes no later one."
        )
    if settings.is_typical and not around.forecast.perfect:
        notes.append(
            f"{around.aggregator} plans with each owner's last {settings.history_days} days, "
            "which at the start are a synthetic past."
        )
    hour = around.axis.clock_hours(around.axis.starts_s(0, 1))[0] % 24
    if (settings.is_typical or settings.is_resampled) and not 6 <= hour <= 16:
        notes.append(
            "Cars have charged on arrival until the run starts, so its first night leaves less "
            "to steer than others. To compare strategies over a few days, start at noon."
        )
    return notes


def _phases(settings: EVSettings, evs: FleetDescription) -> Vector:
    if evs.spots:
        return np.array([spot.phases_or(settings.phases) for spot in evs.spots], float)
    return np.full(len(evs.names), float(settings.phases))


def _discharge(settings: EVSettings, full_kwh: Vector, surroundings: Surroundings) -> Discharge:
    count, wear_price = len(full_kwh), settings.v2g_wear_per_kwh
    allows = surroundings.some(count, settings.v2g_share_pct, "habit", "v2g")
    floor_pct = max(settings.v2g_min_soc_pct, settings.soc_min_pct)
    return Discharge(
        depth_kwh=allows * full_kwh * (settings.soc_max_pct - floor_pct) / 100,
        efficiency=settings.v2g_efficiency,
        wear_price=WEAR_BASE_PRICES * surroundings.base_price if wear_price is None else wear_price,
    )


def roster(settings: EVSettings, surroundings: Surroundings) -> Roster:
    evs = describe(settings, surroundings)
    response = evs.each("response", np.resize(settings.response, len(evs.names)))
    full_kwh = evs.each("battery_kwh", settings.battery_kwh) / settings.efficiency
    private = Private(
        charger_kw=evs.each("charger_kw", settings.charger_kw),
        response=response / (surroundings.time_value or surroundings.base_price),
        knee_kw=settings.knee_kw,
        response_beyond=settings.response_beyond,
        min_kw=settings.min_kw_per_phase * _phases(settings, evs),
        discharge=_discharge(settings, full_kwh, surroundings) if settings.v2g_share_pct else None,
        full_kwh=full_kwh,
        soc_max_pct=settings.soc_max_pct,
        routine=Routine(
            errands=settings.trips_per_day - 1,
            errand_hours=settings.errand_hours,
            errand_share=settings.errand_share_pct / 100,
            early_share=settings.leave_early_pct / 100,
            early_hours=settings.leave_early_hours,
            mood_spread=settings.response_spread_pct / 100,
        ),
        habits=None if evs.log else _habits(settings, evs, surroundings),
        log=evs.log,
        memory=_memory(settings, evs, surroundings),
        as_found=settings.is_typical or settings.is_resampled,
    )
    return Roster(
        names=evs.names,
        max_kw=private.charger_kw,
        placement=settings,
        private=private.encode(),
        notes=_notes(settings, evs, surroundings),
        spots=evs.spots,
        read=evs.notes.read,
        account=evs.account,
    )

"""Makes a fleet of EVs from its settings."""

from datetime import time

import numpy as np

from mosaik_nctc._wire import Wire, WireVector
from mosaik_nctc.devices.ev.settings import EVSettings
from mosaik_nctc.devices.ev.trips import SHORTEST_STAY_HOURS, Habits, deviations
from mosaik_nctc.devices.surroundings import Roster, Surroundings
from mosaik_nctc.inputs.streams import factors


class Private(Wire):
    """What only the owners know."""

    charger_kw: WireVector
    response: WireVector
    habits: Habits


def _hour(clock: time) -> float:
    return clock.hour + clock.minute / 60


def roster(settings: EVSettings, surroundings: Surroundings) -> Roster:
    count = len(settings.at) if settings.at is not None else settings.count or 0
    stream = surroundings.stream
    early, late = (deviations(stream("habit", purpose), count) for purpose in ("home", "away"))
    arrival = _hour(settings.arrival) + settings.arrival_spread_minutes / 60 * early
    departure = _hour(settings.departure) + settings.departure_spread_minutes / 60 * late
    departure += 24 * (settings.departure < settings.arrival)
    scatter = factors(stream("habit", "distance"), np.full(count, settings.km_spread_pct / 100))
    private = Private(
        charger_kw=np.full(count, settings.charger_kw),
        response=np.resize(settings.response, count) / surroundings.base_price,
        habits=Habits(
            arrival_hour=arrival,
            departure_hour=np.clip(departure, arrival + SHORTEST_STAY_HOURS, arrival + 24),
            energy_kwh=settings.km_per_day * settings.kwh_per_km * scatter,
            battery_kwh=np.full(count, settings.battery_kwh),
        ),
    )
    return Roster(
        names=[f"ev{number + 1}" for number in range(count)],
        max_kw=private.charger_kw,
        placement=settings,
        private=private.encode(),
        notes=["EV trips and owners' response curves are synthetic."],
    )

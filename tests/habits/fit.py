"""Times and shares are read off the log. What a log hides is set so that its moments agree."""

from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np
import pandas as pd

from mosaik_nctc.devices.ev import EVSettings, roster
from mosaik_nctc.devices.ev.roster import Private
from mosaik_nctc.devices.ev.typical import QUANTILES, TRONDHEIM, Pattern, TypicalTrips
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.clock import is_weekend
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.timeaxis import TimeAxis, TimeSettings
from tests.habits.measures import CHARGER_KW, per_user, regulars

DAY_BEGINS_HOUR = 4
KWH_PER_KM = EVSettings.model_fields["kwh_per_km"].default
CARS, DAYS, ROUNDS = 500, 120, 12


def synthetic(end_date, days=DAYS, cars=CARS, pattern=TRONDHEIM, seed=0, **keys):
    """Typical owners' sessions on the days before a date."""
    start = datetime(1970, 1, 1) + timedelta(end_date - days)
    axis = TimeAxis(TimeSettings(start=start, zone="UTC", days=days, step_minutes=60))
    around = Surroundings("fit", seed, axis, ForecastSettings(), 1.0)
    settings = EVSettings(count=cars, behaviour="typical", charger_kw=CHARGER_KW, **keys)
    private = Private.decode(roster(settings, around).private)
    trips = TypicalTrips(private.habits, private.charger_kw, around, pattern)
    real = trips.real(axis.start_s, axis.time_s(axis.steps))
    real = real[real.arrival_s >= axis.start_s]
    hours = {"arrival": real.arrival_s / 3600, "departure": real.departure_s / 3600}
    return regulars(pd.DataFrame({"user": real.device, **hours, "kwh": real.energy_kwh}))


def by_day(sessions):
    """A night lasts into the next day, which begins in the small hours. The rest are stops."""
    date = ((sessions.arrival - DAY_BEGINS_HOUR) // 24).astype(int)
    arrival, departure = sessions.arrival - 24 * date, sessions.departure - 24 * date
    night = departure >= 24 + DAY_BEGINS_HOUR
    return sessions.assign(date=date, arrival=arrival, departure=departure, night=night)


def hidden_moments(sessions):
    """By the parameter that moves each most, and such that it rises with it."""
    users, days = per_user(sessions), by_day(sessions).drop_duplicates(["user", "date"])
    weekend = is_weekend(days.date.to_numpy()).mean()
    return {
        "threshold_kwh": 1 / users.plug_in_share.mean(),
        "threshold_spread": users.plug_in_share.std(),
        "driving_spread": users.kwh_scatter.mean(),
        "weekend_odds": weekend / 2 / ((1 - weekend) / 5),
    }


def quantiles(hours):
    return tuple(np.quantile(hours, QUANTILES).round(2).tolist())


def weekday_and_weekend(hours, dates):
    weekend = is_weekend(dates.to_numpy())
    return quantiles(hours[~weekend]), quantiles(hours[weekend])


def clock(hours):
    return time(*divmod(round(60 * hours) % 1440, 60))


def fit(log, end_date):
    """The defaults of the settings, and the pattern."""
    sessions, daily_kwh = by_day(log), per_user(log).kwh_per_day
    stops, nights = sessions[~sessions.night], sessions[sessions.night]
    mornings = nights[nights.departure < 48]  # a synthetic car is not left for days
    home = nights.groupby("user").arrival.median()
    away = mornings[~is_weekend(mornings.date.to_numpy() + 1)].groupby("user").departure.median()
    keys = {
        "km_per_day": round(float(daily_kwh.mean()) / KWH_PER_KM, 1),
        "km_spread_pct": float(round(100 * daily_kwh.std() / daily_kwh.mean())),
        "arrival": clock(home.mean()),
        "arrival_spread_minutes": float(round(60 * home.std())),
        "departure": clock(away.mean()),
        "departure_spread_minutes": float(round(60 * away.std())),
    }

    def late(part, column, habit, days_on=0):
        hours = part[column] - part.user.map(habit).fillna(habit.mean())
        return weekday_and_weekend(hours, part.date + days_on)

    kinds = sessions.groupby(["user", "date"]).night.agg(["any", "all"])
    stop_hours = stops.departure - stops.arrival
    pattern = Pattern(
        threshold_kwh=15.0,
        threshold_spread=0.5,
        driving_spread=0.5,
        weekend_odds=1.0,
        stop_only_share=round(float((~kinds["any"]).mean()), 2),
        stop_and_night_share=round(float((kinds["any"] & ~kinds["all"]).mean()), 2),
        stop_use=round(float((stops.kwh / CHARGER_KW / stop_hours).median()), 2),
        stop_hours=quantiles(stop_hours),
        stop_late_hours=late(stops, "arrival", home),
        night_late_hours=late(nights, "arrival", home),
        leaves_late_hours=late(mornings, "departure", away, days_on=1),
    )
    wanted = hidden_moments(log)
    for _ in range(ROUNDS):
        got = hidden_moments(synthetic(end_date, pattern=pattern, **keys))
        steps = {key: getattr(pattern, key) * (wanted[key] / got[key]) ** 1.5 for key in wanted}
        pattern = replace(pattern, **{key: round(float(x), 2) for key, x in steps.items()})
    return keys, pattern

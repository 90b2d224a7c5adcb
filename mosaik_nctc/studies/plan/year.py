"""The year's prices, weather and base load, cut into periods. Those with a gap are left out."""

from copy import copy
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.ev.roster import Private as EVPrivate
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.prices import load_prices
from mosaik_nctc.inputs.timeaxis import MAX_DAYS, TimeAxis
from mosaik_nctc.inputs.weather import Weather, load_weather
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.scenario.schema import Scenario, seed_of

YEAR_DAYS = 365


@dataclass(frozen=True)
class Stretch:
    """One period's inputs, hour by hour."""

    offset_days: int
    clock_hours: Vector
    price: Vector
    regulating: Vector
    tariff: Vector
    base_kw: Vector
    temperature_c: Vector
    irradiance_w_m2: Vector
    pv_yield: Vector
    pv_forecast: Vector
    """The yield that was expected as each day began."""
    steps: Matrix
    """At the run's own steps: the day-ahead and regulating prices, the latter's forecast noise,
    and by how many steps its publication lags."""


def first_time(scenario: Scenario) -> datetime:
    axis = TimeAxis(scenario.time)
    return datetime.fromtimestamp(axis.start_s, axis.zone).replace(tzinfo=None)


def span_days(scenario: Scenario, settings: PlanSettings) -> int:
    first = first_time(scenario).date()
    days = (settings.until - first).days if settings.until else YEAR_DAYS
    if not settings.period_days <= days <= MAX_DAYS:
        raise InputError(
            f"plan.until: it must lie {settings.period_days} to {MAX_DAYS} days after time.start, "
            f"such as {first + timedelta(YEAR_DAYS)}."
        )
    return days


def moved(scenario: Scenario, offset_days: int, days: int) -> dict[str, Any]:
    """The overrides for these days. Files that are replayed move along."""
    replayed: dict[str, date | None] = {
        "weather.replay_from": scenario.weather.replay_from,
        "grid.base_load_replay_from": scenario.grid.base_load_replay_from,
    }
    for own in scenario.aggregator:
        if own.evs:
            replayed[f"aggregator.{own.name}.evs.replay_from"] = own.evs.replay_from
    shift = timedelta(offset_days)
    dates = {key: day + shift for key, day in replayed.items() if day}
    return {"time.start": first_time(scenario) + shift, "time.days": days, **dates}


def read_year(
    scenario: Scenario, settings: PlanSettings, survey: Circuit
) -> tuple[list[Stretch], str]:
    """The stretches without a gap, and the first gap in words. A span with one is halved."""
    days, gaps = settings.period_days, list[str]()

    def read(first: int, end: int) -> list[Stretch]:
        try:
            return _stretches(scenario, survey, first, end, days)
        except InputError as error:
            if end - first == 1:
                gaps.append(str(error).partition("\n")[0])
                return []
        middle = (first + end) // 2
        return read(first, middle) + read(middle, end)

    found = read(0, span_days(scenario, settings) // days)
    if not found:
        raise InputError(f"plan: the files cover no {days} days in a row. {gaps[0]}")
    return found, gaps[0] if gaps else ""


def _stretches(whole: Scenario, survey: Circuit, first: int, end: int, days: int) -> list[Stretch]:
    changes = moved(whole, first * days, (end - first) * days) | {"time.step_minutes": 60}
    scenario = load_scenario(whole, changes)
    axis = TimeAxis(scenario.time)
    repeats = scenario.forecast.repeats_prices
    prices = load_prices(scenario.prices, axis, seed_of(scenario, "prices"), Notes(), repeats)
    fine = TimeAxis(scenario.time.model_copy(update={"step_minutes": whole.time.step_minutes}))
    own = load_prices(scenario.prices, fine, seed_of(scenario, "prices"), Notes(), repeats)
    lag = np.arange(len(own.published)) - own.published
    steps, per_hour = np.c_[own.day_ahead, own.regulating, own.noise, lag], 3600 // fine.step_s
    still = np.zeros(axis.horizon_end)
    weather = Weather(temperature_c=still, irradiance_w_m2=still, pv_yield=still)
    if any(own.heat_pumps or own.pv for own in scenario.aggregator):
        weather = load_weather(scenario.weather, axis, seed_of(scenario, "weather"), Notes())
    survey = copy(survey)
    survey.settings = scenario.grid  # whose meters may replay another date
    profiles = Profiles(survey, axis, seed_of(scenario, "behaviour"))
    around = Surroundings("", seed_of(scenario, "weather"), axis, scenario.forecast, 1.0)
    pv_forecast = np.concatenate(
        [
            around.weather_forecast(weather, day).pv_yield[: day.end - day.first]
            for day in map(axis.day, range(axis.days))
        ]
    )
    stretches = []
    for number in range(end - first):
        low, high = axis.day(number * days).first, axis.day((number + 1) * days - 1).end
        stretches.append(
            Stretch(
                offset_days=(first + number) * days,
                clock_hours=axis.clock_hours(axis.starts_s(low, high)),
                price=prices.day_ahead[low:high],
                regulating=prices.regulating[low:high],
                tariff=prices.tariff[low:high],
                base_kw=np.array([demand.p_kw.sum() for demand in profiles.real(low, high)]),
                steps=steps[per_hour * low : per_hour * high],
                pv_forecast=pv_forecast[low:high],
                **{key: values[low:high] for key, values in weather},
            )
        )
    return stretches


def charging_kw(scenario: Scenario, stretches: list[Stretch]) -> list[Vector]:
    """What the cars would draw in each stretch, if all charged on arrival."""
    days = stretches[-1].offset_days + round(len(stretches[-1].price) / 24)
    year = load_scenario(scenario, moved(scenario, 0, days) | {"time.step_minutes": 60})
    axis = TimeAxis(year.time)
    edges_s, drawn_kwh = axis.starts_s(0, axis.steps + 1), np.zeros(axis.steps + 1)
    for own in (own for own in year.aggregator if own.evs):
        seed = seed_of(year, "behaviour")
        around = Surroundings(own.name, seed, axis, year.forecast, 1.0, nested=True)
        cars = EVPrivate.decode(KINDS["ev"].roster(own.evs, around).private)
        sessions = cars.trips(around).real(int(edges_s[0]), int(edges_s[-1]))
        power_kw = cars.charger_kw[sessions.device]
        times_s = np.r_[
            sessions.arrival_s, sessions.arrival_s + 3600 * sessions.energy_kwh / power_kw
        ]
        if len(order := np.argsort(times_s)):
            between_kwh = (
                np.r_[power_kw, -power_kw][order].cumsum()[:-1] * np.diff(times_s[order]) / 3600
            )
            drawn_kwh += np.interp(edges_s, times_s[order], np.r_[0, between_kwh.cumsum()])
    hourly_kw = np.diff(drawn_kwh)
    return [hourly_kw[axis.day(s.offset_days).first :][: len(s.price)] for s in stretches]

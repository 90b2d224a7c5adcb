"""What a run of the whole year would have left behind as each stretch begins."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.devices import battery
from mosaik_nctc.devices.heat_pump.building import Buildings, cop_at
from mosaik_nctc.devices.heat_pump.owners import Owners, Private
from mosaik_nctc.devices.heat_pump.settings import HeatPumpSettings
from mosaik_nctc.devices.protocols import Valuation
from mosaik_nctc.devices.surroundings import Surroundings
from mosaik_nctc.inputs.price_forecast import regulating_trust
from mosaik_nctc.inputs.prices import Prices
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.inputs.weather import Weather
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.plan.year import Stretch


@dataclass(frozen=True)
class HouseYear:
    """A house of a fleet's mean build, under a thermostat through all stretches in turn."""

    start_c: Matrix
    """Stretches by (air, structure)."""
    power_kw: list[Vector]
    gained_kwh: Vector
    """The heat that each stretch adds to its store, as electricity."""


def learned_trust(scenario: Scenario, stretches: list[Stretch]) -> Vector:
    """How far aggregators would trust their forecast of the regulating price in the middle of each
    stretch, having learned from all before it. A short run has no time to learn that."""
    day_ahead, regulating, noise, lag = np.concatenate([s.steps for s in stretches]).T
    prices = Prices(
        day_ahead=day_ahead,
        regulating=regulating,
        spread=0 * day_ahead,
        published=np.maximum(np.arange(len(lag)) - lag, -1).astype(np.int64),
        noise=noise,
        tariff=0 * day_ahead,
        level=scenario.prices.level_per_kwh or 1.0,
        currency="",
    )
    lengths, hours = np.array([len(s.steps) for s in stretches]), scenario.time.step_minutes / 60
    middles = (lengths.cumsum() - lengths // 2).tolist()
    return np.array([regulating_trust(prices, step, hours, scenario.forecast) for step in middles])


def house_year(scenario: Scenario, pumps: HeatPumpSettings, stretches: list[Stretch]) -> HouseYear:
    joined = {k: np.concatenate([getattr(s, k) for s in stretches]) for k in Weather.model_fields}
    build = Buildings(**{key: np.array([getattr(pumps, key)]) for key in Buildings.model_fields})
    private = Private(settings=pumps, buildings=build, weather=Weather(**joined))
    hourly = TimeAxis(scenario.time.model_copy(update={"step_minutes": 60}))
    house = Owners(private.encode(), ["house"], Surroundings("", 0, hourly, scenario.forecast, 1.0))
    states, power_kw, step = [house.save()["temperatures_c"][0]], [], 0
    for stretch in stretches:
        power_kw.append(np.zeros(len(stretch.price)))
        for hour in range(len(stretch.price)):
            house.advance(step, target_kw := house.bids(step).target_kw)
            power_kw[-1][hour], step = target_kw[0], step + 1
        states.append(house.save()["temperatures_c"][0])
    heat_kwh = np.diff(np.array(states) @ build.capacity_kwh_per_k[0])
    cop = np.array([pumps.cop or cop_at(stretch.temperature_c).mean() for stretch in stretches])
    return HouseYear(np.array(states[:-1]), power_kw, heat_kwh / cop)


def battery_year(
    scenario: Scenario, settings: battery.BatterySettings, stretches: list[Stretch]
) -> Vector:
    """The state of charge, in per cent, of one that plans each day by the day-ahead price."""
    price, tariff = np.concatenate([[s.price, s.tariff] for s in stretches], axis=1)
    level = scenario.prices.level_per_kwh or 1.0
    axis = TimeAxis(scenario.time.model_copy(update={"step_minutes": 60}))
    around = Surroundings("", 0, axis, scenario.forecast, scenario.settlement.base_price(level))
    one = battery.roster(settings.model_copy(update={"count": 1, "at": None}), around)
    store, planning = battery.Owners(one.private, one.names, around), scenario.day_ahead
    valuation = Valuation(
        smoothing_price=planning.smoothing * level, unserved_price=planning.unserved_price * level
    )
    found_pct, hour, day = [], 0, axis.day(0)
    for stretch in stretches:
        found_pct.append(100 * store.save()["stored_kwh"][0] / settings.capacity_kwh)
        for hours in np.array_split(stretch.price, round(len(stretch.price) / 24)):
            ahead, outlook = slice(hour, hour + day.slots), store.begin_day(day)
            # What it feeds in does not earn the tariff back.
            wear_price = outlook.wear_price + max(float(tariff[ahead].mean()), 0)
            outlook = outlook.model_copy(update={"wear_price": wear_price})
            cost = (price[ahead] + tariff[ahead])[None]
            planner = battery.Flexibility(outlook, one.max_kw, cost.size, 1.0, valuation)
            for power_kw in planner.respond(cost, 0 * cost, 0.0).T[: len(hours)]:
                store.advance(hour, power_kw)
                hour += 1
    return np.array(found_pct).clip(0, 100)

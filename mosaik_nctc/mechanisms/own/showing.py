"""Makes the views for a user's rule from what the DSO knows."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear.linearised import NO_MARGIN, Margin, OperatingPoint
from mosaik_nctc.mechanisms.customers import Customers, MeterReading
from mosaik_nctc.mechanisms.dayahead.dso_day import plan_margin
from mosaik_nctc.mechanisms.dayahead.dso_problem import Slot, Slots
from mosaik_nctc.mechanisms.own.views import Day, Network, Step, read_only
from mosaik_nctc.mechanisms.rule import NetworkRule


def households(customers: Customers) -> tuple[Integers, tuple[str, ...]]:
    """The places and names of those that have aggregators' devices."""
    places = np.unique(customers.household)
    return places, tuple(customers.households[place] for place in places)


def _common(rule: NetworkRule) -> dict[str, Any]:
    dso, customers = rule.dso, rule.customers
    return {
        "step": dso.step,
        "step_hours": dso.axis.step_hours,
        "connections": tuple(customers.connections),
        "households": households(customers)[1],
        "draw_kw": read_only(customers.per_connection(customers.draw_kw)),
        "feed_kw": read_only(customers.per_connection(customers.feed_kw)),
        "price_level": dso.price_level,
        "currency": rule.mechanism.currency,
    }


def _day(
    rule: NetworkRule, networks: Iterable[Network], demands: Callable[[], Iterable[Demand]]
) -> Day:
    dso, day, customers = rule.dso, rule.dso.day, rule.customers
    starts = pd.to_datetime(dso.axis.starts_s(day.first, day.horizon_end), unit="s", utc=True)
    return Day(
        **_common(rule),
        times=starts.tz_convert(dso.axis.zone),
        day_slots=day.end - day.first,
        energy_price=read_only(dso.expected_price(published=day.first)),
        network=tuple(networks),
        network_price=read_only(np.zeros((len(dso.grid.connections), day.slots))),
        _own_kw=lambda: customers.expected_own_kw(demands())[households(customers)[0]],
    )


def day_to_announce(rule: NetworkRule) -> Day:
    """Nothing is forecast or solved until the rule asks for it."""
    grid, day = rule.dso.grid, rule.dso.day
    demands: Callable[[], list[Demand]] = cache(partial(grid.forecast, day.first, day.horizon_end))
    idle = cache(lambda: grid.points(demands(), np.zeros((len(grid.connections), day.slots))))

    def network(slot: int, margin: Margin) -> Network:
        def solve(power_kw: Vector) -> OperatingPoint:
            state = idle()[slot].assessment
            return grid.model.point(state.demand, power_kw, state.loaded.positions, state.base_case)

        return Network(grid.model, lambda: demands()[slot], solve, margin)

    margin = plan_margin(rule.mechanism.day_ahead)
    return _day(rule, (network(slot, margin) for slot in range(day.slots)), demands)


def day_to_negotiate(rule: NetworkRule, slots: Slots) -> Day:
    """The rule sees the very power flows by which its plan is judged."""

    def network(slot: Slot) -> Network:
        return Network(slots.setting.model, lambda: slot.demand, slot.solve, slots.setting.margin)

    return _day(rule, map(network, slots.slots), lambda: (s.demand for s in slots.slots))


def this_step(rule: NetworkRule, power_kw: Vector) -> Step:
    dso, grid = rule.dso, rule.dso.grid

    def solve(at_kw: Vector) -> OperatingPoint:
        point = grid.model.point(grid.present(), at_kw, grid.positions, real_controls=True)
        return point.with_native_base(native) if (native := grid.native()) else point

    return Step(
        **_common(rule),
        time=pd.Timestamp(dso.axis.time_s(dso.step), unit="s", tz=dso.axis.zone),
        energy_price=float(dso.expected_price(published=dso.day.end)[dso.step - dso.day.first]),
        network=Network(grid.model, grid.present, solve, NO_MARGIN),
        power_kw=read_only(power_kw),
    )


def metered_step(rule: NetworkRule, reading: MeterReading) -> Step:
    """Only billing sees each household's own meter, which is exact however unsure the DSO is."""
    customers, (places, names) = rule.customers, households(rule.customers)
    return replace(
        this_step(rule, customers.per_connection(reading.device_kw)),
        own_kw=pd.Series(reading.own_kw[places], names),
        household_kw=pd.Series(customers.whole_kw(reading)[places], names),
    )

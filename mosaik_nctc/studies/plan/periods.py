"""Picks the periods that stand for the year, and weighs them."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc.devices.heat_pump.owners import RESERVE_K
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.plan.as_found import HouseYear, battery_year, house_year, learned_trust
from mosaik_nctc.studies.plan.estimate import Estimator
from mosaik_nctc.studies.plan.year import Stretch, charging_kw, first_time, span_days

TYPICAL = "typical"
EVENING_HOUR, NIGHT_HOURS = 17, 15
MONTH_DAYS = 31


@dataclass(frozen=True)
class Period:
    offset_days: int
    days: int
    start: datetime
    kind: str
    """What it is extreme in, such as "coldest and dearest", or else "typical"."""
    start_c: dict[tuple[str, bool], list[float]]
    """By aggregator, and by whether its heat pumps follow prices: the houses' temperatures."""
    start_soc_pct: dict[str, float]
    """By aggregator, if its batteries follow prices."""
    trust: float | None
    """In the forecast of the regulating price. None as the year begins: it is yet to be learned."""


@dataclass(frozen=True)
class _Fleet:
    """All devices in each stretch, as if nobody steered them."""

    heating_kw: list[Vector]
    gained_kwh: Vector
    peak_kw: float
    batteries_kwh: float


class Calendar:
    """All uptakes share the `periods`, of which the extreme ones come first, and the `months`,
    which are all days without a gap."""

    def __init__(
        self, scenario: Scenario, settings: PlanSettings, stretches: list[Stretch]
    ) -> None:
        self._settings, self._stretches = settings, stretches
        self._houses: dict[tuple[str, bool], HouseYear] = {}
        for own in scenario.aggregator:
            if pumps := own.heat_pumps:
                # Houses that follow prices live off the bottom of their band. Starting them
                # warmer would give each period free heat.
                low_c = min(pumps.min_c + RESERVE_K, pumps.setpoint_c)
                thrifty = pumps.model_copy(update={"thermostat_c": low_c})
                self._houses[own.name, False] = house_year(scenario, pumps, stretches)
                self._houses[own.name, True] = house_year(scenario, thrifty, stretches)
        self._soc_pct = {
            own.name: battery_year(scenario, own.batteries, stretches)
            for own in scenario.aggregator
            if own.batteries
        }
        self._first = first_time(scenario)
        self._trust, fleet = learned_trust(scenario, stretches), self._fleet(scenario)
        kinds = _extremes(stretches, fleet)
        self._counts = dict.fromkeys(kinds, 1) | _typical(stretches, fleet, settings, set(kinds))
        self.periods = [
            self._period(range(number, number + 1), " and ".join(kinds.get(number, [TYPICAL])))
            for number in self._counts
        ]
        self.months = [self._period(own, "month") for own in _months(stretches, settings)]

    def _period(self, numbers: range, kind: str) -> Period:
        first = numbers[0]
        offset_days = self._stretches[first].offset_days
        return Period(
            offset_days=offset_days,
            days=len(numbers) * self._settings.period_days,
            start=self._first + timedelta(offset_days),
            kind=kind,
            start_c={k: year.start_c[first].round(2).tolist() for k, year in self._houses.items()},
            start_soc_pct={k: round(float(pct[first]), 1) for k, pct in self._soc_pct.items()},
            trust=round(float(self._trust[numbers].mean()), 3) if first else None,
        )

    def _fleet(self, scenario: Scenario) -> _Fleet:
        owners, stretches = scenario.aggregator, self._stretches
        heated = [
            (a.heat_pumps.devices, self._houses[a.name, False]) for a in owners if a.heat_pumps
        ]
        return _Fleet(
            heating_kw=[
                sum((count * year.power_kw[number] for count, year in heated), 0 * stretch.price)
                for number, stretch in enumerate(stretches)
            ],
            gained_kwh=sum((n * year.gained_kwh for n, year in heated), np.zeros(len(stretches))),
            peak_kw=sum(own.pv.devices * own.pv.peak_kw for own in owners if own.pv),
            batteries_kwh=sum(b.devices * b.capacity_kwh for own in owners if (b := own.batteries)),
        )

    def estimator(self, scenario: Scenario) -> Estimator:
        """For a year of this scenario's devices."""
        stretches, days = self._stretches, self._settings.period_days
        gap_days = span_days(scenario, self._settings) - len(stretches) * days
        if len(self.periods) == len(stretches):
            money, totals = np.zeros((len(stretches), 1)), np.zeros(1)
        else:
            ev_kw = charging_kw(scenario, stretches)
            money, totals = _money(stretches, self._fleet(scenario), ev_kw, self._trust)
        return Estimator(money, totals, self._counts, days, gap_days)


def _months(stretches: list[Stretch], settings: PlanSettings) -> list[range]:
    """Runs of stretches without a gap, short enough to share out and to lose little at a stop."""
    days = settings.period_days
    ends = np.flatnonzero(np.diff([s.offset_days for s in stretches]) > days) + 1
    return [
        range(month[0], month[-1] + 1)
        for unbroken in np.split(np.arange(len(stretches)), ends)
        for month in np.array_split(unbroken, ceil(len(unbroken) / (MONTH_DAYS // days)))
    ]


def _extremes(stretches: list[Stretch], fleet: _Fleet) -> dict[int, list[str]]:
    def most(values: Vector, hours: int) -> float:
        return float(np.convolve(values, np.ones(min(hours, len(values))), "valid").max())

    net_kw = [
        s.base_kw + heating_kw - fleet.peak_kw * s.pv_yield
        for s, heating_kw in zip(stretches, fleet.heating_kw, strict=True)
    ]
    scores = {
        "coldest": [most(-s.temperature_c, 24) for s in stretches],
        "sunniest": [most(-own, 3) for own in net_kw],
        "dearest": [most(s.price, 24) for s in stretches],
        "heaviest": [most(own, 3) for own in net_kw],
    }
    if not any(map(np.any, fleet.heating_kw)):
        del scores["coldest"]
    if not fleet.peak_kw:
        del scores["sunniest"]
    kinds: dict[int, list[str]] = {}
    for kind, score in scores.items():
        kinds.setdefault(int(np.argmax(score)), []).append(kind)
    return kinds


def _cheap(price: Vector) -> Integers:
    """The hours of its cheapest third."""
    return np.argsort(price, kind="stable")[: len(price) // 3]


def _bet(surprise: Vector) -> float:
    """What a kWh earns by taking each hour's regulating price to stray as the last one did."""
    centred = surprise - surprise.mean()
    return float((np.sign(centred[:-1]) * centred[1:]).mean())


def _typical(
    stretches: list[Stretch], fleet: _Fleet, settings: PlanSettings, taken: set[int]
) -> dict[int, int]:
    """Ward's clusters of the other stretches: the one nearest each centre, and the count."""
    others = np.array([number for number in range(len(stretches)) if number not in taken], int)
    if len(others) <= settings.typical_periods:
        return dict.fromkeys(others.tolist(), 1)
    traits = np.array(
        [
            [own.mean() for own in (heating, fleet.peak_kw * s.pv_yield, s.base_kw)]
            + [s.price.mean(), s.price[_cheap(s.price)].mean()]
            for s, heating in zip(stretches, fleet.heating_kw, strict=True)
        ]
    )[others]
    # Powers share one scale and prices another, so that what hardly varies hardly counts.
    for columns in (slice(0, 3), slice(3, 5)):
        traits[:, columns] /= max(traits[:, columns].std(axis=0).max(), 1e-12)
    cluster = cut_tree(linkage(traits, "ward"), [settings.typical_periods]).ravel()
    counts = {}
    for members in (cluster == label for label in np.unique(cluster)):
        distance = np.linalg.norm(traits[members] - traits[members].mean(axis=0), axis=1)
        counts[int(others[members][distance.argmin()])] = int(members.sum())
    return dict(sorted(counts.items()))


def _money(
    stretches: list[Stretch], fleet: _Fleet, ev_kw: list[Vector], trust: Vector
) -> tuple[Matrix, Vector]:
    """Stretches by sums of money that any strategy's cost follows, and the year's totals.

    What forecasts miss is bought at the regulating price. That is mostly chance, and large beside
    a cost that is net of the PV's income, so the sums hold it too.
    """
    clock = [s.clock_hours.astype(int) % 24 for s in stretches]
    every = np.concatenate(clock)
    usual_kw = np.bincount(every, np.concatenate(ev_kw)) / np.bincount(every)
    rows = []
    for s, heating_kw, cars_kw, hour in zip(stretches, fleet.heating_kw, ev_kw, clock, strict=True):
        days, surprise = round(len(s.price) / 24), s.regulating - s.price
        unusual_kw, overnight = cars_kw - usual_kw[hour], 0.0
        for day in np.array_split(np.arange(len(s.price)), days):
            night = day[(hour[day] - EVENING_HOUR) % 24 < NIGHT_HOURS]
            costs = cars_kw[day].sum() * s.price + unusual_kw[day].sum() * surprise
            overnight += costs[night[_cheap(s.price[night])]].mean()
        pv_kw, missed_kw = fleet.peak_kw * s.pv_yield, fleet.peak_kw * (s.pv_forecast - s.pv_yield)
        shifted_kwh = heating_kw.sum() + fleet.batteries_kwh * days
        rows.append(
            [
                (heating_kw - pv_kw) @ s.price + missed_kw @ surprise,
                cars_kw @ s.price + unusual_kw @ surprise,
                overnight,
                shifted_kwh * (s.price.mean() - s.price[_cheap(s.price)].mean()),
                pv_kw @ np.minimum(s.price, 0),
                (shifted_kwh + usual_kw.sum() * days) * _bet(surprise),
                pv_kw[1:] @ np.where(s.regulating[:-1] < 0, s.regulating[1:], 0),
            ]
        )
    money = np.array(rows)
    money[:, -2:] *= trust[:, None]
    totals = money.sum(axis=0)
    # A period's cost is net of the heat that it stores. Over a year, that comes to nothing.
    money[:, 0] -= fleet.gained_kwh * [stretch.price.mean() for stretch in stretches]
    return money, totals

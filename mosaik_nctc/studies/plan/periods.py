"""Picks the periods that stand for the year, and weighs them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.optimize import lsq_linear

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc.devices.heat_pump.owners import RESERVE_K
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.scenario.schema import Scenario
from mosaik_nctc.studies.plan.year import YEAR_DAYS, HouseYear, Stretch, first_time, house_year

TYPICAL = "typical"
# They only say how much each sum below matters. The runs give the real energies.
EV_KWH_PER_DAY, IMBALANCE_SHARE = 8.0, 0.1
# Missing the sums by 1% of the year's money is as bad as moving all weights by a third.
KEEP_WEIGHTS = 1e-3
LEAST_WEIGHT = 0.25


@dataclass(frozen=True)
class Period:
    offset_days: int
    start: datetime
    kind: str
    """"typical", or what it is extreme in, such as "coldest and dearest"."""
    weight: float
    """How often it counts in a year."""
    start_c: dict[tuple[str, bool], list[float]]
    """By aggregator, and by whether its heat pumps follow prices: the houses' temperatures."""


@dataclass(frozen=True)
class _Street:
    """The whole fleet's kW in each stretch, as if nobody steered it."""

    heating_kw: list[Vector]
    pv_kw: list[Vector]
    gained_kwh: Vector
    evs: int
    batteries_kwh: float


def choose_periods(
    scenario: Scenario, settings: PlanSettings, stretches: list[Stretch]
) -> list[Period]:
    """The extreme ones come first."""
    houses: dict[tuple[str, bool], HouseYear] = {}
    for own in scenario.aggregator:
        if pumps := own.heat_pumps:
            # Houses that follow prices live off the bottom of their band. Starting them warmer
            # would give each period free heat.
            low_c = min(pumps.min_c + RESERVE_K, pumps.setpoint_c)
            thrifty = pumps.model_copy(update={"thermostat_c": low_c})
            houses[own.name, False] = house_year(scenario, pumps, stretches)
            houses[own.name, True] = house_year(scenario, thrifty, stretches)
    street = _street(scenario, stretches, houses)
    kinds = _extremes(stretches, street)
    counts = dict.fromkeys(kinds, 1) | _typical(stretches, street, settings, set(kinds))
    weights = _calibrated(*_money(stretches, street), counts)
    weights *= YEAR_DAYS / settings.period_days / weights.sum()
    return [
        Period(
            offset_days=stretches[number].offset_days,
            start=first_time(scenario) + timedelta(stretches[number].offset_days),
            kind=" and ".join(kinds.get(number, [TYPICAL])),
            weight=float(weight),
            start_c={key: year.start_c[number].round(2).tolist() for key, year in houses.items()},
        )
        for number, weight in zip(counts, weights, strict=True)
    ]


def _street(
    scenario: Scenario, stretches: list[Stretch], houses: dict[tuple[str, bool], HouseYear]
) -> _Street:
    fleets = scenario.aggregator
    heated = [(own.heat_pumps.devices, houses[own.name, False]) for own in fleets if own.heat_pumps]
    peak_kw = sum(own.pv.devices * own.pv.peak_kw for own in fleets if own.pv)
    return _Street(
        heating_kw=[
            sum((count * year.power_kw[number] for count, year in heated), 0 * stretch.price)
            for number, stretch in enumerate(stretches)
        ],
        pv_kw=[peak_kw * stretch.pv_yield for stretch in stretches],
        gained_kwh=sum((n * year.gained_kwh for n, year in heated), np.zeros(len(stretches))),
        evs=sum(own.evs.count or len(own.evs.at or "1") for own in fleets if own.evs),
        batteries_kwh=sum(b.devices * b.capacity_kwh for own in fleets if (b := own.batteries)),
    )


def _extremes(stretches: list[Stretch], street: _Street) -> dict[int, list[str]]:
    def most(values: Vector, hours: int) -> float:
        return float(np.convolve(values, np.ones(min(hours, len(values))), "valid").max())

    own = list(zip(stretches, street.heating_kw, street.pv_kw, strict=True))
    scores = {
        "coldest": [most(-s.temperature_c, 24) for s, _, _ in own],
        "sunniest": [most(pv - heating - s.base_kw, 3) for s, heating, pv in own],
        "dearest": [most(s.price, 24) for s, _, _ in own],
        "heaviest": [most(s.base_kw + heating - pv, 3) for s, heating, pv in own],
    }
    if not any(map(np.any, street.heating_kw)):
        del scores["coldest"]
    if not any(map(np.any, street.pv_kw)):
        del scores["sunniest"]
    kinds: dict[int, list[str]] = {}
    for kind, score in scores.items():
        kinds.setdefault(int(np.argmax(score)), []).append(kind)
    return kinds


def _cheap(price: Vector) -> float:
    """The mean of its cheapest third."""
    return float(np.sort(price)[: len(price) // 3].mean())


def _typical(
    stretches: list[Stretch], street: _Street, settings: PlanSettings, taken: set[int]
) -> dict[int, int]:
    """Ward's clusters of the other stretches: the one nearest each centre, and the count."""
    others = np.array([number for number in range(len(stretches)) if number not in taken], int)
    if len(others) <= settings.typical_periods:
        return dict.fromkeys(others.tolist(), 1)
    traits = np.array(
        [
            [heating.mean(), pv.mean(), s.base_kw.mean(), s.price.mean(), _cheap(s.price)]
            for s, heating, pv in zip(stretches, street.heating_kw, street.pv_kw, strict=True)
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


def _money(stretches: list[Stretch], street: _Street) -> tuple[Matrix, Vector]:
    """Stretches by sums of money that any strategy's cost follows, and the year's totals."""
    rows = []
    for s, heating, pv in zip(stretches, street.heating_kw, street.pv_kw, strict=True):
        days, evening = len(s.price) / 24, s.clock_hours % 24 >= 17
        ev_kwh, gain = EV_KWH_PER_DAY * street.evs * days, s.price.mean() - _cheap(s.price)
        flexible_kwh = heating.sum() + ev_kwh + street.batteries_kwh * days
        surprise = s.regulating - s.price
        rows.append(
            [
                heating @ s.price,
                pv @ s.price,
                pv @ np.minimum(s.price, 0),
                ev_kwh * s.price[evening].mean(),
                ev_kwh * _cheap(s.price),
                (heating.sum() + street.batteries_kwh * days) * gain,
                IMBALANCE_SHARE * flexible_kwh * np.abs(surprise).mean(),
                IMBALANCE_SHARE * pv @ np.abs(surprise),
            ]
        )
    money = np.array(rows)
    totals = money.sum(axis=0)
    # A period's cost is net of the heat that it stores. Over a year, that comes to nothing.
    money[:, 0] -= street.gained_kwh * [stretch.price.mean() for stretch in stretches]
    return money, totals


def _calibrated(money: Matrix, totals: Vector, counts: dict[int, int]) -> Vector:
    """The weights nearest the clusters' sizes that give the year's totals."""
    sizes, stretches = np.array(list(counts.values()), float), len(money)
    if len(sizes) == stretches:
        return sizes
    scale = max(np.abs(money).sum() / 2, 1e-12)
    pull = np.sqrt(KEEP_WEIGHTS / (sizes * stretches))
    matrix = np.vstack([money[list(counts)].T / scale, 10 / stretches + 0 * sizes, np.diag(pull)])
    wanted = np.r_[totals / scale, 10, pull * sizes]
    return np.asarray(lsq_linear(matrix, wanted, (LEAST_WEIGHT * sizes, np.inf), "bvls").x)

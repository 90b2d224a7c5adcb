"""One uptake under one strategy: the scenario of each of its runs, and their snapshots."""

from dataclasses import dataclass
from math import floor
from typing import Any

import numpy as np

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.edits import Edit
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.scenario.schema import Scenario, rules_of, seed_of, source_of
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.studies.entrants import as_contender, traits
from mosaik_nctc.studies.plan.periods import TYPICAL, Calendar, Period
from mosaik_nctc.studies.plan.screen import Snapshot
from mosaik_nctc.studies.plan.upgrades import Offers, Works
from mosaik_nctc.studies.plan.year import moved

STRONGER = 20


@dataclass(frozen=True, order=True)
class Case:
    period: int
    placement: int
    """The first has the scenario's own seeds. With upgrades, it runs every period, and the others
    run the extreme ones and any in which they failed without."""


def all_cases(periods: list[Period], placements: int) -> list[Case]:
    return [
        Case(number, placement)
        for number, period in enumerate(periods)
        for placement in range(1 if period.kind == TYPICAL else placements)
    ]


def at_uptake(scenario: Scenario, uptake_pct: float) -> Scenario:
    changes: dict[str, Any] = {}
    for own in scenario.aggregator:
        for kind in KINDS.values():
            fleet, key = getattr(own, kind.key), f"aggregator.{own.name}.{kind.key}"
            if fleet is None:
                continue
            count = floor((fleet.count or len(fleet.at or ())) * uptake_pct / 100 + 0.5)
            if fleet.at is not None and uptake_pct <= 100:
                changes[f"{key}.at"] = fleet.at[:count]
            elif fleet.at is None and fleet.count is not None:
                changes[f"{key}.count"] = count
            elif uptake_pct != 100 or getattr(fleet, "sessions", None):
                raise InputError(
                    f"{key}: a plan cannot take {uptake_pct:g}% of this fleet in each period. "
                    "Give it a `count`."
                )
    return load_scenario(scenario, changes)


def _seeds(scenario: Scenario, placement: int) -> dict[str, Any]:
    own = {"placement": seed_of(scenario, "placement"), "behaviour": seed_of(scenario, "behaviour")}
    return {f"seeds.{key}": seed + placement for key, seed in own.items() if placement}


def _edits(works: Works) -> list[Edit]:
    return [edit for upgrade in works for edit in upgrade.edits]


class Street:
    """The devices of one uptake in each placement, on the feeder as it is."""

    def __init__(
        self, scenario: Scenario, uptake_pct: float, placements: int, calendar: Calendar
    ) -> None:
        self.uptake_pct, self.scenario = uptake_pct, at_uptake(scenario, uptake_pct)
        runs = [
            prepare(load_scenario(self.scenario, _seeds(scenario, k))) for k in range(placements)
        ]
        terminals = {own.terminal: own for run in runs for own in run.connections}
        self.connections = list(terminals.values())
        self.columns: list[dict[str, int]] = []
        """By placement and device: its place among the connections."""
        place = {terminal: number for number, terminal in enumerate(terminals)}
        for run in runs:
            named = {own.name: place[own.terminal] for own in run.connections}
            table = run.devices_table()["devices"]
            at = zip(table["device"], table["connection_name"], strict=True)
            self.columns.append({device: named[name] for device, name in at})
        self.device_table = runs[0].devices_table()["devices"]
        self.devices, self.periods = len(self.columns[0]), calendar.periods
        self.months, self.estimator = calendar.months, calendar.estimator(self.scenario)


class Cases:
    def __init__(
        self,
        street: Street,
        strategy: str,
        settings: PlanSettings,
        survey: Circuit,
    ) -> None:
        self.street, self.strategy, self.settings = street, strategy, settings
        self.periods = periods = street.periods
        self.base, self._survey = as_contender(street.scenario, strategy), survey
        self.traits = traits(street.scenario, strategy, self.base)
        self._devices = street.device_table
        if self.base.aggregator != street.scenario.aggregator:
            self._devices = prepare(self.base).devices_table()["devices"]
            if set(self._devices["device"]) != set(street.columns[0]):
                raise InputError(
                    f"{source_of(self.base)}: strategies.{strategy}: it changes which devices "
                    "there are, and in a plan the uptake does that. Plan it as a scenario of its "
                    "own."
                )
        self.all = all_cases(periods, settings.placements)
        self.extreme = [case for case in self.all if periods[case.period].kind != TYPICAL]
        own = any(aggregator.is_own for aggregator in self.base.aggregator)
        self.blind = list(rules_of(self.base).by_name) == ["price_only"] and not own
        """Whether the devices do the same on any network."""

    @property
    def steered_devices(self) -> float:
        """Those that cause a running cost. One that `dimming` never dims needs no link to the DSO,
        and counts half if it follows prices."""
        base, rules = self.base, rules_of(self.base).by_name
        follows = base.real_time.method != "uncontrolled"
        independent = {own.name for own in base.aggregator if own.independent}
        only_dims = set(rules) - {"inverters"} == {"price_only", "dimming"}

        def share(aggregator: str, kind: str, max_kw: float) -> float:
            if aggregator in independent or (kind == "battery" and not follows):
                return 0
            if only_dims and not (KINDS[kind].draws and max_kw > rules["dimming"].table.floor_kw):
                return follows / 2
            return 1

        return sum(map(share, *(self._devices[key] for key in ("aggregator", "kind", "max_kw"))))

    def _changes(self, period: Period, placement: int) -> dict[str, Any]:
        base = self.base
        changes = moved(base, period.offset_days, period.days)
        for own in base.aggregator:
            steered = base.real_time.method != "uncontrolled" and not own.independent
            key = f"aggregator.{own.name}"
            if own.heat_pumps:
                changes[f"{key}.heat_pumps.start_c"] = period.start_c[own.name, steered]
            if own.batteries and steered:
                changes[f"{key}.batteries.start_soc_pct"] = period.start_soc_pct[own.name]
        learns = base.forecast.regulating_trust is None and period.trust is not None
        if learns and base.real_time.dispatch.clears_market and base.prices.regulating:
            changes["forecast.regulating_trust"] = period.trust
        return changes | _seeds(base, placement)

    def _edited(self, period: Period, placement: int, edits: list[Edit], **grid: Any) -> Scenario:
        rerated = {edit.element for edit in edits if edit.sets_rating}
        stated = self.base.grid.ratings_a.items()
        grid["ratings_a"] = {name: amps for name, amps in stated if name.lower() not in rerated}
        grid["edit"] = [*self.base.grid.edit, *edits]
        changes = {f"grid.{key}": value for key, value in grid.items()}
        return load_scenario(self.base, self._changes(period, placement) | changes)

    def scenario(self, case: Case, works: Works) -> Scenario:
        return self._edited(self.periods[case.period], case.placement, _edits(works))

    def year(self, works: Works) -> list[Scenario]:
        """Month by month, in the first placement. Only their summaries are read."""
        months = (self._edited(month, 0, _edits(works)) for month in self.street.months)
        return [load_scenario(month, {"output.detailed": False}) for month in months]

    def unlimited(self, case: Case, offers: Offers) -> Scenario:
        """On a network so strong that it holds nothing back."""
        edits = [Edit(line=name, impedance_scale=1 / STRONGER) for name in offers.lines]
        edits += [
            Edit(transformer=n, kva=STRONGER * kva) for n, kva in offers.transformer_kva.items()
        ]
        limits = {"v_min_pu": 0.7, "v_max_pu": 1.3, "max_loading_pct": 100.0 * STRONGER}
        period = self.periods[case.period]
        return self._edited(period, case.placement, edits, flexible_cap_kw=None, **limits)

    def snapshots(self, case: Case, peaks: list[Json]) -> list[Snapshot]:
        period, found = self.periods[case.period], []
        days = {"start": period.start, "days": self.settings.period_days, "hours": None}
        axis = TimeAxis(self.base.time.model_copy(update=days))
        clock_hours = axis.clock_hours(axis.starts_s(0, axis.horizon_end))
        generation = self._survey.generation.set_points(clock_hours, axis.step_hours)
        for own in peaks:
            step = own["step"]
            loads = np.array([own["loads"].get(load.name, (0, 0)) for load in self._survey.loads])
            devices = np.zeros((len(self.street.connections), 2))
            for device, kva in own["devices"].items():
                devices[self.street.columns[case.placement][device]] += kva
            demand = Demand(
                clock_hour=float(clock_hours[step] % 24),
                p_kw=loads[:, 0].astype(float),
                q_kvar=loads[:, 1].astype(float),
                generation=generation[step],
            )
            found.append(Snapshot(demand, *devices.T))
        return found

"""The scenario schema, assembled from each part's own settings."""

import re
import unicodedata
from functools import cache
from pathlib import Path, PurePath
from typing import Annotated, Any, Literal, Self, cast, get_args

from pydantic import (
    Field,
    PrivateAttr,
    ValidationInfo,
    create_model,
    field_validator,
    model_validator,
)

from mosaik_nctc._errors import did_you_mean
from mosaik_nctc._settings import Flag, Settings, Whole
from mosaik_nctc.devices.battery import BatterySettings
from mosaik_nctc.devices.ev import EVSettings
from mosaik_nctc.devices.heat_pump import HeatPumpSettings
from mosaik_nctc.devices.outside import LoadSettings
from mosaik_nctc.devices.placement import Placement
from mosaik_nctc.devices.pv import PVSettings
from mosaik_nctc.grid.belief.settings import DsoSettings
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.prices import PriceSettings
from mosaik_nctc.inputs.timeaxis import TimeSettings
from mosaik_nctc.inputs.weather import WeatherSettings
from mosaik_nctc.mechanisms.dayahead.settings import DayAheadSettings, Method
from mosaik_nctc.mechanisms.realtime.settings import RealTimeSettings
from mosaik_nctc.mechanisms.registry import RULES, Rules, table_of
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.parties.channel import LinkSettings
from mosaik_nctc.parties.policy import PolicySettings
from mosaik_nctc.scenario.deployment import PartySettings, Place, SimulatorSettings
from mosaik_nctc.scenario.migrations import LATEST_FORMAT, with_defaults
from mosaik_nctc.scenario.plan_settings import PlanSettings
from mosaik_nctc.scenario.seeds import Purpose, SeedSettings
from mosaik_nctc.settlement.ledger import RESERVED_NAMES
from mosaik_nctc.settlement.settings import SettlementSettings

MAX_AGGREGATORS = 100


@cache
def _model_of_rules(tables: tuple[tuple[str, type[Settings]], ...]) -> type[Settings]:
    """Checked through it, a fault in a rule's table keeps its place in the scenario."""
    fields: Any = {f"rule_{k}": (table, Field(alias=n)) for k, (n, table) in enumerate(tables)}
    return cast(type[Settings], create_model("Rules", __base__=Settings, **fields))


class AggregatorSettings(Settings):
    name: str
    """Letters, digits, spaces, `_` and `-`. It names the aggregator in results and in `--set`."""
    evs: EVSettings | None = None
    """Its electric vehicles."""
    heat_pumps: HeatPumpSettings | None = None
    """Its heat pumps, each in its own building."""
    batteries: BatterySettings | None = None
    """Its home batteries."""
    pv: PVSettings | None = None
    """Its rooftop PV."""
    outside_loads: LoadSettings | None = None
    """Heat pumps, cars or other loads that [your own simulators run](outside-devices.md)."""
    outside_batteries: BatterySettings | None = None
    """Batteries that your own simulators run. They are planned by this table."""
    independent: Flag = False
    """These customers join no aggregator. Their devices run uncontrolled and are never capped,
    and the DSO forecasts them from their habits. The name stands for their retailer."""
    policy: PolicySettings | None = None
    """A Python class of your own that plans or dispatches in its place."""
    simulator: SimulatorSettings | None = None
    """A mosaik simulator of your own that replaces it."""
    runs: Place | None = None
    """Where it runs, written as `parties.base_load` is. Absent: as `parties.all`."""
    fleet_runs: Place | None = None
    """Where its devices are simulated. Absent: as `parties.all`."""

    @property
    def is_own(self) -> bool:
        return bool(self.policy or self.simulator)

    @model_validator(mode="after")
    def _one_controller(self) -> Self:
        if self.independent and self.is_own:
            raise ValueError(
                "nobody steers `independent` customers. Remove `policy` or `simulator`"
            )
        if self.simulator and (self.policy or self.runs):
            raise ValueError("`simulator` replaces the aggregator, so remove `policy` and `runs`")
        return self

    @field_validator("name")
    @classmethod
    def _a_plain_name(cls, name: str) -> str:
        name = unicodedata.normalize("NFC", name)
        if not re.fullmatch(r"\w[\w -]{0,63}", name):
            raise ValueError(f"{name!r} will not do. Use up to 64 letters, digits, spaces, _ and -")
        if name.lower() in RESERVED_NAMES:
            raise ValueError(f"{name!r} is another party's name in the ledger. Choose another")
        return name


class OutputSettings(Settings):
    detailed: Flag = True
    """False leaves the tables per load, connection and device empty, for very large runs."""


class Scenario(Settings):
    """A checked scenario, with absolute paths. It cannot be changed: load it with overrides."""

    format: Literal[1, 2]
    """The version of the scenario format. The formats have the same keys, and differ in the
    defaults that this page gives for each."""
    seed: Whole = 1
    """Fixes everything random: placement, trips, synthetic data and forecast errors."""
    seeds: SeedSettings | None = None
    """Seeds for single purposes. One that is set stays as it is where a study varies `seed`."""
    strategy: Annotated[str | None, Field(exclude=True)] = None
    """A preset of the keys that choose the methods: see [Strategies](#strategies)."""
    placement: Placement = "by_kw"
    """How counted devices spread over the loads. "by_kw": in proportion to the loads' kW, anew for
    each count. "households": one of a kind per household before any gets a second, and a larger
    count keeps the places of a smaller one."""
    time: TimeSettings
    grid: GridSettings
    prices: PriceSettings
    weather: WeatherSettings = WeatherSettings()
    forecast: ForecastSettings = ForecastSettings()
    aggregator: Annotated[list[AggregatorSettings], Field(min_length=1, max_length=MAX_AGGREGATORS)]
    rules: dict[str, dict[str, Any]] | None = None
    """The network's [rules](rules.md), each as a table `[rules.NAME]`. They compose."""
    day_ahead: DayAheadSettings = DayAheadSettings()
    real_time: RealTimeSettings = RealTimeSettings()
    dso: DsoSettings | None = None
    """What [the DSO believes and meters](dso.md). Absent: it knows the truth."""
    strategies: dict[str, dict[str, Any]] | None = None
    """Your own, each as a table `[strategies.NAME]`: see [Strategies](#strategies)."""
    settlement: SettlementSettings = SettlementSettings()
    links: LinkSettings = LinkSettings()
    parties: PartySettings = PartySettings()
    output: OutputSettings = OutputSettings()
    plan: PlanSettings | None = None
    """For the command [`plan`](plan.md) alone."""
    _source: str = PrivateAttr("scenario")
    _folder: Path | None = PrivateAttr(None)
    _before_strategy: dict[str, Any] = PrivateAttr(default_factory=dict)
    _notes: tuple[str, ...] = PrivateAttr(())

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_its_format(cls, document: Any) -> Any:
        number = document.get("format") if isinstance(document, dict) else None
        known = number in range(1, LATEST_FORMAT + 1)
        return with_defaults(document, cast(int, number), cls) if known else document

    @field_validator("rules")
    @classmethod
    def _known_rules(cls, rules: dict[str, Any] | None) -> dict[str, Any] | None:
        """With their defaults spelt out, as all other tables are."""
        if not rules:
            return None
        checked = _model_of_rules(tuple((n, table_of(n, own)) for n, own in rules.items()))
        return checked.model_validate(rules).model_dump(exclude_none=True, by_alias=True)

    @field_validator("day_ahead")
    @classmethod
    def _known_method(cls, table: DayAheadSettings, info: ValidationInfo) -> DayAheadSettings:
        """One of ours, or a user's rule. Checked by a model, a fault keeps its place."""
        if table.method not in get_args(Method) and "rules" in info.data:
            own = [name for name in info.data["rules"] or () if name not in RULES]
            choices: Any = cast(Any, Literal)[(*get_args(Method), *own)]
            create_model("DayAhead", method=(choices, ...))(method=table.method)
        return table

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        names = [aggregator.name for aggregator in self.aggregator]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"aggregator: two are named {twice!r}. Give each its own name")
        return self

    @model_validator(mode="after")
    def _weights_name_aggregators(self) -> Self:
        names = [aggregator.name for aggregator in self.aggregator if not aggregator.independent]
        for method, table in self.day_ahead:
            if unknown := sorted(set(getattr(table, "shift_weights", ())) - set(names)):
                raise ValueError(
                    f"day_ahead.{method}.shift_weights: there is no aggregator {unknown[0]!r}."
                    f"{did_you_mean(unknown[0], names)} Name one of {', '.join(names)}"
                )
        return self

    @model_validator(mode="after")
    def _central_needs_built_in_aggregators(self) -> Self:
        own = [aggregator.name for aggregator in self.aggregator if aggregator.is_own]
        negotiation = rules_of(self).negotiation
        if own and negotiation and negotiation.dictates_plans:
            raise ValueError(
                f'day_ahead.method: "{self.day_ahead.method}" makes every plan itself, so '
                f"aggregator {own[0]} cannot be one's own. Choose another method"
            )
        if negotiation and negotiation.dictates_plans and not self.links.perfect:
            raise ValueError(
                f'links: "{self.day_ahead.method}" is a benchmark that has every party\'s data, so '
                "its messages cannot be lost or late. Remove [links], or choose another "
                "day_ahead.method"
            )
        return self


def as_document(scenario: Scenario) -> dict[str, Any]:
    """Every setting, defaults included, as TOML's types. A strategy is there as its keys."""
    return scenario.model_dump(exclude_none=True)


def source_of(scenario: Scenario) -> str:
    """The name that messages call the scenario by."""
    return scenario._source


def name_of(scenario: Scenario) -> str | None:
    """For a report's title. None for a dict, and for the copy in a results folder."""
    name = PurePath(scenario._source).name.removesuffix(".toml")
    return None if name == "scenario" else name


def notes_of(scenario: Scenario) -> list[str]:
    """Sentences for the run's assumptions on how the scenario was read."""
    return list(scenario._notes)


def seed_of(scenario: Scenario, purpose: Purpose) -> int:
    own: int | None = getattr(scenario.seeds or SeedSettings(), purpose)
    return scenario.seed if own is None else own


def mechanism_of(scenario: Scenario, currency: str = "EUR") -> Mechanism:
    """The currency is known once the prices are read, and matters only to the rules' money."""
    return Mechanism(
        day_ahead=scenario.day_ahead,
        real_time=scenario.real_time,
        rules=scenario.rules or {},
        currency=currency,
    )


def rules_of(scenario: Scenario, currency: str = "EUR") -> Rules:
    return Rules(mechanism_of(scenario, currency))


def negotiates(scenario: Scenario) -> bool:
    return rules_of(scenario).negotiation is not None

"""Every rule by its name, and the rules of a scenario."""

from collections.abc import Callable
from typing import TypeVar

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc._wire import Json
from mosaik_nctc.mechanisms.capacity_tariff import CapacityTariff
from mosaik_nctc.mechanisms.dayahead.admm import Admm
from mosaik_nctc.mechanisms.dayahead.published.methods import OneStage, Subgradient, Uniform
from mosaik_nctc.mechanisms.dimming import Dimming
from mosaik_nctc.mechanisms.envelopes.rule import Envelopes
from mosaik_nctc.mechanisms.inverters import InverterRule
from mosaik_nctc.mechanisms.realtime.dso_curtailment import DsoCheck
from mosaik_nctc.mechanisms.rule import Mechanism, Negotiation, Rule
from mosaik_nctc.mechanisms.time_of_use import TimeOfUse

R = TypeVar("R", bound=type[Rule])


class PriceOnly(Rule):
    """No negotiation: each aggregator's own plan stands."""

    Table = None


class Central(Rule):
    """The benchmark of the method that `day_ahead.central_problem` names."""

    Table = None

    def negotiation(self) -> Negotiation:
        solved = RULES[self.mechanism.day_ahead.central_problem](None, self.mechanism)
        assert isinstance(solved, Negotiation)
        benchmark = solved.benchmark()
        benchmark.keys, benchmark.dictates_plans = f"{solved.keys} central_problem", True
        return benchmark

    def assumptions(self) -> list[str]:
        return [
            *self.negotiation().assumptions(),
            "`central` is a benchmark: it saw every aggregator's devices and the network.",
        ]


RULES: dict[str, type[Rule]] = {
    "price_only": PriceOnly,
    "admm": Admm,
    "subgradient": Subgradient,
    "uniform": Uniform,
    "one_stage": OneStage,
    "central": Central,
    "time_of_use": TimeOfUse,
    "capacity_tariff": CapacityTariff,
    "envelopes": Envelopes,
    "dimming": Dimming,
    "inverters": InverterRule,
}


def register(name: str) -> Callable[[R], R]:
    """A class decorator. A scenario then switches the rule on with the table `[rules.NAME]`."""

    def enter(rule: R) -> R:
        if name in RULES:
            raise ValueError(f"There is a rule {name!r} already.")
        RULES[name] = rule
        return rule

    return enter


def table_of(name: str) -> type[Settings]:
    if name in RULES and (table := RULES[name].Table):
        return table
    listed = [known for known, rule in RULES.items() if rule.Table]
    cure = "Choose it with day_ahead.method." if name in RULES else "Remove the table."
    raise InputError(f"no rule has a table {name!r}.{did_you_mean(name, listed)} {cure}")


def _checks_last(item: tuple[str, Json]) -> bool:
    return item[0] in RULES and RULES[item[0]].checks_steps


def _refuse_a_limit_under_the_floor(rules: dict[str, Rule]) -> None:
    if {"dimming", "envelopes"} <= set(rules):
        floor_kw, limit_kw = rules["dimming"].table.floor_kw, rules["envelopes"].table.import_kw
        if limit_kw is not None and limit_kw < floor_kw:
            raise InputError(
                f"rules.envelopes.import_kw = {limit_kw:g} contradicts rules.dimming.floor_kw = "
                f"{floor_kw:g}, which each device keeps. Raise the limit, or lower the floor."
            )


class Rules:
    """A scenario's rules by name, in the order in which they act. The DSO's check comes last."""

    def __init__(self, mechanism: Mechanism) -> None:
        method = mechanism.day_ahead.method
        self.by_name: dict[str, Rule] = {method: RULES[method](None, mechanism)}
        for name, table in sorted(mechanism.rules.items(), key=_checks_last):
            checked = table_of(name).model_validate(table)
            self.by_name[name] = RULES[name](checked, mechanism)
        found = {name: own for name, rule in self.by_name.items() if (own := rule.negotiation())}
        if len(found) > 1:
            raise InputError(
                f"{' and '.join(found)} both negotiate. Remove one, or set day_ahead.method = "
                '"price_only".'
            )
        self.negotiation = next(iter(found.values()), None)
        checker = next((name for name, rule in self.by_name.items() if rule.checks_steps), None)
        if checker and mechanism.real_time.dso_check:
            raise InputError(
                f"rules.{checker} takes the place of the DSO's check, which real_time.dso_check = "
                "true contradicts. Remove one."
            )
        if not checker and mechanism.real_time.checks(negotiated=bool(found)):
            self.by_name["dso_check"] = DsoCheck(None, mechanism)
        for name, rule in self.by_name.items():
            rule.name = name
        _refuse_a_limit_under_the_floor(self.by_name)

    def _any_overrides(self, hook: str) -> bool:
        rules = self.by_name.values()
        return any(getattr(type(rule), hook) is not getattr(Rule, hook) for rule in rules)

    @property
    def announce(self) -> bool:
        """Whether aggregators must wait for terms before they plan."""
        return self._any_overrides("announce")

    @property
    def look(self) -> bool:
        """Whether any rule may look at the network."""
        return bool(self.negotiation) or self.announce or self._any_overrides("curtail")

    @property
    def charge(self) -> bool:
        """Whether the DSO needs each aggregator's meters."""
        return self.announce or self._any_overrides("charges")

    @property
    def checks_steps(self) -> bool:
        return any(rule.checks_steps for rule in self.by_name.values())

    @property
    def cuts_by_message(self) -> bool:
        """Whether aggregators need the DSO's leave in each step. Envelopes cut at the meter."""
        local = Rule.curtail, Envelopes.curtail
        return any(type(rule).curtail not in local for rule in self.by_name.values())

    @property
    def bills_peaks(self) -> bool:
        """Whether aggregators need their households' own load in each step."""
        return "capacity_tariff" in self.by_name

    def assumptions(self) -> list[str]:
        return [note for rule in self.by_name.values() for note in rule.assumptions()]

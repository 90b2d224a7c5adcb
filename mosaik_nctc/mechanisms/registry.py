"""Every rule by its name, and the rules of a scenario."""

from collections.abc import Callable
from typing import TypeVar

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc.mechanisms.dayahead.admm import Admm
from mosaik_nctc.mechanisms.dayahead.published.methods import OneStage, Subgradient, Uniform
from mosaik_nctc.mechanisms.realtime.dso_curtailment import DsoCheck
from mosaik_nctc.mechanisms.rule import Mechanism, Negotiation, Rule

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


class Rules:
    """A scenario's rules by name, in the order in which they act. The DSO's check comes last."""

    def __init__(self, mechanism: Mechanism) -> None:
        method = mechanism.day_ahead.method
        self.by_name: dict[str, Rule] = {method: RULES[method](None, mechanism)}
        for name, table in mechanism.rules.items():
            checked = table_of(name).model_validate(table)
            self.by_name[name] = RULES[name](checked, mechanism)
        found = {name: own for name, rule in self.by_name.items() if (own := rule.negotiation())}
        if len(found) > 1:
            raise InputError(
                f"{' and '.join(found)} both negotiate. Remove one, or set day_ahead.method = "
                '"price_only".'
            )
        self.negotiation = next(iter(found.values()), None)
        if mechanism.real_time.checks(negotiated=bool(found)):
            self.by_name["dso_check"] = DsoCheck(None, mechanism)

    def _any_overrides(self, hook: str) -> bool:
        rules = self.by_name.values()
        return any(getattr(type(rule), hook) is not getattr(Rule, hook) for rule in rules)

    @property
    def announce(self) -> bool:
        """Whether aggregators must wait for terms before they plan."""
        return self._any_overrides("announce")

    @property
    def charge(self) -> bool:
        """Whether the DSO needs each aggregator's meters."""
        return self._any_overrides("charges")

    def assumptions(self) -> list[str]:
        return [note for rule in self.by_name.values() for note in rule.assumptions()]

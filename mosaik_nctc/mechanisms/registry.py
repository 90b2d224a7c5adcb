"""Every rule by its name, and the rules of a scenario."""

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._settings import Settings
from mosaik_nctc._wire import Json
from mosaik_nctc.mechanisms.capacity_tariff import CapacityTariff
from mosaik_nctc.mechanisms.dayahead.admm import Admm
from mosaik_nctc.mechanisms.dayahead.published.methods import OneStage, Subgradient, Uniform
from mosaik_nctc.mechanisms.dimming import Dimming
from mosaik_nctc.mechanisms.envelopes.rule import Envelopes
from mosaik_nctc.mechanisms.inverters import InverterRule
from mosaik_nctc.mechanisms.own.adapter import OwnRule
from mosaik_nctc.mechanisms.own.settings import OwnRuleSettings, fault_of_item, installed
from mosaik_nctc.mechanisms.realtime.dso_curtailment import DsoCheck
from mosaik_nctc.mechanisms.rule import Mechanism, Negotiation, NetworkRule
from mosaik_nctc.mechanisms.time_of_use import TimeOfUse

DSO_CHECK = "dso_check"


class PriceOnly(NetworkRule):
    """No negotiation: each aggregator's own plan stands."""

    Table = None


class Central(NetworkRule):
    """The benchmark of the method that `day_ahead.central_problem` names."""

    Table = None
    looks = True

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


RULES: dict[str, type[NetworkRule]] = {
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


def table_of(name: str, table: Json) -> type[Settings]:
    """The keys that `[rules.NAME]` takes. Any name that is not ours may be a user's own rule."""
    ours = name in RULES or name == DSO_CHECK
    if ours and "file" in table:
        raise InputError(f"{name!r} is the name of one of our rules. Give yours another.")
    if name in RULES and (keys := RULES[name].Table):
        return keys
    if not ours and (table.keys() & OwnRuleSettings.model_fields or name in installed().names):
        if fault := fault_of_item(name):
            raise InputError(f"{name!r} {fault}.")
        return OwnRuleSettings
    listed = [*(known for known, rule in RULES.items() if rule.Table), *installed().names]
    cure = "Remove the table, or give the `file` and `name` of a rule of your own."
    cure = "Choose it with day_ahead.method." if name in RULES else cure
    raise InputError(f"no rule has a table {name!r}.{did_you_mean(name, listed)} {cure}")


def _checks_last(item: tuple[str, Json]) -> bool:
    return item[0] in RULES and RULES[item[0]].checks_steps


def _refuse_a_limit_under_the_floor(rules: dict[str, NetworkRule]) -> None:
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
        method, self._dispatch = mechanism.day_ahead.method, mechanism.real_time.dispatch
        self.by_name: dict[str, NetworkRule] = {}
        if method in RULES:
            self.by_name[method] = RULES[method](None, mechanism)
        for name, table in sorted(mechanism.rules.items(), key=_checks_last):
            checked = table_of(name, table).model_validate(table)
            self.by_name[name] = RULES.get(name, OwnRule)(checked, mechanism)
        for name, rule in self.by_name.items():
            rule.name = name
        self.negotiation = self.by_name[method].negotiation()
        checker = next((name for name, rule in self.by_name.items() if rule.checks_steps), None)
        if checker and mechanism.real_time.dso_check:
            raise InputError(
                f"rules.{checker} takes the place of the DSO's check, which real_time.dso_check = "
                "true contradicts. Remove one."
            )
        if not checker and mechanism.real_time.checks(negotiated=bool(self.negotiation)):
            self.by_name[DSO_CHECK] = DsoCheck(None, mechanism)
            self.by_name[DSO_CHECK].name = DSO_CHECK
        _refuse_a_limit_under_the_floor(self.by_name)

    def _any_overrides(self, hook: str) -> bool:
        return any(rule.has(hook) for rule in self.by_name.values())

    @property
    def announce(self) -> bool:
        """Whether aggregators must wait for terms before they plan."""
        return self._any_overrides("announce")

    @property
    def look(self) -> bool:
        return any(rule.looks for rule in self.by_name.values())

    @property
    def charge(self) -> bool:
        """Whether the DSO needs each aggregator's meters."""
        return self.announce or self._any_overrides("charges")

    @property
    def checks_steps(self) -> bool:
        return any(rule.checks_steps for rule in self.by_name.values())

    @property
    def cuts_by_message(self) -> bool:
        """Whether aggregators need the DSO's leave in each step."""
        rules = self.by_name.values()
        return any(rule.has("curtail") and not rule.cuts_at_meter for rule in rules)

    @property
    def cuts_unforeseen(self) -> bool:
        """Whether the DSO may cut plans that it never saw, and that no market replaces."""
        follows = self._dispatch.steers and not self._dispatch.clears_market
        return follows and self.cuts_by_message and not self.negotiation

    @property
    def bills_peaks(self) -> bool:
        names = [name for name, rule in self.by_name.items() if rule.bills_peaks]
        if len(names) > 1:
            raise InputError(
                f"rules.{names[0]} and rules.{names[1]} both price the households' peaks, and "
                "devices can plan against only one. Remove the other."
            )
        return bool(names)

    def assumptions(self) -> list[str]:
        return [note for rule in self.by_name.values() for note in rule.assumptions()]

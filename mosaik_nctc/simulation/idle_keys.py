"""Names the keys that a scenario sets, and that have no effect beside its other keys.

They are not refused: `compare` and `sweep` run one file under several strategies, and a stored
scenario spells out every key.
"""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

from pydantic import BaseModel

from mosaik_nctc.inputs.prices import SYNTHETIC
from mosaik_nctc.scenario.deployment import HERE
from mosaik_nctc.scenario.migrations import MIGRATIONS
from mosaik_nctc.scenario.schema import Scenario, rules_of
from mosaik_nctc.simulation.assumptions import some

# The keys of [day_ahead] that aggregators plan by, whatever the negotiation.
PLANNING_KEYS = "method scenarios risk_penalty smoothing unserved_price"
IdleCase = tuple[bool, str, str, str]
"""Whether it applies, the case in words, a table, and the names or patterns of its idle keys."""


def idle_key_notes(scenario: Scenario) -> list[str]:
    """A sentence for each case in which keys that differ from their defaults do nothing."""
    changed, idle = list(_changed_keys(scenario, scenario.format)), dict[str, list[str]]()
    for applies, case, table, names in _cases(scenario):
        patterns = [f"{table}.{name}" for name in names.split()] if applies else []
        for key in [key for key in changed if any(fnmatchcase(key, p) for p in patterns)]:
            idle.setdefault(case, []).append(key)
            changed.remove(key)
    notes = [f"Set, but of no effect {case}: {some(keys)}." for case, keys in idle.items()]
    if all(own.independent for own in scenario.aggregator):
        unreached = [f"rules.{name}" for name in scenario.rules or () if name != "inverters"]
        if unreached:
            notes.append(f"Set, but of no effect on independent customers: {some(unreached)}.")
    unrated = {name.lower() for name in scenario.grid.unrated}
    if both := [name for name in scenario.grid.ratings_a if name.lower() in unrated]:
        notes.append(f"grid.ratings_a is of no effect on what is in grid.unrated: {some(both)}.")
    return notes


def _changed_keys(table: BaseModel, format_number: int, prefix: str = "") -> Iterator[str]:
    for name, field in type(table).model_fields.items():
        value: Any = getattr(table, name)
        if name == "aggregator":
            for own in value:
                yield from _changed_keys(own, format_number, f"aggregator.{own.name}.")
        elif isinstance(value, BaseModel):
            yield from _changed_keys(value, format_number, f"{prefix}{name}.")
        else:
            row = MIGRATIONS.get(re.sub(r"^aggregator\.[^.]+", "aggregator", prefix + name))
            if value != (row[format_number] if row else field.default):
                yield prefix + name


def _cases(scenario: Scenario) -> Iterator[IdleCase]:
    yield from _method_cases(scenario)
    yield from _input_cases(scenario)
    yield from _ev_cases(scenario)
    yield True, "outside the command `plan`", "plan", "*"
    yield True, "where they state their own", "aggregator.*.outside_batteries", "start_soc_pct"
    parties, aggregators = scenario.parties, scenario.aggregator
    places = [parties.base_load, parties.feeder, parties.dso, parties.coordinator, parties.recorder]
    places += [place for own in aggregators for place in (own.runs, own.fleet_runs)]
    here = {p or parties.all for p in places} == {HERE} and not any(
        a.simulator for a in aggregators
    )
    yield here, 'while every party runs "here"', "parties", "timeout_s"


def _method_cases(scenario: Scenario) -> Iterator[IdleCase]:
    day_ahead, real_time = scenario.day_ahead, scenario.real_time
    rules, method = rules_of(scenario), f'with day_ahead.method = "{day_ahead.method}"'
    negotiation = rules.negotiation
    every = [*rules.by_name.values(), *filter(None, [negotiation])]
    followed = " ".join([PLANNING_KEYS, *(rule.keys for rule in every)]).split()
    for key, value in day_ahead:
        pattern = f"{key}.*" if isinstance(value, BaseModel) else key
        yield pattern not in followed, method, "day_ahead", pattern
    yield not negotiation, method, "settlement", "congestion compensation"
    yield not day_ahead.losses, "with day_ahead.losses = false", "day_ahead.*", "loss_weight"
    exact = day_ahead.uniform.solver == "exact"
    yield exact, 'with solver = "exact"', "day_ahead.uniform", "swarm_generations"
    no_market = not real_time.dispatch.clears_market
    case = f'with real_time.method = "{real_time.method}"'
    yield no_market, case, "day_ahead", "scenarios risk_penalty"
    clearing = "horizon_hours terminal_penalty prior_response learn solver may_follow_plan"
    yield no_market, case, "real_time", clearing
    yield no_market, case, "forecast", "regulating_*"
    yield not real_time.dispatch.pays_for_waiting, case, "real_time", "price_cap_per_kwh"
    endless = real_time.horizon_hours is None
    yield endless, "without real_time.horizon_hours", "real_time", "terminal_penalty"
    yield scenario.links.perfect, "without loss or delay", "links", "wait_rounds"
    silent = not (negotiation or rules.announce or rules.cuts_by_message)
    yield silent, "where no rule sends messages", "links", "*"
    case = "unless the DSO cuts plans that were not negotiated"
    yield not rules.cuts_unforeseen, case, "real_time", "learn_cuts"
    unchecked = not rules.checks_steps
    yield unchecked, "without real_time.dso_check", "real_time", "dso_margin_*"
    metered = rules.cuts_by_message or (scenario.dso and rules.look)
    yield not metered, "without real_time.dso_check", "real_time", "dso_metering"
    yield not rules.look, "while no rule looks at the network", "dso", "*"
    yield bool(scenario.dso), "with [dso]", "forecast", "base_load_error_pct"


def _input_cases(scenario: Scenario) -> Iterator[IdleCase]:
    prices, aggregators = scenario.prices, scenario.aggregator
    files = {
        key: isinstance(value := getattr(prices, key), str) and value != SYNTHETIC
        for key in ("day_ahead", "regulating", "tariff")
    }
    for key, is_file in files.items():
        yield not is_file, f"unless prices.{key} is a file", f"prices.{key}_format", "*"
    yield not any(files.values()), "without a price file", "prices", "area"
    errors = "base_load_error_pct temperature_error_k irradiance_error_pct day_ahead_prices"
    yield scenario.forecast.perfect, "with forecast.perfect", "forecast", f"{errors} regulating_*"
    yield not any(own.evs for own in aggregators), "without EVs", "forecast", "ev_*"
    yield not any(own.evs for own in aggregators), "without EVs", "settlement", "time_* unmet_*"
    yield not any(a.heat_pumps for a in aggregators), "without heat pumps", "settlement", "cold_*"
    fleets = [own.evs for own in aggregators if own.evs]
    daily = any(not (evs.sessions or evs.is_typical) for evs in fleets)
    replayed = any(evs.sessions and not evs.is_resampled for evs in fleets)
    scatter = daily or (replayed and scenario.forecast.recorded_evs == "mean_day")
    yield not scatter, 'unless EVs have behaviour = "daily"', "forecast", "ev_*"
    yield not replayed, "without a replayed charging log", "forecast", "recorded_evs"
    yield scenario.forecast.perfect, "with forecast.perfect", "forecast", "recorded_evs"
    households = "residential" in (scenario.grid.base_load, scenario.grid.unmetered_loads)
    yield not households, 'without "residential" load', "grid", "seasons"
    indoors, case = not any(a.pv or a.heat_pumps for a in aggregators), "without PV or heat pumps"
    yield indoors, f"{case}, except on `quality`", "weather", "*"
    yield indoors, case, "forecast", "temperature_error_k irradiance_error_pct"
    yield not any(own.pv for own in aggregators), "without PV", "weather", "pv_loss_pct"


def _ev_cases(scenario: Scenario) -> Iterator[IdleCase]:
    for own in scenario.aggregator:
        recorded = bool(own.evs and own.evs.sessions)
        yield recorded, "with sessions", f"aggregator.{own.name}.evs", "behaviour"
        if (evs := own.evs) and not evs.file:  # a fleet table may switch these on car by car
            table = f"aggregator.{own.name}.evs"
            yield not evs.v2g_share_pct, "without v2g_share_pct", table, "v2g_*"
            yield evs.trips_per_day == 1, "with one trip a day", table, "errand_*"
            yield not evs.km_surprise_pct, "without km_surprise_pct", table, "surprise_share_pct"
            yield not evs.leave_early_pct, "without leave_early_pct", table, "leave_early_hours"

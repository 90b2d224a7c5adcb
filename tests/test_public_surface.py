"""What is public is what the manual names, and holds all that the first release offered."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

import mosaik_nctc
from mosaik_nctc import cli, simulators
from mosaik_nctc.results.summary_keys import SUMMARY_KEYS
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.scenario.nesting import tables
from mosaik_nctc.simulators.schema import message_schema

ROOT = Path(__file__).parents[1]
# Each class whose instances reach a user, with its public attributes. A release freezes them.
CLASSES = {
    "results.reader.Results": "customers fairness folder plot statements summary tables to_csv",
    "report.plots.Plots": (
        "convergence devices load loading map margins owners payments power prices states voltage"
    ),
    "results.validation_scores.Validation": (
        "by_connection by_loading by_phase by_time points summary"
    ),
    "studies.compare.Comparison": "notes plot runs standings table verdict winner",
    "report.study_plots.ComparisonPlots": "cost extra_cost limits load outcomes tradeoff",
    "studies.sweep.Sweep": "notes plot table",
    "report.study_plots.SweepPlots": "outcomes",
    "studies.hosting_capacity.HostingCapacity": "notes plot summary table",
    "report.study_plots.CapacityPlots": "hosted trials",
    "studies.plan.study.Plan": "notes plot table verdict",
    "report.plan.PlanPlots": "cost upgrades",
    "simulation.stepping.Simulation": "done observe reset results step",
    "simulation.stepping.Observation": "aggregators step time",
    "simulation.stepping.StepResult": "feeder power_kw profit step time",
    "simulation.add_to_world.Parties": (
        "aggregators buses connections devices feeder folder loads market meters outside until "
        "voltages"
    ),
    "simulation.add_party.SingleParty": "desks entity planning_prices setups until",
    "parties.policy.PlanView": (
        "default_kw devices energy_price kinds max_kw network_price outlook step step_hours"
    ),
    "parties.policy.DispatchView": (
        "bids default_kw devices energy_price kinds network_price step step_hours target_kw"
    ),
    "mechanisms.own.public.Rule": (
        "announce announce_peaks assumptions charges curtail negotiate restore save"
    ),
    "mechanisms.own.views.Day": (
        "connections currency day_slots draw_kw energy_price feed_kw households network "
        "network_price own_kw price_level round step step_hours times"
    ),
    "mechanisms.own.views.Step": (
        "connections currency draw_kw energy_price feed_kw household_kw households network "
        "own_kw power_kw price_level step step_hours time"
    ),
    "mechanisms.own.views.Network": "base_load_kw check limits",
    "mechanisms.own.views.Flow": "holds loss_kw max_loading_pct v_max_pu v_min_pu",
    "mechanisms.own.views.Limits": "headroom loss_factor names rows span",
    "grid.user_model.feeder_model.FeederModel": (
        "buses generators linearise lines loads notes shunts solve sources transformers"
    ),
    "grid.user_model.solution.Solution": (
        "controls loading_pct loss_kw node_volts source_kvar source_kw v_pu"
    ),
    "grid.user_model.solution.Linearisation": (
        "controls loading_pct loading_pct_per_kvar loading_pct_per_kw loss_kw loss_kw_per_kvar "
        "loss_kw_per_kw node_volts source_kvar source_kw v_pu v_pu_per_kvar v_pu_per_kw"
    ),
    "gym.env.AggregatorEnv": "action_space close devices observation_space reset results spec step",
}

GYMNASIUMS = {"action_space", "observation_space", "spec"}


def class_at(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"mosaik_nctc.{module}"), name)


def attributes(kind):
    """Those that our classes define, annotate or assign."""
    names = set()
    for own in (own for own in kind.__mro__ if own.__module__.startswith("mosaik_nctc")):
        names |= {*vars(own), *vars(own).get("__annotations__", ())}
        if hasattr(start := vars(own).get("__init__"), "__code__"):
            with_source = start.__code__.co_filename.endswith(".py")
            names |= {*re.findall(r"self\.(\w+)", inspect.getsource(start) if with_source else "")}
    return {name for name in names if not name.startswith("_")}


@pytest.fixture(scope="module")
def documented():
    """Every word that the manual sets as code."""
    pages = " ".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    return {word for code in re.findall(r"`+([^`]+)`+", pages) for word in re.findall(r"\w+", code)}


@pytest.mark.parametrize("path", CLASSES)
def test_an_objects_attributes_are_the_listed_and_documented_ones(path, documented):
    listed = set(CLASSES[path].split())
    assert attributes(class_at(path)) == listed
    assert listed - documented <= GYMNASIUMS


def test_what_a_public_function_returns_is_listed():
    known = {class_at(path) for path in CLASSES} | {mosaik_nctc.Scenario}
    for name in mosaik_nctc.__all__:
        if inspect.isfunction(function := getattr(mosaik_nctc, name)):
            given = inspect.signature(function).return_annotation
            assert given in known or not given.__module__.startswith("mosaik_nctc"), name


def test_the_simulators_are_the_documented_parties(documented):
    assert set(simulators.__all__) <= documented and len(simulators.__all__) == 7


def message_fields(node, path):
    for part in [node, *node.get("anyOf", ())]:
        for name, inner in part.get("properties", {}).items():
            yield f"{path}.{name}{'' if name in part.get('required', ()) else '?'}"
            yield from message_fields(inner, f"{path}.{name}")


def arguments(name, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}:{own.name}" + f"@{place}" * (own.kind is own.POSITIONAL_OR_KEYWORD)


def surface():
    """By kind: every name. A positional argument has its place, and an optional field a `?`."""
    own = {name: getattr(mosaik_nctc, name) for name in mosaik_nctc.__all__}
    commands = typer.main.get_command(cli.app).commands
    return {
        "names": {*own, *simulators.__all__},
        "arguments": {a for n, f in own.items() if inspect.isfunction(f) for a in arguments(n, f)},
        "attributes": {f"{c.__name__}.{a}" for c in map(class_at, CLASSES) for a in attributes(c)},
        "flags": {f"{n}:{o}" for n, c in commands.items() for p in c.params for o in p.opts},
        "keys": {at + key for at, table in tables(own["Scenario"]) for key in table.model_fields},
        "summary": {key for keys in SUMMARY_KEYS for key in keys.split()},
        "columns": {f"{n}.{column}" for n, t in TABLES.items() for column in t.columns.split()},
        "messages": set(message_fields(message_schema(), "")),
        "mosaik": {
            f"{model}.{attr}"
            for model, meta in simulators.Feeder().meta["models"].items()
            for attr in [*meta["params"], *meta["attrs"]]
        },
    }


def test_nothing_of_the_first_release_is_gone():
    """The file is what `surface` gave in version 0.1.0."""
    now = surface()
    text = (ROOT / "tests/cases/format-1/surface.txt").read_text(encoding="utf-8")
    released = {kind: set(names) for kind, *names in map(str.split, text.split("\n\n"))}
    assert released.keys() == now.keys()
    assert {kind: gone for kind in now if (gone := released[kind] - now[kind])} == {}

    parents = {"", *(field.rstrip("?") for field in released["messages"])}
    added = now["messages"] - released["messages"]
    assert [f for f in added if f.rpartition(".")[0] in parents and not f.endswith("?")] == []

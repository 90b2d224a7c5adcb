"""Puts one party of a scenario into a user's own mosaik world, among parties of theirs."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import mosaik
from mosaik.async_scenario import Entity

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.parties.books import AggregatorSetup, Books
from mosaik_nctc.parties.party import Party
from mosaik_nctc.parties.user_aggregator import setup_message
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, mechanism_of, rules_of, source_of
from mosaik_nctc.simulation.launch import needs_mosaik, refuse_outside_devices
from mosaik_nctc.simulation.mosaik_world import add_simulator, require_loop_iterations
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.setups import Start, setups
from mosaik_nctc.simulation.wall_clock import allow_paced_groups
from mosaik_nctc.simulators.adapter import Adapter, whole_ticks
from mosaik_nctc.simulators.single import SingleAggregator, SingleCoordinator, SingleDSO

ROLES = ("DSO", "Coordinator", "Aggregator")
# The methods whose messages are published.
METHODS = ("admm", "price_only")


@dataclass(frozen=True)
class SingleParty:
    """The entity to connect to, and what the parties around it must know."""

    entity: Entity
    desks: dict[str, Entity]
    """Of a coordinator. By aggregator: the entity that gives its `signal`."""
    until: int
    """The end of the scenario, in the world's ticks."""
    setups: dict[str, Json]
    """By aggregator: its message `setup`."""
    planning_prices: dict[int, list[float]]
    """By the first step of each planning day: the price per kWh in each slot of its plan."""


@pooled_engines()
def add_party(
    world: mosaik.World,
    scenario: ScenarioLike,
    role: Literal["DSO", "Coordinator", "Aggregator"],
    name: str | None = None,
) -> SingleParty:
    """Start only a scenario's DSO, its coordinator, or its aggregator of this `name`.

    Call it within the `world.group()` of the other parties. Raises `InputError`.
    """
    if not isinstance(world, mosaik.World):
        raise InputError(f"add_party takes a mosaik.World first, not {type(world).__name__}.")
    scenario = load_scenario(scenario)
    sid = _party_id(scenario, role, name)
    if f"{sid}.{role}" in world.entity_graph:
        raise InputError(f"This world already holds a simulator named {sid}. Add each party once.")
    _refuse_unpublished(scenario)
    require_loop_iterations(world, scenario)
    prepared = prepare(scenario)
    told: dict[str, Any] = setups(prepared, Path(), Start())
    contracts = {own: devices.contracts for own, devices in prepared.devices.items()}
    simulator: Adapter[Any]
    if role == "DSO":
        simulator = SingleDSO(contracts, told["BaseLoad"], told["Feeder"])
    elif role == "Coordinator":
        simulator = SingleCoordinator(contracts, rules_of(scenario).negotiation is not None)
    else:
        refuse_outside_devices(scenario, name)
        simulator = SingleAggregator(told[f"Fleet-{name}"])
    allow_paced_groups()
    entity = add_simulator(world, sid, simulator, told[sid])
    aggregators = [Party(told[f"Aggregator-{own}"]) for own in contracts]
    return SingleParty(
        entity=entity,
        desks=dict(zip(contracts, entity.children, strict=False)),
        until=prepared.axis.steps * whole_ticks(prepared.axis.step_s, world.time_resolution),
        setups={own.setup.aggregator: setup_message(own).encode() for own in aggregators},
        planning_prices=_planning_prices(aggregators[0]),
    )


def _party_id(scenario: Scenario, role: str, name: str | None) -> str:
    names = [own.name for own in scenario.aggregator]
    if role not in ROLES:
        raise InputError(f"add_party: the role must be one of {', '.join(ROLES)}, not {role!r}.")
    if role != "Aggregator" and name is not None:
        raise InputError(f"add_party: only an Aggregator has a name. Remove {name!r}.")
    if role == "Aggregator" and name not in names:
        raise InputError(
            f"{source_of(scenario)}: add_party needs the name of one of its aggregators "
            f"({', '.join(names)}), not {name!r}.{did_you_mean(str(name), names)}"
        )
    return f"{role}-{name}" if name else role


def _refuse_unpublished(scenario: Scenario) -> None:
    """These need messages, or parties, that stay internal."""
    method = scenario.day_ahead.method
    keys = [
        method not in METHODS and f'day_ahead.method = "{method}"',
        *(f"[rules.{name}]" for name in mechanism_of(scenario).rules),
        not scenario.links.perfect and "[links]",
        *(own.independent and f"aggregator.{own.name}.independent" for own in scenario.aggregator),
        needs_mosaik(scenario),
    ]
    if key := next(filter(None, keys), None):
        raise InputError(
            f"{source_of(scenario)}: a single party cannot follow {key}. Remove it, or take all "
            "parties with add_to_world."
        )


def _planning_prices(party: Party[AggregatorSetup]) -> dict[int, list[float]]:
    books, prices, step = Books(party), {}, 0
    while step < party.axis.steps:
        party.begin_step(step)
        prices[step], step = books.planning_price().tolist(), party.day.end
    return prices

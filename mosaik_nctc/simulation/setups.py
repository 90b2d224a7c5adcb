"""What each party is told before the run. Nothing else reaches it, except as a message."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mosaik_nctc._wire import Json
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.grid.belief.meters import MeterPlan
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.inputs.pickled import why_not_stored
from mosaik_nctc.inputs.user_class import UNSAVED
from mosaik_nctc.mechanisms.inverters import inverter_settings
from mosaik_nctc.mechanisms.rule import Mechanism
from mosaik_nctc.parties.base_load import BaseLoadSetup
from mosaik_nctc.parties.books import AggregatorSetup
from mosaik_nctc.parties.coordinator import CoordinatorSetup
from mosaik_nctc.parties.dso import DSOSetup
from mosaik_nctc.parties.feeder import FeederSetup
from mosaik_nctc.parties.fleet import FleetSetup
from mosaik_nctc.parties.party import Setup
from mosaik_nctc.parties.recorder import RecorderSetup
from mosaik_nctc.scenario.schema import mechanism_of, rules_of, seed_of
from mosaik_nctc.simulation.dso_notes import unsure_dso
from mosaik_nctc.simulation.prepare import PreparedRun


@dataclass(frozen=True)
class Start:
    """Where a run starts: at its first step, or after a saved day."""

    step: int = 0
    states: Json = field(default_factory=dict)
    """What each party saved, by its id."""


def _own_notes(prepared: PreparedRun) -> Iterator[str]:
    for aggregator in prepared.scenario.aggregator:
        if aggregator.policy:
            yield (
                f"Aggregator {aggregator.name} follows the class {aggregator.policy.name}. A plan "
                "that it changes is audited, and owners are paid by the same rules as without it."
            )
        if aggregator.policy and (reason := why_not_stored(Path(aggregator.policy.file))):
            yield (
                f"The policy object of aggregator {aggregator.name} could not be stored "
                f"({reason}), so this run cannot be repeated or resumed from its folder."
            )
        if aggregator.simulator:
            yield (
                f"Aggregator {aggregator.name} is an outside simulator. Its plans are audited, it "
                "has no clearing price, and only the cost of its energy counts in the objective."
            )


def _forgotten(prepared: PreparedRun, start: Start) -> Iterator[str]:
    """Such a class may only keep a day's working values, so it is no reason to refuse."""
    rules = start.states.get("DSO", {}).get("rules", {})
    saved = {f"rules.{name}": state for name, state in rules.items()}
    for name in prepared.devices:
        own = start.states.get(f"Aggregator-{name}", {})
        saved[f"aggregator.{name}.policy"] = own.get("policy", {})
    for key, state in saved.items():
        if lost := state.get(UNSAVED):
            yield (
                f"The run was resumed at step {start.step}, and {key} has no `save`, so it forgot "
                f"its {', '.join(lost)}. An unbroken run may differ."
            )


def setups(prepared: PreparedRun, folder: Path, start: Start) -> dict[str, Setup]:
    """By party id: the role, then a dash and the aggregator's name where there is one."""
    scenario, prices = prepared.scenario, prepared.prices
    mechanism, rules = mechanism_of(scenario, prices.currency), rules_of(scenario)
    no_rules = Mechanism(
        day_ahead=scenario.day_ahead.model_copy(update={"method": "price_only"}),
        real_time=scenario.real_time.model_copy(update={"method": "uncontrolled"}),
    )
    told: dict[str, Setup] = {}

    def tell(sid: str, setup: type[Setup], **knows: Any) -> None:
        state = start.states.get(sid)
        told[sid] = setup(time=scenario.time, first_step=start.step, state=state, **knows)

    independent = {aggregator.name for aggregator in scenario.aggregator if aggregator.independent}

    def connections(of_independents: bool) -> list[Connection]:
        devices = [
            c for name, c in prepared.devices.items() if (name in independent) == of_independents
        ]
        used = {name for own in devices for name in own.contracts.connections}
        return [connection for connection in prepared.connections if connection.name in used]

    meters = None
    if unsure := unsure_dso(scenario):
        meters = MeterPlan(
            settings=unsure,
            seed=seed_of(scenario, "dso"),
            traded=connections(of_independents=False),
            unsteered=connections(of_independents=True),
            independent=sorted(independent),
        )
    tell("BaseLoad", BaseLoadSetup, grid=scenario.grid, seed=seed_of(scenario, "behaviour"))
    tell(
        "Feeder",
        FeederSetup,
        meters=meters,
        grid=scenario.grid,
        connections=prepared.connections,
        aggregators=list(prepared.devices),
        inverters=inverter_settings(mechanism),
    )
    tell(
        "DSO",
        DSOSetup,
        meters=meters,
        grid=scenario.grid,
        seed=seed_of(scenario, "behaviour"),
        forecast_seed=seed_of(scenario, "dso"),
        forecast=scenario.forecast,
        connections=connections(of_independents=False),
        aggregators={
            name: [] if name in independent else own.contracts.connections
            for name, own in prepared.devices.items()
        },
        registered={
            name: own.contracts if mechanism.rules and name not in independent else Contracts.none()
            for name, own in prepared.devices.items()
        },
        loads=prepared.loads,
        unsteered=connections(of_independents=True),
        mechanism=mechanism,
        day_ahead_price=prices.day_ahead,
        price_level=prices.level,
        settlement=scenario.settlement,
        day_before_price=prices.day_before,
    )
    tell(
        "Coordinator",
        CoordinatorSetup,
        aggregators=list(prepared.devices),
        mechanism=mechanism,
        price_level=prices.level,
    )
    load = {name: number for number, name in enumerate(prepared.loads)}
    told_by_owners = scenario.forecast
    if scenario.real_time.dispatch.knows_trips:
        told_by_owners = told_by_owners.model_copy(update={"perfect": True})
    for aggregator in scenario.aggregator:
        name, devices = aggregator.name, prepared.devices[aggregator.name]
        both = {
            "aggregator": name,
            "contracts": devices.contracts,
            "base_price": prepared.base_price,
        }
        tell(
            f"Fleet-{name}",
            FleetSetup,
            seed=seed_of(scenario, "behaviour"),
            weather_seed=seed_of(scenario, "weather"),
            forecast=scenario.forecast if aggregator.independent else told_by_owners,
            private=devices.private,
            checks_awards=aggregator.is_own,
            is_charged=rules.charge and not aggregator.independent,
            inverters=inverter_settings(mechanism),
            **both,
        )
        tell(
            f"Aggregator-{name}",
            AggregatorSetup,
            prices=prices,
            forecast=scenario.forecast,
            mechanism=no_rules if aggregator.independent else mechanism,
            awaits_terms=rules.announce,
            load=[load.get(household, -1) for household in devices.contracts.households],
            settlement=scenario.settlement,
            independent=aggregator.independent,
            policy=aggregator.policy,
            links=scenario.links,
            links_seed=scenario.seed,
            **both,
        )
    notes = [*_forgotten(prepared, start), *_own_notes(prepared)]
    tell(
        "Recorder",
        RecorderSetup,
        folder=str(folder),
        detailed=scenario.output.detailed,
        aggregators=list(prepared.devices),
        default_rated=prepared.default_rated,
        devices=prepared.devices_table(),
        about=prepared.about | {"assumptions": [*notes, *prepared.about["assumptions"]]},
    )
    return told

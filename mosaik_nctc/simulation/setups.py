"""What each party is told before the run. Nothing else reaches it, except through mosaik."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.parties.aggregator import AggregatorSetup
from mosaik_nctc.parties.dso import DSOSetup
from mosaik_nctc.simulation.prepare import Study
from mosaik_nctc.simulators.adapter import Setup
from mosaik_nctc.simulators.base_load import BaseLoadSetup
from mosaik_nctc.simulators.coordinator import CoordinatorSetup
from mosaik_nctc.simulators.fleet import FleetSetup
from mosaik_nctc.simulators.recorder import RecorderSetup
from mosaik_nctc.simulators.study_feeder import FeederSetup


@dataclass(frozen=True)
class Start:
    """Where a run starts: at its first step, or after a saved day."""

    step: int = 0
    states: Json = field(default_factory=dict)
    """What each party saved, by its simulator's id."""


def _own_notes(study: Study) -> Iterator[str]:
    for aggregator in study.scenario.aggregator:
        if aggregator.policy:
            yield (
                f"Aggregator {aggregator.name} follows the class {aggregator.policy.name}. Where "
                "that changes the dispatch, no market clears and owners are not paid for waiting."
            )
        if aggregator.simulator:
            yield (
                f"Aggregator {aggregator.name} is an outside simulator. It pays owners nothing "
                "for waiting, and only the cost of its energy counts in the objective."
            )


def setups(study: Study, folder: Path, start: Start) -> dict[str, Setup]:
    """By simulator id: the role, then a dash and the aggregator's name where there is one."""
    scenario, prices = study.scenario, study.prices
    told: dict[str, Setup] = {}

    def tell(sid: str, setup: type[Setup], **knows: Any) -> None:
        state = start.states.get(sid)
        told[sid] = setup(time=scenario.time, first_step=start.step, state=state, **knows)

    independent = {aggregator.name for aggregator in scenario.aggregator if aggregator.independent}

    def connections(of_independents: bool) -> list[Connection]:
        clients = [
            c for name, c in study.clients.items() if (name in independent) == of_independents
        ]
        used = {name for own in clients for name in own.contracts.connections}
        return [connection for connection in study.connections if connection.name in used]

    tell("BaseLoad", BaseLoadSetup, grid=scenario.grid, seed=scenario.seed)
    tell(
        "Feeder",
        FeederSetup,
        grid=scenario.grid,
        connections=study.connections,
        fleets=len(study.clients),
    )
    tell(
        "DSO",
        DSOSetup,
        grid=scenario.grid,
        seed=scenario.seed,
        forecast=scenario.forecast,
        connections=connections(of_independents=False),
        aggregators=len(study.clients),
        unsteered=connections(of_independents=True),
        day_ahead=scenario.day_ahead,
        day_ahead_price=prices.day_ahead,
        price_level=prices.level,
        real_time=scenario.real_time,
        settlement=scenario.settlement,
        day_before_price=prices.day_before,
    )
    tell(
        "Coordinator",
        CoordinatorSetup,
        aggregators=list(study.clients),
        day_ahead=scenario.day_ahead,
        price_level=prices.level,
    )
    told_by_owners = scenario.forecast
    if scenario.real_time.method == "direct":  # owners hand over their exact trips
        told_by_owners = told_by_owners.model_copy(update={"perfect": True})
    for aggregator in scenario.aggregator:
        name, clients = aggregator.name, study.clients[aggregator.name]
        both = {
            "aggregator": name,
            "contracts": clients.contracts,
            "base_price": study.base_price,
        }
        tell(
            f"Fleet-{name}",
            FleetSetup,
            seed=scenario.seed,
            forecast=scenario.forecast if aggregator.independent else told_by_owners,
            private=clients.private,
            checks_awards=aggregator.is_own,
            **both,
        )
        tell(
            f"Aggregator-{name}",
            AggregatorSetup,
            prices=prices,
            forecast=scenario.forecast,
            day_ahead=scenario.day_ahead,
            real_time=scenario.real_time,
            settlement=scenario.settlement,
            independent=aggregator.independent,
            policy=aggregator.policy,
            **both,
        )
    tell(
        "Recorder",
        RecorderSetup,
        folder=str(folder),
        detailed=scenario.output.detailed,
        aggregators=list(study.clients),
        default_rated=study.default_rated,
        devices=study.devices_table(),
        about=study.about | {"assumptions": [*_own_notes(study), *study.about["assumptions"]]},
    )
    return told

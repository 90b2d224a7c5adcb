"""Starts the parties in a mosaik world and connects them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mosaik

from mosaik_nctc.simulators.coordinator import MAX_CAP_ROUNDS
from mosaik_nctc.simulators.messages import Taps
from mosaik_nctc.study.preparation import Study
from mosaik_nctc.study.scenario import Scenario
from mosaik_nctc.study.setups import Start, setups

ROLES = ("BaseLoad", "Fleet", "Aggregator", "DSO", "Coordinator", "Feeder", "Recorder")
SIM_CONFIG: Any = {role: {"python": f"mosaik_nctc.simulators:{role}"} for role in ROLES}


def loop_iterations(scenario: Scenario) -> int:
    """The most sub-steps that one step can take."""
    return scenario.day_ahead.max_rounds + MAX_CAP_ROUNDS + 10


def wire(
    world: mosaik.World,
    study: Study,
    folder: Path,
    start: Start,
    on_step: Callable[[int], None] | None,
) -> None:
    told = setups(study, folder, start)
    entities: dict[str, Any] = {}

    def party(sid: str, **params: Any) -> Any:
        role = sid.partition("-")[0]
        model = getattr(world.start(role, sim_id=sid, **params), role)
        entities[sid] = model(setup=told[sid].model_dump(mode="json"))
        return entities[sid]

    base_load, feeder = party("BaseLoad"), party("Feeder")
    with world.group():
        dso, coordinator = party("DSO"), party("Coordinator")
        for desk, name in zip(coordinator.children, study.clients, strict=True):
            fleet, aggregator = party(f"Fleet-{name}"), party(f"Aggregator-{name}")
            world.connect(fleet, aggregator, "bid")
            world.connect(aggregator, dso, "offer")
            world.connect(aggregator, coordinator, "offer")
            world.connect(desk, aggregator, "signal", weak=True)
            world.connect(aggregator, fleet, "award", weak=True)
            world.connect(fleet, feeder, "power")
    world.connect(dso, coordinator, "answer")
    world.connect(coordinator, dso, "signal", weak=True)
    world.connect(base_load, dso, "metering")
    world.connect(base_load, feeder, "metering")
    positions = start.states.get("Feeder", {}).get("positions", study.initial_positions)
    taps = Taps(step=start.step - 1, positions=positions).encode()
    world.connect(feeder, dso.children[0], "taps", time_shifted=True, initial_data={"taps": taps})

    senders = list(entities.values())
    recorder = party("Recorder", on_step=on_step)
    for sender in senders:
        world.connect(sender, recorder, "record")

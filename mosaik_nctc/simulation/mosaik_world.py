"""Starts the parties in a mosaik world and connects them, and runs a world of our own."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mosaik
import mosaik_api_v3
from mosaik.starters import PythonStarter

from mosaik_nctc._errors import InputError
from mosaik_nctc.mechanisms.inverters import inverter_settings
from mosaik_nctc.parties.coordinator import MAX_CAP_ROUNDS
from mosaik_nctc.parties.messages import Taps
from mosaik_nctc.parties.party import Setup
from mosaik_nctc.scenario.schema import Scenario, mechanism_of, rules_of, source_of
from mosaik_nctc.simulation.launch import start_parties
from mosaik_nctc.simulation.prepare import PreparedRun
from mosaik_nctc.simulation.setups import Start, setups
from mosaik_nctc.simulation.wall_clock import Pace, ticks_per_step
from mosaik_nctc.simulators.adapter import Adapter
from mosaik_nctc.simulators.bundle import Bundle
from mosaik_nctc.simulators.inbox import BUNDLES
from mosaik_nctc.simulators.remote.proxy import StandIn
from mosaik_nctc.simulators.remote.user_simulator import UserAggregatorAdapter

CANCEL_S = 1.0


def loop_iterations(scenario: Scenario) -> int:
    """The most sub-steps that one step can take."""
    return scenario.day_ahead.max_rounds + MAX_CAP_ROUNDS + 10


def require_loop_iterations(world: mosaik.World, scenario: Scenario) -> None:
    if (allowed := world._async_world.max_loop_iterations) < (needed := loop_iterations(scenario)):
        raise InputError(
            f"{source_of(scenario)}: a negotiation may take {needed} sub-steps, and the world "
            f"allows {allowed}. Make it with mosaik.World(..., max_loop_iterations={needed}), or "
            "lower day_ahead.max_rounds."
        )


def add_simulator(
    world: mosaik.World, sid: str, simulator: mosaik_api_v3.Simulator, setup: Setup, **params: Any
) -> Any:
    """Add a simulator to the world, and give its one entity."""
    return _create(start_simulator(world, sid, simulator, **params), sid, setup)


def start_simulator(
    world: mosaik.World, sid: str, simulator: mosaik_api_v3.Simulator, **params: Any
) -> Any:
    made: Any = lambda: simulator  # noqa: E731
    return world.start(PythonStarter(made), sim_id=sid, **params)


def _create(factory: Any, sid: str, setup: Setup) -> Any:
    return getattr(factory, sid.partition("-")[0])(setup=setup.model_dump(mode="json"))


def wire(
    world: mosaik.World,
    prepared: PreparedRun,
    folder: Path,
    start: Start,
    on_step: Callable[[int], None] | None,
    cleanup: ExitStack,
    own_world: bool = False,
) -> dict[str, Any]:
    """Gives each party's entity by its simulator's id. `cleanup` ends any processes started.

    In our `own_world`, no simulator of a user's is connected to the parties' messages.
    """
    told, ticks = setups(prepared, folder, start), prepared.axis.step_s / world.time_resolution
    started = start_parties(
        prepared.scenario,
        cleanup,
        (lambda time: on_step(start.step + round(time / ticks) + 1)) if on_step else None,
    )
    elsewhere = (StandIn, UserAggregatorAdapter)
    private = own_world and not any(isinstance(own, elsewhere) for own in started.values())
    adapters = {sid: own for sid, own in started.items() if isinstance(own, Adapter)}
    for adapter in adapters.values():
        adapter.sends_objects = private
    entities: dict[str, Any] = {}

    def party(sid: str, **params: Any) -> Any:
        entities[sid] = add_simulator(world, sid, started[sid], told[sid], **params)
        return entities[sid]

    def one_each(role: str) -> list[Any]:
        sids = [f"{role}-{name}" for name in prepared.devices]
        if not (private and sids):
            return [party(sid) for sid in sids]
        factory = start_simulator(
            world, BUNDLES[role], Bundle({sid: adapters[sid] for sid in sids})
        )
        entities.update({sid: _create(factory, sid, told[sid]) for sid in sids})
        return [entities[sid] for sid in sids]

    rules = rules_of(prepared.scenario)
    inverters = inverter_settings(mechanism_of(prepared.scenario))
    feeder_answers = bool(inverters and inverters.curves)
    base_load = party("BaseLoad")
    # Inside the group, the Feeder would cost every sub-step some time.
    outside = None if feeder_answers else party("Feeder", in_study=True)
    with world.group():
        feeder = outside or party("Feeder", in_study=True)
        dso, coordinator = party("DSO"), party("Coordinator")
        fleets, aggregators = one_each("Fleet"), one_each("Aggregator")
        for desk, fleet, aggregator in zip(coordinator.children, fleets, aggregators, strict=True):
            world.connect(fleet, aggregator, "bid", "drawn")
            world.connect(aggregator, dso, "offer")
            world.connect(aggregator, coordinator, "offer")
            world.connect(desk, aggregator, "signal", weak=True)
            world.connect(aggregator, fleet, "award", weak=True)
            world.connect(fleet, feeder, "power")
            if rules.announce:
                world.connect(desk, aggregator, "announcement", weak=True)
            if rules.bills_peaks:
                world.connect(base_load, aggregator, "metering")
            if rules.charge:
                world.connect(fleet, dso, ("metered", "power"))
        for terminals, fleet in zip(feeder.children, fleets, strict=True) if feeder_answers else ():
            world.connect(terminals, fleet, "inverter_power", weak=True)
    world.connect(dso, coordinator, "answer")
    world.connect(coordinator, dso, "signal", weak=True)
    world.connect(base_load, dso, "metering")
    world.connect(base_load, feeder, "metering")
    saved = start.states.get("Feeder", {"positions": prepared.initial_positions})
    taps = Taps(
        step=start.step - 1, positions=saved["positions"], readings=saved.get("due")
    ).encode()
    world.connect(feeder, dso.children[0], "taps", time_shifted=True, initial_data={"taps": taps})

    senders = list(entities.values())
    here = not isinstance(started["Recorder"], StandIn)
    recorder = party("Recorder", on_step=on_step if here else None)
    for sender in senders:
        world.connect(sender, recorder, "record")
    return entities


def run_world(
    prepared: PreparedRun, folder: Path, start: Start, on_step: Callable[[int], None]
) -> None:
    """Run in a mosaik world of our own. `on_step` is told how many steps are done."""
    outer = asyncio._get_running_loop()
    if outer is None:
        return _run_world(prepared, folder, start, on_step)
    # In a notebook, this thread's event loop is taken, and mosaik needs one of its own. So that
    # loop is set aside. A new thread could crash OpenDSS: see grid.opendss.environment.
    asyncio._set_running_loop(None)
    try:
        return _run_world(prepared, folder, start, on_step)
    finally:
        asyncio.set_event_loop(outer)
        asyncio._set_running_loop(outer)


def _run_world(
    prepared: PreparedRun, folder: Path, start: Start, on_step: Callable[[int], None]
) -> None:
    axis, rt_factor = prepared.axis, prepared.scenario.parties.rt_factor
    ticks, done = ticks_per_step(axis.step_s, rt_factor), start.step
    pace = Pace(axis.step_s, rt_factor)

    def step_done(steps_done: int) -> None:
        nonlocal done
        done = steps_done
        pace.step_done()
        on_step(done)

    world = mosaik.World(
        time_resolution=axis.step_s / ticks,
        cache=False,
        max_loop_iterations=loop_iterations(prepared.scenario),
        skip_greetings=True,
        configure_logging=False,
    )
    with ExitStack() as cleanup, world:
        wire(world, prepared, folder, start, step_done, cleanup, own_world=True)
        try:
            with pace.kept():
                world.run(ticks * (axis.steps - start.step), rt_factor, print_progress=False)
        finally:
            _cancel_tasks(world.loop)
    if done < axis.steps:  # mosaik swallows an interrupt that comes between two steps
        raise KeyboardInterrupt


def _cancel_tasks(loop: asyncio.AbstractEventLoop) -> None:
    """After an error, mosaik leaves the other simulators waiting, and asyncio would complain.

    An interrupt inside the event loop can lose the call that wakes a task, which then never ends.
    """
    if tasks := asyncio.all_tasks(loop):
        for task in tasks:
            task.cancel()
        ended = asyncio.gather(*tasks, return_exceptions=True)
        loop.run_until_complete(asyncio.wait([ended], timeout=CANCEL_S))

"""Puts a scenario's parties into a user's own mosaik world."""

import weakref
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Any

import mosaik
from mosaik.async_scenario import Entity

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.engine_pool import pooled_engines
from mosaik_nctc.mechanisms.inverters import inverter_settings
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, mechanism_of, source_of
from mosaik_nctc.simulation.launch import needs_mosaik, outside_key
from mosaik_nctc.simulation.loop import Loop
from mosaik_nctc.simulation.mosaik_world import (
    add_simulator,
    require_loop_iterations,
    start_simulator,
    wire,
)
from mosaik_nctc.simulation.prepare import PreparedRun, prepare
from mosaik_nctc.simulation.results_folder import claim, require_free
from mosaik_nctc.simulation.setups import setups
from mosaik_nctc.simulation.wall_clock import allow_paced_groups
from mosaik_nctc.simulators.adapter import whole_ticks
from mosaik_nctc.simulators.gateway import MARKET, Gateway, GatewaySetup
from mosaik_nctc.simulators.outside_market import Market, Meters
from mosaik_nctc.simulators.readout import Readout, ReadoutSetup

OUTSIDE_NOTE = (
    "The run was part of another mosaik world, which scenario.toml does not describe. Any prices "
    "and base load from there replaced those named here. Plans foresaw no outside load."
)


class _Named(dict[str, Entity]):
    def __init__(self, parent: Entity | None, model: str) -> None:
        children = parent.children if parent else []
        super().__init__({c.extra_info["name"]: c for c in children if c.type == model})
        self._model = model

    def __missing__(self, name: str) -> Entity:
        hint = did_you_mean(str(name), self)
        raise KeyError(f"There is no {self._model} entity named {name!r}.{hint}")


@dataclass(frozen=True)
class Parties:
    """The entities to connect to. `market`, `buses`, `loads` and `meters` take inputs, `outside`
    takes and gives, and the rest give."""

    until: int
    """The end of the scenario, in the world's ticks."""
    folder: Path
    """The results folder."""
    market: Entity
    buses: dict[str, Entity]
    loads: dict[str, Entity]
    feeder: Entity
    voltages: dict[str, Entity]
    """By bus."""
    aggregators: dict[str, Entity]
    connections: dict[str, Entity]
    devices: dict[str, Entity]
    outside: dict[str, Entity]
    """By outside device: it takes what the device states, and gives its award and prices."""
    meters: dict[str, Entity]
    """By outside device: it takes what the device drew."""


@pooled_engines()
def add_to_world(
    world: mosaik.World,
    scenario: ScenarioLike,
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
) -> Parties:
    """Start and connect a scenario's parties. Its first step is the world's time 0.

    The results go to `out`, or to a folder that lasts as long as the world or the `Parties`.
    `force` overwrites earlier results. Raises `InputError`.
    """
    scenario = load_scenario(scenario)
    _check_world(world, scenario)
    if out is not None:
        require_free(Path(out), force)
    prepared = prepare(scenario)
    until = prepared.axis.steps * whole_ticks(prepared.axis.step_s, world.time_resolution)
    assumed = {"assumptions": [OUTSIDE_NOTE, *prepared.about["assumptions"]]}
    prepared = replace(prepared, about=prepared.about | assumed)
    folder = Path(mkdtemp(prefix="mosaik-nctc-") if out is None else out).resolve()
    allow_paced_groups()
    with ExitStack() as cleanup:
        if out is None:
            cleanup.callback(rmtree, folder, ignore_errors=True)
        start, market, meters = claim(folder, prepared, force), None, None
        if outside_key(scenario):
            loop = Loop(setups(prepared, folder, start), list(prepared.devices))
            cleanup.callback(loop.close)
            market, meters = _add_halves(world, loop, until // prepared.axis.steps)
            base_load, traders, senders = market, [market], [meters]
        else:
            entities = wire(world, prepared, folder, start, None, cleanup)
            del entities["Recorder"]
            base_load, senders = entities["BaseLoad"], list(entities.values())
            traders = [e for sid, e in entities.items() if sid.startswith(("Aggregator", "DSO"))]
        gateway = _add_gateway(world, scenario, base_load, traders)
        readout = _add_readout(world, prepared, senders, list(_Named(gateway, "Bus")))
        # The entities keep the world's core alive, so it outlasts both the world and the Parties.
        weakref.finalize(world._async_world, cleanup.pop_all().close)
    return Parties(
        until=until,
        folder=folder,
        market=gateway.children_dict[MARKET],
        buses=_Named(gateway, "Bus"),
        loads=_Named(gateway, "Load"),
        feeder=_Named(readout, "Feeder")["feeder"],
        voltages=_Named(readout, "Voltage"),
        aggregators=_Named(readout, "Aggregator"),
        connections=_Named(readout, "Connection"),
        devices=_Named(readout, "Device"),
        outside=_Named(market, "Device"),
        meters=_Named(meters, "Device"),
    )


def _check_world(world: mosaik.World, scenario: Scenario) -> None:
    if not isinstance(world, mosaik.World):
        raise InputError(f"add_to_world takes a mosaik.World first, not {type(world).__name__}.")
    name = source_of(scenario)
    if key := outside_key(scenario):
        _check_outside_devices(scenario, key)
    else:
        require_loop_iterations(world, scenario)
    if scenario.parties.rt_factor is not None:
        raise InputError(
            f"{name}: parties.rt_factor cannot pace your world. Remove it, and pass rt_factor "
            "to world.run."
        )
    if "Gateway.Gateway" in world.entity_graph:
        raise InputError("This world already holds a scenario. Give each scenario its own world.")


def _check_outside_devices(scenario: Scenario, key: str) -> None:
    name, inverters = source_of(scenario), inverter_settings(mechanism_of(scenario))
    if (place := needs_mosaik(scenario)) not in (None, "parties.rt_factor"):
        raise InputError(f"{name}: with {key}, all our parties run here. Remove {place}.")
    if inverters and inverters.curves and any(a.outside_batteries for a in scenario.aggregator):
        raise InputError(
            f"{name}: the curves of rules.inverters cannot change what outside_batteries report. "
            "Remove the curves, or use `batteries`."
        )


def _add_halves(world: mosaik.World, loop: Loop, ticks: int) -> tuple[Any, Any]:
    first = Market(loop, ticks)
    market = start_simulator(world, "Market", first).Market()
    meters = start_simulator(world, "Meters", Meters(loop, ticks, first)).Meters()
    world.connect(market, meters, "turn")
    world.connect(meters, market, "turn", time_shifted=True, initial_data={"turn": True})
    return market, meters


def _add_gateway(
    world: mosaik.World, scenario: Scenario, base_load: Any, traders: list[Any]
) -> Any:
    setup = GatewaySetup(
        time=scenario.time,
        grid=scenario.grid,
        perfect_forecast=scenario.forecast.perfect,
        has_regulating_prices=scenario.prices.regulating is not None,
    )
    gateway = add_simulator(world, "Gateway", Gateway(), setup)
    world.connect(gateway, base_load, "outside_load")
    for entity in traders:
        world.connect(gateway, entity, "outside_prices")
    return gateway


def _add_readout(
    world: mosaik.World, prepared: PreparedRun, senders: list[Any], buses: list[str]
) -> Any:
    names = {
        "Feeder": ["feeder"],
        "Voltage": buses,
        "Aggregator": list(prepared.devices),
        "Connection": [connection.name for connection in prepared.connections],
        "Device": [name for own in prepared.devices.values() for name in own.contracts.names],
    }
    setup = ReadoutSetup(time=prepared.scenario.time, names=names)
    readout = add_simulator(world, "Readout", Readout(), setup)
    for entity in senders:
        world.connect(entity, readout, "record")
    return readout

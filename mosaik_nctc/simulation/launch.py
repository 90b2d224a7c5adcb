"""Starts each party where the scenario says, and makes the simulator that mosaik is given."""

import os
import sys
from collections.abc import Callable
from contextlib import ExitStack

import mosaik_api_v3

from mosaik_nctc import simulators
from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.scenario.deployment import FILE, HERE, PROCESS, PYTHON, words
from mosaik_nctc.scenario.schema import Scenario, source_of
from mosaik_nctc.simulators.remote.client import ADDRESS, Remote
from mosaik_nctc.simulators.remote.link import parse_address
from mosaik_nctc.simulators.remote.proxy import StandIn
from mosaik_nctc.simulators.remote.user_simulator import UserAggregatorAdapter

PARTY_KEYS = {
    "BaseLoad": "base_load",
    "Feeder": "feeder",
    "DSO": "dso",
    "Coordinator": "coordinator",
    "Recorder": "recorder",
}


def needs_mosaik(scenario: Scenario) -> str | None:
    """The first key that puts a party elsewhere or paces the run, if any does."""
    parties = scenario.parties
    places = {f"parties.{key}": getattr(parties, key) for key in ("all", *PARTY_KEYS.values())}
    for own in scenario.aggregator:
        places[f"aggregator.{own.name}.runs"] = own.runs
        places[f"aggregator.{own.name}.fleet_runs"] = own.fleet_runs
        places[f"aggregator.{own.name}.simulator"] = own.simulator
    places["parties.rt_factor"] = parties.rt_factor
    return next((key for key, place in places.items() if place not in (None, HERE)), None)


def outside_key(scenario: Scenario, aggregator: str | None = None) -> str | None:
    """The first table of devices that other simulators run, if there is one."""
    keys = (
        f"aggregator.{own.name}.{kind.key}"
        for own in scenario.aggregator
        if aggregator in (None, own.name)
        for kind in KINDS.values()
        if kind.is_outside and (table := getattr(own, kind.key)) and table.devices
    )
    return next(keys, None)


def refuse_outside_devices(scenario: Scenario, aggregator: str | None = None) -> None:
    if key := outside_key(scenario, aggregator):
        raise InputError(
            f"{source_of(scenario)}: {key} are run by simulators of your own. Put the scenario "
            "into their world with add_to_world (docs/outside-devices.md), or remove the table."
        )


def start_parties(
    scenario: Scenario, cleanup: ExitStack, recorded: Callable[[int], None] | None
) -> dict[str, mosaik_api_v3.Simulator]:
    """By simulator id. `cleanup` ends the processes. If the Recorder runs in one, `recorded` is
    called with the time of each of its steps."""
    parties = scenario.parties

    def remote(sid: str, place: str, file: str | None = None) -> Remote:
        party = Remote(sid, parties.timeout_s)
        cleanup.callback(party.close)
        if address := parse_address(place):
            party.connect(*address)
        elif place == PROCESS:
            serve = ["-P", "-m", "mosaik_nctc", "serve", "--connect", sid.partition("-")[0]]
            path = os.pathsep.join(map(os.path.abspath, sys.path))
            party.launch([sys.executable, *serve, ADDRESS], {"PYTHONPATH": path})
        else:
            filled = [w.replace(PYTHON, sys.executable) for w in words(place)]
            party.launch([word.replace(FILE, file or FILE) for word in filled], {})
        return party

    def own(sid: str, place: str | None) -> mosaik_api_v3.Simulator:
        role, place = sid.partition("-")[0], place or parties.all
        if place != HERE:
            return StandIn(role, remote(sid, place), recorded if role == "Recorder" else None)
        simulator: mosaik_api_v3.Simulator = getattr(simulators, role)()
        return simulator

    started = {sid: own(sid, getattr(parties, key)) for sid, key in PARTY_KEYS.items()}
    for aggregator in scenario.aggregator:
        fleet, sid = f"Fleet-{aggregator.name}", f"Aggregator-{aggregator.name}"
        started[fleet] = own(fleet, aggregator.fleet_runs)
        if guest := aggregator.simulator:
            started[sid] = UserAggregatorAdapter(sid, remote(sid, guest.start, guest.file))
        else:
            started[sid] = own(sid, aggregator.runs)
    return started

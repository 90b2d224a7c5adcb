"""Finds every fault in a scenario's inputs at once, and what its feeder does without devices."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, get_args

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.surroundings import Roster
from mosaik_nctc.grid.base_case import inspect
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.prices import SYNTHETIC, PriceKey, load_prices, on_steps, read_series
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, seed_of, source_of
from mosaik_nctc.simulation.idle_keys import idle_key_notes
from mosaik_nctc.simulation.prepare import find_sites, make_rosters, place_devices, prepare
from mosaik_nctc.studies.onboarding.feeder_findings import findings
from mosaik_nctc.studies.onboarding.partial_scenario import load_valid_part


@dataclass
class CheckResult:
    source: str
    faults: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """What other faults kept from being checked."""
    feeder: Json | None = None
    """What the feeder does without devices."""
    idle_keys: list[str] = field(default_factory=list)
    """Sentences on keys that are set and have no effect."""

    @contextmanager
    def collecting_faults(self) -> Iterator[None]:
        """A fault ends this block, and not the check."""
        try:
            yield
        except InputError as error:
            if (fault := f"{self.source}: {error}") not in self.faults:
                self.faults.append(fault)


def check(scenario: ScenarioLike) -> dict[str, Any]:
    """Every fault in a scenario's inputs, and what its feeder does without devices.

    Gives what `mosaik-nctc check --json` prints. Faults are listed under `faults`, not raised:
    `InputError` means that the scenario itself cannot be read. Voltages are in pu.

    ```
    found = check("danish-lv")
    print(found["faults"] or found["feeder"]["v_min_pu"])
    ```
    """
    return asdict(check_inputs(scenario, {}))


def check_inputs(source: ScenarioLike, overrides: dict[str, Any]) -> CheckResult:
    """Raises `InputError` only if the scenario file itself cannot be read, or is oversize."""
    try:
        scenario, faults = load_scenario(source, overrides), []
    except InputError as error:
        scenario, faults = load_valid_part(source, overrides), str(error).splitlines()
    checked = CheckResult(source_of(scenario), list(faults))
    if not faults:
        with checked.collecting_faults():  # it loads a user's rules
            checked.idle_keys = idle_key_notes(scenario)
    axis = TimeAxis(scenario.time) if scenario.time else None
    rosters = {}
    if scenario.prices:
        _check_prices(scenario, axis, checked)
    if axis:
        rosters = _check_fleets(scenario, axis, checked)
    else:
        checked.unchecked.append("the fleets, the base load, and what times the files cover")
    if scenario.grid:
        _check_feeder(scenario, axis, rosters, checked)
    if checked.feeder is None:
        checked.unchecked.append("what the feeder does without devices")
    elif faults:
        checked.feeder["notes"].insert(0, "These figures leave each faulty key at its default.")
    if not checked.faults:  # whatever else a run would refuse
        try:
            prepare(scenario)
        except InputError as error:
            checked.faults.append(str(error))
    return checked


def _check_prices(scenario: Scenario, axis: TimeAxis | None, checked: CheckResult) -> None:
    prices = scenario.prices
    if axis and prices.day_ahead:
        with checked.collecting_faults():
            load_prices(
                prices, axis, seed_of(scenario, "prices"), Notes(), scenario.forecast.repeats_prices
            )
            return
    currency, area = "EUR" if prices.day_ahead == SYNTHETIC else prices.currency, prices.area
    for key in get_args(PriceKey):  # each file by itself, since the first fault hides the others
        if isinstance(file := getattr(prices, key), str) and file not in ("", SYNTHETIC):
            with checked.collecting_faults():
                series = read_series(prices, key, currency, area, Notes())
                if key == "day_ahead":
                    currency, area = series.currency, area or series.area
                if axis:
                    on_steps(series, axis, key, file)


def _check_fleets(
    scenario: Scenario, axis: TimeAxis, checked: CheckResult
) -> dict[tuple[str, str], Roster]:
    rosters: dict[tuple[str, str], Roster] = {}
    for aggregator in scenario.aggregator:
        for kind in KINDS.values():
            others = {other.key: None for other in KINDS.values() if other is not kind}
            alone = scenario.model_copy(
                update={"aggregator": [aggregator.model_copy(update=others)]}
            )
            with checked.collecting_faults():  # no fault depends on the owners' price
                rosters |= make_rosters(alone, axis, base_price=1.0)
    return rosters


def _check_feeder(
    scenario: Scenario,
    axis: TimeAxis | None,
    rosters: dict[tuple[str, str], Roster],
    checked: CheckResult,
) -> None:
    placed = False
    with checked.collecting_faults(), Circuit(scenario.grid) as circuit:
        if not any(circuit.is_live(load.terminal) for load in circuit.loads):
            raise InputError(f"grid.feeder: {circuit.name} has no live load to place devices on.")
        for key, roster in rosters.items():
            with checked.collecting_faults():
                place_devices(scenario, {key: roster}, *find_sites(circuit, {key: roster}))
        placed = True
        if axis:
            profiles = Profiles(circuit, axis, seed_of(scenario, "behaviour"))
            try:
                checked.feeder = findings(circuit, profiles, inspect(circuit, profiles, axis), axis)
            except ConvergenceError as error:
                raise InputError(
                    f"grid.load_scale: {error}. The feeder cannot carry its own load: lower "
                    "load_scale, or check the units of the base load."
                ) from None
    if rosters and not placed:
        checked.unchecked.append("where the devices go")

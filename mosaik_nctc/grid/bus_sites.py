"""Sites for devices that are placed by bus, whether or not it has a load."""

from collections.abc import Iterable
from copy import copy

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.devices.placement import Site, Spot
from mosaik_nctc.grid.connections import Connection, survey
from mosaik_nctc.grid.opendss.circuit import PHASES, Circuit
from mosaik_nctc.grid.opendss.loads import Load, Terminal

NEUTRAL = 4


def survey_with_buses(
    circuit: Circuit, spots: Iterable[Spot]
) -> tuple[list[Site], dict[str, Connection]]:
    """As `survey`, with a site of 0 kW for each bus that a spot names."""
    at_bus: dict[str, list[Terminal]] = {}
    for load in circuit.loads:
        at_bus.setdefault(load.terminal.bus, []).append(load.terminal)
    added: dict[str, Load] = {}
    for spot in spots:
        if spot.bus is not None and spot.site not in added:
            try:
                terminal = _terminal(circuit, spot.bus, at_bus)
            except InputError as error:
                raise InputError(f"{spot.origin}: {error}") from None
            added[spot.site] = Load(spot.site, 0, terminal, kv=0.0, p_kw=0.0, q_kvar=0.0)
    extended = copy(circuit)
    extended.loads = [*circuit.loads, *added.values()]
    return survey(extended)


def _terminal(circuit: Circuit, text: str, at_bus: dict[str, list[Terminal]]) -> Terminal:
    bus, *conductors = text.split(".")
    if bus not in circuit.base_kv:
        raise InputError(
            f"the feeder has no bus {bus!r}. Name a bus, or move a load's name to the column "
            f"'load'.{did_you_mean(bus, circuit.base_kv)}"
        )
    present = [number for number in (*PHASES, NEUTRAL) if f"{bus}.{number}" in circuit.nodes]
    of_loads = list(dict.fromkeys(at_bus.get(bus, [])))
    matching = [own for own in of_loads if not conductors or own.conductors == text]
    if len(matching) > 1:
        raise InputError(
            f"the loads at bus {bus} are connected in several ways "
            f"({', '.join(own.conductors for own in matching)}). Give the conductors, or a load."
        )
    if not {*conductors} <= {*map(str, present), "0"} or len({*conductors}) < len(conductors):
        raise InputError(
            f"{text!r} does not fit bus {bus}, whose conductors are "
            f"{', '.join(map(str, present))}. Name each at most once, as in {bus}.{present[0]}."
        )
    numbers = [int(number) for number in conductors] or present
    terminal = matching[0] if matching else _between(bus, numbers, present)
    if not terminal.phases or not circuit.is_live(terminal):
        raise InputError(f"{text!r} has no voltage. Choose a live bus, and a phase of it.")
    return terminal


def _between(bus: str, numbers: list[int], present: list[int]) -> Terminal:
    """Two phases are taken across. One or three return through the neutral, if the bus has one."""
    phases = [number for number in numbers if number in PHASES]
    if len(phases) == 2:
        return Terminal(bus, tuple(phases), 1, delta=True)
    neutral = NEUTRAL if NEUTRAL in present and 0 not in numbers else 0
    return Terminal(bus, (*phases, neutral), len(phases), delta=False)

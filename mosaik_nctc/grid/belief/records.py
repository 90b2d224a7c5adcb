"""The DSO's records of its network: its feeder file with the errors of `[dso]`, and its fit."""

from dataclasses import replace

import numpy as np

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Wire
from mosaik_nctc.grid.belief.settings import DsoSettings
from mosaik_nctc.grid.connections import Connection, connection_name
from mosaik_nctc.grid.edits import Edit
from mosaik_nctc.grid.engine_pool import current_pool
from mosaik_nctc.grid.opendss.circuit import PHASES, Circuit
from mosaik_nctc.grid.opendss.loads import Load, Terminal
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.wiring import Wiring
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.random_streams import factors, stream

# The estimator keeps dense matrices of customers by loads.
MOST_LOADS = 3000


class Fit(Wire):
    """What the DSO has changed in its records, going by its meters."""

    impedance_scale: float = 1.0
    source_pu: float = 0.0
    phases: dict[str, int] = {}
    """By the first load of a service."""


class Service(Wire):
    """Single-phase customers who can only change phase together."""

    loads: list[str]
    bus: str
    """Where it leaves the other phases."""
    phase: int
    """As recorded."""
    phases: list[int]
    """All that it could be on."""


class NetworkRecords:
    def __init__(self, grid: GridSettings, settings: DsoSettings, seed: int) -> None:
        real = current_pool().survey(grid)
        if len(real.loads) > MOST_LOADS:
            raise InputError(
                f"dso: {real.name} has {len(real.loads):,} loads, and an unsure DSO can follow "
                f"{MOST_LOADS:,}. Remove [dso], or study one of its streets."
            )
        self.real_loads = real.loads
        """Only to tell which meter and which devices belong to which load."""
        self._real_terminals = {load.name: load.terminal for load in real.loads}
        own = {"feeder": settings.feeder, "edit": []} if settings.feeder else {}
        self.real_grid, self._grid = grid, grid.model_copy(update=own)
        with self._compiled([], []) as circuit:
            _require_same_names(circuit, real)
            self.files, dss = circuit.files, circuit.dss
            lines = [line.Name().lower() for line in dss.Lines]
            self._sources = {source.Name(): float(source.PU()) for source in dss.Vsources}
            self.services = _services(circuit)
        self._source_error_pu = settings.source_error_pu
        spread = np.full(len(lines), settings.impedance_error_pct / 100)
        scales = (1 + settings.impedance_bias_pct / 100) * factors(stream(seed, "lines"), spread)
        self._scales = dict(zip(lines, scales.tolist(), strict=True))
        if settings.wrong_phase_pct and not self.services:
            raise InputError(
                f"dso.wrong_phase_pct: no customer of {circuit.name} is on a single phase that "
                "could be mistaken for another. Remove the key."
            )
        self.wrong_phases: dict[str, int] = {}
        count = round(settings.wrong_phase_pct / 100 * len(self.services))
        for number in stream(seed, "wrong phases").permutation(len(self.services))[:count]:
            service = self.services[number]
            others, name = sorted({*service.phases} - {service.phase}), service.loads[0]
            self.wrong_phases[name] = int(stream(seed, "wrong phase", name).choice(others))

    def _compiled(self, edits: list[Edit], commands: list[str]) -> Circuit:
        try:
            grid = self._grid.model_copy(update={"edit": [*self._grid.edit, *edits]})
            return Circuit(grid, commands)
        except InputError as error:
            said = str(error).removeprefix("grid.feeder: ")
            if not (edits or commands):
                raise InputError(f"dso.feeder: {said}") from None
            raise InputError(
                f"dso: in the DSO's model, {said.splitlines()[0]} Make the errors in [dso] smaller."
            ) from None

    def circuit(self, fit: Fit) -> Circuit:
        """The feeder as the DSO believes it. The caller closes it."""
        phases = self.wrong_phases | fit.phases
        edits = [Edit.model_validate({"load": name, "phase": own}) for name, own in phases.items()]
        scales = {line: scale * fit.impedance_scale for line, scale in self._scales.items()}
        edits += [Edit(line=line, impedance_scale=s) for line, s in scales.items() if s != 1]
        more_pu = self._source_error_pu + fit.source_pu
        sources = self._sources.items() if more_pu else ()
        commands = [f"edit {quoted(f'vsource.{name}')} pu={pu + more_pu!r}" for name, pu in sources]
        circuit = self._compiled(edits, commands)
        circuit.name = f"the DSO's model of {circuit.name}"
        return circuit

    def placed(self, circuit: Circuit, connections: list[Connection]) -> list[Connection]:
        """Where the DSO takes these to be: with their load. One that has moved has a new name."""
        moved = {self._real_terminals[load.name]: load.terminal for load in circuit.loads[::-1]}
        placed = []
        for own in connections:
            terminal = moved.get(own.terminal) or _on_bus(circuit, own)
            name = f"{connection_name(terminal)} for {own.name}"
            same = terminal == own.terminal
            placed.append(own if same else own.model_copy(update={"name": name, **vars(terminal)}))
        return placed

    def real_names(self, loads: list[Load]) -> dict[str, str]:
        """The real connection of each load, by the one that the DSO believes."""
        real = self._real_terminals
        pairs = [(connection_name(o.terminal), connection_name(real[o.name])) for o in loads]
        known = {name for _, name in pairs}
        return {believed: name for believed, name in pairs if believed not in known}


def _on_bus(circuit: Circuit, connection: Connection) -> Terminal:
    """A connection without a load stays, unless it is on a service line that has moved."""
    terminal = connection.terminal
    present = [phase for phase in PHASES if f"{terminal.bus}.{phase}" in circuit.nodes]
    if len(present) == 1 and len({*terminal.nodes} & {*PHASES}) == 1:
        nodes = tuple(present[0] if node in PHASES else node for node in terminal.nodes)
        terminal = replace(terminal, nodes=nodes)
    if not all(f"{terminal.bus}.{node}" in circuit.nodes for node in terminal.nodes if node):
        raise InputError(
            f"dso.feeder: {circuit.name} lacks {connection.name}, where devices are. Add that bus."
        )
    return terminal


def _services(circuit: Circuit) -> list[Service]:
    wiring, services = Wiring(circuit.dss), dict[tuple[str, ...], Service]()
    for load in circuit.loads:
        name = f"load.{load.name}"
        if circuit.is_live(load.terminal) and (others := wiring.other_phases(name)):
            _, feeds, elements = wiring.service(name)
            loads = sorted(element for element in elements if element.startswith("load."))
            phase = next(node for node in load.terminal.nodes if node in PHASES)
            services[*loads] = Service(
                loads=loads, bus=min(feeds)[0], phase=phase, phases=sorted([phase, *others])
            )
    return list(services.values())


def _require_same_names(own: Circuit, real: Circuit) -> None:
    """Readings go by name."""

    def names(circuit: Circuit) -> set[str]:
        loads = (f"{len(o.terminal.branches)}-phase load.{o.name}" for o in circuit.loads)
        return {*loads, *(f"control of {name}" for name, _ in circuit.controls.names)}

    for one, other in ((real, own), (own, real)):
        if lacking := sorted(names(one) - names(other)):
            raise InputError(
                f"dso.feeder: {one.files[0]} has a {lacking[0]}, and {other.files[0]} has none. "
                "Give both the same loads, regulators and capacitors, by name."
            )
    if own.controls.names != real.controls.names:
        raise InputError(
            f"dso.feeder: {own.files[0]} lists its capacitors in another order than "
            f"{real.files[0]}, or regulates other windings. Make them alike."
        )

"""A user's feeder, compiled, checked and ready for snapshot power flows."""

from collections.abc import Sequence
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import DSSException

from mosaik_nctc._arrays import Phasors
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.caveats import note_caveats
from mosaik_nctc.grid.opendss.controls import Controls
from mosaik_nctc.grid.opendss.editor import Editor
from mosaik_nctc.grid.opendss.generation import OwnGeneration
from mosaik_nctc.grid.opendss.load_curves import LoadCurves
from mosaik_nctc.grid.opendss.loads import Terminal, read_loads
from mosaik_nctc.grid.opendss.ratings import Ratings
from mosaik_nctc.grid.opendss.script import compile_feeder
from mosaik_nctc.grid.opendss.script.notes import Notes
from mosaik_nctc.grid.opendss.shapes import Shapes
from mosaik_nctc.grid.opendss.voltage_bases import check_voltage_bases
from mosaik_nctc.grid.settings import GridSettings

DEAD_BELOW_PU = 0.1
SPLIT_PHASE_DEGREES = 165
PHASES = (1, 2, 3)
POWER_FLOW = 1


class Circuit:
    """One OpenDSS engine with one feeder in it. Close it to free the engine's memory."""

    def __init__(self, settings: GridSettings, commands: Sequence[str] = ()) -> None:
        """`commands` run after the edits, for a model that is to differ from the real feeder."""
        self.settings = settings
        self.name = Path(settings.feeder).name
        try:
            self._compiled = compile_feeder(Path(settings.feeder))
        except InputError as error:
            raise InputError(f"grid.feeder: {error}") from None
        self.dss: Any = self._compiled.dss
        self.files, self.evidence = self._compiled.files, self._compiled.evidence
        self.notes = list(self._compiled.notes)
        try:
            self._prepare(commands)
        except DSSException as error:
            self.close()
            raise InputError(
                f"grid.feeder: OpenDSS cannot solve {self.name}: {error.args[-1]}\n"
                "Check that it solves in OpenDSS itself, with `solve mode=snapshot`."
            ) from None
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._compiled.close()

    def __enter__(self) -> "Circuit":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _prepare(self, commands: Sequence[str]) -> None:
        dss = self.dss
        editor = Editor(dss, self.name)
        editor.follow(self.settings)
        self.edit_commands = editor.commands
        """What `edits.dss` holds."""
        self.notes += editor.notes
        for command in commands:
            dss(command)
        switched_off = dss.Solution.ControlMode() < 0
        if switched_off:
            self.notes.append(f"{self.name} sets controlmode=off, so its controls stay locked.")
        dss("set mode=snapshot controlmode=off maxiterations=200 tolerance=1e-7 maxcontroliter=100")
        # As admittances, devices would not draw their kW.
        if dss.Solution.LoadModel() != POWER_FLOW:
            dss.Solution.LoadModel(POWER_FLOW)
            self.notes.append(f"{self.name} sets loadmodel=admittance, which is not followed.")
        if self.settings.voltage_bases_kv:
            dss(f"set voltagebases={self.settings.voltage_bases_kv}")
            dss("calcvoltagebases")
        self._take_over_time_series()
        self.controls = Controls(dss, self.settings.controls == "locked", switched_off)
        self.notes += self.controls.notes
        self._solve_lightly_loaded()
        self.nodes = {name.lower(): i for i, name in enumerate(dss.Circuit.YNodeOrder())}
        self.idle_volts = self.node_volts()
        self.loads = read_loads(dss)
        self.base_kv: dict[str, float] = {}
        for number in range(dss.Circuit.NumBuses()):
            dss.Circuit.SetActiveBusi(number)
            self.base_kv[dss.Bus.Name().lower()] = dss.Bus.kVBase()
        check_voltage_bases(self)
        editor.require_low_voltage(self.base_kv)
        self.ratings = Ratings(dss, self.settings, self.name, editor.default_rated)
        self.notes += self.ratings.notes

    def _take_over_time_series(self) -> None:
        """Read what the feeder's own elements do over time, and keep the engine from doing it."""
        dss, notes = self.dss, Notes()
        grid = self.settings
        follows_shapes = "feeder" in (grid.base_load, grid.unmetered_loads)
        load_notes = notes if follows_shapes else Notes()
        self.load_curves = LoadCurves(dss, Shapes(dss, self.files, load_notes), load_notes)
        self.generation = OwnGeneration(dss, self.files[0], Shapes(dss, self.files, notes))
        note_caveats(dss, notes)
        self.notes += notes.sentences()
        self.generation.take_over()
        dss("set year=0")  # or else it would grow the devices too

    def _solve_lightly_loaded(self) -> None:
        """Solve at almost no load: the loads' nameplate kW may be more than the feeder carries."""
        for share in (0.01, 0.3, 1):  # a neutral grounded only through loads needs some load
            self.dss(f"set loadmult={share}")
            self.dss.Solution.Solve()
            if self.dss.Solution.Converged() and np.isfinite(self.node_volts()).all():
                self.dss("set loadmult=1")
                return
            self.dss.YMatrix.SolutionInitialized(False)
        raise InputError(
            f"grid.feeder: the power flow of {self.name} does not converge, even at 1% of its "
            "load. Look for a load or transformer whose kv does not fit its bus, or an "
            "impedance in the wrong units."
        )

    def node_volts(self) -> Phasors:
        """The last solution, in the order of `nodes`, with ground at index -1."""
        return np.append(np.asarray(self.dss.Circuit.YNodeVArray()).view(complex), 0)

    def start_from(self, node_volts: Phasors) -> None:
        """Make these `node_volts` the first guess of the next solve."""
        dss = self.dss
        if dss.Circuit.NumNodes() + 1 == len(node_volts):  # the engine's vector begins with ground
            memory = dss.dss_ffi.buffer(dss.YMatrix.VVector(), node_volts.nbytes)
            np.frombuffer(memory, complex)[1:] = node_volts[:-1]

    def node(self, bus: str, number: int) -> int:
        return self.nodes[f"{bus}.{number}"] if number else -1

    def branch_volts(self, bus: str, branch: tuple[int, int]) -> float:
        """Across a branch, at almost no load."""
        high, low = (self.idle_volts[self.node(bus, number)] for number in branch)
        return float(abs(high - low))

    def branch_base_v(self, bus: str, branch: tuple[int, int]) -> float:
        """The bus's base, times √3 between phases, or times 2 across a split-phase service."""
        factor = 1.0
        if all(number in PHASES for number in branch):
            high, low = (self.idle_volts[self.node(bus, number)] for number in branch)
            angle = abs(np.angle(high * low.conjugate(), deg=True))
            factor = 2.0 if angle > SPLIT_PHASE_DEGREES else sqrt(3)
        return 1e3 * self.base_kv[bus] * factor

    def live_branches(self, terminal: Terminal) -> list[tuple[int, int]]:
        return [
            branch
            for branch in terminal.branches
            if self.branch_volts(terminal.bus, branch)
            > max(1.0, DEAD_BELOW_PU * self.branch_base_v(terminal.bus, branch))
        ]

    def is_live(self, terminal: Terminal) -> bool:
        return len(self.live_branches(terminal)) == terminal.phases

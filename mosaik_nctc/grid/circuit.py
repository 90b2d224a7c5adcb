"""A user's feeder, compiled, checked and ready for snapshot power flows."""

from collections import Counter
from functools import cached_property
from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np
from opendssdirect import DSSException

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.caveats import caveats
from mosaik_nctc.grid.controls import Controls
from mosaik_nctc.grid.loads import Load, Terminal, read_loads
from mosaik_nctc.grid.script import compile_feeder
from mosaik_nctc.grid.settings import GridSettings

DEAD_BELOW_PU = 0.1
PLAUSIBLE_PU = (0.7, 1.3)
SPLIT_PHASE_DEGREES = 165
PHASES = (1, 2, 3)
POWER_FLOW = 1


class VoltageBaseError(InputError):
    """The voltage bases are missing or implausible. `likely_kv` would probably do."""

    def __init__(self, message: str, likely_kv: list[float] | None = None) -> None:
        super().__init__(message)
        self.likely_kv = likely_kv


class Circuit:
    """One OpenDSS engine with one feeder in it. Close it to free the engine's memory."""

    def __init__(self, settings: GridSettings) -> None:
        self.settings = settings
        self.name = Path(settings.feeder).name
        try:
            self._compiled = compile_feeder(Path(settings.feeder))
        except InputError as error:
            raise InputError(f"grid.feeder: {error}") from None
        self.dss: Any = self._compiled.dss
        self.files = self._compiled.files
        self.notes = list(self._compiled.notes)
        try:
            self._prepare()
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

    def _prepare(self) -> None:
        dss = self.dss
        self.load_multiplier = float(dss.Solution.LoadMult())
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
        self.controls = Controls(dss, self.settings.controls == "locked", switched_off)
        self.notes += [*self.controls.notes, *caveats(dss)]
        self._solve_lightly_loaded()
        self.nodes = {name.lower(): i for i, name in enumerate(dss.Circuit.YNodeOrder())}
        self._volts = self.node_volts()
        self.loads = read_loads(dss)
        self.base_kv: dict[str, float] = {}
        for number in range(dss.Circuit.NumBuses()):
            dss.Circuit.SetActiveBusi(number)
            self.base_kv[dss.Bus.Name().lower()] = dss.Bus.kVBase()
        self._check_voltage_bases()
        self._set_ratings()

    def _solve_lightly_loaded(self) -> None:
        """The loads' nameplate kW may be more than the feeder can carry at once."""
        for share in (0.01, 0.3, 1):  # a neutral that only loads hold in place needs some load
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

    def loading_pct(self) -> Vector:
        """Of the last solution, in the order of `rated_elements`."""
        return np.asarray(self.dss.PDElements.AllPctNorm()[self.rated])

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
        high, low = (self._volts[self.node(bus, number)] for number in branch)
        return float(abs(high - low))

    def branch_base_v(self, bus: str, branch: tuple[int, int]) -> float:
        """The bus's base, times √3 between phases, or times 2 across a split-phase service."""
        factor = 1.0
        if all(number in PHASES for number in branch):
            high, low = (self._volts[self.node(bus, number)] for number in branch)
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

    def _fed_branches(self, load: Load) -> list[tuple[int, int]]:
        """On a base that is far too high, a load at its rated voltage would pass for dead."""
        terminal = load.terminal
        live = self.live_branches(terminal)
        least_v = max(1.0, PLAUSIBLE_PU[0] * terminal.rated_volts(load.kv))
        return [
            branch
            for branch in terminal.branches
            if branch in live or self.branch_volts(terminal.bus, branch) > least_v
        ]

    def _check_voltage_bases(self) -> None:
        live = [(load, b) for load in self.loads for b in self._fed_branches(load)]
        if self.loads and not live:
            raise InputError(
                f"grid.feeder: no load of {self.name} has any voltage. Check that its first "
                "element starts at the source's bus, and that the source and the feeder have "
                "the same frequency."
            )
        for load, branch in live:
            bus = load.terminal.bus
            volts, base_v = self.branch_volts(bus, branch), self.branch_base_v(bus, branch)
            if base_v == 0:
                fault = f"{self.name} sets no voltage base at bus {bus}, so per unit would be volts"
            elif not PLAUSIBLE_PU[0] < volts / base_v < PLAUSIBLE_PU[1]:
                fault = (
                    f"load {load.name} of {self.name} reads {volts / base_v:.2f} pu at no load: "
                    f"{volts:.0f} V against a base of {base_v:.0f} V"
                )
                if abs(load.terminal.rated_volts(load.kv) / base_v - 1) < 0.15:
                    raise InputError(
                        f"grid.feeder: {fault}. The base fits its kv, so look for an open "
                        "conductor or a wrong transformer ratio on the way to it, or disable it."
                    )
            else:
                continue
            likely_kv = self._likely_bases_kv()
            raise VoltageBaseError(
                f"grid.voltage_bases_kv: {fault}.\nList the nominal line-to-line voltages (a "
                f"120/240 V service is 0.208), for example voltage_bases_kv = {likely_kv}.",
                likely_kv,
            )

    def _likely_bases_kv(self) -> list[float]:
        """From the source, and from the kv of loads where it fits their voltage."""
        self.dss.Vsources.First()
        bases = [float(self.dss.Vsources.BasekV())]
        votes: Counter[float] = Counter()
        for load in self.loads:
            terminal = load.terminal
            for branch in self._fed_branches(load):
                actual_kv = sqrt(3) * self.branch_volts(terminal.bus, (branch[0], 0)) / 1e3
                rated_kv = min(
                    (load.kv, sqrt(3) * load.kv, sqrt(3) / 2 * load.kv),
                    key=lambda kv: abs(kv - actual_kv),
                )
                votes[rated_kv if abs(rated_kv - actual_kv) < 0.15 * actual_kv else actual_kv] += 1
        for kv, _ in votes.most_common():
            if all(abs(kv / known - 1) > 0.12 for known in bases):
                bases.append(_nominal_kv(kv))
        return sorted(bases, reverse=True)

    def _set_ratings(self) -> None:
        dss = self.dss
        self.elements = [name.lower() for name in dss.PDElements.AllNames()]
        ratable = {name for name in self.elements if name.startswith(("line.", "transformer."))}
        for key in ("unrated", "ratings_a"):
            for name in getattr(self.settings, key):
                if name.lower() not in ratable:
                    raise InputError(
                        f"grid.{key}: {self.name} has no line or transformer {name!r}. Write its "
                        f"class and name, as in 'line.l1'.{did_you_mean(name, ratable)}"
                    )
        for name, amps in self.settings.ratings_a.items():
            dss.Circuit.SetActiveElement(name)
            if name.lower().startswith("line."):
                dss.CktElement.NormalAmps(amps)
            else:  # OpenDSS ignores a transformer's normamps: it derives them from normhkva
                kva = float(dss.Properties.Value("normhkva")) * amps / dss.CktElement.NormalAmps()
                dss.Properties.Value("normhkva", repr(kva))
        ratable -= {name.lower() for name in self.settings.unrated}
        self.rated = np.array([name in ratable for name in self.elements], bool)
        self.rated_elements = [name for name in self.elements if name in ratable]

    @cached_property
    def default_rated(self) -> list[str]:
        """The rated lines that have the 400 A which OpenDSS gives a line without a rating."""
        lines = {f"line.{line.Name().lower()}" for line in self.dss.Lines if line.NormAmps() == 400}
        lines -= {name.lower() for name in self.settings.ratings_a}
        return [name for name in self.rated_elements if name in lines]


def _nominal_kv(kv: float) -> float:
    """A usual nominal voltage, if one is within 1%: 230 V to neutral is called 0.4 kV."""
    usual = (0.208, 0.38, 0.4, 0.416, 0.48, 0.69, 4.16, 10, 11, 12.47, 13.2, 13.8, 20, 22, 24.9)
    return next((float(n) for n in usual if abs(kv / n - 1) < 0.01), float(f"{kv:.3g}"))

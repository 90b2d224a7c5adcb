"""Turns edits into plain OpenDSS commands, runs them, and can take them back."""

from functools import cached_property
from math import log, pi, sqrt
from typing import Any

import numpy as np

from mosaik_nctc._arrays import Matrix
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.edits import CABLE_X_OHM_PER_KM, CABLES, LINE_CODE, Edit
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.opendss.windings import numbers_in
from mosaik_nctc.grid.opendss.wiring import PHASES, Wiring
from mosaik_nctc.grid.settings import GridSettings

DEFAULT_LINE_A = 400
LOW_VOLTAGE_KV = 1.0
# A transformer that grows or shrinks by this factor was given in another unit.
MOST_RESIZING = 100
WHOLE_MATRIX = 2
# By OpenDSS's number for the unit.
KM_PER_UNIT = (None, 1.609344, 0.3048, 1.0, 1e-3, 3.048e-4, 2.54e-5, 1e-5, 1e-6)
EARTH_OHM_M, CORE_SPACING_M = 100.0, 0.02
Undo = tuple[str, dict[str, str]]
"""An element, and the values that it had."""


class Editor:
    """For a compiled feeder. `commands` repeat in bare OpenDSS what it has done."""

    def __init__(self, dss: Any, feeder: str) -> None:
        self._dss, self._feeder = dss, feeder
        self.commands: list[str] = []
        self.notes: list[str] = []
        self.default_rated: dict[str, bool] = {}
        """Of the lines whose rating was changed: whether it still rests on OpenDSS's default."""
        self._low_voltage: dict[str, str] = {}
        self._undo: list[Undo] = []

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring(self._dss)

    @cached_property
    def _elements(self) -> set[str]:
        self.rebuild()
        return {name.lower() for name in self._dss.Circuit.AllElementNames()}

    def rebuild(self) -> None:
        """Nodes, and the impedances of lines with a geometry, are not known before this."""
        self._dss.Solution.BuildYMatrix(WHOLE_MATRIX, True)

    def follow(self, settings: GridSettings) -> None:
        """The ratings of line codes, and then each edit in turn."""
        stated = {name.lower(): amps for name, amps in settings.ratings_a.items()}
        for name, amps in stated.items():
            if name.startswith(LINE_CODE):
                self._rate_line_code(name.removeprefix(LINE_CODE), amps)
        for number, edit in enumerate(settings.edit, 1):
            try:
                if edit.sets_rating and edit.element in stated:
                    raise InputError(
                        f"grid.ratings_a would overrule the new rating of {edit.element}. Remove "
                        "it there" + (", and give `rating_a` here." if edit.line else ".")
                    )
                self.apply(edit)
            except InputError as error:
                raise InputError(f"grid.edit, entry {number}: {error}") from None

    def apply(self, edit: Edit) -> list[Undo]:
        element, self._undo = edit.element, []
        if element not in self._elements:
            kind, _, name = element.partition(".")
            known = [e.partition(".")[2] for e in self._elements if e.startswith(f"{kind}.")]
            hint = did_you_mean(name, known) or f" It has {', '.join(sorted(known)[:3]) or 'none'}."
            raise InputError(f"{self._feeder} has no {kind} {name!r}.{hint}")
        self._dss.Circuit.SetActiveElement(element)
        if not self._dss.CktElement.Enabled():
            raise InputError(f"{element} is disabled in {self._feeder}. Remove the edit.")
        self.commands.append(f"! {edit.model_dump(exclude_none=True)!a}")
        if edit.phase:
            self._move(element, edit.phase)
        elif edit.kind == "line":
            self._change_line(element, edit)
        else:
            self._change_transformer(element, edit)
        return self._undo

    def take_back(self, undo: list[Undo]) -> None:
        """Restore the engine. `commands` and the rest still tell of the edits."""
        for element, values in reversed(undo):
            self._run(element, values)

    def require_low_voltage(self, base_kv: dict[str, float]) -> None:
        """The voltage bases are known only after the edits."""
        for line, bus in self._low_voltage.items():
            if (kv := sqrt(3) * base_kv.get(bus, 0)) > LOW_VOLTAGE_KV:
                raise InputError(
                    f"grid.edit: {line} is at {kv:.3g} kV, and that cable is for low voltage. Name "
                    "a line code of the feeder as `cable`, or use `parallel`."
                )

    def _get(self, element: str, key: str) -> str:
        self._dss.Circuit.SetActiveElement(element)
        return str(self._dss.Properties.Value(key))

    def _numbers(self, element: str, key: str) -> list[float]:
        return numbers_in(self._get(element, key))

    def _set(self, element: str, values: dict[str, Any]) -> None:
        self._undo.append((element, {key: self._get(element, key) for key in values}))
        self.commands.append(self._run(element, values))

    def _run(self, element: str, values: dict[str, Any]) -> str:
        words = (f"{key}={_written(key, value)}" for key, value in values.items())
        self._dss.Text.Command(command := f"edit {quoted(element)} {' '.join(words)}")
        if "bus1" in values or "bus2" in values:
            self.wiring.read(element)
        return command

    def _rate_line_code(self, code: str, amps: float) -> None:
        codes = {f"line.{line.Name().lower()}": line.LineCode().lower() for line in self._dss.Lines}
        if code not in codes.values():
            used = sorted(set(codes.values()) - {""})
            raise InputError(
                f"grid.ratings_a: no line of {self._feeder} has the line code {code!r}."
                + (did_you_mean(code, used) or f" In use are: {', '.join(used[:12]) or 'none'}.")
            )
        self.commands.append(f"! The rating of line code {code!a}")
        for line in (line for line, own in codes.items() if own == code):
            self._set(line, {"normamps": amps})
            self.default_rated[line] = False

    def _change_transformer(self, name: str, edit: Edit) -> None:
        kvas, kvs = self._numbers(name, "kvas"), self._numbers(name, "kvs")
        if edit.kva:
            factor = edit.kva / kvas[0]
            if not 1 / MOST_RESIZING < factor < MOST_RESIZING:
                raise InputError(
                    f"{name} has {kvas[0]:g} kVA, and `kva` is {edit.kva:g}. Write it in kVA, not "
                    "in VA or MVA."
                )
            limits = {
                key: factor * float(self._get(name, key)) for key in ("normhkva", "emerghkva")
            }
            kvas = [factor * kva for kva in kvas]
            self._set(name, {"kvas": kvas, **limits})
        if (edit.load_loss_kw or edit.impedance_pct) and len(kvs) != 2:
            raise InputError(f"{name} has {len(kvs)} windings. Give it only `kva` or `tap`.")
        if edit.load_loss_kw:
            self._set(name, {"%rs": [50 * edit.load_loss_kw / kvas[0]] * 2})
        if edit.impedance_pct:
            if edit.impedance_pct <= (r_pct := sum(self._numbers(name, "%rs"))):
                raise InputError(
                    f"the resistance of {name} alone is {r_pct:.3g}%. Raise `impedance_pct`, which "
                    "is in per cent, or lower `load_loss_kw`."
                )
            self._set(name, {"xhl": sqrt(edit.impedance_pct**2 - r_pct**2)})
        if edit.tap:
            self._set_tap(name, edit.tap, kvs)

    def _set_tap(self, name: str, tap: float, kvs: list[float]) -> None:
        taps, windings = self._numbers(name, "taps"), self._dss.Transformers
        windings.Name(name.partition(".")[2])
        for winding in low_windings(kvs):
            windings.Wdg(winding + 1)
            if not windings.MinTap() <= tap <= windings.MaxTap():
                raise InputError(
                    f"the taps of {name} run from {windings.MinTap():g} to {windings.MaxTap():g}. "
                    "Write `tap` in per unit, such as 1.025."
                )
            taps[winding] = tap
        self._set(name, {"taps": taps})
        if name in {f"transformer.{r.Transformer().lower()}" for r in self._dss.RegControls}:
            self.notes.append(
                f"A regulator moves the tap of {name}, so grid.edit sets only where it starts, "
                "unless the controls are locked."
            )

    def _change_line(self, name: str, edit: Edit) -> None:
        lines = self._dss.Lines
        lines.Name(name.partition(".")[2])
        count, amps, length = lines.Phases(), lines.NormAmps(), lines.Length()
        default = self.default_rated.get(name, amps == DEFAULT_LINE_A)
        km, units = length_km(self._dss), self._get(name, "units")
        r, x, c = _matrices(lines, count)
        if edit.cable:
            if km is None or self._get(name, "switch").lower() in ("yes", "true"):
                raise InputError(
                    f"{name} is a switch or has no unit of length, so no cable can replace it. "
                    "Give it `units` in the feeder, or use `parallel` or `rating_a`."
                )
            r, x, c, amps = self._cable(name, edit, count)
            length, units, default = km, "km", amps == DEFAULT_LINE_A
        cables = edit.parallel or 1
        if edit.cable or edit.parallel or edit.impedance_scale:
            scale = (edit.impedance_scale or 1) / cables
            matrices = {"rmatrix": scale * r, "xmatrix": scale * x, "cmatrix": cables * c}
            self._set(name, {**matrices, "length": length, "units": units})
        if (
            edit.cable
            and (hertz := self._dss.Solution.Frequency()) != self._numbers(name, "basefreq")[0]
        ):
            self._set(name, {"basefreq": hertz})
        if edit.sets_rating:
            self._set(name, {"normamps": cables * (edit.rating_a or amps)})
            self.default_rated[name] = default and not edit.rating_a

    def _cable(self, line: str, edit: Edit, count: int) -> tuple[Matrix, Matrix, Matrix, float]:
        """Its Ω, Ω and nF per km, and its rating."""
        name, codes = str(edit.cable), self._dss.LineCodes
        ours = {known.lower(): data for known, data in CABLES.items()}
        own = [code.lower() for code in codes.AllNames()] if codes.Count() else []
        if edit.r_ohm_per_km and edit.rating_a:
            amps, ohms = edit.rating_a, edit.r_ohm_per_km
        elif name.lower() in own:
            codes.Name(name)
            if codes.Phases() != count or not (unit_km := KM_PER_UNIT[codes.Units()]):
                raise InputError(
                    f"line code {name} must have `units`, and the {count} conductors of {line}. "
                    "Choose another."
                )
            r, x, c = (matrix / unit_km for matrix in _matrices(codes, count))
            code_hertz = float(self._get(LINE_CODE + name, "basefreq"))
            return r, x * self._dss.Solution.Frequency() / code_hertz, c, codes.NormAmps()
        elif name.lower() in ours:
            amps, ohms = ours[name.lower()]
        else:
            raise InputError(
                f"there is no cable {name!r}.{did_you_mean(name, [*CABLES, *own])} Name one of "
                f"{', '.join(CABLES)} or a line code, or add `r_ohm_per_km` and `rating_a`."
            )
        bus, nodes = self.wiring.terminals[line][0]
        self._low_voltage[line] = bus
        core = complex(ohms, edit.x_ohm_per_km or CABLE_X_OHM_PER_KM)
        # All cores share the return path: the earth, or else a neutral that is folded into them.
        folded = set(nodes) <= set(PHASES)
        z = core * np.eye(count) + (core if folded else _earth(self._dss.Solution.Frequency()))
        return z.real, z.imag, np.zeros((count, count)), amps

    def _move(self, load: str, phase: int) -> None:
        moved = self.wiring.moved(load, phase)
        for element, terminals in moved.items():
            self._set(element, terminals)
        if others := [name for name in moved if name.startswith("load.") and name != load]:
            self.notes.append(
                f"grid.edit moves {', '.join(others)} to phase {phase} with {load}, since they "
                "share its single-phase line."
            )


def low_windings(kvs: list[float]) -> list[int]:
    """The indices of those that `tap` sets. A regulator's is its second."""
    return [winding for winding, kv in enumerate(kvs) if kv < max(kvs)] or [1]


def length_km(dss: Any) -> float | None:
    """Of the active line. Without a unit of its own, it has its line code's."""
    unit_km = KM_PER_UNIT[dss.Lines.Units()]
    if unit_km is None and (code := dss.Lines.LineCode()):
        dss.LineCodes.Name(code)
        unit_km = KM_PER_UNIT[dss.LineCodes.Units()]
    return None if unit_km is None else float(unit_km * dss.Lines.Length())


def _earth(hertz: float) -> complex:
    """Carson's mutual impedance of two cores, in Ω/km."""
    depth_m = 658.5 * sqrt(EARTH_OHM_M / hertz)
    return pi * hertz * 1e-4 * complex(pi, 4 * log(depth_m / CORE_SPACING_M))


def _matrices(active: Any, count: int) -> list[Matrix]:
    spelling = "{}Matrix" if hasattr(active, "RMatrix") else "{}matrix"
    return [np.reshape(getattr(active, spelling.format(k))(), (count, count)) for k in "RXC"]


def _written(key: str, value: Any) -> str:
    if isinstance(value, np.ndarray):
        rows = (" ".join(f"{n:.12g}" for n in row[: k + 1]) for k, row in enumerate(value))
        return f"[{' | '.join(rows)}]"
    if isinstance(value, list):
        return f"[{' '.join(f'{number:.12g}' for number in value)}]"
    if isinstance(value, str):
        return quoted(value) if key.startswith("bus") else value
    return f"{value:.12g}"

"""Regulator taps and capacitor steps: the state that a feeder remembers between solves."""

from typing import Any

from opendssdirect import DSSException

from mosaik_nctc.grid.opendss.inverters import Inverters, enabled_names
from mosaik_nctc.grid.opendss.script.syntax import quoted

Positions = tuple[float, ...]

TOO_MANY_CONTROL_ITERATIONS = 485


class Controls:
    """Reads, sets and runs the controls, so that no trial solve changes the next answer."""

    def __init__(self, dss: Any, locked: bool, switched_off: bool) -> None:
        self._dss = dss
        self.notes: list[str] = []
        regulated = {(r.Transformer().lower(), r.TapWinding()) for r in dss.RegControls}
        autos = enabled_names(dss, "autotrans")
        self._taps = sorted(
            (f"autotrans.{name}" if f"autotrans.{name}" in autos else f"transformer.{name}", wdg)
            for name, wdg in regulated
        )
        self._capacitors = [capacitor.Name().lower() for capacitor in dss.Capacitors]
        self.names = self._taps + [(f"capacitor.{name}", 0) for name in self._capacitors]
        self._switching = enabled_names(dss, "regcontrol") + enabled_names(dss, "capcontrol")
        self.inverters: Inverters | None = None
        self.initial = self._now = self._read()
        self._has_moved = True
        # A fuse that blew in one trial would stay blown, and hide the overload that blew it.
        if protection := sum(self._disable(kind) for kind in ("Fuse", "Recloser", "Relay")):
            self.notes.append(f"{protection} fuses, reclosers and relays never trip here.")
        if self._disable("StorageController"):
            self.notes.append("Storage controllers are off: storage follows its own settings.")
        if self._disable("GenDispatcher"):
            self.notes.append("Generator dispatchers are off: generators follow their own shapes.")
        self._disable_idle_inverter_controls()
        if self._count("SwtControl") and not switched_off:
            self._throw_switches()
        self.active = not (locked or switched_off) and bool(self._switching)
        if not switched_off and (inverters := Inverters(dss)).names:
            self.inverters = inverters
            self.notes.append(
                "Inverter controls act in every power flow, to their own tolerance. The linear "
                "models take their output as fixed."
            )
            self.solve(act=False)  # their very first solve differs from all later ones

    def _disable_idle_inverter_controls(self) -> None:
        """A control without any inverter has no bus, and OpenDSS would make one up for it."""
        dss = self._dss
        curves, others = enabled_names(dss, "invcontrol"), enabled_names(dss, "expcontrol")
        if not (names := curves + others):
            return
        self.notes.append(
            "The feeder's inverter controls do not reach the scenario's PV and batteries: "
            f"{names[0]}{f' and {len(names) - 1} more' if len(names) > 1 else ''}."
        )
        idle = others if enabled_names(dss, "storage") else names
        if idle and not enabled_names(dss, "pvsystem"):
            self._enable(idle, False)
            dss("calcvoltagebases")  # with that bus, they came from a singular matrix

    def _count(self, kind: str) -> int:
        self._dss.Circuit.SetActiveClass(kind)
        return int(self._dss.ActiveClass.Count())

    def _disable(self, kind: str) -> int:
        if count := self._count(kind):
            self._dss(f"batchedit {kind}..* enabled=no")
        return count

    def _enable(self, elements: list[str], enabled: bool) -> None:
        for element in elements:
            self._dss.Circuit.SetActiveElement(element)
            self._dss.CktElement.Enabled(enabled)

    def _throw_switches(self) -> None:
        """A switch control's `action` waits for the first solve with controls on."""
        self.solve(act=True)
        self._disable("SwtControl")
        self.move_to(self.initial)

    def _read(self) -> Positions:
        dss = self._dss
        positions = []
        for name, winding in self._taps:
            positions.append(round(self._tap(name, winding), 10))
        for name in self._capacitors:
            dss.Capacitors.Name(name)
            is_open = dss.CktElement.IsOpen(1, 0)
            positions.append(0.0 if is_open else float(sum(dss.Capacitors.States())))
        return tuple(positions)

    def _tap(self, element: str, winding: int, new: float | None = None) -> float:
        """A winding's tap, after setting it if a new one is given."""
        dss = self._dss
        kind, name = element.split(".", 1)
        if kind == "autotrans":  # it has no interface of its own
            dss(f"edit {quoted(element)} wdg={winding}" + ("" if new is None else f" tap={new!r}"))
            return float(dss.Properties.Value("tap"))
        dss.Transformers.Name(name)
        dss.Transformers.Wdg(winding)
        if new is not None:
            dss.Transformers.Tap(new)
        return float(dss.Transformers.Tap())

    def forget(self) -> None:
        """Make the next `move_to` set every control, whether or not it has moved."""
        self._has_moved = True

    def move_to(self, positions: Positions) -> None:
        dss = self._dss
        if self._has_moved:
            dss.CtrlQueue.ClearQueue()
            for kind in (dss.RegControls, dss.CapControls):
                for control in kind:
                    control.Reset()
        elif positions == self._now:
            return
        for (name, winding), tap in zip(self._taps, positions, strict=False):
            self._tap(name, winding, tap)
        for name, steps in zip(self._capacitors, positions[len(self._taps) :], strict=True):
            dss.Capacitors.Name(name)
            dss.Capacitors.States([int(k < steps) for k in range(dss.Capacitors.NumSteps())])
            # A capacitor control reads and throws the terminal's switch as well as the steps.
            (dss.CktElement.Close if steps else dss.CktElement.Open)(1, 0)
        self._now, self._has_moved = positions, False

    def solve(self, act: bool) -> tuple[Positions, bool]:
        """Solve from the present positions. Gives the new ones, and whether they settled."""
        solution = self._dss.Solution
        settled = True
        held = self._switching if self.inverters and not act else []
        if self.inverters:
            self.inverters.reset()
        self._enable(held, False)
        solution.ControlMode(0 if act or self.inverters else -1)
        try:
            solution.Solve()
        except DSSException as error:
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                raise
            settled = False
        finally:
            solution.ControlMode(-1)
            self._enable(held, True)
        if not settled:
            self._dss.CtrlQueue.ClearQueue()
            self._dss("set mode=snapshot controlmode=off")  # lifts the engine's abort flag
            solution.Solve()
        if act and (not settled or solution.ControlIterations() > 1):
            self._now, self._has_moved = self._read(), True
        return self._now, settled

"""Regulator taps and capacitor steps: the state that a feeder remembers between solves."""

from typing import Any

from opendssdirect import DSSException

Positions = tuple[float, ...]

TOO_MANY_CONTROL_ITERATIONS = 485


class Controls:
    """Reads, sets and runs the controls, so that no trial solve changes the next answer."""

    def __init__(self, dss: Any, locked: bool) -> None:
        self._dss = dss
        self.notes: list[str] = []
        self._taps = sorted({(r.Transformer().lower(), r.TapWinding()) for r in dss.RegControls})
        self._capacitors = [capacitor.Name().lower() for capacitor in dss.Capacitors]
        self.names = [(f"transformer.{name}", winding) for name, winding in self._taps]
        self.names += [(f"capacitor.{name}", 0) for name in self._capacitors]
        self.initial = self._now = self._read()
        self._has_moved = True
        # A fuse that blew in one trial would stay blown, and hide the overload that blew it.
        if protection := sum(self._disable(kind) for kind in ("Fuse", "Recloser", "Relay")):
            self.notes.append(f"{protection} fuses, reclosers and relays never trip here.")
        if self._disable("StorageController"):
            self.notes.append("Storage controllers are off: storage follows its own settings.")
        if self._count("SwtControl"):
            self._throw_switches()
        kinds = ("RegControl", "CapControl", "InvControl", "ExpControl")
        self.active = not locked and any(self._count(kind) for kind in kinds)

    def _count(self, kind: str) -> int:
        self._dss.Circuit.SetActiveClass(kind)
        return int(self._dss.ActiveClass.Count())

    def _disable(self, kind: str) -> int:
        if count := self._count(kind):
            self._dss(f"batchedit {kind}..* enabled=no")
        return count

    def _throw_switches(self) -> None:
        """A switch control's `action` waits for the first solve with controls on."""
        self.solve(act=True)
        self._disable("SwtControl")
        self.move_to(self.initial)

    def _read(self) -> Positions:
        dss = self._dss
        positions = []
        for name, winding in self._taps:
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(winding)
            positions.append(round(dss.Transformers.Tap(), 10))
        for name in self._capacitors:
            dss.Capacitors.Name(name)
            is_open = dss.CktElement.IsOpen(1, 0)
            positions.append(0.0 if is_open else float(sum(dss.Capacitors.States())))
        return tuple(positions)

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
            dss.Transformers.Name(name)
            dss.Transformers.Wdg(winding)
            dss.Transformers.Tap(tap)
        for name, steps in zip(self._capacitors, positions[len(self._taps) :], strict=True):
            dss.Capacitors.Name(name)
            dss.Capacitors.States([int(k < steps) for k in range(dss.Capacitors.NumSteps())])
            # A capacitor control reads and throws the terminal's switch as well as the steps.
            (dss.CktElement.Close if steps else dss.CktElement.Open)(1, 0)
        self._now, self._has_moved = positions, False

    def solve(self, act: bool) -> tuple[Positions, bool]:
        """Solve from the present positions. Gives the new ones, and whether they came to rest."""
        solution = self._dss.Solution
        settled = True
        solution.ControlMode(0 if act else -1)
        try:
            solution.Solve()
        except DSSException as error:
            if error.args[0] != TOO_MANY_CONTROL_ITERATIONS:
                raise
            settled = False
        finally:
            solution.ControlMode(-1)
        if not settled:
            self._dss("set mode=snapshot controlmode=off")  # lifts the engine's abort flag
            solution.Solve()
        if act and (not settled or solution.ControlIterations() > 1):
            self._now, self._has_moved = self._read(), True
        return self._now, settled

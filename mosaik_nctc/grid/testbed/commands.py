"""What an outside simulator can tell an element. An `InputError` holds only the remedy."""

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.testbed.network import Testbed
from mosaik_nctc.grid.testbed.readings import is_closed

SOURCE_PU = (0.5, 1.5)
# By class, the properties that a set point of power leaves without effect.
REPLACED_BY_KW = {
    "load": "kw kva xfkva allocationfactor kwh kwhdays cfactor growth status yearly daily duty",
    "generator": "kw status yearly daily duty",
    "pvsystem": "%pmpp",
    "storage": "kw state %charge %discharge chargetrigger dischargetrigger timechargetrig",
}


def _overrule(grid: Testbed, name: str, keys: str, by: str) -> None:
    grid.overruled |= {(name, key): by for key in keys.split()}


def set_p(grid: Testbed, name: str, p_mw: float) -> None:
    grid.set_points.set(name, "kw", 1e3 * p_mw)
    _overrule(grid, name, REPLACED_BY_KW[name.partition(".")[0]], "its P_set[MW]")


def set_q(grid: Testbed, name: str, q_mvar: float) -> None:
    grid.set_points.set(name, "kvar", 1e3 * q_mvar)
    _overrule(grid, name, "kvar pf", "its Q_set[MVar]")


def set_source(grid: Testbed, name: str, v_pu: float) -> None:
    if not SOURCE_PU[0] <= v_pu <= SOURCE_PU[1]:
        raise InputError(f"Give {SOURCE_PU[0]} to {SOURCE_PU[1]} pu, not volts or per cent")
    grid.set_points.set(name, "pu", v_pu)
    _overrule(grid, name, "yearly daily duty", "its Vm_set[pu]")


def _move(grid: Testbed, control: tuple[str, int], position: float) -> None:
    named = zip(grid.circuit.controls.names, grid.positions, strict=True)
    grid.positions = tuple(position if at == control else now for at, now in named)


def _stop_controls(grid: Testbed, kind: str, element: str, edit: str, by: str) -> None:
    """Those of this class that move the element, even while they are switched off."""
    dss, (key, _, name) = grid.dss, element.partition(".")
    dss.Circuit.SetActiveClass(kind)
    for own in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(control := f"{kind}.{own}".lower())
        if dss.Properties.Value(key).lower().removeprefix(f"{key}.") == name:
            dss(f"edit {quoted(control)} {edit}")
            _overrule(grid, control, "*", by)


def set_tap(grid: Testbed, name: str, tap_pu: float) -> None:
    """From now on, the transformer's own regulator leaves it alone."""
    transformer, winding = grid.dss.Transformers, grid.tap_winding(name)
    low, high = transformer.MinTap(), transformer.MaxTap()
    if not low - 1e-9 <= tap_pu <= high + 1e-9:
        raise InputError(f"Give a ratio from {low:g} to {high:g} pu, not a tap's number")
    transformer.Tap(tap_pu)
    _move(grid, (name, winding), tap_pu)
    by = f"tap_set[pu] of {name}"
    _overrule(grid, name, "taps", by)
    _stop_controls(grid, "regcontrol", name, "maxtapchange=0", by)


def set_steps(grid: Testbed, name: str, steps: float) -> None:
    """From now on, the capacitor's own control leaves it alone."""
    dss = grid.dss
    dss.Capacitors.Name(name.partition(".")[2])
    if steps not in range((most := dss.Capacitors.NumSteps()) + 1):
        raise InputError(f"Give the number of steps to close, from 0 to {most}, not kvar")
    _move(grid, (name, 0), steps)
    _stop_controls(grid, "capcontrol", name, "enabled=no", f"steps_set of {name}")


def set_target(grid: Testbed, name: str, volts: float) -> None:
    """A regulator's `vreg`, on the secondary of its voltage transformer."""
    if not grid.circuit.controls.active:
        raise InputError(
            "The controls are locked. Let them act, or use a Transformer's tap_set[pu]"
        )
    regulator = grid.dss.RegControls
    regulator.Name(name.partition(".")[2])
    if not SOURCE_PU[0] <= volts / (now := regulator.ForwardVreg()) <= SOURCE_PU[1]:
        raise InputError(f"Give volts as `vreg` has them, near {now:g}, not per unit")
    regulator.ForwardVreg(volts)
    grid.edited.add((name, "vreg"))


def set_closed(grid: Testbed, name: str, closed: float) -> None:
    if closed not in (0, 1):
        raise InputError("Give true or 1 to close it, and false or 0 to open it")
    if closed != is_closed(grid, name):
        for end in (1, 2):
            (grid.dss.CktElement.Close if closed else grid.dss.CktElement.Open)(end, 0)
        grid.flow.restart()


def set_in_service(grid: Testbed, name: str, in_service: bool) -> None:
    """Of one of the feeder's own loads."""
    grid.in_service[grid.set_points.load_column[name]] = in_service


def require_no_clash(grid: Testbed) -> None:
    for name, key in grid.edited:
        if by := grid.overruled.get((name, key)) or grid.overruled.get((name, "*")):
            raise InputError(
                f"`{key}` of {name} is set, but {by} leaves it without effect. Connect only one."
            )

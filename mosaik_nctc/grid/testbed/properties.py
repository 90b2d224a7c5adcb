"""Any property of any element, by name.

An edit takes one of three ways. Most go to the engine. Those of storage go to the copy that
dispatches it. Those from which shapes and set points were worked out make the feeder load again.
"""

from math import isclose
from typing import Any, NamedTuple

from opendssdirect import DSSException

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.grid.opendss.editor import WHOLE_MATRIX
from mosaik_nctc.grid.opendss.inverters import enabled_names
from mosaik_nctc.grid.opendss.ratings import RATED_CLASSES
from mosaik_nctc.grid.opendss.script.syntax import quoted
from mosaik_nctc.grid.testbed.network import Testbed
from mosaik_nctc.grid.testbed.property_values import (
    WRITABLE,
    Value,
    parsed,
    require_possible,
    types,
    written,
)

SHAPES = "yearly daily duty tyearly tdaily tduty dutystart"
SWITCHING = ("regcontrol", "capcontrol")
INVERTER_CONTROLS = ("invcontrol", "expcontrol")
NEVER_ACTING = (
    "fuse relay recloser swtcontrol storagecontroller gendispatcher monitor energymeter sensor"
)
_WIRING = "It would change the feeder's wiring or bases, which are read once. Change the feeder"
_BEFOREHAND = "Its dispatch is worked out beforehand. Change the feeder"
_CODE = "It would write a file or load code, which the Feeder does not do. Remove the connection"
# By class, or `*` for all: properties, and why they cannot be set.
REFUSED = {
    "*": {
        "debugtrace usermodel userdata shaftmodel shaftdata dynadll dynadata dynamiceq": _CODE,
        "bus bus1 bus2 buses conn conns phases windings like basekv basefreq": _WIRING,
        "wdg": "Set all windings at once, through `kvs`, `kvas`, `%rs` or `taps`",
    },
    "vsource": {"pu": "Use the ExternalGrid's Vm_set[pu]"},
    "line": {"enabled": "Use the Line's closed_set"},
    "load": {"enabled": "Use the Load's P_set[MW], or disable_elements"},
    "generator": {"dispmode dispvalue forceon usefuel fuelkwh %fuel %reserve refuel": _BEFOREHAND},
    "pvsystem": {"%cutin %cutout": _BEFOREHAND},
    "storage": {SHAPES: "Its shape is read once. Use the StaticGen's P_set[MW]"},
    "transformer": {"xfmrcode": _WIRING, "tap": "Use the Transformer's tap_set[pu]"},
    "capacitor": {"numsteps": _WIRING, "states": "Use the Capacitor's steps_set"},
    "regcontrol": {
        "transformer winding tapwinding": _WIRING,
        "vreg": "Use the RegControl's Vreg_set[V]",
        "tapnum": "Use the Transformer's tap_set[pu]",
    },
    "capcontrol": {"element terminal capacitor": _WIRING},
}
# How an element answers its voltage. Only the power flow needs to know.
ELECTRICAL = "kv vminpu vmaxpu vlowpu vpu cvrwatts cvrvars zipv balanced limitcurrent %r %x"
# Under an inverter control, storage keeps these limits in the power flow too.
INVERTER = (
    "kva kwrated %kwrated kvarmax kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax"
)
# OpenDSS answers with the present output, or the Feeder writes them in every step.
POWERS = ("kw", "kvar", "pf")


class Property(NamedTuple):
    element: str
    key: str

    @property
    def kind(self) -> str:
        return self.element.partition(".")[0]

    @property
    def type(self) -> str:
        return types()[self.kind][self.key]

    def among(self, keys: str) -> bool:
        return self.key in keys.split()


class Properties:
    def __init__(self, grid: Testbed) -> None:
        self._grid = grid
        self._on_loading: list[str] = []
        """In full, since what `kw` does to `kvar` depends on the order."""
        self._in_engine: dict[Property, str] = {}
        self._stale = self._unchecked = False

    def find(self, name: object) -> Property:
        """From `class.element.property`."""
        element, _, key = str(name).lower().rpartition(".")
        kind = element.partition(".")[0]
        if kind not in types() or kind == element:
            raise InputError(
                "Write the class of a circuit element, its name and the property, as in "
                "'regcontrol.reg1.band'. Shapes, curves and codes are read once: set the property "
                f"of the element that names them.{did_you_mean(kind, types())}"
            )
        if kind in NEVER_ACTING.split():
            raise InputError(f"No {kind} acts in the Feeder. Set the element that it works on.")
        if element not in (known := enabled_names(self._grid.dss, kind)):
            raise InputError(f"The feeder has no enabled {element}.{did_you_mean(element, known)}")
        if key not in types()[kind]:
            raise InputError(f"A {kind} has no property {key!r}.{did_you_mean(key, types()[kind])}")
        return Property(element, key)

    def get(self, own: Property) -> Value:
        grid = self._grid
        if own.type == "DoubleSymMatrix":
            raise InputError(f"OpenDSS misreads `{own.key}` of {own.element}. Do not connect it.")
        if self._is_dispatch(own):
            return _read(grid.storages.to_read(), own)
        capped = own.key == "%pmpp" and own in grid.overruled
        if own in grid.circuit.generation.keys or capped or _is_overwritten(own):
            raise InputError(
                f"The Feeder writes `{own.key}` of {own.element} itself, so its value would "
                "mislead. Read the element's outputs, such as P[MW]."
            )
        return _read(grid.dss, own)

    def set(self, own: Property, value: object) -> None:
        """An `InputError` holds only the remedy. Call `finish` before the next power flow."""
        grid = self._grid
        if reason := self._refusal(own, value):
            raise InputError(reason)
        if own.key in ("kvar", "pf"):
            grid.set_points.require_free_kvar(own.element)
        if own.key != "enabled" or value:  # to switch off a control clashes with nothing
            grid.edited.add(own)
        if self._is_dispatch(own):
            _write(grid.storages.to_edit(own.element), own, value)
            if not (own.among(INVERTER) and enabled_names(grid.dss, "invcontrol")):
                return
        command = _write(grid.dss, own, value)
        if self._needs_loading(own):
            self._on_loading.append(command)
            self._stale = True
        else:
            self._in_engine.pop(own, None)
            self._in_engine[own] = command
            self._unchecked = True
            self._forget(own)

    def finish(self) -> bool:
        """True, if the feeder had to load again. Then every command must be given again."""
        if self._unchecked:  # a power flow would retry, and go on without the faulty element
            self._unchecked = False
            try:
                self._grid.dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
            except DSSException as error:
                raise InputError(f"OpenDSS says: {error.args[-1]}") from None
        if not self._stale:
            return False
        self._grid.reload(self._on_loading)
        for own, command in self._in_engine.items():
            self._grid.dss.Text.Command(command)
            self._forget(own)
        self._stale = False
        return True

    def _forget(self, own: Property) -> None:
        self._grid.flow.restart()
        if own.element.startswith(RATED_CLASSES):
            self._grid.rerate(own.element, own.key in ("normamps", "normhkva"))

    def _refusal(self, own: Property, value: object) -> str | None:
        controls = self._grid.circuit.controls
        for keys, reason in (REFUSED.get(own.kind, {}) | REFUSED["*"]).items():
            if own.among(keys):
                return reason
        if own.key == "enabled" and own.kind not in SWITCHING:
            return _WIRING
        if own.type not in WRITABLE:
            per_winding = own.type.endswith("OnStructArray") and own.among("kv kva %r tap")
            return (
                f"Set `{own.key}s`"
                if per_winding
                else "It cannot be set in a run. Change the feeder"
            )
        if (own.kind in SWITCHING and not controls.active) or (
            own.kind in INVERTER_CONTROLS and not controls.inverters
        ):
            return "The feeder's controls are locked, so it would do nothing. Let them act"
        if own.key == "taps" and own.element in dict(controls.names):
            return "A regulator moves its tap. Use tap_set[pu], or the RegControl's Vreg_set[V]"
        if own == (own.element, "dispmode") and str(value).lower() != "external":
            return "The signals of its dispatch are read once, so it can only become 'external'"
        if own.kind != "storage" and own.element in self._grid.circuit.generation.dispatched:
            # A PV system's second copy decides only whether it has cut in.
            free = f"{ELECTRICAL} kvar pf %pmpp" if own.kind == "pvsystem" else ELECTRICAL
            return None if own.among(free) else _BEFOREHAND
        return None

    @staticmethod
    def _is_dispatch(own: Property) -> bool:
        wiring = f"{ELECTRICAL} {SHAPES} model bus1 conn phases"
        return own.kind == "storage" and not own.among(wiring)

    def _needs_loading(self, own: Property) -> bool:
        if own.kind in ("load", "generator"):
            return not own.among(ELECTRICAL)
        if own.kind in INVERTER_CONTROLS:
            return own.among("mode combimode")
        return own.among(SHAPES) or own in self._grid.circuit.generation.keys


def _is_overwritten(own: Property) -> bool:
    others = "kva duty dispvalue usefuel %fuel maxkvar minkvar"
    return own.kind in ("load", "generator") and (own.key in POWERS or own.among(others))


def _read(dss: Any, own: Property) -> Value:
    dss.Circuit.SetActiveElement(own.element)
    return parsed(str(dss.Properties.Value(own.key)), own.type)


def _write(dss: Any, own: Property, value: object) -> str:
    """Gives the command."""
    text = written(value, own.type, _read(dss, own))
    require_possible(own.key, parsed(text, own.type))
    conductors = dss.CktElement.NumConductors()
    command = f"edit {quoted(own.element)} {own.key}={text}"
    try:
        dss.Text.Command(command)
    except DSSException as error:
        raise InputError(f"OpenDSS says: {str(error.args[-1]).strip().rstrip('.')}") from None
    now = _read(dss, own)
    if dss.CktElement.NumConductors() != conductors:
        raise InputError(_WIRING)
    # OpenDSS takes an unknown word for its default, and passes over a number that it derives.
    if own.type == "MappedStringEnum" and not str(now).startswith(text.lower()):
        raise InputError(f"OpenDSS takes that for {now!r}. Give one of its words for `{own.key}`")
    is_number = isinstance(now, float) and own.key not in POWERS
    if is_number and not isclose(float(str(now)), float(text), rel_tol=1e-5, abs_tol=1e-9):
        raise InputError(f"OpenDSS keeps it at {now}. Set a property from which it is derived")
    return command

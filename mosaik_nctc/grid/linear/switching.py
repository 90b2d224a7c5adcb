"""What OpenDSS's common regulator and capacitor controls do in a snapshot, without the engine.

Moving one tap makes OpenDSS rebuild and factorise its whole matrix, which is most of the cost of
planning on a regulated feeder. Other kinds of control are not imitated: see `Switching.known`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import Any

from mosaik_nctc._arrays import Phasors
from mosaik_nctc.grid.linear.kron import Network
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.opendss.inverters import enabled_names

# In a snapshot, a regulator moves this share of the way that it sees, and at least one tap.
TAP_SHARE = 0.7
Property = Callable[[str], str]
Wish = tuple[float, float]
"""The delay in seconds, and the new position."""


@dataclass(frozen=True)
class Terminal:
    """An element's conductors at one terminal, with the current flowing in."""

    volts: Phasors
    amps: Phasors


class Regulator:
    def __init__(self, dss: Any, value: Property) -> None:
        self.known = (
            value("reversible") == value("cogen") == value("inversetime") == "no"
            and not (value("bus") or float(value("vlimit")) or float(value("ldc_z")))
            and value("ptphase").isdigit()
            and value("tapwinding") == value("winding")
        )
        self.element = self.moves = f"transformer.{value('transformer')}"
        self.terminal = self.winding = int(value("winding"))
        self._phase = int(value("ptphase")) - 1 if self.known else 0
        self._set_v, self._band_v = float(value("vreg")), float(value("band"))
        self._pt_ratio, self._delay_s = float(value("ptratio")), float(value("delay"))
        self._ohms = complex(float(value("r")), float(value("x"))) / float(value("ctprim"))
        self._most_taps = int(value("maxtapchange"))
        own, name = dss.Transformers, value("transformer")
        self.known &= name in map(str.lower, own.AllNames())
        if self.known:
            own.Name(name)
            own.Wdg(self.winding)
            self._phases, self.known = dss.CktElement.NumPhases(), not own.IsDelta()
            self._base_v = 1e3 * own.kV() / (sqrt(3) if self._phases in (2, 3) else 1)
            self._range = own.MinTap(), own.MaxTap()
            self._increment = (own.MaxTap() - own.MinTap()) / max(own.NumTaps(), 1)
            self.known &= own.NumTaps() > 0 and self._increment > 0

    def wish(self, at: Terminal, tap: float, has_opened: bool) -> Wish | None:
        winding_v = at.volts[self._phase] - at.volts[self._phases]
        short_v = self._set_v - abs(winding_v / self._pt_ratio + self._ohms * at.amps[self._phase])
        taps = round(short_v * self._pt_ratio / self._base_v / self._increment)
        low, high = self._range
        if abs(short_v) <= self._band_v / 2 or not (taps and self._most_taps):
            return None
        if tap >= high if taps > 0 else tap <= low:
            return None
        step = self._increment
        count = min(max(int(TAP_SHARE * abs(taps * step) / step), 1), self._most_taps)
        moved = tap + count * step * (1 if taps > 0 else -1)
        return self._delay_s, round(min(max(moved, low), high), 10)


class CapacitorSwitch:
    winding = 0

    def __init__(self, dss: Any, value: Property) -> None:
        self._kind, phases = value("type"), (value("ptphase"), value("ctphase"))
        self.known = (
            self._kind in ("voltage", "current", "kvar")
            and all(phase.isdigit() for phase in phases)
            and not (value("vbus") or value("usermodel"))
        )
        self.element, self.terminal = value("element"), int(value("terminal"))
        self.moves = f"capacitor.{value('capacitor')}"
        self._pt, self._ct = (int(phase) - 1 if self.known else 0 for phase in phases)
        self._pt_ratio, self._ct_ratio = float(value("ptratio")), float(value("ctratio"))
        self._on, self._off = float(value("onsetting")), float(value("offsetting"))
        self._delays_s = [float(value(key)) for key in ("delay", "delayoff", "deadtime")]
        self._override_v = None
        if value("voltoverride") == "yes" and self._kind != "voltage":
            self._override_v = float(value("vmin")), float(value("vmax"))
        dss.Capacitors.Name(value("capacitor"))
        self._delta, self._phases = dss.Capacitors.IsDelta(), dss.CktElement.NumPhases()
        self.known &= dss.Capacitors.NumSteps() == 1 and (self._phases == 3 or not self._delta)

    def wish(self, at: Terminal, closed: float, has_opened: bool) -> Wish | None:
        other_v = at.volts[(self._pt + 1) % self._phases] if self._delta else 0
        volts = abs(at.volts[self._pt] - other_v) / self._pt_ratio
        if self._kind == "voltage":
            switches = volts > self._off if closed else volts < self._on
        else:
            kvar = (at.volts @ at.amps.conj()).imag / 1e3
            seen = kvar if self._kind == "kvar" else abs(at.amps[self._ct]) / self._ct_ratio
            switches = seen < self._off if closed else seen > self._on
        if self._override_v:
            switches |= volts > self._override_v[1] if closed else volts < self._override_v[0]
        on_s, off_s, dead_s = self._delays_s
        if not switches:
            return None
        return (off_s, 0.0) if closed else (on_s + dead_s * has_opened, 1.0)


class Switching:
    """All of a feeder's controls. Those with the shortest delay move, and then all look again."""

    def __init__(self, circuit: Circuit) -> None:
        dss, names = circuit.dss, circuit.controls.names
        self._controls: list[tuple[Regulator | CapacitorSwitch, int, int]] = []
        self.known = True
        """Whether each control is of a kind that is imitated."""
        for kind, imitation in (("regcontrol", Regulator), ("capcontrol", CapacitorSwitch)):
            for name in enabled_names(dss, kind) if circuit.controls.active else []:
                dss.Circuit.SetActiveElement(name)
                keys = [key.lower() for key in dss.CktElement.AllPropertyNames()]
                values = {key: str(dss.Properties.Value(key)).lower() for key in keys}
                control = imitation(dss, values.__getitem__)
                self.known &= control.known and (control.moves, control.winding) in names
                if self.known:
                    dss.Circuit.SetActiveElement(control.element)
                    place = names.index((control.moves, control.winding))
                    self._controls.append((control, place, dss.CktElement.NumConductors()))
        self.known &= len({place for _, place, _ in self._controls}) == len(self._controls)
        self.watched = {control.element for control, _, _ in self._controls}

    def moved(
        self, network: Network, volts: Phasors, positions: Positions, opened: set[int]
    ) -> Positions:
        """The positions after one more move. `opened` collects the capacitors that have opened."""
        wishes = {}
        for control, place, conductors in self._controls:
            element = network.element(control.element, positions)
            own = slice((control.terminal - 1) * conductors, control.terminal * conductors)
            own_v = volts[network.place[element.nodes]]
            at = Terminal(own_v[own], element.admittance[own] @ own_v)
            if wish := control.wish(at, positions[place], place in opened):
                wishes[place] = wish
        moved, first_s = list(positions), min((wish[0] for wish in wishes.values()), default=0)
        for place, (delay_s, position) in wishes.items():
            if delay_s == first_s:
                moved[place] = position
                opened |= set() if position else {place}
        return tuple(moved)

"""A `Grid` and its children, with the names, units and signs of mosaik-pandapower-2."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from mosaik_nctc.grid.testbed import commands, readings
from mosaik_nctc.grid.testbed.network import GENERATION, Testbed
from mosaik_nctc.simulators.testbed.held_inputs import BUS_INPUTS, PHASE_SUFFIXES

Reading = Callable[[Testbed, str], float]


@dataclass(frozen=True)
class Model:
    classes: tuple[str, ...]
    """OpenDSS's classes of this type."""
    outputs: dict[str, Reading]
    commands: dict[str, Callable[[Testbed, str, float], None]] = field(default_factory=dict)
    powers: tuple[str, ...] = ()

    @cached_property
    def inputs(self) -> dict[str, None]:
        """An ordered set."""
        return dict.fromkeys([*self.powers, *self.commands])

    @property
    def attrs(self) -> list[str]:
        return [*self.inputs, *self.outputs]


def _power(kva: Callable[[Testbed, str], complex], sign: int, end: str = "") -> dict[str, Reading]:
    return {
        f"P{end}[MW]": lambda grid, name: sign * kva(grid, name).real / 1e3,
        f"Q{end}[MVar]": lambda grid, name: sign * kva(grid, name).imag / 1e3,
    }


def _ka(amps: Reading) -> Reading:
    return lambda grid, name: amps(grid, name) / 1e3


def _terminal(sign: int, end: str = "", side: int | None = None) -> dict[str, Reading]:
    """Power in all and per phase, and the current per phase and in the neutral."""
    outputs: dict[str, Reading] = {}
    for suffix, phase in PHASE_SUFFIXES.items():
        outputs |= _power(partial(readings.kva, phase=phase, side=side), sign, end + suffix)
        amps = partial(readings.phase_a, phase=phase or readings.NEUTRAL, side=side)
        outputs[f"I{end}{suffix or '_n'}[kA]"] = _ka(amps)
    return outputs


def _bus_outputs() -> dict[str, Reading]:
    outputs: dict[str, Reading] = {}
    for suffix, phase in PHASE_SUFFIXES.items():
        outputs |= _power(partial(readings.bus_kva, phase=phase), 1, suffix)
        outputs[f"Vm{suffix}[pu]"] = partial(readings.v_pu, phase=phase)
        outputs[f"Va{suffix}[deg]"] = partial(readings.angle_deg, phase=phase)
    return outputs | {"Vm_n[pu]": readings.neutral_pu, "unbalance[%]": readings.unbalance_pct}


_FLOW: dict[str, Reading] = {
    "I[kA]": _ka(readings.current_a),
    "loading[%]": Testbed.loading_pct,
    **_power(readings.kva, 1, "_loss"),
    **_terminal(1, "_from", 0),
    **_terminal(1, "_to", 1),
}
_SET_POINTS = {"P_set[MW]": commands.set_p, "Q_set[MVar]": commands.set_q}

MODELS = {
    "Grid": Model((), _power(readings.loss_kva, 1, "_loss")),
    "Bus": Model((), _bus_outputs(), powers=tuple(BUS_INPUTS)),
    "Load": Model(("load",), _terminal(1), {**_SET_POINTS}),
    "StaticGen": Model(GENERATION, _terminal(-1) | {"soc[%]": readings.soc_pct}, {**_SET_POINTS}),
    "ExternalGrid": Model(("vsource",), _terminal(-1), {"Vm_set[pu]": commands.set_source}),
    "Line": Model(
        ("line",), _FLOW | {"closed": readings.is_closed}, {"closed_set": commands.set_closed}
    ),
    "Transformer": Model(
        ("transformer",), _FLOW | {"tap[pu]": readings.tap_pu}, {"tap_set[pu]": commands.set_tap}
    ),
    "Capacitor": Model(
        ("capacitor",), _terminal(1) | {"steps": readings.steps}, {"steps_set": commands.set_steps}
    ),
    "RegControl": Model(
        ("regcontrol",), {"Vreg[V]": readings.target_v}, {"Vreg_set[V]": commands.set_target}
    ),
}

"""The children of a `Grid`, with the names, units and signs of mosaik-pandapower-2."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from mosaik_nctc.grid.testbed.network import Testbed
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


def _bus_outputs() -> dict[str, Reading]:
    outputs: dict[str, Reading] = {}
    for suffix, phase in PHASE_SUFFIXES.items():
        outputs |= _power(partial(Testbed.bus_kva, phase=phase), 1, suffix)
        outputs[f"Vm{suffix}[pu]"] = partial(Testbed.v_pu, phase=phase)
        outputs[f"Va{suffix}[deg]"] = partial(Testbed.angle_deg, phase=phase)
    return outputs


_FLOW: dict[str, Reading] = {
    "I[kA]": lambda grid, name: grid.current_a(name) / 1e3,
    "loading[%]": Testbed.loading_pct,
}

MODELS = {
    "Bus": Model((), _bus_outputs(), powers=tuple(BUS_INPUTS)),
    "Load": Model(("load",), _power(Testbed.kva, 1)),
    "StaticGen": Model(("generator", "pvsystem", "storage"), _power(Testbed.kva, -1)),
    "ExternalGrid": Model(
        ("vsource",), _power(Testbed.kva, -1), {"Vm_set[pu]": Testbed.set_source}
    ),
    "Line": Model(
        ("line",), _FLOW | {"closed": Testbed.is_closed}, {"closed_set": Testbed.set_closed}
    ),
    "Transformer": Model(
        ("transformer",), _FLOW | {"tap[pu]": Testbed.tap_pu}, {"tap_set[pu]": Testbed.set_tap}
    ),
}

"""Whether a feeder's voltage bases fit its voltages, and which would."""

from collections import Counter
from math import sqrt
from typing import TYPE_CHECKING

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.loads import Load

if TYPE_CHECKING:
    from mosaik_nctc.grid.circuit import Circuit

PLAUSIBLE_PU = (0.7, 1.3)


class VoltageBaseError(InputError):
    """The voltage bases are missing or implausible. `likely_kv` would probably do."""

    def __init__(self, message: str, likely_kv: list[float] | None = None) -> None:
        super().__init__(message)
        self.likely_kv = likely_kv


def _fed_branches(circuit: "Circuit", load: Load) -> list[tuple[int, int]]:
    """On a base that is far too high, a load at its rated voltage would pass for dead."""
    terminal = load.terminal
    live = circuit.live_branches(terminal)
    least_v = max(1.0, PLAUSIBLE_PU[0] * terminal.rated_volts(load.kv))
    return [
        branch
        for branch in terminal.branches
        if branch in live or circuit.branch_volts(terminal.bus, branch) > least_v
    ]


def check_voltage_bases(circuit: "Circuit") -> None:
    live = [(load, b) for load in circuit.loads for b in _fed_branches(circuit, load)]
    if circuit.loads and not live:
        raise InputError(
            f"grid.feeder: no load of {circuit.name} has any voltage. Check that its first "
            "element starts at the source's bus, and that the source and the feeder have "
            "the same frequency."
        )
    for load, branch in live:
        bus = load.terminal.bus
        volts, base_v = circuit.branch_volts(bus, branch), circuit.branch_base_v(bus, branch)
        if base_v == 0:
            fault = f"{circuit.name} sets no voltage base at bus {bus}, so per unit would be volts"
        elif not PLAUSIBLE_PU[0] < volts / base_v < PLAUSIBLE_PU[1]:
            fault = (
                f"load {load.name} of {circuit.name} reads {volts / base_v:.2f} pu at no load: "
                f"{volts:.0f} V against a base of {base_v:.0f} V"
            )
            if abs(load.terminal.rated_volts(load.kv) / base_v - 1) < 0.15:
                raise InputError(
                    f"grid.feeder: {fault}. The base fits its kv, so look for an open "
                    "conductor or a wrong transformer ratio on the way to it, or disable it."
                )
        else:
            continue
        likely_kv = _likely_bases_kv(circuit)
        raise VoltageBaseError(
            f"grid.voltage_bases_kv: {fault}.\nList the nominal line-to-line voltages (a "
            f"120/240 V service is 0.208), for example voltage_bases_kv = {likely_kv}.",
            likely_kv,
        )


def _likely_bases_kv(circuit: "Circuit") -> list[float]:
    """From the source, and from the kv of loads where it fits their voltage."""
    circuit.dss.Vsources.First()
    bases = [float(circuit.dss.Vsources.BasekV())]
    votes: Counter[float] = Counter()
    for load in circuit.loads:
        terminal = load.terminal
        for branch in _fed_branches(circuit, load):
            actual_kv = sqrt(3) * circuit.branch_volts(terminal.bus, (branch[0], 0)) / 1e3
            rated_kv = min(
                (load.kv, sqrt(3) * load.kv, sqrt(3) / 2 * load.kv),
                key=lambda kv: abs(kv - actual_kv),
            )
            votes[rated_kv if abs(rated_kv - actual_kv) < 0.15 * actual_kv else actual_kv] += 1
    for kv, _ in votes.most_common():
        if all(abs(kv / known - 1) > 0.12 for known in bases):
            bases.append(_nominal_kv(kv))
    return sorted(bases, reverse=True)


def _nominal_kv(kv: float) -> float:
    """A usual nominal voltage, if one is within 1%: 230 V to neutral is called 0.4 kV."""
    usual = (0.208, 0.38, 0.4, 0.416, 0.48, 0.69, 4.16, 10, 11, 12.47, 13.2, 13.8, 20, 22, 24.9)
    return next((float(n) for n in usual if abs(kv / n - 1) < 0.01), float(f"{kv:.3g}"))

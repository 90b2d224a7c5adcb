"""Measurements of a testbed's last power flow. Power is positive into an element.

A phase is counted from 1, and None means all. A phase's voltage, and so its power, is taken against
the bus's own neutral.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Phasors
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.opendss.circuit import PHASES
from mosaik_nctc.grid.testbed.buses import DEAD_BELOW_V
from mosaik_nctc.grid.testbed.network import Testbed

NEUTRAL = 0
"""As a phase: every conductor that is on none."""
THIRDS = np.exp(2j * np.pi / 3 * np.arange(3))


def _bus_volts(grid: Testbed, bus: str, phase: int) -> complex:
    volts, node = grid.state.node_volts, grid.circuit.node
    return complex(volts[node(bus, phase)] - volts[node(bus, grid.buses.neutral[bus])])


def v_pu(grid: Testbed, bus: str, phase: int | None) -> float:
    """Without a phase, the mean of all."""
    if (bus, phase) not in grid.probes:
        node, buses = grid.circuit.node, grid.buses
        highs = [node(bus, number) for number in buses.require(bus, phase)]
        grid.probes[bus, phase] = highs, node(bus, buses.neutral[bus]), buses.base_v(bus)
    (highs, low, base_v), volts = grid.probes[bus, phase], grid.state.node_volts.item
    neutral, total_v = volts(low), 0.0
    for high in highs:
        total_v += abs(volts(high) - neutral)
    return total_v / len(highs) / base_v


def angle_deg(grid: Testbed, bus: str, phase: int | None) -> float:
    """Without a phase, that of the bus's first."""
    return float(np.angle(_bus_volts(grid, bus, grid.buses.require(bus, phase)[0]), deg=True))


def neutral_pu(grid: Testbed, bus: str) -> float:
    """From the neutral to ground."""
    volts = grid.state.node_volts[grid.circuit.node(bus, grid.buses.neutral[bus])]
    return float(abs(volts)) / grid.buses.base_v(bus)


def unbalance_pct(grid: Testbed, bus: str) -> float:
    """The negative sequence over the positive, whichever way the phases turn."""
    volts = np.array([_bus_volts(grid, bus, *grid.buses.require(bus, phase)) for phase in PHASES])
    negative, positive = sorted([abs(volts @ THIRDS), abs(volts @ THIRDS.conj())])
    return float(100 * negative / positive) if positive > DEAD_BELOW_V else 0.0


def _conductors(grid: Testbed, name: str) -> tuple[list[str], Integers, Phasors]:
    """Each terminal's bus, then its nodes and the currents into them."""
    grid.dss.Circuit.SetActiveElement(name)
    element = grid.dss.CktElement
    buses = [bus.partition(".")[0].lower() for bus in element.BusNames()]
    amps = np.asarray(element.Currents()).view(complex).reshape(len(buses), -1)
    return buses, np.reshape(element.NodeOrder(), amps.shape), amps


def _side(buses: list[str], side: int | None) -> list[int]:
    """The terminals of side 0 or 1, or all on the first bus. A split-phase secondary has two."""
    if side == 0:
        return [0]
    return [k for k in range(side or 0, len(buses)) if buses[k] == buses[side or 0]]


def _phase_amps(grid: Testbed, name: str, phase: int, side: int | None) -> tuple[str, complex]:
    buses, nodes, amps = _conductors(grid, name)
    own = _side(buses, side)
    chosen = nodes[own] == phase if phase else ~np.isin(nodes[own], PHASES)
    return buses[own[0]], complex(amps[own][chosen].sum())


def phase_a(grid: Testbed, name: str, phase: int, side: int | None = None) -> float:
    return abs(_phase_amps(grid, name, phase, side)[1])


def kva(grid: Testbed, name: str, phase: int | None = None, side: int | None = None) -> complex:
    """Without a side or a phase, into all terminals: of a line, that is its losses."""
    if phase:
        bus, amps = _phase_amps(grid, name, phase, side)
        return _bus_volts(grid, bus, phase) * amps.conjugate() / 1e3 if amps else 0j
    grid.dss.Circuit.SetActiveElement(name)
    powers = np.asarray(grid.dss.CktElement.Powers()).view(complex)
    if side is not None:
        buses = _conductors(grid, name)[0]
        powers = powers.reshape(len(buses), -1)[_side(buses, side)]
    return complex(powers.sum())


def bus_kva(grid: Testbed, bus: str, phase: int | None) -> complex:
    """Of everything at the bus but its lines and transformers."""
    if phase:
        grid.buses.require(bus, phase)
    return sum((kva(grid, name, phase) for name in grid.at_bus[bus]), 0j)


def loss_kva(grid: Testbed, _: str) -> complex:
    """Of all lines, transformers and other elements in series."""
    return complex(*grid.dss.Circuit.Losses()) / 1e3


def current_a(grid: Testbed, name: str) -> float:
    """The highest at either end of a line, or in a transformer's first winding."""
    grid.dss.Circuit.SetActiveElement(name)
    element = grid.dss.CktElement
    amps = np.abs(np.asarray(element.Currents()).view(complex))
    return float((amps if name.startswith("line.") else amps[: element.NumPhases()]).max())


def tap_pu(grid: Testbed, name: str) -> float:
    grid.tap_winding(name)
    return float(grid.dss.Transformers.Tap())


def is_closed(grid: Testbed, name: str) -> bool:
    grid.dss.Circuit.SetActiveElement(name)
    return not any(grid.dss.CktElement.IsOpen(end, 0) for end in (1, 2))


def steps(grid: Testbed, name: str) -> int:
    """Those of a capacitor that are closed."""
    return round(grid.positions[grid.circuit.controls.names.index((name, 0))])


def target_v(grid: Testbed, name: str) -> float:
    grid.dss.RegControls.Name(name.partition(".")[2])
    return float(grid.dss.RegControls.ForwardVreg())


def soc_pct(grid: Testbed, name: str) -> float:
    if not name.startswith("storage."):
        raise InputError(
            f"{name} has no soc[%]. Read it only where extra_info['class'] is 'storage'."
        )
    dss = grid.storages.to_read()
    dss.Storages.Name(name.partition(".")[2])
    return 100 * float(dss.Storages.puSOC())

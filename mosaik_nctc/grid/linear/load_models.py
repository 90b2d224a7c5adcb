"""The voltage dependence of loads, generators and devices, as OpenDSS models it."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Phasors, Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.loads import Terminal, active_terminal
from mosaik_nctc.grid.power_flow import PowerFlow

CONSTANT_POWER, CONSTANT_Z, CONSTANT_I, FIXED_Q, FIXED_X, ZIP = 1, 2, 5, 6, 7, 8
# Powers of the voltage in P and Q, between a load's vminpu and vmaxpu, by OpenDSS's model.
EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2), 8: (0, 0)}


class Branches:
    """Every branch that draws or feeds power: the loads', the devices', then the generators'."""

    def __init__(self, flow: PowerFlow) -> None:
        self._flow = flow
        circuit, dss = flow.circuit, flow.circuit.dss
        terminals = [load.terminal for load in circuit.loads]
        terminals += [connection.terminal for connection in flow.connections]
        terminals += [self._generator_terminal(name) for name in flow.generation.elements]
        nodes = [
            [circuit.node(t.bus, n) for n in branch] for t in terminals for branch in t.branches
        ]
        self.high, self.low = np.array(nodes, np.int64).reshape(-1, 2).T
        self._phases = np.array([terminal.phases for terminal in terminals])
        self._owner = np.repeat(np.arange(len(terminals)), self._phases)
        loads = len(circuit.loads)
        self._of_loads = self._owner < loads
        self.of_devices = np.flatnonzero(
            ~self._of_loads & (self._owner < loads + len(flow.connections))
        )
        self.device = self._owner[self.of_devices] - loads
        self.device_share = 1 / self._phases[self._owner[self.of_devices]]

        rows = []
        for load in circuit.loads:
            dss.Loads.Idx(load.index)
            model = int(dss.Loads.Model())
            rows.append([
                model,
                load.terminal.rated_volts(load.kv),
                float(dss.Properties.Value("vlowpu")),
                dss.Loads.Vminpu(),
                dss.Loads.Vmaxpu(),
                *(EXPONENTS.get(model) or (dss.Loads.CVRwatts(), dss.Loads.CVRvars())),
                *(dss.Loads.ZipV()[:6] if model == ZIP else np.zeros(6)),
            ])  # fmt: skip
        self._models: Matrix = np.array(rows).reshape(loads, 13)[self._owner[self._of_loads]].T
        first = loads + len(flow.connections)
        self._of_generators = self._owner >= first
        bands = [
            self._generator_band(name, terminal)
            for name, terminal in zip(flow.generation.elements, terminals[first:], strict=True)
        ]
        self._bands: Matrix = np.reshape(bands, (-1, 2))[self._owner[self._of_generators] - first].T

    def _generator_terminal(self, name: str) -> Terminal:
        dss = self._flow.circuit.dss
        dss.Circuit.SetActiveElement(name)
        return active_terminal(dss, dss.Properties.Value("conn").lower() in ("delta", "ll"))

    def _generator_band(self, name: str, terminal: Terminal) -> tuple[float, float]:
        """The volts between which it keeps its power. Outside them it is an impedance."""
        self._flow.circuit.dss.Circuit.SetActiveElement(name)
        value = self._flow.circuit.dss.Properties.Value
        rated_v = terminal.rated_volts(float(value("kv")))
        if value("model") == str(CONSTANT_Z):
            return rated_v, rated_v
        return rated_v * float(value("vminpu")), rated_v * float(value("vmaxpu"))

    def power_va(
        self, volts: Vector, demand: Demand, device_kw: Vector, generation_kva: Phasors
    ) -> tuple[Phasors, Phasors]:
        """Each branch's power at these voltages, and its slope per volt."""
        kva = np.r_[
            demand.p_kw + 1j * demand.q_kvar, self._flow.kva_per_kw * device_kw, generation_kva
        ]
        power = 1e3 * (kva / self._phases)[self._owner]
        slope = np.zeros_like(power)
        base_v = self._models[1]
        nominal, v_pu, delta = power[self._of_loads], volts[self._of_loads] / base_v, 1e-7
        (p, q), (p_up, q_up) = self._shares(v_pu), self._shares(v_pu + delta)
        power[self._of_loads] = nominal.real * p + 1j * nominal.imag * q
        rise = nominal.real * (p_up - p) + 1j * nominal.imag * (q_up - q)
        jumps = np.abs(p_up - p) + np.abs(q_up - q) > 1e3 * delta  # some models jump at vminpu
        slope[self._of_loads] = np.where(jumps, 0, rise / (delta * base_v))
        # What a generator drew is known. Its branches share that by their own voltages.
        own, owner = self._of_generators, self._owner[self._of_generators]
        weight = (volts[own] / np.clip(volts[own], *self._bands)) ** 2
        power[own] *= weight * self._phases[owner] / np.bincount(owner, weight)[owner]
        slope[own] = np.where(weight != 1, 2 * power[own] / volts[own], 0)
        return power, slope

    def _shares(self, v: Vector) -> tuple[Vector, Vector]:
        """P and Q as shares of nominal, in and outside the band, as OpenDSS's Load does."""
        model, _, v_low, v_min, v_max, p_exponent, q_exponent, *zipv = self._models
        v, v_min = np.maximum(v, 1e-6), np.maximum(v_min, 1e-6)
        between = (v - v_low) / np.maximum(v_min - v_low, 1e-9)
        collapsed, sagging, swelling = v <= v_low, v <= v_min, v > v_max

        def outside(inside: Vector, below: Vector, above: Vector) -> Vector:
            near = np.where(sagging, below, np.where(swelling, above, inside))
            return np.where(collapsed, v**2, near)

        def banded(inside: Vector, order: int) -> Vector:
            """Outside the band, a load of constant power (order 0) or current (1)."""
            below = v * (v_low + between * (v_min ** (order - 1) - v_low))
            return outside(inside, below, v**2 * v_max ** (order - 2))

        power = banded(np.ones_like(v), 0)
        if (model == CONSTANT_POWER).all():
            return power, power
        current = banded(v, 1)
        impedance = outside(np.ones_like(v), (v / v_min) ** 2, (v / v_max) ** 2)
        kinds = [model == kind for kind in (CONSTANT_Z, CONSTANT_I, FIXED_Q, FIXED_X, ZIP)]
        mixed_p, mixed_q = (z * v**2 + i * current + p * power for z, i, p in (zipv[:3], zipv[3:]))
        fixed_q = np.where(sagging | swelling, v**2, 1.0)
        return (
            np.select(
                kinds, [v**2, current, impedance, impedance, mixed_p], banded(v**p_exponent, 0)
            ),
            np.select(kinds, [v**2, current, fixed_q, v**2, mixed_q], banded(v**q_exponent, 0)),
        )

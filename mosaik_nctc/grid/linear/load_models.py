"""The voltage dependence of loads, generators and devices, as OpenDSS models it."""

import numpy as np

from mosaik_nctc._arrays import Matrix, Phasors, Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.loads import Terminal, active_terminal
from mosaik_nctc.grid.power_flow import PowerFlow

CONSTANT_Z, CONSTANT_I, FIXED_Q, FIXED_X, ZIP = 2, 5, 6, 7, 8
GENERATOR = 0  # keeps its power inside its band, and is an impedance outside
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
        self._phases = np.array([terminal.phases for terminal in terminals], np.int64)
        self._owner = np.repeat(np.arange(len(terminals)), self._phases)
        loads = len(circuit.loads)
        first = loads + len(flow.connections)
        self.of_devices = np.flatnonzero((self._owner >= loads) & (self._owner < first))
        self.of_generators = np.flatnonzero(self._owner >= first)
        self._va_per_kva = 1e3 / self._phases[self._owner]
        self.device = self._owner[self.of_devices] - loads
        self.va_per_kw = self._va_per_kva[self.of_devices] * flow.kva_per_kw[self.device]
        """Per branch of a device."""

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
                *(dss.Loads.ZipV()[:7] if model == ZIP else np.zeros(7)),
            ])  # fmt: skip
        bands = [(c.terminal.rated_volts(c.kv), 0.0, np.inf) for c in flow.connections]
        bands += map(self._generator_band, flow.generation.elements, terminals[first:])
        rows += [[GENERATOR, rated_v, 0.0, *band, *np.zeros(9)] for rated_v, *band in bands]
        self.models: Matrix = np.array(rows, float).reshape(-1, 14)[self._owner]
        """Per branch: its model, its rated volts, then `vlowpu`, `vminpu`, `vmaxpu`, the exponents
        of P and Q, the six ZIP coefficients and their cut-off."""

    def _generator_terminal(self, name: str) -> Terminal:
        dss = self._flow.circuit.dss
        dss.Circuit.SetActiveElement(name)
        return active_terminal(dss, dss.Properties.Value("conn").lower() in ("delta", "ll"))

    def _generator_band(self, name: str, terminal: Terminal) -> tuple[float, float, float]:
        """Its rated volts, and the pu between which it keeps its power."""
        self._flow.circuit.dss.Circuit.SetActiveElement(name)
        value = self._flow.circuit.dss.Properties.Value
        rated_v = terminal.rated_volts(float(value("kv")))
        if value("model") == str(CONSTANT_Z):
            return rated_v, 1.0, 1.0
        return rated_v, float(value("vminpu")), float(value("vmaxpu"))

    def nominal_va(
        self, demand: Demand, device_kw: Vector, generation_kva: Phasors, volts: Phasors
    ) -> Phasors:
        """What each branch draws inside its band. `volts` are those across the generators'."""
        loads = len(demand.p_kw)
        kva = np.empty(len(self._phases), complex)
        kva.real[:loads], kva.imag[:loads] = demand.p_kw, demand.q_kvar
        kva[loads : loads + len(device_kw)] = self._flow.kva_per_kw * device_kw
        if len(generation_kva):
            # What a generator drew is known. Its branches share that by their own voltages.
            own, size = self.of_generators, np.abs(volts)
            weight = (size / np.clip(size, *self.models[own, 3:5].T * self.models[own, 1])) ** 2
            first = len(kva) - len(generation_kva)
            total = np.bincount(self._owner[own] - first, weight) / self._phases[first:]
            kva[first:] = generation_kva / np.where(total > 0, total, 1)
        return np.asarray(kva[self._owner] * self._va_per_kva)

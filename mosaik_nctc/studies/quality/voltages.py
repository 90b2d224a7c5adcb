"""Each customer's voltage and unbalance over a replay, and the standard's verdict on them."""

from collections.abc import Iterable

import numpy as np

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.opendss.circuit import PHASES, Circuit
from mosaik_nctc.grid.opendss.loads import Terminal
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.parties.feeder import customers_by_connection
from mosaik_nctc.studies.quality.standards import (
    MEAN_MINUTES,
    STANDARDS,
    faults,
    is_european,
    means,
    worst_week_pct,
)


def _three_phase(circuit: Circuit, buses: Iterable[str]) -> list[str]:
    return [
        bus
        for bus in dict.fromkeys(buses)
        if all(f"{bus}.{phase}" in circuit.nodes for phase in PHASES)
        and circuit.is_live(Terminal(bus, PHASES, 3, delta=True))
        and circuit.is_live(Terminal(bus, (*PHASES, 0), 3, delta=False))
    ]


def _usual_standard(circuit: Circuit, base_v: Vector) -> str:
    """Many a 230 V street is left at OpenDSS's 60 Hz. America's 240 V come from single phases."""
    dss = circuit.dss
    three_phase = all(dss.CktElement.NumPhases() == 3 for _ in dss.Transformers)
    european = dss.Solution.Frequency() == 50 or (three_phase and is_european(base_v).any())
    return "en50160" if european else "ansi"


class CustomerVoltages:
    """Volts are from phase to neutral. A branch between phases counts as its equivalent."""

    def __init__(self, flow: PowerFlow, standard: str | None, minutes: int) -> None:
        circuit, customers, self._minutes = flow.circuit, flow.customers, minutes
        self._bus = [name.partition(".")[0] for name in customers.branch_names]
        self._base_v = np.array([1e3 * circuit.base_kv[bus] for bus in self._bus])
        three_phase = _three_phase(circuit, self._bus)
        self._three_phase = {bus: column for column, bus in enumerate(three_phase)}
        self.name = standard or _usual_standard(circuit, self._base_v)
        self.standard = STANDARDS[self.name]
        self.nominal_v = self.standard.nominal_v(self._base_v)
        at = customers_by_connection(circuit, flow.connections, customers.names)
        self._branches: dict[str, list[int]] = {}
        for branch, connection in enumerate(customers.branch_names):
            for customer in at[connection]:
                self._branches.setdefault(customer, []).append(branch)
        watched = three_phase or _three_phase(circuit, circuit.base_kv)
        nodes = [[circuit.node(bus, phase) for phase in PHASES] for bus in watched]
        self._nodes = np.array(nodes, np.int64).reshape(-1, 3)
        self._pending: list[Matrix] = []
        self._means: list[Matrix] = []
        self._low_v = np.full(len(self._bus), np.inf)
        self._high_v = np.zeros(len(self._bus))
        self.max_unbalance_pct: float | None = None

    def add(self, state: State) -> tuple[float, float]:
        """Gives the lowest and the highest voltage, as shares of the nominal."""
        volts = state.v_pu * self._base_v
        unbalance_pct = self.standard.unbalance_pct(state.node_volts[self._nodes])
        self._low_v, self._high_v = np.minimum(self._low_v, volts), np.maximum(self._high_v, volts)
        if len(unbalance_pct):
            self.max_unbalance_pct = max(self.max_unbalance_pct or 0, float(unbalance_pct.max()))
        self._pending.append(np.r_[volts, unbalance_pct[: len(self._three_phase)]])
        if len(self._pending) * self._minutes == 60:
            self._means.append(means(np.array(self._pending), self._minutes).astype(np.float32))
            self._pending.clear()
        shares = volts / self.nominal_v
        return float(shares.min()), float(shares.max())

    def customers(self) -> list[Json]:
        """A row each, the worst first."""
        standard, minutes = self.standard, max(self._minutes, MEAN_MINUTES)
        rest = [means(np.array(self._pending), self._minutes)] if self._pending else []
        volts, unbalance_pct = np.split(np.concatenate(self._means + rest), [len(self._bus)], 1)
        low, high = (extreme / self.nominal_v for extreme in (volts.min(0), volts.max(0)))
        floor_v, ceiling_v = (share * self.nominal_v for share in standard.usual)
        outside_pct = worst_week_pct((volts < floor_v) | (volts > ceiling_v), minutes)
        unbalanced_pct = worst_week_pct(unbalance_pct > standard.unbalance_limit_pct, minutes)
        rows = []
        for customer, own in self._branches.items():
            bus, nominal_v = self._bus[own[0]], float(self.nominal_v[own[0]])
            column = self._three_phase.get(bus)
            reach = float(low[own].min()), float(high[own].max())
            often = outside_pct[own].max(), 0 if column is None else unbalanced_pct[column]
            found = faults(standard, *reach, *map(float, often))
            inside = [
                lo <= reach[0] and reach[1] <= hi for lo, hi in (standard.usual, standard.always)
            ]
            row = {
                "customer": customer.removeprefix("load."),
                "bus": bus,
                "passes": not found,
                "faults": found,
                "range": ("A" if inside[0] else "B" if inside[1] else "outside")
                if self.name == "ansi"
                else None,
                "nominal_v": nominal_v,
                "lowest_mean_v": reach[0] * nominal_v,
                "highest_mean_v": reach[1] * nominal_v,
                "lowest_v": float(self._low_v[own].min()),
                "highest_v": float(self._high_v[own].max()),
                "outside_pct": float(often[0]),
                "unbalance_pct": None if column is None else float(unbalance_pct[:, column].max()),
                "unbalanced_pct": None if column is None else float(often[1]),
            }
            margin = min(reach[0] - standard.usual[0], standard.usual[1] - reach[1])
            rows.append((not found, margin, row))
        return [row for *_, row in sorted(rows, key=lambda entry: entry[:2])]

"""The Feeder as a party to a scenario: the real network, solved by OpenDSS."""

import numpy as np

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.connections import Connection, connection_name
from mosaik_nctc.grid.injections import CONSTANT_POWER_PU, attach
from mosaik_nctc.grid.limits import Assessment, assess
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.loads import Load
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.inputs.timeaxis import PlanningDay
from mosaik_nctc.parties.messages import Metering, Power, Taps
from mosaik_nctc.results.network_state import limits_in
from mosaik_nctc.simulators.adapter import Inbox, Party, Setup


class FeederSetup(Setup):
    grid: GridSettings
    connections: list[Connection]
    fleets: int


def _customers_by_connection(
    circuit: Circuit, connections: list[Connection], live: list[str]
) -> dict[str, list[str]]:
    """Each load is a customer. A device belongs to a load on its bus, or else the bus is one."""
    at: dict[str, list[str]] = {name: [] for name in live}
    on_bus: dict[str, list[Load]] = {}
    for load in circuit.loads:
        name = connection_name(load.terminal)
        name = other if (other := f"{name}:{load.terminal.phases}") in at else name
        if name in at:
            at[name].append(f"load.{load.name}")
            on_bus.setdefault(load.terminal.bus, []).append(load)
    for connection in connections:
        if at.get(connection.name) == []:
            loads, own = on_bus.get(connection.bus, []), set(connection.terminal.branches)
            shared = {branch for load in loads for branch in load.terminal.branches}
            if not own <= shared:  # or else its voltages are those of the loads' connections
                at[connection.name] = [f"load.{loads[0].name}" if loads else connection.bus]
    return at


class StudyFeeder(Party[FeederSetup]):
    MODEL = "Feeder"
    SETUP = FeederSetup
    INPUTS = ("metering", "power")
    OUTPUTS = ("taps",)
    MEASURED = ("taps",)
    _circuit: Circuit | None = None

    def prepare(self) -> None:
        circuit = self._build([])
        self._column = {c.name: column for column, c in enumerate(self.setup.connections)}
        state = self.setup.state
        self._positions = tuple(state["positions"]) if state else circuit.controls.initial
        customers = self._flow.customers
        self._network = {
            "limits": limits_in(self.setup.grid.model_dump()),
            "frequency_hz": float(circuit.dss.Solution.Frequency()),
            "nominal_v": dict(
                zip(customers.names, customers.base_v[customers.firsts].tolist(), strict=True)
            ),
            "customers": _customers_by_connection(circuit, self.setup.connections, customers.names),
        }

    def _build(self, injected: list[Connection]) -> Circuit:
        self.finalize()
        self._circuit, self._injected = Circuit(self.setup.grid), injected
        attach(self._circuit, injected)
        self._flow = PowerFlow(self._circuit, self.setup.connections)
        return self._circuit

    def finalize(self) -> None:
        if self._circuit:
            self._circuit.close()

    def begin_day(self, day: PlanningDay) -> None:
        self._flow.restart()

    def act(self, step: int, day: PlanningDay, inbox: Inbox) -> None:
        if step == self.setup.first_step:
            self._record = self._record | {"network": self._network}
        metering, powers = inbox.one("metering", Metering), inbox.all("power", Power)
        if metering and len(powers) == self.setup.fleets:  # or else a loop has failed
            if metering.injected != self._injected:
                self._build(metering.injected)
            device_kw = np.zeros(len(self._column))
            for power in powers:
                device_kw[[self._column[name] for name in power.connections]] += power.p_kw
            try:
                state = assess(self._flow, metering.total, device_kw, self._positions)
            except ConvergenceError as error:
                raise ConvergenceError(
                    f"{error}. The feeder cannot carry that: lower grid.load_scale or the "
                    "number of devices, or let the DSO cap them with real_time.dso_check = true"
                ) from None
            if self._injected and state.loaded.v_pu.min() < CONSTANT_POWER_PU[0]:
                raise ConvergenceError(
                    "the voltage collapses under the outside injections. Check that they are in MW"
                )
            self._record_state(step, state)
            self._positions = state.loaded.positions
        self.send("taps", Taps(step=step, positions=self._positions))

    def _record_state(self, step: int, state: Assessment) -> None:
        loaded, customers, circuit = state.loaded, self._flow.customers, self._flow.circuit
        feeder = {
            "v_min_pu": float(loaded.v_pu.min()),
            "v_max_pu": float(loaded.v_pu.max()),
            "max_loading_pct": float(loaded.loading_pct.max(initial=0)),
            "source_kw": loaded.source_kw,
            "loss_kw": loaded.loss_kw,
            "base_kw": float(state.demand.p_kw.sum()),
            "flexible_kw": float(loaded.device_kw.sum()),
            "violation": not state.holds,
            "inherited": state.inherited,
            "settled": loaded.settled,
        }
        voltages = {
            "connection": customers.names,
            "v_pu": np.minimum.reduceat(loaded.v_pu, customers.firsts).tolist(),
            "v_max_pu": np.maximum.reduceat(loaded.v_pu, customers.firsts).tolist(),
        }
        busy = np.flatnonzero(loaded.loading_pct >= min(50, state.grid.max_loading_pct / 2))
        loading = {
            "element": [circuit.ratings.elements[element] for element in busy],
            "loading_pct": loaded.loading_pct[busy].tolist(),
        }
        self.record(
            {
                "feeder": {k: [v] for k, v in feeder.items()},
                "voltages": voltages,
                "loading": loading,
            }
        )
        moved = zip(circuit.controls.names, self._positions, loaded.positions, strict=True)
        rows = [(*name, now) for name, before, now in moved if now != before or step == 0]
        self.record_rows("controls", "element winding value", rows)
        places = {"loading": circuit.ratings.elements, "flexible_cap": ["all devices"]}
        broken = dict.fromkeys(  # a connection may break on several of its branches
            ("violation", limit, places.get(limit, customers.branch_names)[place])
            for limit, excess in state.excess().items()
            for place in np.flatnonzero(excess > 0)
        )
        self.record_rows("limits", "stage limit element", list(broken))

    def save(self) -> Json:
        return {"positions": list(self._positions)}

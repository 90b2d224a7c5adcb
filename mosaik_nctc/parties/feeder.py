"""Feeder: the real network, solved by OpenDSS."""

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.inverter import Inverters, joined
from mosaik_nctc.grid.belief.meters import MeterPlan, Meters
from mosaik_nctc.grid.connections import Connection, connection_name
from mosaik_nctc.grid.engine_pool import Lease
from mosaik_nctc.grid.injections import CONSTANT_POWER_PU
from mosaik_nctc.grid.inverter_flow import InverterFlow, UnsettledError
from mosaik_nctc.grid.limits import Assessment, assess, with_base_case
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.loads import Load
from mosaik_nctc.grid.settings import GridSettings
from mosaik_nctc.mechanisms.inverters import InverterSettings
from mosaik_nctc.parties.messages import InverterPower, Metering, Power, Taps
from mosaik_nctc.parties.party import Party, Setup
from mosaik_nctc.results.network_state import limits_in


class FeederSetup(Setup):
    grid: GridSettings
    connections: list[Connection]
    aggregators: list[str]
    inverters: InverterSettings | None = None
    meters: MeterPlan | None = None


def customers_by_connection(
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


class Feeder(Party[FeederSetup]):
    def __init__(self, setup: FeederSetup) -> None:
        super().__init__(setup)
        self._meters = Meters(setup.meters, self.axis, setup.state or {}) if setup.meters else None
        self._build([])
        circuit = self._flow.circuit
        self._column = {c.name: column for column, c in enumerate(self.setup.connections)}
        self._curves = setup.inverters.curves if setup.inverters else None
        state = self.setup.state
        self.positions = tuple(state["positions"]) if state else circuit.controls.initial
        customers = self._flow.customers
        self._network = {
            "limits": limits_in(self.setup.grid.model_dump()),
            "frequency_hz": float(circuit.dss.Solution.Frequency()),
            "nominal_v": dict(
                zip(customers.names, customers.base_v[customers.firsts].tolist(), strict=True)
            ),
            "customers": customers_by_connection(circuit, self.setup.connections, customers.names),
        }

    def _build(self, injected: list[Connection]) -> None:
        self._lease = Lease(self.setup.grid, self.setup.connections, injected)
        self._flow, self._injected = self._lease.flow, injected
        if self._meters:
            self._meters.install(self._flow, injected)

    def close(self) -> None:
        self._lease.close()

    def begin_day(self) -> None:
        self._flow.restart()

    def solve(self, metering: Metering, powers: list[Power]) -> dict[str, InverterPower]:
        """Gives, by aggregator, what its inverters draw, if they follow curves."""
        if metering.injected != self._injected:
            self.close()
            self._build(metering.injected)
        device_kw = np.zeros(len(self._column))
        told: dict[str, Inverters] = {}
        for power in sorted(powers, key=lambda power: power.aggregator):
            columns = np.array([self._column[name] for name in power.connections], np.int64)
            device_kw[columns] += power.p_kw
            if power.inverters:
                told[power.aggregator] = power.inverters.among(columns)
        try:
            state, drawn = self._assess(metering, device_kw, told)
        except UnsettledError:
            raise
        except ConvergenceError as error:
            raise ConvergenceError(
                f"{error}. The feeder cannot carry that: lower grid.load_scale or the "
                "number of devices, or let the DSO cap them with real_time.dso_check = true, "
                "which takes the place of any [rules.dimming]"
            ) from None
        if self._injected and state.loaded.v_pu.min() < CONSTANT_POWER_PU[0]:
            raise ConvergenceError(
                "the voltage collapses under the outside injections. Check that they are in MW"
            )
        self._record_state(state)
        self.positions = state.loaded.positions
        if self._meters:
            unsteered_kw = self._independents_kw(powers, told, drawn)
            self._meters.read(self.step, metering.total, state.loaded, unsteered_kw)
        return drawn

    def _assess(
        self, metering: Metering, device_kw: Vector, told: dict[str, Inverters]
    ) -> tuple[Assessment, dict[str, InverterPower]]:
        flow, demand = self._flow, metering.total
        if not self._curves:
            return assess(flow, demand, device_kw, self.positions), {}
        settled = InverterFlow(flow, self._curves).settle(
            demand, device_kw, joined(told.values()), self.positions
        )
        ends = np.cumsum([len(own.max_kw) for own in told.values()])
        parts = zip(
            told, np.split(settled.p_kw, ends), np.split(settled.q_kvar, ends), strict=False
        )
        drawn = {name: InverterPower(step=self.step, p_kw=p, q_kvar=q) for name, p, q in parts}
        return with_base_case(flow, demand, settled.state), drawn

    def _independents_kw(
        self, powers: list[Power], told: dict[str, Inverters], drawn: dict[str, InverterPower]
    ) -> Vector:
        """Per connection: what their devices drew."""
        independent = self.setup.meters.independent if self.setup.meters else []
        total_kw = np.zeros(len(self._column))
        for power in sorted(powers, key=lambda power: power.aggregator):
            if (name := power.aggregator) in independent:
                total_kw[[self._column[own] for own in power.connections]] += power.p_kw
                if name in drawn:
                    np.add.at(
                        total_kw, told[name].connection, drawn[name].p_kw - told[name].power_kw
                    )
        return total_kw

    def taps(self) -> Taps:
        readings = self._meters.due if self._meters else None
        return Taps(step=self.step, positions=self.positions, readings=readings)

    def _record_state(self, state: Assessment) -> None:
        loaded, customers, circuit = state.loaded, self._flow.customers, self._flow.circuit
        places = {"loading": circuit.ratings.elements, "flexible_cap": ["all devices"]}
        broken = dict.fromkeys(  # a connection may break on several of its branches
            (limit, places.get(limit, customers.branch_names)[place])
            for limit, excess in state.excess().items()
            for place in np.flatnonzero(excess > 0)
        )
        self.records.add_row(
            "feeder",
            v_min_pu=float(loaded.v_pu.min()),
            v_max_pu=float(loaded.v_pu.max()),
            max_loading_pct=float(loaded.loading_pct.max(initial=0)),
            source_kw=loaded.source_kw,
            loss_kw=loaded.loss_kw,
            base_kw=float(state.demand.p_kw.sum()),
            flexible_kw=float(loaded.device_kw.sum()),
            violation=bool(broken),
            inherited=state.inherited,
            settled=loaded.settled,
            source_kvar=loaded.source_kvar,
        )
        self.records.add(
            "voltages",
            connection=customers.names,
            v_pu=np.minimum.reduceat(loaded.v_pu, customers.firsts).tolist(),
            v_max_pu=np.maximum.reduceat(loaded.v_pu, customers.firsts).tolist(),
        )
        busy = np.flatnonzero(loaded.loading_pct >= min(50, state.grid.max_loading_pct / 2))
        self.records.add(
            "loading",
            element=[circuit.ratings.elements[element] for element in busy],
            loading_pct=loaded.loading_pct[busy].tolist(),
        )
        moved = zip(circuit.controls.names, self.positions, loaded.positions, strict=True)
        for (element, winding), before, now in moved:
            if now != before or self.step == 0:
                self.records.add_row("controls", element=element, winding=winding, value=now)
        self.records.add(
            "limits",
            stage=["violation"] * len(broken),
            limit=[limit for limit, _ in broken],
            element=[element for _, element in broken],
        )

    def record(self) -> Json:
        """The first also describes the `network`."""
        first = {"network": self._network} if self.step == self.setup.first_step else {}
        return super().record() | first

    def save(self) -> Json:
        return {"positions": list(self.positions)} | (self._meters.save() if self._meters else {})

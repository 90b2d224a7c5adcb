"""The DSO's meters on the real feeder. Their readings are all that an unsure DSO learns of it."""

from collections.abc import Sequence

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Phasors, Vector
from mosaik_nctc._wire import Json, Wire, WireVector
from mosaik_nctc.grid.belief.settings import DsoSettings
from mosaik_nctc.grid.belief.substation import Substation
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.loads import Load, Terminal
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.inputs.random_streams import stream
from mosaik_nctc.inputs.timeaxis import TimeAxis


class Readings(Wire):
    """What the DSO's meters showed in one step, errors included."""

    step: int
    positions: tuple[float, ...]
    """Of the taps and capacitors."""
    places: list[str]
    """The metered loads, outside injections and independent customers' connections."""
    p_kw: WireVector
    """Per place."""
    q_kvar: WireVector
    """Per place."""
    v_pu: WireVector
    """Per branch of each place, then per phase of the substation. Zero where it is dead."""
    device_kw: WireVector
    """Per connection on which aggregators trade, from the meters that they settle on."""
    inverter_kvar: WireVector | None = None
    """The same, of what inverters draw by their curves."""
    substation: str
    """Its bus."""
    substation_kw: WireVector
    """Per phase."""
    substation_kvar: WireVector
    """Per phase."""
    loading_pct: dict[str, float]
    """Of the lines and transformers at the substation's bus."""


class MeterPlan(Wire):
    """What the Feeder and the DSO both know of the meters."""

    settings: DsoSettings
    seed: int
    traded: list[Connection]
    unsteered: list[Connection]
    independent: list[str]
    """The aggregators whose devices draw on `unsteered`."""

    def with_error(self, values: Vector, what: str, step: int) -> Vector:
        if not (spread := self.settings.meter_error_pct / 100):
            return values
        return values * stream(self.seed, "meter", what, step).normal(1, spread, len(values))


class Places:
    """All that draws beside the traded devices: the loads, the injections, the independents."""

    def __init__(self, plan: MeterPlan, loads: list[Load], injected: list[Connection]) -> None:
        self._plan, further = plan, [*injected, *plan.unsteered]
        self.names = [f"load.{load.name}" for load in loads]
        self.names += [f"outside:{connection.name}" for connection in injected]
        self.names += [f"independent:{connection.name}" for connection in plan.unsteered]
        self.terminals = [own.terminal for own in loads] + [own.terminal for own in further]
        share = plan.settings.metered_share_pct / 100
        rank = stream(plan.seed, "metered loads").permutation(len(loads))
        metered = (rank < plan.settings.metered(len(loads))).tolist()
        at = {load.terminal.bus: own for load, own in zip(loads, metered, strict=True)}
        at_terminal = dict(zip(self.terminals, metered, strict=False))
        for own in further:  # behind a house's meter, or else a customer of its own
            alone = stream(plan.seed, "metered bus", own.bus).random() < share
            metered.append(at_terminal.get(own.terminal, at.get(own.bus, alone)))
        self.metered: Mask = np.array(metered, bool)
        self.metered_names = [self.names[place] for place in np.flatnonzero(self.metered)]
        self._kva_per_kw = np.array([complex(1, own.kvar_per_kw) for own in plan.unsteered])

    def kva(self, demand: Demand, unsteered_kw: Vector) -> Phasors:
        return np.append(demand.p_kw + 1j * demand.q_kvar, self._kva_per_kw * unsteered_kw)

    def shown_kva(self, step: int, demand: Demand, unsteered_kw: Vector) -> Phasors:
        """Per metered place: its reading of this real power."""
        kva = self.kva(demand, unsteered_kw)
        error = self._plan.with_error(np.ones(len(kva)), "loads", step)
        return np.asarray((kva * error)[self.metered])


def branches_of(flow: PowerFlow, terminals: Sequence[Terminal]) -> Integers:
    """Each branch of these terminals among the flow's customer branches, or -1 if it is dead."""
    customers, node = flow.customers, flow.circuit.node
    pairs = zip(customers.high.tolist(), customers.low.tolist(), strict=True)
    number = {pair: branch for branch, pair in enumerate(pairs)}
    nodes = [(node(t.bus, high), node(t.bus, low)) for t in terminals for high, low in t.branches]
    return np.array([number.get(pair, -1) for pair in nodes], np.int64)


class Meters:
    """They hold each step's readings back until the delay is over."""

    def __init__(self, plan: MeterPlan, axis: TimeAxis, state: Json) -> None:
        self._plan, self._delay = plan, max(plan.settings.delay_steps(axis.step_s), 1)
        self._waiting = [Readings.decode(own) for own in state.get("waiting", [])]
        self.due = Readings.decode(state["due"]) if "due" in state else None
        """What reaches the DSO as the next step starts."""

    def install(self, flow: PowerFlow, injected: list[Connection]) -> None:
        circuit, plan = flow.circuit, self._plan
        loads = circuit.loads[: len(circuit.loads) - len(injected)]
        self._places = places = Places(plan, loads, injected)
        metered = [places.terminals[place] for place in np.flatnonzero(places.metered)]
        self._branches, self._substation = branches_of(flow, metered), Substation(circuit)
        self._elements = [circuit.ratings.elements.index(e) for e in self._substation.elements]
        column = {connection.name: number for number, connection in enumerate(flow.connections)}
        self._traded = [column[connection.name] for connection in plan.traded]
        self._unsteered = [column[connection.name] for connection in plan.unsteered]

    def read(self, step: int, demand: Demand, state: State, unsteered_kw: Vector) -> None:
        """`unsteered_kw` is the independent customers' part of the state's `device_kw`."""
        plan, substation, volts = self._plan, self._substation, state.node_volts
        kva = self._places.shown_kva(step, demand, unsteered_kw[self._unsteered])
        v_pu = np.r_[np.append(state.v_pu, 0)[self._branches], substation.v_pu(volts)]
        if spread_pu := plan.settings.meter_error_pu:
            v_pu += (v_pu > 0) * stream(plan.seed, "meter", step).normal(0, spread_pu, len(v_pu))
        head_kva = substation.kva(volts) * plan.with_error(np.ones(3), "substation", step)
        loading_pct = plan.with_error(state.loading_pct[self._elements], "loading", step)
        device_kw = (state.device_kw - unsteered_kw)[self._traded]
        kvar = None if state.device_kvar is None else state.device_kvar[self._traded]
        readings = Readings(
            step=step,
            positions=state.positions,
            places=self._places.metered_names,
            p_kw=kva.real,
            q_kvar=kva.imag,
            v_pu=v_pu,
            device_kw=plan.with_error(device_kw, "devices", step),
            inverter_kvar=None if kvar is None else plan.with_error(kvar, "devices", step),
            substation=substation.bus,
            substation_kw=head_kva.real,
            substation_kvar=head_kva.imag,
            loading_pct=dict(zip(substation.elements, loading_pct.tolist(), strict=True)),
        )
        self._waiting.append(readings)
        self.due = self._waiting.pop(0) if len(self._waiting) >= self._delay else None

    def save(self) -> Json:
        due = {"due": self.due.encode()} if self.due else {}
        return due | {"waiting": [readings.encode() for readings in self._waiting]}

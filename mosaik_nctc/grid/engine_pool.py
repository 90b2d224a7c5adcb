"""Saves compilations of a feeder, within a run and between the runs that share a pool."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from copy import copy

from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.injections import attach
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings

MOST_IDLE = 2


class EnginePool:
    """For one thread at a time. Nothing is used again once a setting or a file has changed."""

    def __init__(self) -> None:
        self._keeps = True
        self._survey: Circuit | None = None
        self._untouched: Circuit | None = None
        self._idle: list[PowerFlow] = []

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Make it the `current_pool` of this block."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def survey(self, settings: GridSettings) -> Circuit:
        """What was read from the feeder, without an engine. Its users share it: change nothing."""
        if self._survey and _is_of(self._survey, settings):
            return self._survey
        self._free_engines()
        circuit = Circuit(settings)
        survey = copy(circuit)
        survey.dss, survey.loads = None, list(circuit.loads)
        if self._keeps:
            self._survey, self._untouched = survey, circuit
        else:
            circuit.close()
        return survey

    def take_flow(self, settings: GridSettings, connections: Sequence[Connection]) -> PowerFlow:
        """It solves to the same bits as a new one. The caller has it alone, until `give_back`."""
        for flow in self._idle:
            if flow.connections == list(connections) and _is_of(flow.circuit, settings):
                self._idle.remove(flow)
                flow.restart()
                return flow
        if (circuit := self._untouched) and _is_of(circuit, settings):
            self._untouched = None
            return PowerFlow(circuit, connections)
        return PowerFlow(Circuit(settings), connections)

    def give_back(self, flow: PowerFlow) -> None:
        """Once only, and only if no load was attached to its circuit."""
        if self._keeps and _remembers_nothing(flow.circuit):
            self._idle.append(flow)
            if len(self._idle) > MOST_IDLE:
                self._idle.pop(0).circuit.close()
        else:
            flow.circuit.close()

    def close(self) -> None:
        """It still works afterwards, but keeps nothing."""
        self._keeps, self._survey = False, None
        self._free_engines()

    def _free_engines(self) -> None:
        if self._untouched:
            self._untouched.close()
        for flow in self._idle:
            flow.circuit.close()
        self._untouched, self._idle = None, []


_current: ContextVar[EnginePool | None] = ContextVar("engine_pool", default=None)


def current_pool() -> EnginePool:
    """Outside any `shared` block, one that keeps nothing."""
    if not (pool := _current.get()):
        pool = EnginePool()
        pool.close()
    return pool


class Lease:
    """A power flow until `close`: the pool's, unless further loads are to be `attached`."""

    def __init__(
        self,
        settings: GridSettings,
        connections: Sequence[Connection],
        attached: Sequence[Connection] = (),
    ) -> None:
        self._pool = None if attached else current_pool()
        if self._pool:
            self.flow = self._pool.take_flow(settings, connections)
        else:
            attach(circuit := Circuit(settings), attached)
            self.flow = PowerFlow(circuit, connections)
        self._open = True

    def close(self) -> None:
        if self._open and self._pool:
            self._pool.give_back(self.flow)
        elif self._open:
            self.flow.circuit.close()
        self._open = False


@contextmanager
def pooled_engines() -> Iterator[None]:
    """The runs in this block share a pool: the caller's, or else one that ends with the block."""
    if _current.get():
        yield
        return
    with closing(EnginePool()) as pool, pool.shared():
        yield


def _is_of(circuit: Circuit, settings: GridSettings) -> bool:
    return circuit.settings == settings and circuit.evidence.still_holds()


def _remembers_nothing(circuit: Circuit) -> bool:
    """Controls and generation have states within the engine, beyond what `restart` sets."""
    dss = circuit.dss
    passive = {"vsource", "line", "transformer", "reactor", "load", "monitor", "energymeter"}
    return {name.partition(".")[0].lower() for name in dss.Circuit.AllElementNames()} <= passive

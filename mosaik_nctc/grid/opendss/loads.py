"""The feeder's own loads, as their author wrote them."""

from dataclasses import dataclass
from math import sqrt
from typing import Any


@dataclass(frozen=True)
class Terminal:
    """Where a load, generator or device connects: a bus, its conductors and how they pair up."""

    bus: str
    nodes: tuple[int, ...]
    phases: int
    delta: bool

    @property
    def branches(self) -> list[tuple[int, int]]:
        """The two node numbers of each branch. Node 0 is ground."""
        nodes = self.nodes
        if self.delta:
            return [(nodes[k], nodes[(k + 1) % len(nodes)]) for k in range(self.phases)]
        return [(nodes[k], nodes[self.phases]) for k in range(self.phases)]

    def rated_volts(self, kv: float) -> float:
        """Across a branch. OpenDSS reads the `kv` of two or three phases as line to line."""
        return 1e3 * kv / (sqrt(3) if self.phases in (2, 3) and not self.delta else 1)

    @property
    def conductors(self) -> str:
        """As OpenDSS writes them, such as `34.1`."""
        nodes = self.nodes if self.delta or self.nodes[-1] else self.nodes[:-1]
        return ".".join([self.bus, *map(str, nodes)])


@dataclass(frozen=True)
class Load:
    name: str
    index: int
    terminal: Terminal
    kv: float
    p_kw: float
    q_kvar: float


def active_terminal(dss: Any, delta: bool) -> Terminal:
    """The terminal of the engine's active element."""
    element = dss.CktElement
    bus = element.BusNames()[0].split(".")[0].lower()
    nodes = tuple(int(node) for node in element.NodeOrder())
    return Terminal(bus, nodes, element.NumPhases(), delta)


def read_loads(dss: Any) -> list[Load]:
    """Every enabled load, in the engine's order."""
    return [
        Load(
            name=load.Name().lower(),
            index=load.Idx(),
            terminal=active_terminal(dss, load.IsDelta()),
            kv=load.kV(),
            p_kw=load.kW(),
            q_kvar=load.kvar(),
        )
        for load in dss.Loads
    ]

"""Connections: the points of connection of devices, where power is traded and priced."""

from math import sqrt

from mosaik_nctc._wire import Wire
from mosaik_nctc.devices.placement import Site
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.loads import Terminal

LOW_VOLTAGE_KV = 1.0


class Connection(Wire):
    """A bus with its conductors."""

    name: str
    bus: str
    nodes: tuple[int, ...]
    phases: int
    delta: bool
    kv: float
    kvar_per_kw: float = 0.0

    def at_power_factor(self, power_factor: float) -> "Connection":
        """The same place as a connection of its own, at this power factor.

        A kW at another power factor loads the feeder differently, so it has its own price.
        """
        if abs(power_factor) == 1:
            return self
        ratio = sqrt(1 - power_factor**2) / power_factor
        return self.model_copy(
            update={"name": f"{self.name}:pf{power_factor}", "kvar_per_kw": ratio}
        )

    @property
    def terminal(self) -> Terminal:
        return Terminal(self.bus, self.nodes, self.phases, self.delta)


def connection_name(terminal: Terminal) -> str:
    """The conductors. Several phases in delta get a suffix, since wye may use the same ones."""
    if terminal.phases == 1:
        return terminal.conductors
    return terminal.conductors + (":delta" if terminal.delta else "")


def survey(circuit: Circuit) -> tuple[list[Site], dict[str, Connection]]:
    """The live loads as sites for devices, and every connection that they offer."""
    connections: dict[str, Connection] = {}

    def offer(terminal: Terminal) -> str:
        kv = circuit.branch_base_v(terminal.bus, terminal.branches[0]) / 1e3
        if terminal.phases > 1 and not terminal.delta:
            kv *= sqrt(3)
        name = connection_name(terminal)
        known = connections.get(name)
        if known and known.phases != terminal.phases:  # both legs of a service, and across them
            name += f":{terminal.phases}"
        connections.setdefault(name, Connection(name=name, kv=kv, **vars(terminal)))
        return name

    sites = []
    for load in circuit.loads:
        terminal = load.terminal
        if not circuit.is_live(terminal):
            continue
        single = []
        if terminal.phases == 3 and sqrt(3) * circuit.base_kv[terminal.bus] <= LOW_VOLTAGE_KV:
            single = [Terminal(terminal.bus, b, 1, terminal.delta) for b in terminal.branches]
        sites.append(
            Site(
                load=load.name,
                bus=terminal.bus,
                load_kw=load.p_kw,
                phases=terminal.phases,
                connection=offer(terminal),
                single_phases=tuple(map(offer, single)),
            )
        )
    return sites, connections

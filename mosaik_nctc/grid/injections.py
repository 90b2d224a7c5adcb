"""Power from outside simulators, as further constant-power loads of a circuit."""

from collections.abc import Sequence

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.loads import Load

OUTSIDE_PREFIX = "nctc_outside_"
# Outside this band, OpenDSS would turn the load into an impedance.
CONSTANT_POWER_PU = (0.5, 2.0)


def attach(circuit: Circuit, connections: Sequence[Connection]) -> None:
    """Append one idle load per connection to the circuit's loads."""
    low, high = CONSTANT_POWER_PU
    for connection in connections:
        index = circuit.dss.Loads.Count() + 1
        name = f"{OUTSIDE_PREFIX}{index}"
        circuit.dss(
            f'new load.{name} bus1="{connection.terminal.conductors}" '
            f"phases={connection.phases} conn={'delta' if connection.delta else 'wye'} "
            f"kv={connection.kv!r} kw=0 kvar=0 "
            f"model=1 status=fixed vminpu={low} vlowpu={0.8 * low} vmaxpu={high}"
        )
        circuit.loads.append(Load(name, index, connection.terminal, connection.kv, 0.0, 0.0))


def including(demand: Demand, p_kw: Vector, q_kvar: Vector) -> Demand:
    """The demand with the power of the attached loads appended."""
    return demand.model_copy(
        update={"p_kw": np.r_[demand.p_kw, p_kw], "q_kvar": np.r_[demand.q_kvar, q_kvar]}
    )

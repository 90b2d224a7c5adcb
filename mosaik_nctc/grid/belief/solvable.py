"""Refuses a DSO's model that has no power flow, and says where it leaves the real feeder."""

from contextlib import closing, suppress

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.belief.meters import branches_of
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.engine_pool import Lease
from mosaik_nctc.grid.power_flow import PowerFlow
from mosaik_nctc.grid.settings import GridSettings

SHARES = 0.8 ** np.arange(1, 30)
"""Of a load that has no power flow: those to try instead."""


def nominal_demand(flow: PowerFlow, share: float) -> Demand:
    """This share of the loads' kW, at noon."""
    circuit = flow.circuit
    kva = share * np.array([complex(load.p_kw, load.q_kvar) for load in circuit.loads])
    generation = circuit.generation.set_points(np.array([12.0]), 1.0)[0]
    return Demand(clock_hour=12.0, p_kw=kva.real, q_kvar=kva.imag, generation=generation)


def _voltages_pu(flow: PowerFlow, share: float) -> Vector | None:
    """Per branch of each load."""
    circuit, idle_kw = flow.circuit, np.zeros(len(flow.connections))
    with suppress(ConvergenceError):
        demand = nominal_demand(flow, share * circuit.settings.load_scale)
        state = flow.solve(demand, idle_kw, circuit.controls.initial, act=False)
        return np.append(state.v_pu, 0)[branches_of(flow, [o.terminal for o in circuit.loads])]
    return None


def require_power_flow(own: PowerFlow, grid: GridSettings) -> None:
    """At the loads' kW, unless the real feeder has none there either."""
    if _voltages_pu(own, 1.0) is not None:
        return
    with closing(Lease(grid, [])) as lease:
        if _voltages_pu(real := lease.flow, 1.0) is None:
            return
        names, where = [o.name for o in real.circuit.loads for _ in o.terminal.branches], ""
        for share in SHARES:
            own_pu, real_pu = _voltages_pu(own, share), _voltages_pu(real, share)
            if own_pu is not None and real_pu is not None:
                worst = np.abs(own_pu[: len(real_pu)] - real_pu).argmax()
                where = (
                    f" At {share:.0%} of that, they differ most at load.{names[worst]}, which has "
                    f"{real_pu[worst]:.3f} pu, and {own_pu[worst]:.3f} pu in the model."
                )
                break
    raise InputError(
        f"dso: {own.circuit.name} has no power flow at the loads' kW, though the real feeder "
        f"has.{where} Make the errors in [dso] smaller, or correct dso.feeder."
    )

"""The power flow behind `open_feeder`, with one load of kW and one of kvar per connection."""

from collections.abc import Collection
from contextlib import closing, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.sparse as sparse
from opendssdirect import DSSException

from mosaik_nctc._arrays import Integers, Matrix, Sparse, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.opendss.script import compile_feeder
from mosaik_nctc.grid.opendss.time_series import VOLTAGE_CONTROLLED_MODEL
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.grid.user_model.tables import admittance

if TYPE_CHECKING:
    from mosaik_nctc.grid.linear.sensitivities import Sensitivities

# Under this loading, rounding decides a current's angle, and so the sign of its slope.
NO_CURRENT_PCT = 1e-4


def snapshot_generation(circuit: Circuit) -> Vector:
    """The set points of the feeder's own generation, as OpenDSS's snapshot has them."""
    if not circuit.generation.keys:
        return np.zeros(0)
    with closing(compile_feeder(circuit.files[0])) as feeder:
        dss = feeder.dss
        dss("\n".join([*circuit.edit_commands, "set mode=snapshot controlmode=off"]))
        with suppress(DSSException):  # it need only dispatch them
            dss.Solution.Solve()
        return np.array([_set_point(dss, *key) for key in circuit.generation.keys])


def _set_point(dss: Any, element: str, key: str) -> float:
    kind, _, name = element.partition(".")
    dss.Circuit.SetActiveElement(element)
    if kind != "generator" or key not in ("kw", "kvar"):
        return float(dss.Properties.Value(key))
    if key == "kvar" and dss.Properties.Value("model") == VOLTAGE_CONTROLLED_MODEL:
        return 0.0
    dss.Generators.Name(name)  # these hold its dispatch and the multiplier
    return float(dss.Generators.kW() if key == "kw" else dss.Generators.kvar())


class Engine:
    """Powers come as the kW of all `connections`, and then their kvar."""

    def __init__(self, circuit: Circuit, connections: list[Connection]) -> None:
        self.circuit, self.connections = circuit, connections
        self.column = {own.name: number for number, own in enumerate(connections)}
        reactive = [own.model_copy(update={"name": f"{own.name}:kvar"}) for own in connections]
        self.flow = PowerFlow(circuit, connections + reactive)
        self.flow.kva_per_kw[len(connections) :] = 1j
        customers, dss = self.flow.customers, circuit.dss
        self.branches = pd.MultiIndex.from_arrays(
            [customers.branch_names, [phase or "n" for phase in customers.branch_phases]],
            names=["connection", "phase"],
        )
        nodes = [(bus, int(node)) for bus, _, node in (n.rpartition(".") for n in circuit.nodes)]
        self.nodes = pd.MultiIndex.from_tuples(nodes, names=["bus", "node"])
        conductors, enabled = [], list[bool]()
        for name, rating in circuit.ratings.of.items():
            dss.Circuit.SetActiveElement(name)
            enabled += [dss.CktElement.Enabled()] * len(rating.conductors)
            if dss.CktElement.Enabled():
                size, order = dss.CktElement.NumConductors(), dss.CktElement.NodeOrder().tolist()
                conductors += [(name, k // size + 1, order[k]) for k in rating.conductors.tolist()]
        self._enabled = np.array(enabled, bool)
        self.conductors = pd.MultiIndex.from_tuples(
            conductors, names=["element", "terminal", "node"]
        )

    def rows(self, connections: Collection[str]) -> Integers:
        """Their places among the `branches`."""
        return np.flatnonzero(self.branches.isin(connections, level="connection"))

    def solve(self, demand: Demand, powers: Vector, held: Positions | None) -> State:
        """From a cold start, so that no answer depends on an earlier one."""
        name, initial = self.circuit.name, self.circuit.controls.initial
        self.flow.restart()
        try:
            state = self.flow.solve(demand, powers, held or initial, held is None, loadings=False)
        except ConvergenceError:
            p_kw, q_kvar = powers.reshape(2, -1).sum(1)
            raise ConvergenceError(
                f"the power flow of {name} does not converge with {demand.p_kw.sum():.0f} kW of "
                f"loads, and {p_kw:.0f} kW and {q_kvar:.0f} kvar more. Lower them."
            ) from None
        if not state.settled:
            raise ConvergenceError(
                f"the controls of {name} do not come to rest. Hold taps and capacitors with "
                "controls={}, or widen their bands."
            )
        return state

    def loading_pct(self) -> Vector:
        """Of the last solution, for each of the `conductors`."""
        return np.asarray(self.circuit.ratings.conductors_pct()[self._enabled])

    @cached_property
    def _sensitivities(self) -> "Sensitivities":
        from mosaik_nctc.grid.linear.sensitivities import Sensitivities  # it loads numba

        return Sensitivities(self.flow)

    def _observed(self, rows: Integers) -> Sparse:
        """From node volts to these branches' phasors in pu, then each conductor's in per cent."""
        customers, dss, size = self.flow.customers, self.circuit.dss, len(self.nodes) + 1
        columns = [*np.c_[customers.high, customers.low][rows]]
        values = [*(np.array([1, -1 + 0j]) / customers.base_v[rows, None])]
        for name in self.conductors.unique("element"):
            dss.Circuit.SetActiveElement(name)
            rating = self.circuit.ratings.of[name]
            columns += [np.asarray(dss.CktElement.NodeRef()) - 1] * len(rating.conductors)
            values += [*(admittance(dss)[rating.conductors] * (100 / rating.normal_a[:, None]))]
        starts = np.cumsum([0, *map(len, columns)])
        entries = np.concatenate(values), np.concatenate(columns) % size, starts
        return sparse.csr_array(entries, (len(columns), size))

    def slopes(
        self, state: State, demand: Demand, rows: Integers, columns: list[int]
    ) -> tuple[Matrix, Matrix, Vector]:
        """Of the last solution, per unit of these powers: of voltage, loading and losses."""
        observed = self._observed(rows)
        phasors = observed @ state.node_volts
        size = np.abs(phasors)
        direction = phasors.conj() / np.where(size > NO_CURRENT_PCT, size, np.inf)
        tangent, network = self._sensitivities.at(state, demand), self._sensitivities.network
        slopes = np.empty((len(columns), len(phasors)))
        for own, column in zip(slopes, columns, strict=True):
            change = tangent.volts_change(np.eye(1, len(state.device_kw), column)[0])
            volts = network.all_volts(replace(state, node_volts=change, reduced=True))
            own[:] = (direction * (observed @ volts)).real
        return slopes.T[: len(rows)], slopes.T[len(rows) :], tangent.loss_slope()[columns]

"""Sensitivities of voltage, loading and losses to the devices' power, from the full Jacobian.

The network obeys Y v + Bᵀ i(B v) = sources, where B takes the voltage across each branch and i is
the branch's current. One sparse LU of its derivative gives every limit's response to one change of
power, or one limit's row against all connections, for one solve each.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from mosaik_nctc._arrays import Integers, Matrix, Phasors, Sparse, Vector
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.linear import kernels
from mosaik_nctc.grid.linear.kron import Network
from mosaik_nctc.grid.linear.load_models import Branches
from mosaik_nctc.grid.linear.real_lu import as_real
from mosaik_nctc.grid.linear.streets import Partition
from mosaik_nctc.grid.linear.switching import Switching
from mosaik_nctc.grid.power_flow import PowerFlow, State


class Sensitivities:
    """What all operating points of one feeder share."""

    def __init__(self, flow: PowerFlow) -> None:
        self.flow = flow
        self.branches = branches = Branches(flow)
        self.switching = Switching(flow.circuit)
        self.network = network = Network(flow, branches.high, branches.low, self.switching.watched)
        self.pattern = network.layout.arrays
        high, low = network.place[branches.high], network.place[branches.low]
        pairs = (high, high), (low, low), (high, low), (low, high)
        entries = [network.layout.entry(*pair) for pair in pairs]
        self.stamps = np.column_stack([high, low, *entries]), branches.models
        own = branches.of_devices
        self.devices = np.column_stack([high[own], low[own], branches.device])
        self._generators = high[branches.of_generators], low[branches.of_generators]

    def nominal_va(
        self, demand: Demand, device_kw: Vector, generation_kva: Phasors, volts: Phasors
    ) -> Phasors:
        high, low = self._generators
        return self.branches.nominal_va(demand, device_kw, generation_kva, volts[high] - volts[low])

    @cached_property
    def into_nodes(self) -> tuple[Sparse, Sparse]:
        """Connections by their branches, and those by nodes."""
        branches, count = self.branches, len(self.devices)
        own = sparse.csr_array((np.ones(count), (branches.device, np.arange(count))))
        return own, self.network.across(branches.high, branches.low)[branches.of_devices]

    def at(self, state: State, demand: Demand, voltage_dependent: bool = True) -> "Tangent":
        """Linearise at a solved state, with the controls held.

        Unless `voltage_dependent`, all currents are held, so only the admittance matrix is used.
        """
        return Tangent(self, state, demand, voltage_dependent)


class Tangent:
    """The power flow linearised at one operating point.

    Its *quantities* are each customer branch's voltage in pu, then each conductor's loading in %.
    """

    def __init__(
        self, shared: Sensitivities, state: State, demand: Demand, voltage_dependent: bool
    ) -> None:
        self._shared, self._state, self._demand = shared, state, demand
        self._voltage_dependent = voltage_dependent
        self._admittances = shared.network.at(state.positions)
        self._volts = shared.network.kept_volts(state)
        self.quantities, self._direction = kernels.observe(self._admittances.observe, self._volts)

    @cached_property
    def _across_devices(self) -> Phasors:
        devices = self._shared.devices
        return np.asarray(self._volts[devices[:, 0]] - self._volts[devices[:, 1]])

    @cached_property
    def _amps_per_kw(self) -> Phasors:
        across = self._across_devices
        live_v = np.where(np.abs(across) > kernels.DEAD_V, across, np.inf)
        return np.asarray((self._shared.branches.va_per_kw / live_v).conj())

    def _jacobian(self) -> Phasors:
        shared, state, volts = self._shared, self._state, self._volts
        power = shared.nominal_va(self._demand, state.device_kw, state.generation_kva, volts)
        power *= 1 if self._voltage_dependent else 1e-9
        return kernels.jacobian(self._admittances.system, shared.stamps, power, volts)

    @cached_property
    def _lu(self) -> Phasors:
        blocks = self._jacobian()
        kernels.factorise(self._shared.pattern, blocks)
        return blocks

    @cached_property
    def partition(self) -> Partition:
        """Only in a town."""
        network, (by_connection, across) = self._shared.network, self._shared.into_nodes
        assert network.street is not None
        drawn = by_connection @ sparse.diags_array(self._amps_per_kw) @ across
        jacobian = network.layout.real_matrix(self._jacobian())
        return Partition(jacobian, as_real(drawn).T.tocsr(), network.street)

    def volts_change(self, change_kw: Vector) -> Phasors:
        """Of the kept nodes and then ground, to first order."""
        shared, change_kw = self._shared, np.ascontiguousarray(change_kw, float)
        return kernels.response(
            shared.pattern, self._lu, shared.devices, self._amps_per_kw, change_kw
        )

    def _per_kw(self, gradient: Phasors) -> Vector:
        """The slope of Re(gradientᴴ v) per connection."""
        shared = self._shared
        return kernels.slopes(shared.pattern, self._lu, shared.devices, self._amps_per_kw, gradient)

    def change(self, change_kw: Vector) -> Vector:
        """The first-order change of every quantity, for this change of kW per connection."""
        change_v = self.volts_change(change_kw)
        return kernels.along(self._admittances.observe, self._direction, change_v)

    def v_pu_at(
        self, demand: Demand, device_kw: Vector, generation_kva: Phasors | None = None
    ) -> Vector:
        """The customer voltages that this tangent expects at another base load and dispatch."""
        shared, state, volts = self._shared, self._state, self._volts
        if generation_kva is None:
            generation_kva = state.generation_kva
        fewer_va = shared.nominal_va(self._demand, state.device_kw, state.generation_kva, volts)
        fewer_va -= shared.nominal_va(demand, device_kw, generation_kva, volts)
        change = np.zeros_like(volts)
        kernels.draw(shared.stamps, fewer_va, volts, change)
        kernels.solve(shared.pattern, self._lu, change)
        change_pu = kernels.along(self._admittances.observe, self._direction, change)
        return np.asarray(state.v_pu + change_pu[: len(state.v_pu)])

    def rows(self, quantities: Integers) -> Matrix:
        """These quantities by connections: their slope per kW."""
        starts, columns, values = self._admittances.observe
        rows, weight = np.empty((len(quantities), len(self._state.device_kw))), np.ones(1)
        for row, k in enumerate(quantities.tolist()):
            own, direction = (starts[k : k + 2], columns, values), self._direction[k : k + 1]
            rows[row] = self._per_kw(kernels.gradient(own, direction, weight, len(self._volts)))
        return rows

    def street_rows(self, quantities: Integers, signs: Vector) -> tuple[Sparse, Sparse]:
        """The same, each times its sign, as the `partition` has them. Each lies in a street."""
        gradients = self._admittances.observed(quantities).conj()
        turned = sparse.diags_array(signs * self._direction[quantities]) @ gradients
        return self.partition.slopes(as_real(turned))

    def weighted_row(self, weights: Vector) -> Vector:
        """The sum of all rows, each times its weight."""
        observe, size = self._admittances.observe, len(self._volts)
        return self._per_kw(kernels.gradient(observe, self._direction, weights, size))

    def _loss_row(self, volts: Phasors) -> Vector:
        gradient = kernels.multiply(self._shared.pattern, self._admittances.loss_gradient, volts)
        return self._per_kw(gradient) / 1e3

    def loss_slope(self) -> Vector:
        """The marginal loss factor of each connection: kW of losses per kW drawn."""
        return self._loss_row(self._volts)

    def loss_curvature(self, size_kw: Vector) -> Vector:
        """Per connection, about the most that its `loss_slope` grows per kW, if all connections
        move by the same share of their size.

        A phase relieves the neutral of the other two, so the phases are moved one at a time.
        """
        branches = self._shared.branches
        angle = np.zeros(len(size_kw))
        angle[branches.device] = np.angle(self._across_devices, deg=True)
        phase = np.floor((angle - angle[:1] + 45) / 60) % 3
        growth = [self._loss_row(self.volts_change(size_kw * (phase == k))) for k in set(phase)]
        return np.asarray(np.abs(growth).sum(0) / size_kw)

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
from mosaik_nctc.grid.linear.jacobian import as_real, factorise
from mosaik_nctc.grid.linear.kron import Network
from mosaik_nctc.grid.linear.load_models import Branches
from mosaik_nctc.grid.linear.streets import Partition
from mosaik_nctc.grid.power_flow import PowerFlow, State


class Sensitivities:
    """What all operating points of one feeder share."""

    def __init__(self, flow: PowerFlow) -> None:
        self.flow = flow
        self.branches = branches = Branches(flow)
        self.network = network = Network(flow, branches.high, branches.low)
        self.across = network.across(branches.high, branches.low)
        self.across_devices = self.across[branches.of_devices]
        self.into_nodes = self.across_devices.T.tocsr()
        self.by_connection = sparse.csr_array(
            (branches.device_share, (branches.device, np.arange(len(branches.device)))),
            shape=(len(flow.connections), len(branches.device)),
        )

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
        self._shared, self._state, self._demand, self._voltage_dependent = (
            shared,
            state,
            demand,
            voltage_dependent,
        )
        self._admittances = shared.network.at(state.positions)
        self._volts = state.node_volts[shared.network.kept]
        phasors = self._admittances.observe @ self._volts
        self.quantities: Vector = np.abs(phasors)
        self._direction = phasors / np.maximum(self.quantities, 1e-9)
        across = shared.across @ self._volts
        self._across: Phasors = np.where(np.abs(across) > 1, across, 1.0)  # dead: no response
        self._live = np.abs(across) > 1
        va_per_kw = 1e3 * shared.flow.kva_per_kw[shared.branches.device]
        self._amps_per_kw = (
            va_per_kw * (self._live / self._across)[shared.branches.of_devices]
        ).conj()

    @cached_property
    def _jacobian(self) -> Sparse:
        shared, state, across = self._shared, self._state, self._across
        volts = np.abs(across)
        power, slope = shared.branches.power_va(
            volts, self._demand, state.device_kw, state.generation_kva
        )
        # A branch's current changes by `direct` du + `mirror` conj(du).
        direct = slope.conj() / (2 * volts)
        mirror = direct * across / across.conj() - (power / across**2).conj()
        branch = shared.network.stamp_branch
        stamp = (
            shared.network.stamp_sign
            * self._live[branch]
            * (1 if self._voltage_dependent else 1e-9)
        )
        return self._admittances.jacobian.with_stamps(
            stamp * direct[branch], stamp * mirror[branch]
        )

    @cached_property
    def _lu(self) -> Sparse:
        return factorise(self._jacobian)

    @cached_property
    def partition(self) -> Partition:
        """Only in a town."""
        shared = self._shared
        assert shared.network.street is not None
        drawn = shared.by_connection @ sparse.diags_array(self._amps_per_kw) @ shared.across_devices
        return Partition(self._jacobian, as_real(drawn).T.tocsr(), shared.network.street)

    def _volts_change(self, change_kw: Vector) -> Phasors:
        branches = self._shared.branches
        amps = self._amps_per_kw * branches.device_share * change_kw[branches.device]
        drawn = self._shared.into_nodes @ amps
        return np.asarray(-self._lu.solve(drawn.view(float)).view(complex))

    def _per_kw(self, gradients: Phasors) -> Matrix:
        """The adjoint method: for each Re(gᴴ v), given as a row g, its slope per connection."""
        shared = self._shared
        adjoint = self._lu.solve(np.ascontiguousarray(gradients).view(float).T, trans="T")
        across = shared.across_devices @ (adjoint[0::2] - 1j * adjoint[1::2])
        return np.asarray(-(shared.by_connection @ (across * self._amps_per_kw[:, None]).real).T)

    def change(self, change_kw: Vector) -> Vector:
        """The first-order change of every quantity, for this change of kW per connection."""
        phasors = self._admittances.observe @ self._volts_change(change_kw)
        return np.asarray((self._direction.conj() * phasors).real)

    def v_pu_at(
        self, demand: Demand, device_kw: Vector, generation_kva: Phasors | None = None
    ) -> Vector:
        """The customer voltages that this tangent expects at another base load and dispatch."""
        shared, state, volts = self._shared, self._state, np.abs(self._across)
        here, _ = shared.branches.power_va(
            volts, self._demand, state.device_kw, state.generation_kva
        )
        if generation_kva is None:
            generation_kva = state.generation_kva
        there, _ = shared.branches.power_va(volts, demand, device_kw, generation_kva)
        drawn = shared.across.T @ (self._live * (there - here) / self._across).conj()
        phasors = self._admittances.observe @ -self._lu.solve(drawn.view(float)).view(complex)
        return np.asarray(state.v_pu + (self._direction.conj() * phasors).real[: len(state.v_pu)])

    def rows(self, quantities: Integers) -> Matrix:
        """These quantities by connections: their slope per kW."""
        gradients = self._admittances.observe[quantities].toarray().conj()
        return self._per_kw(gradients * self._direction[quantities, None])

    def street_rows(self, quantities: Integers, signs: Vector) -> tuple[Sparse, Sparse]:
        """The same, each times its sign, as the `partition` has them. Each lies in a street."""
        gradients = self._admittances.observe[quantities].conj()
        turned = sparse.diags_array(signs * self._direction[quantities]) @ gradients
        return self.partition.slopes(as_real(turned))

    def weighted_row(self, weights: Vector) -> Vector:
        """The sum of all rows, each times its weight."""
        gradient = self._admittances.observe_adjoint @ (weights * self._direction)
        return np.asarray(self._per_kw(gradient[None])[0])

    def _loss_row(self, volts: Phasors) -> Vector:
        gradient = self._admittances.loss_gradient @ volts
        return np.asarray(self._per_kw(gradient[None])[0] / 1e3)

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
        angle[branches.device] = np.angle(self._across[branches.of_devices], deg=True)
        phase = np.floor((angle - angle[:1] + 45) / 60) % 3
        growth = [self._loss_row(self._volts_change(size_kw * (phase == k))) for k in set(phase)]
        return np.asarray(np.abs(growth).sum(0) / size_kw)

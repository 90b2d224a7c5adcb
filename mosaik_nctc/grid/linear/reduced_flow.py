"""The DSO's AC power flow: Newton's method on the reduced network, with OpenDSS behind it.

OpenDSS takes over wherever this might differ from it. The Feeder is always OpenDSS, so a mistake
that slips through shows as a violation.
"""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from mosaik_nctc._arrays import Phasors, Vector
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.limits import ROUNDING_PCT, ROUNDING_PU
from mosaik_nctc.grid.linear import kernels
from mosaik_nctc.grid.linear.sensitivities import Sensitivities
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import State

# Further from 1 pu, OpenDSS may find no solution where Newton's method does, or another one.
TRUSTED_PU = (0.7, 1.4)
# A branch that sees more ohms than this is held in place by other loads, not by the network.
FLOATING_OHMS = 1e5
MOST_MOVES = 30
NO_GENERATION = np.zeros(0, complex)


class ReducedFlow:
    """A `Solver`. Its states have no `source_kw`."""

    def __init__(self, shared: Sensitivities) -> None:
        self._shared, self._network, self._flow = shared, shared.network, shared.flow
        self.circuit = self._flow.circuit
        switching = shared.switching
        self.follows_controls = switching.known and all(map(self._network.has, switching.watched))
        """Whether it can tell what the controls would do."""
        self._moves_controls = True
        self.usable = False
        """Whether it matches OpenDSS on this feeder. If not, every power flow is OpenDSS's."""
        if self._flow.generation.is_absent:
            with suppress(ConvergenceError):
                self._flow.restart()
                self.usable = self._calibrate() and self._passes_trial()
            self._flow.restart()
        self._last: tuple[int, Phasors] | None = None

    @cached_property
    def with_real_controls(self) -> Self:
        """The same, except that OpenDSS solves whenever a control has to move."""
        other = copy(self)
        other._moves_controls, other._last = False, None
        return other

    def _demand(self, share: float) -> Demand:
        kva = share * np.array([complex(load.p_kw, load.q_kvar) for load in self.circuit.loads])
        return Demand(clock_hour=12.0, p_kw=kva.real, q_kvar=kva.imag, generation=np.zeros(0))

    def _calibrate(self) -> bool:
        """Take the sources' currents from OpenDSS's state at no load."""
        shared, positions = self._shared, self.circuit.controls.initial
        no_kw = np.zeros(len(self._flow.connections))
        idle = self._flow.solve(self._demand(0), no_kw, positions, False, False)
        self._idle_v = volts = self._network.kept_volts(idle)
        system = self._network.at(positions).system
        self._source_amps = kernels.multiply(shared.pattern, system, volts)
        high, low = shared.stamps[0][:, :2].T
        live = np.abs(volts[high] - volts[low]) > kernels.DEAD_V
        amps = live * np.exp(1j * np.arange(len(live))) / max(live.sum(), 1) ** 0.5
        ohms = np.zeros_like(volts)
        np.add.at(ohms, np.r_[high, low], np.r_[amps, -amps])
        lu = kernels.jacobian(system, shared.stamps, 0 * amps, volts)
        kernels.factorise(shared.pattern, lu)
        kernels.solve(shared.pattern, lu, ohms)
        return bool((np.abs(ohms[high] - ohms[low])[live] < FLOATING_OHMS).all())

    def _passes_trial(self) -> bool:
        """Against OpenDSS, under the heaviest of some loads that leaves the voltages trusted."""
        positions, count = self.circuit.controls.initial, len(self._flow.connections)
        for share in (0.5, 0.1, 0.01):
            demand, device_kw = self._demand(share), np.full(count, share)
            if ours := self._newton(demand, device_kw, positions, False, self._idle_v):
                theirs = self._flow.solve(demand, device_kw, positions, act=False)
                if self.follows_controls and self.circuit.controls.active:
                    moved = self._newton(demand, device_kw, positions, True, self._idle_v)
                    real = self._flow.solve(demand, device_kw, positions, act=True)
                    self.follows_controls = not moved or moved.positions == real.positions
                return np.allclose(ours.v_pu, theirs.v_pu, 0, ROUNDING_PU / 2) and np.allclose(
                    ours.loading_pct, theirs.loading_pct, 1e-6, ROUNDING_PCT / 2
                )
        return False

    def _loss_kw(self, volts: Phasors, positions: Positions) -> float:
        amps = kernels.multiply(self._shared.pattern, self._network.at(positions).series, volts)
        return float(volts.view(float) @ amps.view(float)) / 1e3

    def solve(
        self,
        demand: Demand,
        device_kw: Vector,
        positions: Positions,
        act: bool,
        losses: bool = True,
        near: State | None = None,
    ) -> State:
        """As `PowerFlow.solve`."""
        act = act and self.circuit.controls.active
        if self.usable and (self.follows_controls or not act):
            restarts, volts = self._last or (-1, self._idle_v)
            volts = volts if restarts == self._flow.restarts else self._idle_v
            volts = self._network.kept_volts(near) if near else volts
            if state := self._newton(demand, device_kw, positions, act, volts, losses):
                self._last = self._flow.restarts, state.node_volts
                return state
        if near and near.reduced:
            near = replace(near, node_volts=self._network.all_volts(near), reduced=False)
        return self._flow.solve(demand, device_kw, positions, act, losses, near)

    def _newton(
        self,
        demand: Demand,
        device_kw: Vector,
        positions: Positions,
        act: bool,
        start_v: Phasors,
        losses: bool = False,
    ) -> State | None:
        """None where OpenDSS has to decide."""
        shared, network, volts = self._shared, self._network, start_v.copy()
        nominal_va = shared.branches.nominal_va(demand, device_kw, NO_GENERATION, NO_GENERATION)
        opened: set[int] = set()
        for _ in range(MOST_MOVES):
            at = network.at(positions)
            if not kernels.newton(
                shared.pattern, at.system, self._source_amps, shared.stamps, nominal_va, volts
            ):
                return None
            moved = shared.switching.moved(network, volts, positions, opened) if act else positions
            if moved == positions:
                break
            if not self._moves_controls:
                return None
            positions = moved
        else:
            return None
        quantities, _ = kernels.observe(at.observe, volts)
        branches = len(self._flow.customers.base_v)
        v_pu = quantities[:branches].copy()
        if not TRUSTED_PU[0] < v_pu.min(initial=1) <= v_pu.max(initial=1) < TRUSTED_PU[1]:
            return None
        return State(
            node_volts=volts,
            v_pu=v_pu,
            loading_pct=network.loading_pct(quantities[branches:]),
            source_kw=np.nan,
            loss_kw=self._loss_kw(volts, positions) if losses else np.nan,
            device_kw=device_kw,
            generation_kva=NO_GENERATION,
            positions=positions,
            settled=True,
            reduced=True,
        )

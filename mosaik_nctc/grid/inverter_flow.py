"""The power flow together with the curves of our own inverters: a fixed point in their voltages."""

from dataclasses import dataclass, replace

import numpy as np

from mosaik_nctc._arrays import Vector, sum_by
from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.devices.inverter import InverterCurves, Inverters
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import PowerFlow, State

# How far off its curves an inverter may end, as a share of its rating.
TOLERANCE = 2e-5
MOST_SOLVES = 400
MOST_TAP_ROUNDS = 10
# After so many solves without progress, the longest step is halved.
PATIENCE = 8


def nominal_v(connection: Connection) -> float:
    """1 pu as an inverter's curves mean it: from phase to neutral, or across a split phase."""
    volts = 1e3 * connection.kv
    between_phases = {1, 2, 3} >= set(connection.terminal.branches[0]) and volts > 300
    return volts / 3**0.5 if connection.phases > 1 or between_phases else volts


@dataclass(frozen=True)
class Settled:
    state: State
    p_kw: Vector
    """Per inverter, as the state carries it."""
    q_kvar: Vector
    """Per inverter, on top of what its connection's power factor gives."""


class InverterFlow:
    def __init__(self, flow: PowerFlow, curves: InverterCurves) -> None:
        self._flow, self._curves, customers = flow, curves, flow.customers
        place = {name: number for number, name in enumerate(customers.names)}
        self._customer = np.array([place[c.name] for c in flow.connections], np.int64)
        self._branches = np.diff(np.r_[customers.firsts, len(customers.base_v)])
        self._nominal_v = np.array([nominal_v(c) for c in flow.connections])

    def settle(
        self, demand: Demand, device_kw: Vector, told: Inverters, positions: Positions
    ) -> Settled:
        """`device_kw` is per connection, with what the inverters are told in it.

        Inverters are quicker than regulators and capacitors, so they settle before each move.
        """
        held = self._with_taps_held(demand, device_kw, told, positions)
        if not self._flow.circuit.controls.active:
            return held
        for _ in range(MOST_TAP_ROUNDS):
            at = held.state
            moved = self._flow.solve(
                demand, at.device_kw, at.positions, act=True, device_kvar=at.device_kvar
            )
            if moved.positions == at.positions:
                return replace(held, state=moved)
            held = self._with_taps_held(demand, device_kw, told, moved.positions)
        return replace(held, state=replace(held.state, settled=False))

    def _with_taps_held(
        self, demand: Demand, device_kw: Vector, told: Inverters, positions: Positions
    ) -> Settled:
        """A damped iteration on the voltages, with Barzilai and Borwein's length of step."""
        at, count = told.connection, len(device_kw)

        def solve(p_kw: Vector, q_kvar: Vector, whole: bool = False) -> State:
            total_kw = device_kw + sum_by(at, p_kw - told.power_kw, count)
            kvar = sum_by(at, q_kvar, count)
            return self._flow.solve(
                demand, total_kw, positions, False, whole, loadings=whole, device_kvar=kvar
            )

        def drawn(v_pu: Vector) -> tuple[Vector, Vector]:
            return self._curves.drawn(told, v_pu, self._nominal_v[at])

        power = told.power_kw, np.zeros(len(at))
        guess_pu = last = None
        length, longest, best, stalled = 0.5, 1.0, np.inf, 0
        for _ in range(MOST_SOLVES):
            v_pu = self._mean_pu(solve(*power))[at]
            off = np.abs(np.subtract(drawn(v_pu), power)) / told.max_kw
            if off.max(initial=0) <= TOLERANCE:
                return Settled(solve(*power, whole=True), *power)
            if guess_pu is None:
                guess_pu = v_pu
            else:
                miss_pu = v_pu - guess_pu
                if last and (change := miss_pu - last[1]).any():
                    length = abs(float((guess_pu - last[0]) @ change / (change @ change)))
                size = float(np.linalg.norm(miss_pu))
                best, stalled = (size, 0) if size < 0.95 * best else (best, stalled + 1)
                if stalled == PATIENCE:
                    longest, best, stalled = longest / 2, size, 0
                last = guess_pu, miss_pu
                guess_pu = guess_pu + min(length, longest) * miss_pu
            power = drawn(guess_pu)
        worst = self._flow.connections[at[off.max(0).argmax()]].name
        raise UnsettledError(
            f"the inverters do not settle: after {MOST_SOLVES} power flows, the one at {worst} is "
            f"{100 * off.max():.2g}% of its rating off its curves. Give "
            "the curves of rules.inverters a gentler slope"
        )

    def _mean_pu(self, state: State) -> Vector:
        """Per connection. An inverter on several phases follows their mean."""
        sums = np.add.reduceat(state.v_pu, self._flow.customers.firsts)
        return np.asarray((sums / self._branches)[self._customer])


class UnsettledError(ConvergenceError):
    """The power flow converges, but not together with the curves."""

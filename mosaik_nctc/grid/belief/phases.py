"""Finds the customers whom the DSO has on a wrong phase, from one day's readings.

Arrays are by service, and by phase where they have a second axis. Phases count from zero.
"""

import numpy as np

from mosaik_nctc._arrays import Integers, Mask, Matrix
from mosaik_nctc.grid.belief.estimator import Day, Estimator
from mosaik_nctc.grid.belief.records import Service
from mosaik_nctc.grid.opendss.circuit import PHASES

# A metered house changes to a phase whose voltage it follows this many times more closely, unless
# it follows its own within this.
CLOSER, CLOSE_PU = 2.0, 0.002
# In log-likelihood: what a change of phase needs, and the most that one step and all days give.
# One coincidence with a neighbour's oven must not be enough.
NEEDED, MOST_PER_STEP, MOST = 10.0, 6.0, 40.0
LEAST_VARIANCE_KW2 = 0.05


def changed_phases(
    services: list[Service], estimator: Estimator, day: Day, evidence: Matrix
) -> tuple[dict[str, int], Matrix]:
    """The new phase of each service that moves, by its first load, and the `evidence` after today.

    That is the log-likelihood of each phase against the one that the service is taken to be on.
    """
    place = {name: number for number, name in enumerate(estimator.places.names)}
    first = np.array([place[service.loads[0]] for service in services], np.int64)
    nodes = [estimator.terminals[own].nodes for own in first]
    before = np.array([next(n for n in own if n in PHASES) - 1 for own in nodes], np.int64)
    known_kw = _known_changes_kw(services, estimator, day)
    left_kw = np.diff([estimate.unexplained_kw for _, estimate in day], axis=0)
    phase = _by_voltage(services, estimator, day, before)
    stays = (phase == before)[:, None]
    left_kw += known_kw @ (np.eye(len(PHASES))[before] - np.eye(len(PHASES))[phase])
    possible = np.array([np.isin(PHASES, own.phases) for own in services]) & stays
    # Behind a delta winding, a customer's phase is not one of the substation's.
    possible &= estimator.phase_shares[before, first, None] > 0.8
    phase, evidence = _by_power(known_kw, left_kw, phase, possible, stays * evidence)
    moved = np.flatnonzero(phase != before)
    return {services[own].loads[0]: int(phase[own]) + 1 for own in moved}, evidence


def _known_changes_kw(services: list[Service], estimator: Estimator, day: Day) -> Matrix:
    """Steps by services: the change of its metered loads and traded devices."""
    terminal = dict(zip(estimator.places.names, estimator.terminals, strict=True))
    service_at = {terminal[load]: k for k, own in enumerate(services) for load in own.loads}
    drawn_at = [terminal[name] for name in estimator.places.metered_names]
    drawn_at += [connection.terminal for connection in estimator.model.flow.connections]
    owner = np.array([service_at.get(own, -1) for own in drawn_at], np.int64)
    drawn_kw = np.diff([np.r_[own.p_kw, own.device_kw] for own, _ in day], axis=0)
    return np.asarray(drawn_kw @ (owner[:, None] == np.arange(len(services))))


def _by_voltage(
    services: list[Service], estimator: Estimator, day: Day, phase: Integers
) -> Integers:
    """A metered house's voltage moves with that of its real phase, where its service begins."""
    circuit, network, phase = estimator.circuit, estimator.model.sensitivities.network, phase.copy()
    meter = {name: number for number, name in enumerate(estimator.meter_names)}
    terminal = dict(zip(estimator.places.names, estimator.terminals, strict=True))
    measured = np.array([readings.v_pu for readings, _ in day])
    volts = np.array([network.all_volts(estimate.state.loaded) for _, estimate in day])
    for number, service in enumerate(services):
        if (name := service.loads[0]) in meter:
            neutral = next(node for node in terminal[name].nodes if node not in PHASES)
            high = [circuit.node(service.bus, own) for own in service.phases]
            low = circuit.nodes.get(f"{service.bus}.{neutral}", -1)
            base_v = 1e3 * circuit.base_kv[service.bus]
            phases_pu = np.abs(volts[:, high] - volts[:, [low]]) / base_v
            apart_pu = (measured[:, [meter[name]]] - phases_pu).std(0)
            own_pu = apart_pu[service.phases.index(phase[number] + 1)]
            if own_pu > max(CLOSER * apart_pu.min(), CLOSE_PU):
                phase[number] = service.phases[apart_pu.argmin()] - 1
    return phase


def _by_power(
    known_kw: Matrix, left_kw: Matrix, phase: Integers, possible: Mask, earlier: Matrix
) -> tuple[Integers, Matrix]:
    """Power that is booked on the wrong phase is missed on one phase of the substation, and left
    over on another. The likeliest change comes first, since neighbours draw at the same times."""
    evidence, open_ = earlier.copy(), np.asarray(possible.any(1))
    while open_.any():
        variance = max(float((left_kw**2).mean()), LEAST_VARIANCE_KW2)
        drawn_kw = known_kw[:, open_, None]
        apart_kw = left_kw[:, None, :] - left_kw[:, phase[open_], None]
        steps = (drawn_kw * (apart_kw - drawn_kw) / variance).clip(-MOST_PER_STEP, MOST_PER_STEP)
        others = possible[open_] & (np.arange(len(PHASES)) != phase[open_, None])
        evidence[open_] = others * (earlier[open_] + steps.sum(0))
        best, new = np.unravel_index((evidence * open_[:, None]).argmax(), evidence.shape)
        if not open_[best] or evidence[best, new] < NEEDED:
            break
        left_kw[:, phase[best]] += known_kw[:, best]
        left_kw[:, new] -= known_kw[:, best]
        evidence[best] = possible[best] * (evidence[best] - evidence[best, new])
        phase[best], open_[best] = new, False
    return phase, np.maximum(evidence, -MOST)

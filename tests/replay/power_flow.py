"""Every step solved again, with the devices and without, and judged as docs/method.md says."""

from collections import defaultdict
from contextlib import closing

import numpy as np
import pandas as pd

from tests.replay.circuit import BareCircuit, UnreplayableError
from tests.replay.comparing import differences, summary_differences

# What two converged solutions may differ by. So close to a limit, either verdict stands.
CLOSE_PU, CLOSE_PCT, CLOSE_KW = 1e-5, 0.01, 1e-3
# What devices may add where a limit is broken without them, or is nearer than this.
GRACE_PU, GRACE_PCT = 0.001, 1.0


class Flows:
    """Arrays of steps by places. `device_kw`, steps by devices, replaces the run's own."""

    def __init__(self, folder, device_kw=None):
        self._grid = folder.scenario["grid"]
        device_kw = folder.device_kw if device_kw is None else device_kw
        with closing(BareCircuit(folder)) as circuit:
            without, steps = zip(*_solve_steps(folder, circuit, device_kw), strict=True)
        self.customers, self.elements = circuit.customers, circuit.elements
        self.v_pu, self.loading_pct, self.source_kw, self.loss_kw = (
            np.array([getattr(step, name) for step in steps])
            for name in ("v_pu", "loading_pct", "source_kw", "loss_kw")
        )
        self._flexible_kw = device_kw.to_numpy().sum(axis=1)
        self._excess = self._past_limits(self.v_pu, self.loading_pct)
        self._excess_without = self._past_limits(
            np.array([step.v_pu for step in without]),
            np.array([step.loading_pct for step in without]),
        )
        counts = 2 * self.v_pu.shape[1], len(self.elements)
        self._close = np.repeat([CLOSE_PU, CLOSE_PCT], counts)
        self._grace = np.repeat([GRACE_PU, GRACE_PCT], counts)

    def _past_limits(self, v_pu, loading_pct):
        low, high, most = (self._grid[key] for key in ("v_min_pu", "v_max_pu", "max_loading_pct"))
        return np.hstack([low - v_pu, v_pu - high, loading_pct - most])

    # Each verdict is per step. A `doubt` of 1 acquits the close calls, and -1 convicts them.

    def outside(self, doubt):
        return (self._excess > doubt * self._close).any(axis=1)

    def inherited(self, doubt):
        return (self._excess_without > doubt * self._close).any(axis=1)

    def violation(self, doubt):
        allowed = np.maximum(self._excess_without + self._grace, 0) + doubt * self._close
        cap_kw = self._grid.get("flexible_cap_kw", np.inf) + doubt * CLOSE_KW
        return (self._excess > allowed).any(axis=1) | (self._flexible_kw > cap_kw)


def _solve_steps(folder, circuit, device_kw):
    base_kw, base_kvar = (folder.by_step("base_load", "load", key) for key in ("p_kw", "q_kvar"))
    if strangers := set(base_kw) - set(circuit.own_loads):
        raise UnreplayableError(f"the feeder has no load {min(strangers)}")
    base = [
        own.reindex(columns=circuit.own_loads, fill_value=0.0).to_numpy()
        for own in (base_kw, base_kvar)
    ]
    device_kvar = folder.by_step("dispatch", "device", "q_kvar", folder.devices.index)
    kw, kvar = (
        own.T.groupby(circuit.load_of_device).sum().T
        for own in (device_kw, device_kvar.where(device_kw != 0, 0.0))
    )
    places, kw, kvar = list(kw), kw.to_numpy(), kvar.to_numpy()
    moves = defaultdict(list)
    for move in folder.table("controls").itertuples():
        moves[folder.times.get_loc(move.time)].append((move.element, move.winding, move.value))
    for step in range(len(folder.times)):
        for move in moves[step]:
            circuit.set_control(*move)
        circuit.set_loads(circuit.own_loads, base[0][step], base[1][step])
        circuit.set_loads(places, 0 * kw[step], 0 * kvar[step])
        without = circuit.solve()
        circuit.set_loads(places, kw[step], kvar[step])
        yield without, circuit.solve()


def faults(folder, limits):
    try:
        flows = Flows(folder)
    except UnreplayableError as error:
        yield f"power_flow: {error}"
        return
    yield from _extremes_and_power(folder, flows)
    yield from _voltages(folder, flows)
    yield from _loading(folder, flows)
    yield from _counts(folder, flows)
    owned_up = folder.table("feeder").violation.to_numpy() & flows.violation(-1)
    if limits and (broken := flows.violation(1) | owned_up).any():
        yield f"limits: {broken.sum()} steps break one, the first at {folder.times[broken][0]}"


def _extremes_and_power(folder, flows):
    feeder = folder.table("feeder")
    for key, per_step, extreme, within in (
        ("v_min_pu", flows.v_pu.min(axis=1), min, CLOSE_PU),
        ("v_max_pu", flows.v_pu.max(axis=1), max, CLOSE_PU),
        ("max_loading_pct", flows.loading_pct.max(axis=1, initial=0), max, CLOSE_PCT),
    ):
        yield from differences(f"feeder.{key}", feeder[key], per_step, within)
        yield from summary_differences(folder, within, **{key: extreme(per_step)})
    within_kw = CLOSE_KW + 1e-5 * abs(flows.source_kw).max()
    yield from differences("feeder.source_kw", feeder.source_kw, flows.source_kw, within_kw)
    yield from differences("feeder.loss_kw", feeder.loss_kw, flows.loss_kw, within_kw)


def _voltages(folder, flows):
    """A name gives the conductors. Of a wye and a delta on the same ones, the nearer is meant."""
    at = defaultdict(list)
    for bus, nodes, rows in flows.customers:
        v_pu = flows.v_pu[:, rows]
        at[bus, frozenset(nodes)].append(np.array([v_pu.min(axis=1), v_pu.max(axis=1)]))
    low, high = (folder.by_step("voltages", "connection", key) for key in ("v_pu", "v_max_pu"))
    stored, replayed, unlisted = [], [], set(at)
    for name, own in zip(low, np.stack([low.T, high.T], axis=1), strict=True):
        bus, *nodes = name.partition(":")[0].split(".")
        unlisted.discard(place := (bus, frozenset(map(int, nodes)) - {0}))
        stored.append(own)
        replayed.append(min(at[place] or [np.nan * own], key=lambda v: abs(v - own).max()))
    yield from differences("voltages", stored, replayed, CLOSE_PU)
    if unlisted:
        yield f"voltages: a customer at bus {min(bus for bus, _ in unlisted)} has no rows"


def _loading(folder, flows):
    stored = folder.by_step("loading", "element", "loading_pct")
    replayed = pd.DataFrame(flows.loading_pct, folder.times, flows.elements)
    stored, replayed = stored.align(replayed, fill_value=0.0)
    half_pct = folder.scenario["grid"]["max_loading_pct"] / 2
    due = (stored > 0) | (replayed > half_pct + CLOSE_PCT)
    yield from differences("loading", stored, replayed.where(due, 0.0), CLOSE_PCT)


def _counts(folder, flows):
    feeder, summary = folder.table("feeder"), folder.summary
    for key, verdict in (("violation", flows.violation), ("inherited", flows.inherited)):
        marked = feeder[key].to_numpy()
        if (wrong := np.where(marked, ~verdict(-1), verdict(1))).any():
            yield f"feeder.{key}: {wrong.sum()} steps are marked wrongly"
    yield from summary_differences(
        folder,
        steps=len(feeder),
        violation_steps=feeder.violation.sum(),
        inherited_violation_steps=feeder.inherited.sum(),
    )
    least, most = flows.outside(1).sum(), flows.outside(-1).sum()
    if not least <= summary.get("outside_steps", least) <= most:  # version 0.1.0 has none
        yield f"summary.outside_steps: {summary['outside_steps']} is not {least} to {most}"

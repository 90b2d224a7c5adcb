"""Solves a finished run again from its folder, in its own steps or in shorter intervals."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.limits import Assessment, with_base_case
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.opendss.nameplates import Nameplates
from mosaik_nctc.grid.power_flow import PowerFlow, State
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.results.reader import Results
from mosaik_nctc.scenario.schema import Scenario, seed_of
from mosaik_nctc.studies.validation.replay import SAME_RUN_PU, recorded_positions, steps_by_name

SAME_LOAD_KW = 1e-3


@dataclass(frozen=True)
class Interval:
    state: State
    violation: bool
    """Whether the devices break one of the scenario's limits, as a run judges that."""
    transformer_kva: Vector
    transformer_load: Vector
    """The current of the most loaded phase over the nameplate's."""


def _connections(devices: pd.DataFrame) -> list[Connection]:
    """Without their power factors: the dispatch holds each device's kvar."""

    def connection(row: Any) -> Connection:
        bus, *numbers = row.bus.split(".")
        nodes, delta = tuple(map(int, numbers)), row.connection == "delta"
        nodes += (0,) * (not delta and len(nodes) == row.phases)
        return Connection(
            name=row.connection_name,
            bus=bus,
            nodes=nodes,
            phases=row.phases,
            delta=delta,
            kv=row.kv,
        )

    return [connection(row) for row in devices.drop_duplicates("connection_name").itertuples()]


class Replay:
    """Devices and taps hold their recorded values through a step. Only the base load is finer."""

    def __init__(
        self, results: Results, scenario: Scenario, circuit: Circuit, minutes: int
    ) -> None:
        self._results, self.minutes = results, minutes
        self.axis = TimeAxis(scenario.time)
        self.fine_axis = TimeAxis(scenario.time.model_copy(update={"step_minutes": minutes}))
        self.per_step = scenario.time.step_minutes // minutes
        seed = seed_of(scenario, "behaviour")
        self._profiles = Profiles(circuit, self.axis, seed)
        self._fine = Profiles(circuit, self.fine_axis, seed) if self.per_step > 1 else None
        self.flow = PowerFlow(circuit, _connections(results.devices))
        self.nameplates = Nameplates(circuit.dss)
        self.base_load_minutes = scenario.time.step_minutes
        """The longest intervals that would have shown every change of the base load so far."""

    def _recorded(self) -> Iterator[tuple[int, Demand, Vector, Vector, Positions]]:
        """Each step, its base load, the devices' kW and kvar per connection, and its taps."""
        results, circuit = self._results, self.flow.circuit
        times, loads = pd.DatetimeIndex(results.feeder.time), [own.name for own in circuit.loads]
        if set(loads) != set(results.base_load.load.unique()):
            raise self._changed("its loads are not those of the feeder")
        where = results.dispatch.device.map(results.devices.set_index("device").connection_name)
        dispatch, names = results.dispatch.assign(at=where), [c.name for c in self.flow.connections]
        base_kw, base_kvar, device_kw, device_kvar = (
            steps_by_name(table, key, column, times, among)
            for table, key, among in ((results.base_load, "load", loads), (dispatch, "at", names))
            for column in ("p_kw", "q_kvar")
        )
        positions = recorded_positions(results, circuit)
        for day in map(self.axis.day, range(self.axis.days)):
            self.flow.restart()
            for step, demand in enumerate(self._profiles.real(day.first, day.end), day.first):
                as_set = demand.model_copy(
                    update={"p_kw": base_kw[step], "q_kvar": base_kvar[step]}
                )
                yield step, as_set, device_kw[step], device_kvar[step], next(positions)

    def steps(self) -> Iterator[list[Interval]]:
        feeder = self._results.feeder
        extremes_pu: Matrix = feeder[["v_min_pu", "v_max_pu"]].to_numpy()
        finer = self._finer_demands()
        for step, demand, *held in self._recorded():
            whole = self._solve(self.axis.time_s(step), demand, *held)  # type: ignore[arg-type]
            v_pu = whole.state.v_pu
            if (gap_pu := np.abs(extremes_pu[step] - (v_pu.min(), v_pu.max())).max()) > SAME_RUN_PU:
                when = self.axis.label(self.axis.time_s(step))
                raise self._changed(f"solved again, a voltage at {when} differs by {gap_pu:.4f} pu")
            if not self._fine:
                yield [whole]
                continue
            yield list(self._within(step, demand, next(finer), whole, held))

    def _finer_demands(self) -> Iterator[list[Demand]]:
        assert self._fine
        for day in map(self.axis.day, range(self.axis.days)):
            demands = self._fine.real(self.per_step * day.first, self.per_step * day.end)
            yield from (
                demands[k : k + self.per_step] for k in range(0, len(demands), self.per_step)
            )

    def _within(
        self, step: int, mean: Demand, parts: list[Demand], whole: Interval, held: list[Any]
    ) -> Iterator[Interval]:
        if not np.allclose(np.mean([part.p_kw for part in parts], 0), mean.p_kw, 0, SAME_LOAD_KW):
            raise InputError(
                f"{self._results.folder}: its base load is not what the scenario's files give now, "
                "so a finer one is not known. They have changed, or outside simulators set the "
                "loads. Leave out --minutes, or run the scenario again."
            )
        last, interval = mean, whole
        for number, part in enumerate(parts):
            if not _alike(part, last):
                self.base_load_minutes = int(np.gcd(self.base_load_minutes, number * self.minutes))
                time_s = self.fine_axis.time_s(step * self.per_step + number)
                last, interval = part, self._solve(time_s, part, *held)
            yield interval

    def _solve(
        self, time_s: int, demand: Demand, p_kw: Vector, q_kvar: Vector, positions: Positions
    ) -> Interval:
        flow = self.flow
        try:
            state = flow.solve(demand, p_kw, positions, False, False, device_kvar=q_kvar)
            transformers = self.nameplates.read()
            limits = Assessment(flow.circuit.settings, demand, state, state)
            if limits.inherited:  # only then can the base case matter
                limits = with_base_case(flow, demand, state)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"At {self.axis.label(time_s)}, {error}. The voltage collapses within a step that "
                "holds on average. Run the scenario with a smaller time.step_minutes."
            ) from None
        return Interval(state, not limits.holds, *transformers)

    def _changed(self, sign: str) -> InputError:
        return InputError(
            f"{self._results.folder}: {sign}. The feeder's files have changed since the run, or "
            "outside simulators injected power, which the folder does not hold. Run the scenario "
            "again."
        )


def _alike(one: Demand, other: Demand) -> bool:
    keys = ("p_kw", "q_kvar", "generation")
    return all(np.allclose(getattr(one, key), getattr(other, key), 0, 1e-6) for key in keys)

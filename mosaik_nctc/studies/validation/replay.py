"""Solves a finished run's steps again, and asks the linear models about each."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Matrix, Vector
from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.base_load.profiles import Profiles
from mosaik_nctc.grid.demand import Demand
from mosaik_nctc.grid.limits import ROUNDING_PU, Assessment
from mosaik_nctc.grid.linear.voltage_estimates import LinearModels
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.grid.opendss.controls import Positions
from mosaik_nctc.grid.power_flow import Customers, PowerFlow
from mosaik_nctc.results.reader import Results
from mosaik_nctc.scenario.schema import seed_of
from mosaik_nctc.simulation.prepare import PreparedRun
from mosaik_nctc.simulation.run import Progress

# Inverter controls repeat their answer only this closely.
SAME_RUN_PU = 2e-4


def replay(prepared: PreparedRun, results: Results, progress: Progress | None) -> pd.DataFrame:
    """A row per step and customer branch."""
    grid, times = prepared.scenario.grid, pd.DatetimeIndex(results.feeder.time)
    names = [connection.name for connection in prepared.connections]
    dispatch = results.dispatch
    where = dispatch.device.map(results.devices.set_index("device").connection_name)
    real_kw, real_kvar = (
        steps_by_name(dispatch.assign(at=where), "at", column, times, names)
        for column in ("p_kw", "q_kvar")
    )
    inverter_kvar = real_kvar - real_kw * [own.kvar_per_kw for own in prepared.connections]
    agreed_kw = steps_by_name(results.schedule, "connection", "agreed_kw", times, names)
    steps: list[dict[str, Vector]] = []
    with Circuit(grid) as circuit:
        seeds = seed_of(prepared.scenario, "behaviour"), seed_of(prepared.scenario, "dso")
        profiles = Profiles(circuit, prepared.axis, *seeds)
        flow = PowerFlow(circuit, prepared.connections)
        models = LinearModels(flow)
        positions = recorded_positions(results, circuit)
        for step, (demand, forecast) in enumerate(_demands(prepared, profiles)):
            held = next(positions)
            real, base_case = (
                flow.solve(
                    demand, on * real_kw[step], held, False, device_kvar=on * inverter_kvar[step]
                )
                for on in (1, 0)
            )
            limits = Assessment(grid, demand, real, base_case)
            estimates = models.v_pu(demand, real, base_case, forecast, agreed_kw[step])
            steps.append(
                {
                    "floor_pu": limits.floor_pu - ROUNDING_PU,
                    "ceiling_pu": limits.ceiling_pu + ROUNDING_PU,
                    "opendss_pu": real.v_pu,
                    **{f"{name}_pu": v_pu for name, v_pu in estimates.items()},
                }
            )
            if progress:
                progress(step + 1, len(times))
    columns = {key: np.array([step[key] for step in steps]) for key in steps[0]}
    _require_the_same_run(results, flow.customers, columns["opendss_pu"])
    return _points(results, flow.customers, columns)


def _demands(prepared: PreparedRun, profiles: Profiles) -> Iterator[tuple[Demand, Demand]]:
    """Each step's real base load, and the forecast that its day was negotiated on."""
    for day in map(prepared.axis.day, range(prepared.axis.days)):
        forecast = profiles.forecast(day.first, day.horizon_end, prepared.scenario.forecast)
        yield from zip(profiles.real(day.first, day.end), forecast, strict=False)


def recorded_positions(results: Results, circuit: Circuit) -> Iterator[Positions]:
    """The taps and capacitors of each step."""
    moves = {time: rows for time, rows in results.controls.groupby("time")}  # noqa: C416
    held = dict(zip(circuit.controls.names, circuit.controls.initial, strict=True))
    for time in results.feeder.time:
        if (moved := moves.get(time)) is not None:
            held |= zip(zip(moved.element, moved.winding, strict=True), moved.value, strict=True)
        yield tuple(held.values())


def steps_by_name(
    table: pd.DataFrame, key: str, column: str, times: pd.DatetimeIndex, names: list[str]
) -> Matrix:
    """A column's sums, by time and by the names in the column `key`."""
    sums = table.groupby(["time", key])[column].sum().unstack()
    return np.asarray(sums.reindex(index=times, columns=names).fillna(0.0), float)


def _require_the_same_run(results: Results, customers: Customers, v_pu: Matrix) -> None:
    times = pd.DatetimeIndex(results.feeder.time)
    recorded = steps_by_name(results.voltages, "connection", "v_pu", times, customers.names)
    gap_pu = np.abs(np.minimum.reduceat(v_pu, customers.firsts, axis=1) - recorded).max()
    if gap_pu > SAME_RUN_PU:
        raise InputError(
            f"{results.folder}: solved again, its voltages differ by up to {gap_pu:.4f} pu. Its "
            "feeder or data files have changed, or outside simulators took part. Validate the "
            "scenario file instead."
        )


def _points(results: Results, customers: Customers, columns: dict[str, Matrix]) -> pd.DataFrame:
    steps, branches = columns["opendss_pu"].shape
    of_branch = np.tile(np.arange(branches), steps)
    points = pd.DataFrame(
        {
            "time": pd.DatetimeIndex(results.feeder.time).repeat(branches),
            "connection": pd.Categorical(customers.branch_names)[of_branch],
            "phase": pd.Categorical([phase or "n" for phase in customers.branch_phases])[of_branch],
            "source_kw": results.feeder.source_kw.to_numpy().repeat(branches),
        }
    )
    limits = results.limits[results.limits.limit.str.endswith("voltage")]
    places = pd.MultiIndex.from_frame(points[["time", "connection"]])
    for column, stage in (("binds", "day_ahead"), ("capped", "real_time")):
        bound = limits[limits.stage == stage]
        points[column] = places.isin(list(zip(bound.time, bound.element, strict=True)))
    return points.assign(**{name: values.ravel() for name, values in columns.items()})

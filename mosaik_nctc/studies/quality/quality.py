"""`quality`: what a finished run means for customers' voltages and for transformers."""

from collections.abc import Iterator
from contextlib import nullcontext
from math import gcd
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.opendss.circuit import Circuit
from mosaik_nctc.inputs.notes import Notes
from mosaik_nctc.inputs.weather import WeatherSettings, load_weather
from mosaik_nctc.report.quality import INTERVALS, QUALITY
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.parts import FILE_CHECKSUMS, SCENARIO, checksum
from mosaik_nctc.results.reader import Results, open_results
from mosaik_nctc.results.stored_run import require_same_run
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.schema import Scenario, seed_of
from mosaik_nctc.simulation.assumptions import some
from mosaik_nctc.simulation.results_folder import require_free
from mosaik_nctc.simulation.run import Progress
from mosaik_nctc.studies.arguments import naming_arguments, out_folder, whole_number
from mosaik_nctc.studies.quality.replay import Replay
from mosaik_nctc.studies.quality.standards import (
    EUROPEAN_V,
    MEAN_MINUTES,
    STANDARDS,
    WEEK_MINUTES,
)
from mosaik_nctc.studies.quality.thermal import temperatures
from mosaik_nctc.studies.quality.voltages import CustomerVoltages

REFERENCE_AIR_C = 20.0


def quality(
    results: Results | str | PathLike[str],
    minutes: int | None = None,
    standard: str | None = None,
    out: str | PathLike[str] | None = None,
    *,
    force: bool = False,
) -> dict[str, Any]:
    """Judge a finished run by EN 50160 or ANSI C84.1, and find its transformers' hot spots.

    Gives what `mosaik-nctc quality --json` prints. `minutes` replays the run in shorter intervals,
    with the base load at its own resolution. `standard` is "en50160" or "ansi"; by default, the
    one that suits the feeder. `out` gets the report.

    ```
    found = quality("results/danish-lv", minutes=1)
    print(found["failing_customers"], pandas.DataFrame(found["customers"]))
    ```
    """
    if not isinstance(results, Results | str | PathLike):
        raise InputError("quality takes a finished run: its Results, or its folder. Run it first.")
    with naming_arguments():
        minutes = None if minutes is None else whole_number("minutes", minutes)
        return assess_run(results, minutes, standard, out_folder(out), force, None)


def assess_run(
    run: Results | str | PathLike[str],
    minutes: int | None,
    standard: str | None,
    out: Path | None,
    force: bool,
    progress: Progress | None,
) -> Json:
    if standard not in (None, *STANDARDS):
        hint = did_you_mean(str(standard), STANDARDS)
        raise InputError(f"--standard is en50160 or ansi, not {standard!r}.{hint}")
    if minutes and 60 % minutes:
        raise InputError(f"--minutes must divide an hour, and {minutes} does not. Use 1, 5 or 10.")
    results = _replayable(run if isinstance(run, Results) else open_results(run))
    scenario = load_scenario(results.folder / SCENARIO)
    if out and out.resolve() == results.folder:
        raise InputError(f"--out would replace the run's own report. Name {out / 'quality'}.")
    with FolderLock(out) if out else nullcontext(), Circuit(scenario.grid) as circuit:
        if out:
            require_free(out, force)
        replay = Replay(results, scenario, circuit, gcd(minutes or 0, scenario.time.step_minutes))
        found, intervals = _assess(results, scenario, replay, standard, progress)
        if minutes and minutes != replay.minutes:
            fits = f"{minutes} minutes do not divide the run's steps, so it was replayed in"
            found["notes"].insert(0, f"{fits} intervals of {replay.minutes}.")
        if out:
            intervals.to_parquet(out / INTERVALS, index=False)
            checksums = {INTERVALS: checksum((out / INTERVALS).read_bytes())}
            write_json(out / QUALITY, found | {FILE_CHECKSUMS: checksums})
            write_report(out)
    return found


def _replayable(results: Results) -> Results:
    require_same_run(results)
    if not results.summary["complete"]:
        raise InputError(
            f"{results.folder} holds an unfinished run. Finish it with `run --resume`, or run it "
            "again."
        )
    if results.base_load.empty:
        raise InputError(
            f"{results.folder} was written with output.detailed = false, so it lacks what each "
            f"load and device drew. Run {results.folder / SCENARIO} again with output.detailed = "
            "true."
        )
    return results


def _assess(
    results: Results,
    scenario: Scenario,
    replay: Replay,
    standard: str | None,
    progress: Progress | None,
) -> tuple[Json, pd.DataFrame]:
    """The answer, and a row per interval for the report."""
    voltages, axis = CustomerVoltages(replay.flow, standard, replay.minutes), replay.fine_axis
    rows, kva, load, overloaded = [], [], [], set[int]()
    limit_pct, ratings = scenario.grid.max_loading_pct, replay.flow.circuit.ratings
    for done, step in enumerate(replay.steps(), 1):
        for interval in step:
            v_pu, loading_pct = interval.state.v_pu, interval.state.loading_pct.max(initial=0)
            shares = voltages.add(interval.state)
            rows.append((v_pu.min(), v_pu.max(), loading_pct, interval.violation, *shares))
            overloaded.update(np.flatnonzero(interval.state.loading_pct > limit_pct).tolist())
            kva.append(interval.transformer_kva)
            load.append(interval.transformer_load)
        if progress:
            progress(done, replay.axis.steps)
    columns = "v_min_pu v_max_pu max_loading_pct violation lowest_share highest_share"
    table, loads = pd.DataFrame(rows, columns=columns.split()), np.array(load)
    table.insert(0, "time", pd.to_datetime(axis.starts_s(0, axis.steps), unit="s", utc=True))
    air_c, weather_notes = _air_c(scenario, replay)
    heat = temperatures(loads, air_c, replay.minutes, loads[: replay.per_step].mean(0))
    peak_kva, hottest_at = np.max(kva, 0), heat.hot_spot_c.argmax(0)
    transformers = {
        replay.nameplates.names[k]: {
            "hot_spot_c": float(heat.hot_spot_c[:, k].max()),
            "ageing_hours": float(heat.ageing_hours[k]),
            "hottest_at": axis.label(axis.time_s(int(hottest_at[k]) + 1)),
            "top_oil_c": float(heat.top_oil_c[:, k].max()),
            "nameplate_kva": replay.nameplates.kva[k],
            "peak_kva": float(peak_kva[k]),
            "peak_phase_pct": 100 * float(loads[:, k].max()),
        }
        for k in np.argsort(-heat.hot_spot_c.max(0), kind="stable")
    }
    if transformers:
        k = heat.hot_spot_c.max(0).argmax()
        table["air_c"], table["phase_load_pct"] = air_c, 100 * loads[:, k]
        table["top_oil_c"], table["hot_spot_c"] = heat.top_oil_c[:, k], heat.hot_spot_c[:, k]
    broken = table.violation.to_numpy().reshape(-1, replay.per_step).any(1)
    customers, rule = voltages.customers(), voltages.standard
    found = {
        "run": results.folder.name,
        "scenario": results.summary.get("scenario"),
        "zone": scenario.time.zone,
        "hours": replay.axis.steps * replay.axis.step_hours,
        "steps": replay.axis.steps,
        "step_minutes": scenario.time.step_minutes,
        "minutes": replay.minutes,
        "standard": voltages.name,
        "standard_title": rule.title,
        "usual_range_pu": list(rule.usual),
        "widest_range_pu": list(rule.always),
        "indicative": axis.steps * replay.minutes < WEEK_MINUTES
        or MEAN_MINUTES % replay.minutes > 0,
        "v_min_pu": float(table.v_min_pu.min()),
        "v_max_pu": float(table.v_max_pu.max()),
        "max_loading_pct": float(table.max_loading_pct.max()),
        "violation_steps": int(broken.sum()),
        "hidden_violation_steps": int((broken & ~results.feeder.violation.to_numpy()).sum()),
        "violation_minutes": int(table.violation.sum()) * replay.minutes,
        "failing_customers": sum(not customer["passes"] for customer in customers),
        "max_unbalance_pct": voltages.max_unbalance_pct,
        "transformers": transformers,
        "customers": customers,
        "notes": [
            *_rating_notes({ratings.elements[k] for k in overloaded} & set(ratings.default_lines)),
            *_resolution_notes(replay, scenario),
            *_voltage_notes(voltages, customers),
            *(weather_notes if transformers else ["The feeder has no transformer."]),
        ],
    }
    return found, table


def _air_c(scenario: Scenario, replay: Replay) -> tuple[Vector, list[str]]:
    axis, notes = replay.fine_axis, Notes()
    model = (
        "Every transformer is taken as an oil-filled distribution transformer in the open air, "
        "with typical thermal data, which has long carried the first step's load."
    )
    indoors = not any(own.pv or own.heat_pumps for own in scenario.aggregator)
    if indoors and scenario.weather == WeatherSettings():
        missing = f"The run has no weather, so the air is at {REFERENCE_AIR_C:g} °C throughout."
        return np.full(axis.steps, REFERENCE_AIR_C), [f"{missing} Set weather.file.", model]
    weather = load_weather(scenario.weather, axis, seed_of(scenario, "weather"), notes)
    return weather.temperature_c[: axis.steps], [*notes.assumed, model]


def _resolution_notes(replay: Replay, scenario: Scenario) -> Iterator[str]:
    step, own = scenario.time.step_minutes, replay.base_load_minutes
    if (hours := replay.axis.steps * replay.axis.step_hours) * 60 < WEEK_MINUTES:
        yield f"The run has {hours:g} hours, and a verdict needs a week. This one only indicates."
    if MEAN_MINUTES % replay.minutes:
        yield (
            f"Intervals of {replay.minutes} minutes do not give the ten-minute means that the "
            "verdict needs, so it only indicates. Replay in 1 or 5 minutes."
        )
    if replay.per_step == 1:
        return
    if own == step:
        yield f"The base load is no finer than the run's {step} minutes, so nothing new can show."
    elif own > replay.minutes:
        yield f"The base load changes only every {own} minutes, so shorter peaks stay unseen."
    yield (
        f"Devices, their inverters and taps keep their recorded values through each step of {step} "
        "minutes. Real ones would vary, and a DSO that checks more often might cut in time."
    )


def _rating_notes(lines: set[str]) -> Iterator[str]:
    if lines:
        yield (
            "Some overloads rest on OpenDSS's default of 400 A, as the feeder gives no rating: "
            f"{some(sorted(lines), 3)}. Set grid.ratings_a."
        )


def _voltage_notes(voltages: CustomerVoltages, customers: list[Json]) -> Iterator[str]:
    others = sum(customer["nominal_v"] != EUROPEAN_V for customer in customers)
    if voltages.standard.fixes_230_v and others:
        yield (
            f"{others} of {len(customers)} customers are on no 230 V network. They are held to the "
            "same shares of their own base voltage."
        )
    if none := sum(customer["unbalance_pct"] is None for customer in customers):
        yield f"{none} of {len(customers)} customers have no three phases, and so no unbalance."
    if none == len(customers) and voltages.max_unbalance_pct is not None:
        yield f"On the feeder's own buses, it reaches {voltages.max_unbalance_pct:.2f}%."

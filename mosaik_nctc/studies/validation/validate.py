"""How far linear voltage estimates are from OpenDSS, on the steps of one run."""

from contextlib import nullcontext
from os import PathLike
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from mosaik_nctc._errors import InputError
from mosaik_nctc.grid.linear.voltage_estimates import MODELS
from mosaik_nctc.report.page import scenario_name
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.parts import SCENARIO, SUMMARY
from mosaik_nctc.results.reader import Results, open_results
from mosaik_nctc.results.stored_run import require_same_run
from mosaik_nctc.results.validation_scores import NEAR_PU, Validation, score, write_tables
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, negotiates, source_of
from mosaik_nctc.simulation.prepare import prepare
from mosaik_nctc.simulation.results_folder import require_free
from mosaik_nctc.simulation.run import Progress, run
from mosaik_nctc.studies.validation.replay import replay
from mosaik_nctc.studies.validation.user_estimates import MODEL, UserEstimates

RUN_FOLDER = "run"


def validate(
    scenario: ScenarioLike | Results,
    out: str | PathLike[str] | None = None,
    *,
    estimates: pd.DataFrame | str | PathLike[str] | None = None,
    force: bool = False,
    progress: Progress | None = None,
) -> Validation:
    """Score the four linear voltage models against OpenDSS, on a run's real dispatch and base load.

    A scenario is run first; a finished run's `Results`, or its folder, are taken as they are.
    `estimates` is a DataFrame or a file of `time, connection, v_pu` to score beside them. `out`
    gets the tables and figures. Errors are in pu.

    ```
    validate("results/danish-lv").summary["models"]["tangent"]["max_error_pu"]
    ```
    """
    if isinstance(scenario, str | PathLike) and (Path(scenario) / SUMMARY).is_file():
        scenario = open_results(scenario)
    folder = None if out is None else Path(out)
    with FolderLock(folder) if folder else nullcontext():
        return _validate(scenario, folder, estimates, force, progress)


def _validate(
    scenario: ScenarioLike | Results,
    folder: Path | None,
    estimates: pd.DataFrame | str | PathLike[str] | None,
    force: bool,
    progress: Progress | None,
) -> Validation:
    if isinstance(scenario, Results):
        results, name = _usable(scenario), scenario_name(scenario.summary, scenario.folder)
        loaded = load_scenario(scenario.folder / SCENARIO)
    else:
        results, loaded = None, load_scenario(scenario, {"output.detailed": True})
        name = Path(source_of(loaded)).stem
    if folder:
        require_free(folder, force)
    own = None if estimates is None else UserEstimates.read(estimates, loaded.time.zone)

    def half(number: int) -> Progress | None:
        return progress and (lambda done, total: progress(number * total + done, 2 * total))

    results = results or run(loaded, folder and folder / RUN_FOLDER, force=force, progress=half(0))
    with threadpool_limits(1):
        every = replay(prepare(loaded), results, half(1))
    points = own.joined(every) if own else every
    about = {
        "scenario": name,
        "zone": loaded.time.zone,
        "v_min_pu": loaded.grid.v_min_pu,
        "v_max_pu": loaded.grid.v_max_pu,
        "voltage_margin_pu": loaded.day_ahead.voltage_margin_pu,
        "assumptions": results.summary["assumptions"],
    }
    validation = score(points, [*MODELS, *([MODEL] if own else [])], about)
    validation.summary["notes"] = _notes(validation, loaded, results.controls, len(every))
    if folder:
        write_tables(validation, folder)
        write_report(folder)
    return validation


def _usable(results: Results) -> Results:
    require_same_run(results)
    if not results.summary["complete"]:
        raise InputError(f"{results.folder} holds an unfinished run. Finish it, or run it again.")
    if results.voltages.empty:
        raise InputError(
            f"{results.folder} was written with output.detailed = false, so it lacks the "
            "dispatch. Validate the scenario file instead."
        )
    return results


def _notes(
    validation: Validation, scenario: Scenario, controls: pd.DataFrame, run_points: int
) -> list[str]:
    """What a reader needs in order not to take too much from the figures."""
    summary, v_pu = validation.summary, validation.points.opendss_pu
    notes = [
        f"Scored on {len(v_pu):,} points (steps × customer branches), at which OpenDSS gives "
        f"{v_pu.min():.4f} to {v_pu.max():.4f} pu. Optimism is an estimate that looks safer."
    ]
    if len(v_pu) < run_points:
        notes.append(
            f"The estimates cover only these of the run's {run_points:,} points, so every model "
            "is scored on them alone."
        )
    if not summary["violating_points"]:
        notes.append(
            "No voltage limit broke at these points, so no violation could be missed. For a "
            "harder test, set day_ahead.method to price_only and real_time.method to schedule."
        )
    if summary["models"]["flat"]["margin_pu"] is None:
        notes.append(f"No voltage came within {NEAR_PU} pu of a limit, so no margin is measured.")
    if controls.duplicated(["element", "winding"]).any():
        notes.append(
            "Taps or capacitors moved, and every model was given their real positions. A plan "
            "that has to guess them errs by the steps that it misjudges, on top of these figures."
        )
    if scenario.dso:
        notes.append(
            "The models are scored on the real feeder, so the errors of the DSO's own model and "
            "forecast under [dso] come on top. The run's table `dso` has the model's."
        )
    if not negotiates(scenario):
        notes.append("Nothing was negotiated: `refreshed` is linearised at the aggregators' plans.")
    return notes + [note for note in summary["assumptions"] if "linear models" in note]

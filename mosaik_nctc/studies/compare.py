"""The strategies, side by side on the same inputs and seeds."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.report import standings
from mosaik_nctc.report.comparison import COMPARISON, GAINS
from mosaik_nctc.report.comparison_seeds import assumed_over_seeds, notes_over_seeds
from mosaik_nctc.report.study_plots import ComparisonPlots
from mosaik_nctc.report.writing import write_report
from mosaik_nctc.results.accounts import gains
from mosaik_nctc.results.contest import Contest
from mosaik_nctc.results.criteria import Criteria
from mosaik_nctc.results.lock import FolderLock
from mosaik_nctc.results.scratch import ScratchFolder
from mosaik_nctc.results.writer import write_json
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, as_document
from mosaik_nctc.simulation.run import Progress
from mosaik_nctc.studies.arguments import naming_arguments, out_folder, whole_number, without_flags
from mosaik_nctc.studies.comparison_runs import Runs, run_each
from mosaik_nctc.studies.entrants import (
    Entrants,
    as_contender,
    chosen_strategies,
    noting_fixed_seeds,
    traits,
    with_own_rules,
)
from mosaik_nctc.studies.summary_row import summary_row

BASELINE = "uncontrolled"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` gives."""

    table: pd.DataFrame
    """A row per `strategy` and `seed`: its `status`, `faults`, the summary's figures and gains."""
    notes: list[str]
    """What the figures would otherwise hide, and what the runs assumed."""
    runs: Runs
    """Each run's `Results`, as `runs["transactive", 1]`."""
    winner: str | None
    """The cheapest strategy that passes on every seed, if the data can tell."""
    verdict: str
    """The winner and why, or why there is none."""
    standings: pd.DataFrame
    """A row per `strategy`: its mean `social_cost` and paired `extra_cost`, with intervals."""
    plot: ComparisonPlots

    def __repr__(self) -> str:
        parts = ".standings, .table, .notes, .plot and .runs"
        return f"<Comparison of {len(self.runs)} runs: see {parts}. {self.verdict}>"


def compare(
    scenario: ScenarioLike,
    strategies: Entrants | None = None,
    seeds: int = 1,
    out: str | PathLike[str] | None = None,
    *,
    max_violation_pct: float | None = None,
    max_unmet_pct: float = Criteria.max_unmet_pct,
    max_cold_kh: float = Criteria.max_cold_kh,
    max_curtailed_pct: float = Criteria.max_curtailed_pct,
    force: bool = False,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run each of `strategies` on the same `seeds` seeds from the scenario's own, and name the
    one of least `social_cost` among those that pass on each. A strategy is a name, or a `Rule`.

    A run passes within the four `max_` limits, which are those of `capacity`. Gains are in the
    scenario's currency, over `uncontrolled` on the same seed. A run that does not converge stops
    no other: it logs a warning, and its row has a `failure` and no figures. `out` gets each run's
    folder and a report. A comparison that was stopped there goes on, and `force` starts again.
    Several seeds run on `workers` processes (one per core).

    ```
    compared = compare("danish-lv", ["price_capped", "transactive"], seeds=5)
    print(compared.verdict, compared.standings, sep="\\n")
    ```
    """
    with naming_arguments():
        loaded, named = with_own_rules(load_scenario(scenario), strategies, "strategies")
        count = whole_number("seeds", seeds)
        criteria = Criteria.of(
            as_document(loaded), max_violation_pct, max_unmet_pct, max_cold_kh, max_curtailed_pct
        )
        runs, entries = run_comparison(
            loaded,
            chosen_strategies(named, "strategies", loaded, as_released=count == 1),
            count,
            criteria,
            out=out_folder(out),
            force=force,
            workers=None if workers is None else whole_number("workers", workers),
            progress=progress,
        )
    for failure in failures(entries):
        logging.getLogger("mosaik_nctc").warning(failure)
    contest, table = Contest(entries), pd.DataFrame(map(_row, entries))
    notes = [*standings.method(contest), *notes_over_seeds(entries), *assumed_over_seeds(entries)]
    ranked = [
        {"strategy": n} | contest.standing(n) for n in sorted(contest.runs, key=contest.order)
    ]
    verdict = without_flags(" ".join(standings.verdict(contest)))
    plots = ComparisonPlots(table, runs, contest)
    return Comparison(table, notes, runs, contest.winner, verdict, pd.DataFrame(ranked), plots)


def run_comparison(
    scenario: Scenario,
    strategies: Sequence[str],
    seeds: int,
    criteria: Criteria,
    *,
    out: Path | None,
    force: bool,
    workers: int | None,
    progress: Progress | None,
) -> tuple[Runs, list[Json]]:
    """The runs, and an entry for each: its summary, and how it was judged."""
    scenario = noting_fixed_seeds(scenario) if seeds > 1 else scenario
    presets = {name: as_contender(scenario, name) for name in strategies}
    scenarios = {
        (name, seed): load_scenario(preset, {"seed": seed})
        for name, preset in presets.items()
        for seed in range(scenario.seed, scenario.seed + seeds)
    }
    about = {name: traits(scenario, name, preset) for name, preset in presets.items()}
    if out is None:
        scratch = ScratchFolder()
        try:
            runs = run_each(
                scenarios, scratch.path, force=False, kept=False, workers=workers, progress=progress
            )
        except BaseException:
            scratch.remove()
            raise
        runs = {key: scratch.kept_by(results) for key, results in runs.items()}
        return runs, _entries(runs, about, criteria)
    with FolderLock(out):
        runs = run_each(scenarios, out, force=force, kept=True, workers=workers, progress=progress)
        entries = _entries(runs, about, criteria)
        write_json(out / COMPARISON, as_stored(entries))
        write_report(out)
    return runs, entries


def _entries(runs: Runs, about: dict[str, Json], criteria: Criteria) -> list[Json]:
    entries: list[Json] = []
    for (strategy, seed), run in runs.items():
        baseline, gain = runs.get((BASELINE, seed)), None
        if baseline and baseline.summary["complete"] and run.summary["complete"]:
            gain = gains(run.summary, baseline.summary)
        entries.append(
            {"strategy": strategy, "seed": seed, **run.summary, "gain": gain, **about[strategy]}
            | {"criteria": asdict(criteria), "faults": criteria.faults(run.summary)}
        )
    contest = Contest(entries)
    return [entry | {"standing": contest.standing(entry["strategy"])} for entry in entries]


def as_stored(entries: list[Json]) -> Any:
    """As `compare.json` has them: a list, or for a single seed a table by strategy."""
    if len({entry["seed"] for entry in entries}) > 1:
        return entries
    return {
        entry["strategy"]: {k: v for k, v in entry.items() if k not in ("strategy", "seed")}
        for entry in entries
    }


def failures(entries: list[Json]) -> list[str]:
    label = "{strategy}, seed {seed}" if len({e["seed"] for e in entries}) > 1 else "{strategy}"
    return [f"{label.format_map(e)}: {e['failure']}" for e in entries if e["failure"]]


def _row(entry: Json) -> Json:
    """Figures over part of a run would be read as if they were over all of it."""
    done, gain = entry["complete"], entry["gain"] or {}
    return (
        {key: entry[key] for key in ("strategy", "seed")}
        | {"status": "done" if done else "not_converged", "faults": " ".join(entry["faults"])}
        | (summary_row(entry) if done else {})
        | {f"gain_{side}": gain.get(side, float("nan")) for side in GAINS}
        | {"failure": entry["failure"] or ""}
    )

"""`mosaik-nctc capacity`."""

import sys
from typing import Annotated, Any

import typer

from mosaik_nctc.cli import cluster, criteria, options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table


def capacity(
    scenario: options.ScenarioName,
    strategies: options.Strategies = None,
    repeated: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="NAME", help="Only this one. May be repeated."),
    ] = None,
    device: Annotated[
        str, typer.Option(metavar="KIND", help="What to count: evs, heat_pumps or pv.")
    ] = "evs",
    placements: Annotated[
        int, typer.Option(min=1, metavar="N", help="Random placements, each with its own seed.")
    ] = 3,
    max_violation_pct: criteria.MaxViolation = None,
    max_unmet_pct: criteria.MaxUnmet = None,
    max_cold_kh: criteria.MaxCold = None,
    max_curtailed_pct: criteria.MaxCurtailed = None,
    checks: Annotated[
        int | None,
        typer.Option(
            min=0,
            metavar="N",
            help="Also run the N counts just below each answer. Default: 2, or 0 if placements "
            "are nested.",
        ),
    ] = None,
    max_count: Annotated[
        int | None,
        typer.Option(
            "--max-count",
            "--max-evs",
            min=1,
            metavar="N",
            help="Search no higher than this. Also --max-evs.",
        ),
    ] = None,
    out: options.Out = None,
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    scheduler: cluster.Scheduler = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the most EVs, heat pumps or PV systems that each strategy serves within the limits.

    It takes five to ten runs per strategy and placement. With --out, it writes capacity.json
    and report.html.
    """
    from mosaik_nctc.report.capacity import (
        ANSWER,
        DEVICES,
        RERUN,
        answer_rows,
        cautions,
        crowding,
        meaning,
        network_states,
        obstacle,
        reruns,
    )
    from mosaik_nctc.results.criteria import Criteria
    from mosaik_nctc.results.verdict import assumed_under
    from mosaik_nctc.scenario.schema import as_document
    from mosaik_nctc.studies.batch.workers import WorkerSettings
    from mosaik_nctc.studies.capacity_search import SearchSettings
    from mosaik_nctc.studies.entrants import chosen_strategies
    from mosaik_nctc.studies.hosting_capacity import find_capacity

    if strategies is None and not repeated:
        strategies, assignments = options.set_strategy(assignments)
    loaded = options.load(scenario, assignments, "--strategies")
    names = chosen_strategies(repeated, "--strategy", loaded) if repeated else []
    if strategies is not None or not names:
        names = list(dict.fromkeys(chosen_strategies(strategies, "--strategies", loaded) + names))
    judged_by = Criteria.of(
        as_document(loaded), max_violation_pct, max_unmet_pct, max_cold_kh, max_curtailed_pct
    )
    settings = SearchSettings(names, device, placements, judged_by, checks, max_count)

    def tell(strategy: str, seed: int, trial: dict[str, Any]) -> None:
        verdict = "served" if trial["served"] else obstacle(trial)
        sys.stderr.write(
            f"{strategy}, seed {seed}, {trial[device]} {DEVICES[device]}s: {verdict}\n"
        )

    where = WorkerSettings(workers, scheduler)
    answers = find_capacity(loaded, settings, out, force, where, tell)
    if as_json:
        return print_json(answers)
    for line in (*network_states(answers), *crowding(answers)):
        print(line, end="\n\n")
    print_table(answer_rows(answers), left=2)
    print("", *meaning(answers), *cautions(answers), sep="\n")
    print_notes(RERUN, reruns(answers))
    print_notes("Assumed", assumed_under(answers))
    return print(f"Report: {out / 'report.html'}\nResults: {out / ANSWER}") if out else None

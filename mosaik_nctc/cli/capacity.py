"""`mosaik-nctc capacity`."""

import sys
from typing import Annotated, Any

import typer

from mosaik_nctc.cli import cluster, options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table


def capacity(
    scenario: options.ScenarioName,
    strategies: options.Strategies = None,
    repeated: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="NAME", help="Only this one. May be repeated."),
    ] = None,
    placements: Annotated[
        int, typer.Option(min=1, metavar="N", help="Random placements, each with its own seed.")
    ] = 3,
    max_unmet_pct: Annotated[
        float, typer.Option(metavar="PCT", help="The share of the EVs' energy that may go unmet.")
    ] = 0.5,
    checks: Annotated[
        int, typer.Option(min=0, metavar="N", help="Also run the N counts just below each answer.")
    ] = 2,
    max_evs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Search no higher than this.")
    ] = None,
    out: options.Out = None,
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    scheduler: cluster.Scheduler = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the most EVs that each strategy serves without a violation.

    It takes about ten runs per strategy and placement. With --out, it writes capacity.json
    and report.html.
    """
    from mosaik_nctc.report.capacity import (
        ANSWER,
        RERUN,
        answer_rows,
        cautions,
        meaning,
        network_states,
        obstacle,
        reruns,
    )
    from mosaik_nctc.results.verdict import assumed_under
    from mosaik_nctc.studies.arguments import chosen_strategies
    from mosaik_nctc.studies.batch.workers import WorkerSettings
    from mosaik_nctc.studies.capacity_search import SearchSettings
    from mosaik_nctc.studies.hosting_capacity import find_capacity

    names = chosen_strategies(repeated, "--strategy") if repeated else []
    if strategies is not None or not names:
        names = list(dict.fromkeys(chosen_strategies(strategies, "--strategies") + names))
    settings = SearchSettings(names, placements, max_unmet_pct, checks, max_evs)

    def tell(strategy: str, seed: int, trial: dict[str, Any]) -> None:
        verdict = "served" if trial["served"] else obstacle(trial)
        sys.stderr.write(f"{strategy}, seed {seed}, {trial['evs']} EVs: {verdict}\n")

    loaded = options.load(scenario, assignments, "--strategies")
    where = WorkerSettings(workers, scheduler)
    answers = find_capacity(loaded, settings, out, force, where, tell)
    if as_json:
        return print_json(answers)
    for line in network_states(answers):
        print(line, end="\n\n")
    print_table(answer_rows(answers), left=2)
    print("", *meaning(answers), *cautions(answers), sep="\n")
    print_notes(RERUN, reruns(answers))
    print_notes("Assumed", assumed_under(answers))
    return print(f"Results: {out / ANSWER}") if out else None

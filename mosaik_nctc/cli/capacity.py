"""`mosaik-nctc capacity`."""

import sys
from contextlib import nullcontext
from typing import Annotated, Any

import typer

from mosaik_nctc._errors import InputError
from mosaik_nctc.cli import cluster, options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table


def capacity(
    scenario: options.ScenarioName,
    strategies: Annotated[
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
    from mosaik_nctc.report.writing import write_report
    from mosaik_nctc.results.lock import FolderLock, contents
    from mosaik_nctc.results.verdict import assumed_under
    from mosaik_nctc.results.writer import write_json
    from mosaik_nctc.studies.batch.workers import start_workers
    from mosaik_nctc.studies.compare import STRATEGIES
    from mosaik_nctc.studies.hosting_capacity import Hosting, Question
    from mosaik_nctc.studies.variations import require_strategy

    for name in strategies or ():
        require_strategy(name, "--strategy")
    if not 0 <= max_unmet_pct < 100:
        raise InputError(f"--max-unmet-pct {max_unmet_pct:g}: give a share from 0 to under 100.")
    question = Question(strategies or STRATEGIES, placements, max_unmet_pct, checks, max_evs)
    hosting = Hosting(options.load(scenario, assignments), question)

    def tell(strategy: str, seed: int, trial: dict[str, Any]) -> None:
        verdict = "served" if trial["served"] else obstacle(trial)
        sys.stderr.write(f"{strategy}, seed {seed}, {trial['evs']} EVs: {verdict}\n")

    with FolderLock(out) if out else nullcontext():
        if out and not force and contents(out):
            raise InputError(f"{out} is not an empty folder. Choose another, or pass --force.")
        with start_workers(workers, scheduler, local_dask=False) as hired:
            answers = hosting.find(hired, tell)
        if out:
            write_json(out / ANSWER, answers)
            write_report(out)
    if as_json:
        return print_json(answers)
    for line in network_states(answers):
        print(line, end="\n\n")
    print_table(answer_rows(answers), left=2)
    print("", *meaning(answers), *cautions(answers), sep="\n")
    print_notes(RERUN, reruns(answers))
    print_notes("Assumed", assumed_under(answers))
    return print(f"Results: {out / ANSWER}") if out else None

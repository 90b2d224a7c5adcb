"""`mosaik-nctc plan`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mosaik_nctc.cli import cluster, options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table


def plan(
    scenario: options.ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    scheduler: cluster.Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Run again what DIR holds.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """Build or steer: find each strategy's cheapest upgrades and yearly cost, and recommend.

    The scenario's table [plan] lists the uptakes, strategies and costs. It writes plan.json and
    report.html. A plan that was stopped goes on where it was.
    """
    from mosaik_nctc.report import plan_verdict as words
    from mosaik_nctc.studies.batch.workers import WorkerSettings
    from mosaik_nctc.studies.plan.study import make_plan, with_paths

    def tell(entry: dict[str, Any]) -> None:
        found = words.works_in_brief(entry) if entry["passes"] else "no cure"
        found = "its whole year is run" if entry["whole_year"] else found
        sys.stderr.write(f"{words.label(entry)}: {found}, after {entry['runs']} runs\n")

    name, others = options.set_strategy(assignments)
    if name and not any(own.strip().startswith("plan.strategies") for own in others):
        assignments = [*others, f'plan.strategies=["{name}"]']
    loaded = options.load(scenario, assignments, "plan.strategies")
    answer = make_plan(loaded, out, force, WorkerSettings(workers, scheduler), tell)
    if as_json:
        print(*words.verdict(answer), *words.cautions(answer), sep="\n", file=sys.stderr)
        return print_json(with_paths(answer, out))
    print(*words.verdict(answer), sep="\n\n", end="\n\n")
    print_table(words.cost_rows(answer))
    print(words.cost_caption(answer), end="\n\n")
    print_table(words.failure_rows(answer), left=2)
    if len(rows := words.work_rows(answer, words.chosen_entries(answer))) > 1:
        print()
        print_table(rows, left=2)
    print("", words.meaning(answer), sep="\n")
    print_notes("Cautions", words.cautions(answer))
    print_notes("Assumed", answer["assumptions"])
    return print(f"\nReport: {out / 'report.html'}")

"""`mosaik-nctc sweep`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.cli import cluster, options
from mosaik_nctc.cli.run import INTERRUPTED
from mosaik_nctc.cli.terminal import print_table

if TYPE_CHECKING:
    from mosaik_nctc.studies.sweep_cases import Case

MOST_SHOWN = 40
SHOWN = {
    "outside_steps": ("Steps outside limits", ",d"),
    "customers_outside_limits": ("Customers outside", ",d"),
    "violation_steps": ("Violation steps", ",d"),
    "v_min_pu": ("Lowest pu", ".4f"),
    "unmet_kwh": ("Unmet kWh", ",.1f"),
    "social_cost": ("Social cost", "z,.2f"),
}


def sweep(
    scenario: options.ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,C",
            help="A key as --set takes it, or `strategy`, and its values. May be repeated.",
        ),
    ] = None,
    seeds: options.Seeds = None,
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    scheduler: cluster.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Run every combination of the values, and write sweep.csv.

    A case that DIR already holds, with the same settings and input files, is not run again.
    """
    from mosaik_nctc.report.sweep import CASES, network_states
    from mosaik_nctc.results.lock import FolderLock
    from mosaik_nctc.scenario.overrides import parse_assignments
    from mosaik_nctc.studies.batch.workers import WorkerSettings
    from mosaik_nctc.studies.sweep_cases import CaseGrid
    from mosaik_nctc.studies.variations import parse_variations

    varied = parse_variations(vary or [], options.load(scenario, assignments), seeds)
    if "strategy" in varied:
        options.load(scenario, assignments, "--vary strategy")

    def tell(case: "Case") -> None:
        assert case.outcome
        done = sum(bool(other.outcome) for other in grid.cases)
        line = f"{done} of {total}: {case.label}: {case.outcome.status}. {case.outcome.failure}"
        print(line.strip(), file=sys.stderr)

    with FolderLock(out):
        grid = CaseGrid(scenario, parse_assignments(assignments or []), varied, out, force)
        total = len(grid.cases)
        for case in grid.cases:
            if not case.job:
                tell(case)
        for line in grid.not_kept():
            print(line, file=sys.stderr)
        try:
            grid.run(WorkerSettings(workers, scheduler, local_dask=True), tell)
        except KeyboardInterrupt:
            print(
                "Interrupted. The same command goes on after the finished cases.", file=sys.stderr
            )
            raise typer.Exit(INTERRUPTED) from None
    for line in network_states([case.figures for case in grid.cases if case.figures]):
        print(line, end="\n\n")
    if total <= MOST_SHOWN:
        header = [*varied, "Status", *(label for label, _ in SHOWN.values())]
        print_table([header, *map(_cells, grid.cases)], left=len(varied) + 1)
    for line in grid.notes():
        print(f"\n{line}")
    failed = [c.outcome.status for c in grid.cases if c.outcome and c.outcome.status != "done"]
    kept = sum(bool(case.kept) for case in grid.cases)
    print(f"\n{total - len(failed)} of {total} cases done, {kept} of them earlier: {out / CASES}")
    if failed:
        error = InputError if "bad_input" in failed else ConvergenceError
        raise error(f"{len(failed)} of {total} cases failed. The column `failure` says why.")


def _cells(case: "Case") -> list[str]:
    assert case.outcome
    summary = case.figures
    figures = (
        "-" if summary.get(key) is None else format(summary[key], style)
        for key, (_, style) in SHOWN.items()
    )
    return [*case.labels.values(), case.outcome.status, *figures]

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
    from mosaik_nctc.studies.sweep import Case

MOST_SHOWN = 40
SHOWN = {
    "outside_steps": ("Steps outside limits", ",d"),
    "customers_outside_limits": ("Customers outside", ",d"),
    "violation_steps": ("Violation steps", ",d"),
    "v_min_pu": ("Lowest pu", ".4f"),
    "unmet_kwh": ("Unmet kWh", ",.1f"),
    "energy_cost": ("Energy cost", ",.2f"),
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
    seeds: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Run each with N seeds, from the scenario's own."),
    ] = None,
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    scheduler: cluster.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Run every combination of the values, and write sweep.csv.

    A case that DIR already holds, with the same settings and input files, is not run again.
    """
    from mosaik_nctc.report.sweep import network_states
    from mosaik_nctc.report.writing import write_report
    from mosaik_nctc.results.lock import FolderLock
    from mosaik_nctc.scenario.overrides import parse_assignments
    from mosaik_nctc.studies.batch.workers import start_workers
    from mosaik_nctc.studies.sweep import TABLE, Sweep
    from mosaik_nctc.studies.variations import parse_variations

    varied = parse_variations(vary or [], options.load(scenario, assignments).seed, seeds)

    def tell(case: "Case") -> None:
        assert case.outcome
        done = sum(bool(other.outcome) for other in grid.cases)
        line = f"{done} of {total}: {case.label}: {case.outcome.status}. {case.outcome.failure}"
        print(line.strip(), file=sys.stderr)

    with FolderLock(out):
        grid = Sweep(scenario, parse_assignments(assignments or []), varied, out, force)
        total = len(grid.cases)
        for case in grid.cases:
            if not case.job:
                tell(case)
            if case.damage:
                print(f"{case.damage} Its case runs again.", file=sys.stderr)
        try:
            with start_workers(workers, scheduler, local_dask=True) as hired:
                grid.run(hired, tell)
        except KeyboardInterrupt:
            print(
                "Interrupted. The same command goes on after the finished cases.", file=sys.stderr
            )
            raise typer.Exit(INTERRUPTED) from None
        write_report(out)
    for line in network_states([case.figures for case in grid.cases if case.figures]):
        print(line, end="\n\n")
    if total <= MOST_SHOWN:
        header = [*varied, "Status", *(label for label, _ in SHOWN.values())]
        print_table([header, *map(_cells, grid.cases)], left=len(varied) + 1)
    _warn_of_energy_due(grid.cases)
    failed = [c.outcome.status for c in grid.cases if c.outcome and c.outcome.status != "done"]
    kept = sum(case.kept for case in grid.cases)
    print(f"\n{total - len(failed)} of {total} cases done, {kept} of them earlier: {out / TABLE}")
    if failed:
        error = InputError if "bad_input" in failed else ConvergenceError
        raise error(f"{len(failed)} of {total} cases failed. The column `failure` says why.")


def _warn_of_energy_due(cases: list["Case"]) -> None:
    from mosaik_nctc.results.verdict import outstanding_warning

    done = [case.figures for case in cases if case.figures]
    due_kwh = [own.get("open_kwh", 0) for own in done]
    for line in outstanding_warning(due_kwh, [own["delivered_kwh"] for own in done]):
        print(f"\n{line}")


def _cells(case: "Case") -> list[str]:
    assert case.outcome
    summary = case.figures
    figures = (
        "-" if summary.get(key) is None else format(summary[key], style)
        for key, (_, style) in SHOWN.items()
    )
    return [*case.values.values(), case.outcome.status, *figures]

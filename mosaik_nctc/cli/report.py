"""`mosaik-nctc report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that a command wrote.")],
    csv: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write a run's tables to this folder, as CSV."),
    ] = None,
    runs: Annotated[
        bool, typer.Option("--runs", help="Also write the report of each run in a study's folder.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Overwrite CSV files.")] = False,
) -> None:
    """Write report.html again from a results folder."""
    from mosaik_nctc.report.writing import write_report, write_run_reports
    from mosaik_nctc.results.reader import open_results

    if csv:
        open_results(folder).to_csv(csv, force=force)
        print(f"Tables: {csv}")
    if runs:
        print(f"Reports of runs: {write_run_reports(folder):,}")
    print(f"Report: {write_report(folder)}")

"""`mosaik-nctc validate`."""

from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc._errors import InputError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_table, progress_bar


def validate(
    scenario: options.ScenarioName,
    out: options.Out = None,
    estimates: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Your own estimates to score: time, connection, v_pu."),
    ] = None,
    assignments: options.Assignments = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Compare linear voltage estimates with OpenDSS.

    SCENARIO is run first. It may also be the results folder of a finished run. With --out, the
    tables and figures are written.
    """
    from mosaik_nctc.report.page import REPORT
    from mosaik_nctc.report.validation import score_rows
    from mosaik_nctc.results.parts import SUMMARY
    from mosaik_nctc.studies.validation.validate import validate as score_estimates

    finished = (Path(scenario) / SUMMARY).is_file()
    if finished and assignments:
        raise InputError(
            f"{scenario} is a finished run, which --set cannot change. Name a scenario."
        )
    subject = scenario if finished else options.load(scenario, assignments)
    with progress_bar("validate") as progress:
        summary = score_estimates(
            subject, out, estimates=estimates, force=force, progress=progress
        ).summary
    if as_json:
        return print_json(summary)
    print(f"{summary['scenario']}: linear voltage estimates against OpenDSS\n")
    print_table(score_rows(summary))
    print("", *(f"- {note}" for note in summary["notes"]), "", sep="\n")
    return print(f"Report: {out / REPORT}" if out else "For tables and figures, add --out DIR.")

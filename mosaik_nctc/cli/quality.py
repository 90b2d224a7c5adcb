"""`mosaik-nctc quality`."""

from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table, progress_bar

MOST_ROWS = 10


def quality(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished run.")],
    minutes: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Replay in intervals of N minutes. Default: its steps."
        ),
    ] = None,
    standard: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="en50160 or ansi. Default: what suits the feeder."),
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Judge a run's voltages by a standard, and find its transformers' hot spots.

    The run is solved again from its folder. With --out, a report is written.
    """
    from mosaik_nctc.report.page import REPORT
    from mosaik_nctc.report.quality import customer_rows, transformer_rows, verdict
    from mosaik_nctc.studies.quality.quality import assess_run

    with progress_bar("quality") as progress:
        found = assess_run(folder, minutes, standard, out, force, progress)
    if as_json:
        return print_json(found)
    print(*verdict(found), "", "The worst customers:", sep="\n")
    print_table(customer_rows(found, MOST_ROWS), left=2)
    if found["transformers"]:
        print()
        print_table(transformer_rows(found, MOST_ROWS))
    print_notes("Notes", found["notes"])
    return print(f"\nReport: {out / REPORT}" if out else "\nFor a report, add --out DIR.")

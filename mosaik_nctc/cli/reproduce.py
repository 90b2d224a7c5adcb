"""`mosaik-nctc reproduce`."""

import sys
from contextlib import nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_table

if TYPE_CHECKING:
    from mosaik_nctc.studies.reproduce.lines import Reproduction


def reproduce(
    study: Annotated[
        str | None,
        typer.Argument(
            metavar="[STUDY]",
            help="hu-2017-table-1, hu-2017-table-2, dalsgaard-2016, iit-madras-2017, "
            "hu-2017-energies, liu-2018 or methods. Absent: all, which takes some minutes.",
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="For the study `methods`: run them on this scenario."),
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Set the papers' figures beside ours, from real runs.

    With --out, the lines go to reproduce.json, and each figure's series to a CSV file.
    """
    from mosaik_nctc.results.lock import FolderLock
    from mosaik_nctc.simulation.results_folder import require_free
    from mosaik_nctc.studies.reproduce import catalogue

    studies = catalogue.chosen(study, options.load(scenario, None) if scenario else None)
    done = []
    with FolderLock(out) if out else nullcontext():
        if out:
            require_free(out, force)
        for reproduction in catalogue.reproductions(
            studies, lambda text: print(text, file=sys.stderr)
        ):
            done.append(reproduction)
            if out:
                catalogue.write(out, done)
            if not as_json:
                _print_reproduction(reproduction)
    if as_json:
        print_json([line for reproduction in done for line in reproduction.lines])
    elif out:
        print(f"Results: {out}")


def _print_reproduction(reproduction: "Reproduction") -> None:
    from mosaik_nctc.report.reproduction import line_rows, turned_rows

    print(f"\n{reproduction.study}\n")
    if reproduction.study == "methods":
        print_table(turned_rows(reproduction.series["table"]))
    else:
        print_table(line_rows(reproduction.lines), 2)
    print(f"\n{reproduction.note}\n", flush=True)

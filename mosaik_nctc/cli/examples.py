"""`mosaik-nctc examples`."""

from pathlib import Path
from typing import Annotated

import typer

from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_table


def examples(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The study to copy.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="Default: a folder of its name.")
    ] = None,
    force: options.Force = False,
) -> None:
    """List the bundled studies, or copy one with its feeder to edit."""
    from mosaik_nctc.scenario.bundled import copy_study, studies, title

    if name is None:
        print_table([(study, title(path)) for study, path in studies().items()], left=2)
        print("\nRun one: mosaik-nctc run NAME\nCopy one: mosaik-nctc examples NAME DIR")
    else:
        scenario = copy_study(name, folder or Path(name), force)
        print(f'Copied. Run it with: mosaik-nctc run "{scenario}"')

"""The `mosaik-nctc` command. Each subcommand imports what it needs only when it runs."""

import gc
import io
import sys
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._interrupts import interruptible
from mosaik_nctc.cli.run import INTERRUPTED

BAD_INPUT, NOT_CONVERGED = 2, 3

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# A module here that holds a function of its own name is a command. These are listed first.
FIRST = ("run", "compare", "examples", "init", "check")
for name in dict.fromkeys([*FIRST, *(module.name for module in iter_modules(__path__))]):
    if command := getattr(import_module(f"{__name__}.{name}"), name, None):
        app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("mosaik-nctc"))
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Network-constrained transactive energy on OpenDSS feeders.

    Start with: mosaik-nctc run danish-lv
    """


def main(arguments: list[str] | None = None) -> None:
    # At Python's default of 700, looking for cycles takes a tenth of a short run.
    gc.set_threshold(50_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")
    try:
        with interruptible():
            app(arguments, prog_name="mosaik-nctc")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (InputError, ConvergenceError) as error:
        print(error, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else NOT_CONVERGED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(
            f"{place}{error.strerror or error}.", *getattr(error, "__notes__", ()), file=sys.stderr
        )
        sys.exit(BAD_INPUT)

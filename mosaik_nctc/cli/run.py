"""`mosaik-nctc run`."""

import logging
import sys
import warnings
from itertools import count, takewhile
from pathlib import Path
from typing import Annotated, Any

import typer

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table, progress_bar

INTERRUPTED = 130


def run(
    scenario: options.ScenarioName,
    out: options.Out = None,
    assignments: options.Assignments = None,
    force: options.Force = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on after the last finished day of a stopped run.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a scenario, print a summary and write the results folder.

    Without --out, the results go to a new folder under ./results, and --resume takes the last.
    """
    from mosaik_nctc.report.run import methods_in_brief
    from mosaik_nctc.results.legacy import with_network_state
    from mosaik_nctc.scenario.schema import as_document
    from mosaik_nctc.simulation.run import run as run_scenario

    loaded, name = options.load(scenario, assignments), Path(scenario).stem
    folder = out or _default_folder(name, resume)
    if resume:
        print(_kept(folder) or f"{folder} holds no finished day yet.", file=sys.stderr)
    try:
        with progress_bar(name) as progress:
            results = run_scenario(loaded, folder, force=force, resume=resume, progress=progress)
    except ConvergenceError as error:
        error.add_note(f"The results so far are in {folder}, marked as not converged.")
        raise
    except OSError as error:
        if kept := _kept(folder):
            error.add_note(f"{kept} Remove the cause, and run again with --resume.")
        raise
    except KeyboardInterrupt:
        # Or Python lists the tasks that were cut off.
        logging.getLogger("asyncio").disabled = True
        warnings.filterwarnings("ignore", "coroutine .* was never awaited")
        kept = _kept(folder)
        print(f"Interrupted. {kept and f'{kept} Go on with --resume.'}".strip(), file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if as_json:
        return print_json(results.summary)
    print(f"{name}: {loaded.strategy or methods_in_brief(as_document(loaded))}\n")
    _print_summary(with_network_state(results.folder, results.summary))
    return print(f"\nResults: {folder}")


def _print_summary(summary: dict[str, Any]) -> None:
    from mosaik_nctc.inputs.notes import alterations
    from mosaik_nctc.results import session_account
    from mosaik_nctc.results.verdict import cost_verdict, figures, verdict

    told = [*verdict(summary), cost_verdict(summary), *session_account.sentences(summary)]
    print(*told, "", sep="\n")
    print_table(list(figures(summary).items()))
    print_notes("In the input files", alterations(summary["files_read"]))
    print_notes("Assumed", summary["assumptions"])


def _kept(folder: Path) -> str:
    from mosaik_nctc.inputs.readers.tables.cells import counted
    from mosaik_nctc.results.reader import read_summary

    try:
        days = read_summary(folder).get("finished_days")
    except InputError:
        return ""
    return f"{folder} holds {counted(days, 'finished day')}." if days else ""


def _default_folder(name: str, resume: bool) -> Path:
    def folder(number: int) -> Path:
        return Path("results") / (name if number == 1 else f"{name}-{number}")

    taken = len(list(takewhile(Path.exists, map(folder, count(1)))))
    return folder(max(taken, 1) if resume else taken + 1)

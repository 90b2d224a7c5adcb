"""`mosaik-nctc run`."""

from itertools import count
from pathlib import Path

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_table, progress_bar


def run(
    scenario: options.ScenarioName,
    out: options.Out = None,
    assignments: options.Assignments = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run a scenario, print a summary and write the results folder.

    Without --out, the results go to a new folder under ./results.
    """
    from mosaik_nctc.results.verdict import figures, verdict
    from mosaik_nctc.study import running

    loaded, name = options.load(scenario, assignments), Path(scenario).stem
    folder = out or _new_folder(name)
    try:
        with progress_bar(name) as progress:
            summary = running.run(loaded, folder, force=force, progress=progress).summary
    except ConvergenceError as error:
        error.add_note(f"The results so far are in {folder}, marked as not converged.")
        raise
    if as_json:
        return print_json(summary)
    print(
        f"{name}: {loaded.day_ahead.method} a day ahead, {loaded.real_time.method} in real time\n"
    )
    print(*verdict(summary), "", sep="\n")
    print_table(list(figures(summary).items()))
    print("\nAssumed:", *(f"- {note}" for note in summary["assumptions"]), sep="\n")
    return print(f"\nResults: {folder}")


def _new_folder(name: str) -> Path:
    folders = (Path("results") / (name if n == 1 else f"{name}-{n}") for n in count(1))
    return next(folder for folder in folders if not folder.exists())

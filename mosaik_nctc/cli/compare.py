"""`mosaik-nctc compare`."""

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table, progress_bar


def compare(
    scenario: options.ScenarioName,
    out: options.Out = None,
    assignments: options.Assignments = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the four strategies on the same inputs, side by side.

    With --out, each strategy's results go to a folder of its name, beside a report of all.
    """
    from mosaik_nctc.report.comparison import (
        cautions,
        network_states,
        reservations,
        side_by_side,
    )
    from mosaik_nctc.report.page import REPORT
    from mosaik_nctc.results.verdict import assumed_under
    from mosaik_nctc.studies.compare import STRATEGIES, compare_strategies

    loaded = options.load(scenario, assignments)
    with progress_bar(f"{len(STRATEGIES)} strategies") as progress:
        summaries = compare_strategies(loaded, out, force, progress)
    if as_json:
        print_json(summaries)
    else:
        print(*network_states(summaries), "", sep="\n")
        print_table(side_by_side(summaries))
        print("", *reservations(summaries), *cautions(summaries), sep="\n")
        print_notes("Assumed", assumed_under(summaries))
        if out:
            print(f"Report: {out / REPORT}")
    if failures := [f"{name}: {s['failure']}" for name, s in summaries.items() if s["failure"]]:
        raise ConvergenceError("\n".join(failures))

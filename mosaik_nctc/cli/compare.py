"""`mosaik-nctc compare`."""

from typing import Any

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table, progress_bar


def compare(
    scenario: options.ScenarioName,
    strategies: options.Strategies = None,
    seeds: options.Seeds = None,
    out: options.Out = None,
    assignments: options.Assignments = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the strategies on the same inputs, side by side.

    With --out, each strategy's results go to a folder of its name, beside a report of all. With
    several seeds, there is a row per strategy and seed, and the folders are seed-N/STRATEGY.
    """
    from mosaik_nctc.report.page import REPORT
    from mosaik_nctc.studies.arguments import chosen_strategies
    from mosaik_nctc.studies.compare import as_stored, failures, run_strategies, summaries

    names = chosen_strategies(strategies, "--strategies")
    loaded = options.load(scenario, assignments, "--strategies")
    with progress_bar(f"{len(names)} strategies") as progress:
        entries = summaries(run_strategies(loaded, names, seeds or 1, out, force, progress))
    stored = as_stored(entries)
    if as_json:
        print_json(stored)
    elif isinstance(stored, list):
        _print_each_run(stored)
    else:
        _print_side_by_side(stored)
    if out and not as_json:
        print(f"Report: {out / REPORT}")
    if failed := failures(entries):
        raise ConvergenceError("\n".join(failed))


def _print_side_by_side(summaries: dict[str, Any]) -> None:
    from mosaik_nctc.report.comparison import cautions, network_states, reservations, side_by_side
    from mosaik_nctc.results.verdict import assumed_under

    print(*network_states(summaries), "", sep="\n")
    print_table(side_by_side(summaries))
    print("", *reservations(summaries), *cautions(summaries), sep="\n")
    print_notes("Assumed", assumed_under(summaries))


def _print_each_run(entries: list[dict[str, Any]]) -> None:
    from mosaik_nctc.report import comparison_seeds as seeds

    print(*seeds.network_states(entries), "", sep="\n")
    print_table(seeds.run_rows(entries), left=3)
    print("", *seeds.notes_over_seeds(entries), sep="\n")
    print_notes("Assumed", seeds.assumed_over_seeds(entries))

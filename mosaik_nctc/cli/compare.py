"""`mosaik-nctc compare`."""

import sys
from typing import Any

import typer

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.cli import cluster, criteria, options
from mosaik_nctc.cli.run import INTERRUPTED
from mosaik_nctc.cli.terminal import print_json, print_notes, print_table, progress_bar

NOTHING_KEPT = "Nothing is kept: pass --out DIR for the results and a report."


def compare(
    scenario: options.ScenarioName,
    strategies: options.Strategies = None,
    seeds: options.Seeds = None,
    max_violation_pct: criteria.MaxViolation = None,
    max_unmet_pct: criteria.MaxUnmet = None,
    max_cold_kh: criteria.MaxCold = None,
    max_curtailed_pct: criteria.MaxCurtailed = None,
    out: options.Out = None,
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the cheapest strategy that holds the limits and serves everyone.

    A winner takes several seeds. With --out, each strategy's results go to a folder of its name,
    or to seed-N/STRATEGY, beside a report of all. The same command goes on after a stop.
    """
    from mosaik_nctc.report.page import REPORT
    from mosaik_nctc.results.criteria import Criteria
    from mosaik_nctc.scenario.schema import as_document
    from mosaik_nctc.studies.compare import as_stored, failures, run_comparison
    from mosaik_nctc.studies.entrants import chosen_strategies

    if strategies is None:
        strategies, assignments = options.set_strategy(assignments)
    loaded, seeds = options.load(scenario, assignments, "--strategies"), seeds or 1
    names = chosen_strategies(strategies, "--strategies", loaded, as_released=seeds == 1)
    judged_by = Criteria.of(
        as_document(loaded), max_violation_pct, max_unmet_pct, max_cold_kh, max_curtailed_pct
    )
    if not out and seeds > 1:  # while it is still cheap to start again
        print(NOTHING_KEPT, file=sys.stderr)
    try:
        with progress_bar(f"{len(names) * seeds} runs") as progress:
            _, entries = run_comparison(
                loaded,
                names,
                seeds,
                judged_by,
                out=out,
                force=force,
                workers=workers,
                progress=progress,
            )
    except KeyboardInterrupt:
        go_on = f"The same command{', without --force,' * force} goes on after the finished days."
        print(f"Interrupted. {go_on if out else NOTHING_KEPT}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if as_json:
        print_json(as_stored(entries))
    else:
        _print(entries)
        print(f"\nReport: {out / REPORT}" if out else f"\n{NOTHING_KEPT}")
    if failed := failures(entries):
        raise ConvergenceError("\n".join(failed))


def _print(entries: list[dict[str, Any]]) -> None:
    from mosaik_nctc.report import comparison, comparison_seeds, standings
    from mosaik_nctc.results.contest import Contest

    contest = Contest(entries)
    print(" ".join(standings.verdict(contest)), end="\n\n")
    print_table(standings.standing_rows(contest), left=2)
    print("", *standings.method(contest), "", sep="\n")
    if len(contest.seeds) == 1 and len(entries) <= comparison.MOST_SIDE_BY_SIDE:
        print_table(comparison.side_by_side({entry["strategy"]: entry for entry in entries}))
    else:
        print_table(standings.part_rows(contest))
    notes = [*comparison_seeds.network_states(entries), *comparison_seeds.notes_over_seeds(entries)]
    print("", *notes, sep="\n")
    print_notes("Assumed", comparison_seeds.assumed_over_seeds(entries))

"""`mosaik-nctc compare`."""

from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_table, progress_bar


def compare(
    scenario: options.ScenarioName,
    out: options.Out = None,
    assignments: options.Assignments = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Run the four strategies on the same inputs, side by side.

    With --out, each strategy's results go to a folder of its name.
    """
    from mosaik_nctc._errors import ConvergenceError
    from mosaik_nctc.results.verdict import figures
    from mosaik_nctc.study.comparison import STRATEGIES, compare_strategies

    loaded = options.load(scenario, assignments)
    with progress_bar(f"{len(STRATEGIES)} strategies") as progress:
        summaries = compare_strategies(loaded, out, force, progress)
    if as_json:
        print_json(summaries)
    else:
        # Figures over part of a run would be read as if they were over all of it.
        columns = [
            list(figures(s).values()) if s["complete"] else ["failed"] * len(figures(s))
            for s in summaries.values()
        ]
        print_table(
            [["", *summaries], *zip(figures(summaries[STRATEGIES[0]]), *columns, strict=True)]
        )
        print(
            "\nOnly the market pays owners for waiting. Only a negotiation brings network charges."
        )
        if out:
            print(f"Results: {out}")
    if failures := [f"{name}: {s['failure']}" for name, s in summaries.items() if s["failure"]]:
        raise ConvergenceError("\n".join(failures))

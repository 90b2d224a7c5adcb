"""`mosaik-nctc compare`."""

from typing import Any

from mosaik_nctc._errors import ConvergenceError
from mosaik_nctc.cli import options
from mosaik_nctc.cli.terminal import print_json, print_table, progress_bar

GAINS = {
    "total": "Gain over uncontrolled",
    "owners": "  to owners",
    "aggregators": "  to aggregators",
    "dso": "  to the DSO, with its losses",
}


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
    from mosaik_nctc.study.comparison import STRATEGIES, compare_strategies

    loaded = options.load(scenario, assignments)
    with progress_bar(f"{len(STRATEGIES)} strategies") as progress:
        summaries = compare_strategies(loaded, out, force, progress)
    if as_json:
        print_json(summaries)
    else:
        _print_side_by_side(summaries)
        if out:
            print(f"Results: {out}")
    if failures := [f"{name}: {s['failure']}" for name, s in summaries.items() if s["failure"]]:
        raise ConvergenceError("\n".join(failures))


def _print_side_by_side(summaries: dict[str, dict[str, Any]]) -> None:
    from mosaik_nctc.results.verdict import figures

    def column(summary: dict[str, Any]) -> dict[str, str]:
        shown = figures(summary)
        for side, label in GAINS.items():
            gain = summary["gain"] and f"{summary['gain'][side]:,.2f}"
            shown[f"{label}, {summary['currency']}"] = gain or "-"
        # Figures over part of a run would be read as if they were over all of it.
        return shown if summary["complete"] else dict.fromkeys(shown, "failed")

    columns = [column(summary) for summary in summaries.values()]
    print_table(
        [["", *summaries], *([label, *(c[label] for c in columns)] for label in columns[0])]
    )
    print("\nOnly the market pays owners for waiting, and only a negotiation prices the network.")
    if any(summary["unmet_kwh"] > 0.01 for summary in summaries.values()):
        print("Some energy went unmet. The gains count it as money saved, not as harm.")

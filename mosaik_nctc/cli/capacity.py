"""`mosaik-nctc capacity`."""

import sys
from typing import Annotated, Any

import typer

from mosaik_nctc._errors import InputError
from mosaik_nctc.cli import cluster, options
from mosaik_nctc.cli.terminal import print_json, print_table

ANSWER = "capacity.json"


def capacity(
    scenario: options.ScenarioName,
    strategies: Annotated[
        list[str] | None,
        typer.Option("--strategy", metavar="NAME", help="Only this one. May be repeated."),
    ] = None,
    placements: Annotated[
        int, typer.Option(min=1, metavar="N", help="Random placements, each with its own seed.")
    ] = 3,
    max_unmet_pct: Annotated[
        float, typer.Option(metavar="PCT", help="The share of the EVs' energy that may go unmet.")
    ] = 0.5,
    checks: Annotated[
        int, typer.Option(min=0, metavar="N", help="Also run the N counts just below each answer.")
    ] = 2,
    max_evs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Search no higher than this.")
    ] = None,
    out: options.Out = None,
    assignments: options.Assignments = None,
    workers: cluster.WorkerCount = None,
    scheduler: cluster.Scheduler = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
) -> None:
    """Find the most EVs that each strategy serves without a violation.

    It takes about ten runs per strategy and placement. With --out, it writes capacity.json.
    """
    from mosaik_nctc.results.writer import write_json
    from mosaik_nctc.study.comparison import STRATEGIES
    from mosaik_nctc.study.hosting import Hosting, Question
    from mosaik_nctc.study.variations import require_strategy
    from mosaik_nctc.study.workers import hire

    for name in strategies or ():
        require_strategy(name, "--strategy")
    if not 0 <= max_unmet_pct < 100:
        raise InputError(f"--max-unmet-pct {max_unmet_pct:g}: give a share from 0 to under 100.")
    question = Question(strategies or STRATEGIES, placements, max_unmet_pct, checks, max_evs)
    hosting = Hosting(options.load(scenario, assignments), question)
    if out:
        if not force and (out.is_file() or (out.is_dir() and any(out.iterdir()))):
            raise InputError(f"{out} is not an empty folder. Choose another, or pass --force.")
        out.mkdir(parents=True, exist_ok=True)

    def tell(strategy: str, seed: int, trial: dict[str, Any]) -> None:
        verdict = "served" if trial["served"] else _obstacle(trial)
        sys.stderr.write(f"{strategy}, seed {seed}, {trial['evs']} EVs: {verdict}\n")

    with hire(workers, scheduler, local_dask=False) as hired:
        answers = hosting.find(hired, tell)
    if out:
        write_json(out / ANSWER, answers)
    if as_json:
        return print_json(answers)
    header = ["Strategy", "One more EV fails on", "EVs", "Median", "Best placement"]
    print_table([header, *(_cells(name, answer) for name, answer in answers.items())], left=2)
    print(f"\nEVs: the count of the worst placement of {placements}, which was served in each.")
    print(question.serves, *_cautions(answers), sep="\n")
    return print(f"Results: {out / ANSWER}") if out else None


def _obstacle(trial: dict[str, Any]) -> str:
    from mosaik_nctc.results.verdict import LIMITS

    place = trial.get("limit") and LIMITS[trial["limit"]].format(trial["element"])
    return {
        None: "nothing found",
        "not_converged": "a power flow or negotiation that does not converge",
        "violation": f"breaking {place}",
        "unmet": f"unmet energy, behind {place}" if place else "unmet energy",
        "chargers": "needs that the chargers cannot meet",
    }[trial["reason"]]


def _cells(name: str, answer: dict[str, Any]) -> list[str]:
    """A placement in which nothing failed gives only a lower bound."""
    open_ended = [one["evs"] for one in answer["placements"] if not one["first_failure"]]
    ranked = sorted(one["evs"] for one in answer["placements"])
    reached = (ranked[0], ranked[len(ranked) // 2], ranked[-1])
    counts = (answer[key] for key in ("evs", "median_evs", "highest_evs"))
    shown = (f"{'≥ ' * (top in open_ended)}{n:g}" for n, top in zip(counts, reached, strict=True))
    return [name, _obstacle(answer), *shown]


def _cautions(answers: dict[str, dict[str, Any]]) -> list[str]:
    lines = ["Not every lower count was run, and one may fail: --checks runs more of them."]
    for name, answer in answers.items():
        trials = [trial for one in answer["placements"] for trial in one["trials"]]
        served = [trial for trial in trials if trial["served"]]
        cautions = {
            "in served runs, rooms were too cold or PV was curtailed. That is not judged.": any(
                trial["discomfort_kh"] > 0.005 or trial["curtailed_kwh"] > 0.05 for trial in served
            ),
            "the search ended at its highest count. Raise --max-evs.": answer["at_least"],
            "a count was served above one that failed. The first failure counts.": not answer[
                "monotone"
            ],
            "the rating that binds is OpenDSS's default. See grid.ratings_a.": answer[
                "default_rating"
            ],
            "it fails without any EV.": any(t["evs"] == 0 and not t["served"] for t in trials),
            "limits are broken even without devices, which is not held against the EVs.": any(
                trial.get("inherited_violation_steps") for trial in trials
            ),
        }
        lines += [f"{name}: {text}" for text, holds in cautions.items() if holds]
    return lines

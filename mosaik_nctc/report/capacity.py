"""The report of a search for hosting capacity."""

from pathlib import Path

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import (
    BLUE,
    RED,
    Panel,
    bar_chart,
    bars,
    chart,
    literal,
    style_of,
    x_axis,
)
from mosaik_nctc.report.page import Page, Rows, enumerated
from mosaik_nctc.results.network_verdict import INHERITED, LIMITS, outside_in_brief
from mosaik_nctc.results.verdict import COLD_KH, CURTAILED_KWH, assumed_under

ANSWER = "capacity.json"
RERUN = "To see one more EV fail, run the scenario as you searched it, and add"


def obstacle(trial: Json) -> str:
    place = trial.get("limit") and LIMITS[trial["limit"]].format(trial["element"])
    return {
        None: "nothing found",
        "not_converged": "a power flow or negotiation that does not converge",
        "violation": f"breaking {place}",
        "unmet": f"unmet energy, behind {place}" if place else "unmet energy",
        "chargers": "needs that the chargers cannot meet",
    }[trial["reason"]]


def _cells(name: str, answer: Json) -> list[str]:
    """A placement in which nothing failed gives only a lower bound."""
    open_ended = [one["evs"] for one in answer["placements"] if not one["first_failure"]]
    ranked = sorted(one["evs"] for one in answer["placements"])
    reached = (ranked[0], ranked[len(ranked) // 2], ranked[-1])
    counts = (answer[key] for key in ("evs", "median_evs", "highest_evs"))
    shown = (f"{'≥ ' * (top in open_ended)}{n:g}" for n, top in zip(counts, reached, strict=True))
    return [name, obstacle(answer), *shown]


def network_states(answers: dict[str, Json]) -> list[str]:
    """Where a count is served only because the network is outside its limits without it too."""
    outside = []
    for name, answer in answers.items():
        trials = [trial for one in answer["placements"] for trial in one["trials"]]
        hosted = [t for t in trials if t["evs"] == answer["evs"] and t.get("outside_steps")]
        if hosted:
            worst = max(hosted, key=lambda trial: trial["outside_steps"])
            outside.append(f"{name} ({outside_in_brief(worst)})")
    if not outside:
        return []
    return [
        "With the EVs that it hosts, the network is outside its limits under "
        f"{enumerated(outside)}. The counts say only how many EVs make that no worse."
    ]


def cautions(answers: dict[str, Json]) -> list[str]:
    lines = ["Not every lower count was run, and one may fail: --checks runs more of them."]
    for name, answer in answers.items():
        trials = [trial for one in answer["placements"] for trial in one["trials"]]
        served = [trial for trial in trials if trial["served"]]
        told = {
            "in served runs, rooms were too cold or PV was curtailed. That is not judged.": any(
                trial["discomfort_kh"] > COLD_KH or trial["curtailed_kwh"] > CURTAILED_KWH
                for trial in served
            ),
            "the search ended at its highest count. Raise --max-evs.": answer["at_least"],
            "a count was served above one that failed. The first failure counts.": not answer[
                "monotone"
            ],
            "the rating that binds is OpenDSS's default. See grid.ratings_a.": answer[
                "default_rating"
            ],
            "it fails without any EV.": any(t["evs"] == 0 and not t["served"] for t in trials),
            f"in some steps, {INHERITED}. That is not held against the EVs.": any(
                trial.get("inherited_violation_steps") for trial in trials
            ),
        }
        lines += [f"{name}: {text}" for text, holds in told.items() if holds]
    return lines


def answer_rows(answers: dict[str, Json]) -> Rows:
    header = ["Strategy", "One more EV fails on", "EVs", "Median", "Best placement"]
    return [header, *(_cells(name, answer) for name, answer in answers.items())]


def meaning(answers: dict[str, Json]) -> list[str]:
    any_one = next(iter(answers.values()))
    placements = len(any_one["placements"])
    return [
        f"EVs: the count of the worst placement of {placements}, which was served in each.",
        any_one["serves"],
    ]


def reruns(answers: dict[str, Json]) -> list[str]:
    return [
        f"{name}: " + " ".join(f"--set {key}={value}" for key, value in own["failing"].items())
        for name, own in answers.items()
        if own.get("failing")
    ]


def capacity_page(folder: Path, answers: dict[str, Json]) -> Page:
    counts = [
        f"{'at least ' * own['at_least']}{counted(own['evs'], 'EV')} under {name}"
        for name, own in answers.items()
    ]
    verdict = [*network_states(answers), f"The feeder hosts {enumerated(counts)}."]
    name, best = max(answers.items(), key=lambda entry: entry[1]["evs"])
    if not best["at_least"]:
        verdict.append(f"Under {name}, one more fails on {obstacle(best)}.")
    page = Page(f"Hosting capacity: {folder.name}", " ".join(meaning(answers)), verdict)
    page.table("Headline figures", answer_rows(answers), left=2)
    page.figure(hosted_figure(answers))
    page.figure(trials_figure(answers), "Each mark is a run. Each seed places the EVs anew.")
    page.notes("Cautions", cautions(answers))
    page.notes(RERUN, reruns(answers))
    page.notes("Assumed", assumed_under(answers))
    return page


def hosted_figure(answers: dict[str, Json]) -> Json:
    colours = [style_of(k)[0] for k in range(len(answers))]
    trace = bars(answers, [own["evs"] for own in answers.values()], colours, ",.0f")
    trace["text"] = [row[2] for row in answer_rows(answers)[1:]]
    return bar_chart("EVs hosted in the worst placement", "EVs", trace)


def trials_figure(answers: dict[str, Json]) -> Json:
    rows = {
        literal(f"{name}, seed {placement['seed']}"): placement["trials"]
        for name, answer in answers.items()
        for placement in answer["placements"]
    }

    def marks(name: str, served: bool, colour: str, symbol: str) -> Json:
        own = [(row, t) for row, trials in rows.items() for t in trials if t["served"] == served]
        return {
            "type": "scatter",
            "mode": "markers",
            "name": name,
            "x": [trial["evs"] for _, trial in own],
            "y": [row for row, _ in own],
            "text": ["" if served else literal(obstacle(trial)) for _, trial in own],
            "marker": {"color": colour, "symbol": symbol, "size": 9},
        }

    traces = [marks("Served", True, BLUE, "circle"), marks("Not served", False, RED, "x")]
    order = {"type": "category", "categoryarray": list(rows)[::-1], "categoryorder": "array"}
    axis = x_axis("EVs", rangemode="tozero")
    return chart(
        "The counts that were tried", axis, [Panel("", traces, axis=order)], 28 * len(rows) + 30
    )

"""The report of a search for hosting capacity."""

from pathlib import Path

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import (
    BLUE,
    GREY,
    RED,
    Panel,
    bar_chart,
    bars,
    chart,
    literal,
    x_axis,
)
from mosaik_nctc.report.page import Page, Rows, enumerated, scenario_name
from mosaik_nctc.report.standings import lopsided
from mosaik_nctc.results.criteria import FAULTS
from mosaik_nctc.results.network_verdict import INHERITED, LIMITS, outside_in_brief
from mosaik_nctc.results.verdict import COLD_KH, CURTAILED_KWH, assumed_under

ANSWER = "capacity.json"
MOST_IN_ANSWER = 2
MOST_PER_HOME = 2
RERUN = "To see one more fail, run the scenario as you searched it, and add"
DEVICES = {"evs": "EV", "heat_pumps": "heat pump", "pv": "PV system"}
"""By their key in a scenario, which is also the key of their count in an answer."""


def _kind(answers: dict[str, Json]) -> tuple[str, str]:
    """Version 0.1.0 counted only EVs."""
    device = next(iter(answers.values())).get("device", "evs")
    return device, DEVICES[device]


def obstacle(trial: Json) -> str:
    place = trial.get("limit") and LIMITS[trial["limit"]].format(trial["element"])
    return {
        None: "nothing found",
        "not_converged": "a power flow or negotiation that does not converge",
        "violation": f"breaking {place}",
    }.get(trial["reason"]) or FAULTS[trial["reason"]] + (f", behind {place}" if place else "")


def _cells(name: str, answer: Json, device: str) -> list[str]:
    """A placement in which nothing failed gives only a lower bound."""
    open_ended = [one[device] for one in answer["placements"] if not one["first_failure"]]
    ranked = sorted(one[device] for one in answer["placements"])
    reached = (ranked[0], ranked[len(ranked) // 2], ranked[-1])
    counts = (answer[key] for key in (device, f"median_{device}", f"highest_{device}"))
    shown = (f"{'≥ ' * (top in open_ended)}{n:g}" for n, top in zip(counts, reached, strict=True))
    return [name, obstacle(answer), *shown]


def _trials(answer: Json) -> list[Json]:
    return [trial for one in answer["placements"] for trial in one["trials"]]


def network_states(answers: dict[str, Json]) -> list[str]:
    """Where a count is served although the network is outside its limits."""
    outside, (device, noun) = [], _kind(answers)
    for name, answer in answers.items():
        if hosted := [
            t for t in _trials(answer) if t[device] == answer[device] and t.get("outside_steps")
        ]:
            outside.append(f"{name} ({outside_in_brief(*hosted)})")
    if not outside:
        return []
    allowed = any(own.get("max_violation_pct") for own in answers.values())
    return [
        f"With the {noun}s that it hosts, the network is outside its limits under "
        f"{enumerated(outside)}. The counts say only how many {noun}s "
        + ("break no more steps than allowed." if allowed else "make that no worse.")
    ]


def crowding(answers: dict[str, Json]) -> list[str]:
    """Where the search has stacked more devices on each load than a home would have."""
    device, noun = _kind(answers)
    most = max(own[device] for own in answers.values())
    loads = max(trial.get("customers", 0) for own in answers.values() for trial in _trials(own))
    if not loads or most <= MOST_PER_HOME * loads:
        return []
    return [
        f"The feeder has {counted(loads, 'load')}, so {most:,} {noun}s are {most / loads:.1f} for "
        "each. If a load is one home, that is more than it would have, and its own service line "
        "may be what limits the count."
    ]


def cautions(answers: dict[str, Json]) -> list[str]:
    device, noun = _kind(answers)
    lines = [
        "Each count holds the devices of the lower ones, so those are taken as served. Still, one "
        "more device can relieve a phase: --checks runs lower counts too."
        if all(own.get("nested") for own in answers.values())
        else "Each count is placed anew, so a lower one that was not run may fail: --checks runs "
        'more of them, and placement = "households" nests them.',
        *lopsided(list(answers.values())),
    ]
    for name, answer in answers.items():
        trials = _trials(answer)
        told = {
            "it is a yardstick, and no remedy.": answer.get("yardstick"),
            "in served runs, rooms were too cold or PV was curtailed. That is not judged.": (
                "max_cold_kh" not in answer
                and any(
                    trial["discomfort_kh"] > COLD_KH or trial["curtailed_kwh"] > CURTAILED_KWH
                    for trial in trials
                    if trial["served"]
                )
            ),
            "the search ended at its highest count. Raise --max-count.": answer["at_least"],
            "failure is not monotone: a count was served above one that failed. The first failure "
            "counts.": not answer["monotone"],
            "the rating that binds is OpenDSS's default. See grid.ratings_a.": answer[
                "default_rating"
            ],
            f"it fails without any {noun}.": any(
                t[device] == 0 and not t["served"] for t in trials
            ),
            f"in some steps, {INHERITED}. That is not held against the {noun}s.": any(
                trial.get("inherited_violation_steps") for trial in trials
            ),
        }
        lines += [f"{name}: {text}" for text, holds in told.items() if holds]
    return [
        *lines,
        "The counts hold only for the scenario's days, judged on each step's mean. More days, "
        "shorter steps or more placements usually give lower ones.",
    ]


def answer_rows(answers: dict[str, Json]) -> Rows:
    device, noun = _kind(answers)
    header = ["Strategy", f"One more {noun} fails on", _title(noun), "Median", "Best placement"]
    return [header, *(_cells(name, answer, device) for name, answer in answers.items())]


def _title(noun: str) -> str:
    return f"{noun[0].upper()}{noun[1:]}s"


def meaning(answers: dict[str, Json]) -> list[str]:
    any_one, title = next(iter(answers.values())), _title(_kind(answers)[1])
    placements = len(any_one["placements"])
    return [
        f"{title}: the count of the worst placement of {placements}, which was served in each."
        if placements > 1
        else f"{title}: the count of a single placement. Another may host fewer.",
        any_one["serves"],
    ]


def reruns(answers: dict[str, Json]) -> list[str]:
    def flags(settings: Json) -> str:
        implied = [key for key in settings if key.endswith(".method") and "strategy" in settings]
        return " ".join(f"--set {k}={value}" for k, value in settings.items() if k not in implied)

    return [
        f"{name}: {flags(own['failing'])}" for name, own in answers.items() if own.get("failing")
    ]


def capacity_page(folder: Path, answers: dict[str, Json]) -> Page:
    device, noun = _kind(answers)
    counts = [
        f"{'at least ' * own['at_least']}{counted(own[device], noun)} under {name}"
        for name, own in answers.items()
    ]
    verdict = [f"The feeder hosts {enumerated(counts)}.", *network_states(answers)]
    verdict += crowding(answers)
    name, best = max(
        answers.items(), key=lambda entry: (not entry[1].get("yardstick"), entry[1][device])
    )
    if not best["at_least"]:
        doubt = ", a rating that is only OpenDSS's default" * bool(best["default_rating"])
        verdict.append(f"Under {name}, one more fails on {obstacle(best)}{doubt}.")
    if len(answers) > MOST_IN_ANSWER:
        most = [
            n
            for n, own in answers.items()
            if own[device] == best[device] and not own.get("yardstick")
        ]
        hosted = f"{'at least ' * best['at_least']}{counted(best[device], noun)}"
        verdict.insert(
            0, f"The most that a strategy hosts is {hosted}: {enumerated(most or [name])}."
        )
    title = f"Hosting capacity: {scenario_name(best, folder)}"
    page = Page(title, " ".join(meaning(answers)), verdict)
    columns = 3 if len(best["placements"]) == 1 else None  # one has no median and no best
    page.table("What each strategy hosts", [row[:columns] for row in answer_rows(answers)], left=2)
    page.figure(hosted_figure(answers))
    page.figure(trials_figure(answers), f"Each mark is a run. Each seed places the {noun}s anew.")
    described = {name: own.get("description") for name, own in answers.items()}
    page.notes("The strategies", (f"{name}: {text}" for name, text in described.items() if text))
    page.notes("Cautions", cautions(answers))
    page.notes(RERUN, reruns(answers))
    page.notes("Assumed", assumed_under(answers))
    return page


def hosted_figure(answers: dict[str, Json]) -> Json:
    device, noun = _kind(answers)
    colours = [GREY if own.get("yardstick") else BLUE for own in answers.values()]
    trace = bars(answers, [own[device] for own in answers.values()], colours, ",.0f")
    trace["text"] = [row[2] for row in answer_rows(answers)[1:]]
    return bar_chart(f"{_title(noun)} hosted in the worst placement", _title(noun), trace)


def trials_figure(answers: dict[str, Json]) -> Json:
    device, noun = _kind(answers)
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
            "x": [trial[device] for _, trial in own],
            "y": [row for row, _ in own],
            "text": ["" if served else literal(obstacle(trial)) for _, trial in own],
            "marker": {"color": colour, "symbol": symbol, "size": 9},
        }

    traces = [marks("Served", True, BLUE, "circle"), marks("Not served", False, RED, "x")]
    order = {"type": "category", "categoryarray": list(rows)[::-1], "categoryorder": "array"}
    axis = x_axis(_title(noun), rangemode="tozero")
    return chart(
        "The counts that were tried", axis, [Panel("", traces, axis=order)], 28 * len(rows) + 30
    )

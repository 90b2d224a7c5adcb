"""The report of the strategies side by side."""

from dataclasses import asdict
from pathlib import Path

from mosaik_nctc._wire import Json
from mosaik_nctc.report import standings, timelines
from mosaik_nctc.report.charts import Panel, bar_chart, bars, chart, line, style_of
from mosaik_nctc.report.page import REPORT, Page, Rows, enumerated, scenario_name
from mosaik_nctc.report.periods import How
from mosaik_nctc.report.run import provenance
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.results.contest import Contest
from mosaik_nctc.results.criteria import Criteria
from mosaik_nctc.results.legacy import with_network_state
from mosaik_nctc.results.network_verdict import INHERITED, outside_in_brief
from mosaik_nctc.results.parts import DamageError
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.verdict import (
    assumed_under,
    figures,
    outstanding_differs,
    scarcity,
    verdict,
)

COMPARISON = "compare.json"
MOST_SIDE_BY_SIDE = 6
GAINS = {
    "total": "Gain over uncontrolled",
    "owners": "  to owners",
    "aggregators": "  to aggregators",
    "dso": "  to the DSO, with its losses",
}


def side_by_side(summaries: dict[str, Json]) -> Rows:
    def column(summary: Json) -> dict[str, str]:
        shown = figures(summary)
        for side, label in GAINS.items():
            gain = summary["gain"] and f"{summary['gain'][side]:z,.2f}"
            shown[f"{label}, {summary['currency']}"] = gain or "-"
        # Figures over part of a run would be read as if they were over all of it.
        return shown if summary["complete"] else dict.fromkeys(shown, "failed")

    columns = [column(summary) for summary in summaries.values()]
    labels = dict.fromkeys(label for own in columns for label in own)
    return [["", *summaries], *([label, *(c.get(label, "-") for c in columns)] for label in labels)]


def _finished(summaries: dict[str, Json]) -> dict[str, Json]:
    return {name: summary for name, summary in summaries.items() if summary["complete"]}


def cautions(summaries: dict[str, Json]) -> list[str]:
    """How to read the gains and the money."""
    done = _finished(summaries).values()
    scarce = dict.fromkeys(line for summary in done for line in scarcity(summary))
    no_gain = "A gain is left out where it has no finished uncontrolled run to stand against."
    return [*[no_gain] * any(summary["gain"] is None for summary in done), *scarce]


def reservations(summaries: dict[str, Json]) -> list[str]:
    """What the costs and the counts of violations would otherwise hide."""
    done, lines = _finished(summaries), []
    if outstanding_differs(done.values()):
        left = enumerated([f"{s['open_kwh']:z,.1f} kWh under {name}" for name, s in done.items()])
        lines.append(
            f"The runs end with different energy outstanding: {left}. It costs the mean price, "
            "and is never unmet. Start while the cars are away, such as at noon."
        )
    if any(summary["inherited_violation_steps"] for summary in done.values()):
        lines.append(f"In some steps, {INHERITED}.")
    return lines


def network_states(summaries: dict[str, Json]) -> list[str]:
    """Under which strategies the network was outside its limits, whoever caused it."""
    done = _finished(summaries)
    told = {
        "The network was outside its limits under {}.": [
            f"{name} ({outside_in_brief(s)})" for name, s in done.items() if s["outside_steps"]
        ],
        "The network stayed within its voltage limits and ratings under {}.": [
            name for name, s in done.items() if s["outside_steps"] == 0
        ],
    }
    return [text.format(enumerated(names)) for text, names in told.items() if names]


def as_entries(summaries: dict[str, Json], seed: int) -> list[Json]:
    """Of one seed. An earlier version stored no judgement, and gets the default one."""
    criteria = Criteria()
    return [
        {"description": "", "yardstick": False, "criteria": asdict(criteria)}
        | {"strategy": name, "seed": seed, "faults": criteria.faults(own)}
        | own
        for name, own in summaries.items()
    ]


def comparison_page(folder: Path, summaries: dict[str, Json]) -> Page:
    runs = {name: Subject(open_results(folder / name)) for name in summaries}
    for name, run in runs.items():
        if summaries[name] | run.summary != summaries[name]:
            raise DamageError(folder / name, f"holds another run than {COMPARISON} tells of")
    summaries = {name: with_network_state(folder / name, own) for name, own in summaries.items()}
    longest = _longest(runs)
    contest = Contest(as_entries(summaries, longest.settings["seed"]))
    title = scenario_name(longest.summary, folder)
    page = standings.standings_page(title, longest.about, longest.span, contest)
    page.notes("The network", [*network_states(summaries), *reservations(summaries)])
    names = list(summaries)
    for first in range(0, len(names), MOST_SIDE_BY_SIDE):
        some = {name: summaries[name] for name in names[first : first + MOST_SIDE_BY_SIDE]}
        heading = f"All figures{', continued' * bool(first)}"
        page.table(heading, side_by_side(some), " ".join(cautions(some)))
    if longest.summary["complete"]:
        best = sorted(names, key=contest.order)[:MOST_SIDE_BY_SIDE]
        drawn = {name: run for name, run in runs.items() if name in best}
        caption = f"The first {len(best)} of the standings." * (len(best) < len(names))
        for draw in (limits_figure, load_figure):
            page.figure(draw(drawn), caption)
    page.notes(
        "Each strategy's verdict",
        (f"{name}: {s['failure'] or ' '.join(verdict(s))}" for name, s in summaries.items()),
    )
    page.links("Each strategy's report", {name: f"{name}/{REPORT}" for name in runs})
    notes = assumed_under(summaries)
    provenance(page, longest.summary | {"assumptions": notes, "recorded_sessions": {}})
    return page


def _longest(runs: dict[str, Subject]) -> Subject:
    return max(runs.values(), key=lambda run: run.summary["steps"])


def _styled(runs: dict[str, Subject]) -> dict[str, tuple[int, Subject]]:
    """The finished runs, each with the number of its style."""
    return {name: (k, run) for k, (name, run) in enumerate(runs.items()) if run.summary["complete"]}


def _lines(runs: dict[str, Subject], column: str, how: How) -> list[Json]:
    periods = _longest(runs).periods()
    return [
        line(name, periods.points(run.steps, run.steps[column], how), *style_of(k)[::2])
        for name, (k, run) in _styled(runs).items()
    ]


def limits_figure(runs: dict[str, Subject]) -> Json:
    longest = _longest(runs)
    floor, ceiling = timelines.voltage_limits(longest)
    panels = [
        Panel("Highest voltage, pu", _lines(runs, "v_max_pu", "max"), ceiling),
        Panel("Lowest voltage, pu", _lines(runs, "v_min_pu", "min"), floor),
        timelines.loading_panel(longest, _lines(runs, "max_loading_pct", "max")),
    ]
    axis = longest.periods().axis("extremes")
    return chart("Voltage and loading against their limits", axis, panels)


def load_figure(runs: dict[str, Subject]) -> Json:
    longest = _longest(runs)
    periods = longest.periods()
    panels = [
        Panel("All devices, kW", _lines(runs, "flexible_kw", "mean"), timelines.cap_limit(longest)),
        Panel(f"Price, {longest.currency}/kWh", [timelines.price_line(longest, periods)]),
    ]
    return chart("Flexible load against price", periods.axis("means"), panels)


def cost_figure(runs: dict[str, Subject]) -> Json:
    done, money = _styled(runs), _longest(runs).currency
    costs = [run.summary["social_cost"] for _, run in done.values()]
    trace = bars(done, costs, [style_of(k)[0] for k, _ in done.values()], ",.2f")
    return bar_chart("Social cost", money, trace)

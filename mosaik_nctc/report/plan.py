"""The report of a plan, and its figures."""

from pathlib import Path
from typing import Any

import numpy as np

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.topology import Outline
from mosaik_nctc.report import plan_verdict as words
from mosaik_nctc.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    NothingToShowError,
    Panel,
    chart,
    literal,
    numbers,
    x_axis,
)
from mosaik_nctc.report.maps import map_caption, map_figure, segments
from mosaik_nctc.report.page import KeyFigure, Page, Rows, scenario_name
from mosaik_nctc.report.plots import as_plotly

PLAN = "plan.json"
PARTS = {
    "annual_capex": ("Building", RED, "/"),
    "annual_running_cost": ("Running: steering", ORANGE, "."),
    "annual_social_cost": ("Running: social cost", BLUE, ""),
}
GIVEN_UP = (
    "With the upgrades in, and for whatever reason, such as a negative price. Only the part that "
    "the network causes can make a run fail."
)
MARKS = {
    "transformer": ("New transformer", BLUE, "circle", 15),
    "tap": ("Tap", GREEN, "triangle-up", 11),
    "phase": ("Phase move", PURPLE, "diamond", 10),
}


def plan_page(folder: Path, answer: Json) -> Page:
    if not answer["complete"]:
        raise InputError(f"The plan in {folder} was stopped. Start it again, and it goes on.")
    entries, chosen = answer["entries"], words.chosen_entries(answer)
    doubt = words.default_ratings(answer)
    first, *rest = (line for line in words.verdict(answer) if line not in doubt)
    if doubt:
        first = f"On default line ratings, {first[0].lower()}{first[1:]}"
    title = f"Plan: {scenario_name(answer, folder)}"
    top = entries[-1]
    about = f"{top['uptake_pct']:g}% uptake is {top['devices']:,} devices. {words.meaning(answer)}"
    page = Page(title, about, [first, *doubt, *rest], _key_figures(answer))
    page.notes("Cautions", words.cautions(answer))
    uncured = "Cases that nothing cures are left out." * any(not own["passes"] for own in entries)
    page.attempt("Yearly cost", lambda: cost_figure(answer), uncured)
    page.table("Yearly cost in figures", words.cost_rows(answer), words.cost_caption(answer))
    page.notes("The strategies", (f"{n}: {line}" for n, line in answer["strategies"].items()))
    page.table("When and where it fails", words.failure_rows(answer), left=2)
    for entry in sorted(entries, key=lambda own: (own not in chosen, -own["uptake_pct"])):
        if entry["works"] and (entry["uptake_pct"] == top["uptake_pct"] or entry in chosen):
            figure = upgrades_figure(answer, entry)
            page.figure(figure, map_caption(Outline.decode(answer["map"])))
    if any(entry["works"] for entry in entries):
        page.table("The upgrades", words.work_rows(answer, entries), left=2)
    page.table("What customers give up in a year", _service_rows(entries), GIVEN_UP)
    weighed = zip(answer["periods"], entries[-1]["period_weights"], strict=True)
    periods = [[own["start"][:10], own["kind"], f"{weight:.1f}"] for own, weight in weighed]
    caption = f"The weights are those of {entries[-1]['uptake_pct']:g}% uptake."
    page.table("The periods", [["From", "Chosen as", "Times a year"], *periods], caption, left=2)
    page.links(
        "Each hardest period, with the upgrades in",
        {words.label(entry): f"{entry['folder']}/report.html" for entry in entries},
    )
    page.notes("Assumed", answer["assumptions"])
    return page


def _key_figures(answer: Json) -> list[KeyFigure]:
    """Of the choice at the highest uptake."""
    choice, money = answer["recommendations"][-1], answer["currency"]
    if not choice["strategy"]:
        return []
    best = words.entry_at(answer, choice["uptake_pct"], choice["strategy"])
    figures = [
        KeyFigure(f"The choice at {best['uptake_pct']:g}%", best["strategy"]),
        KeyFigure("To invest", f"{best['capex']:,.0f} {money}", words.works_in_brief(best)),
        KeyFigure("Cost a year", f"{best['annual_total']:z,.0f} {money}", "building and running"),
    ]
    if choice["runner_up"]:
        error = round(choice["margin_error"])
        against = f"± {error:,}, " if error else ""
        against += f"against {choice['runner_up']}"
        figures.append(KeyFigure("Saved a year", f"{choice['margin']:,.0f} {money}", against))
    return figures


def _service_rows(entries: list[Json]) -> Rows:
    keys = ("annual_unmet_kwh", "annual_discomfort_kh", "annual_curtailed_kwh")
    rows = [
        [words.label(own), *("-" if own[key] is None else f"{own[key]:z,.0f}" for key in keys)]
        for own in entries
    ]
    return [["Uptake, strategy", "Unmet, kWh", "Cold, K·h", "Curtailed, kWh"], *rows]


def cost_figure(answer: Json) -> Json:
    if not (entries := [entry for entry in answer["entries"] if entry["passes"]]):
        raise NothingToShowError("No strategy passes at any uptake.")
    labels = [literal(words.label(entry)) for entry in entries]
    traces: list[Json] = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "y": labels,
            "x": numbers([entry[key] for entry in entries]),
            "marker": {"color": colour, "pattern": {"shape": pattern, "fillmode": "overlay"}},
            "hovertemplate": f"%{{y}}<br>{name}: %{{x:,.0f}}<extra></extra>",
        }
        for key, (name, colour, pattern) in PARTS.items()
    ]
    totals = numbers([entry["annual_total"] for entry in entries])
    mark = {
        "symbol": "diamond",
        "size": 9,
        "color": "white",
        "line": {"color": "#000", "width": 1.5},
    }
    traces.append(
        {"type": "scatter", "mode": "markers", "name": "Total", "x": totals, "y": labels}
        | {"marker": mark, "hovertemplate": "%{y}<br>Total: %{x:,.0f}<extra></extra>"}
    )
    panel = Panel("", traces, axis={"type": "category", "autorange": "reversed"})
    axis = x_axis(f"{answer['currency']} a year", tickformat="~s")
    figure = chart("Yearly cost: building and running", axis, [panel], 26 * len(entries) + 50)
    figure["layout"]["barmode"] = "relative"
    return figure


def upgrades_figure(answer: Json, entry: Json) -> Json:
    drawn = Outline.decode(answer["map"])
    x, y = drawn.x - drawn.x.min(), drawn.y - drawn.y.min()
    bus = {name: number for number, name in enumerate(drawn.buses)}
    traces: list[Json] = []
    for work in entry["works"]:
        hover = {"type": "scatter", "hoverinfo": "text", "text": literal(work["text"])}
        if work["kind"] == "cable":
            links = np.flatnonzero(np.isin(drawn.elements, work["elements"]))
            look = {"mode": "lines", "name": "Cable", "line": {"color": RED, "width": 5}}
            traces.append(hover | look | segments(drawn, links))
        else:
            name, colour, symbol, size = MARKS[work["kind"]]
            at = [bus[own] for own in work["buses"]]
            marker = {"color": colour, "symbol": symbol, "size": size, "line": {"color": GREY}}
            place = {"x": numbers([x[at].mean()]), "y": numbers([y[at].mean()])}
            traces.append(hover | place | {"mode": "markers", "name": name, "marker": marker})
    return map_figure(drawn, f"Upgrades for {words.label(entry)}", traces[::-1])


class PlanPlots:
    """Each method gives a plotly `Figure`."""

    def __init__(self, answer: Json) -> None:
        self._answer = answer

    def cost(self) -> Any:
        """The yearly cost by uptake and strategy, split into building and running."""
        return as_plotly(cost_figure(self._answer))

    def upgrades(self, uptake_pct: float | None = None, strategy: str | None = None) -> Any:
        """A map of one entry's upgrades: by default at the highest uptake, and of the choice."""
        entries = self._answer["entries"]
        uptake_pct = entries[-1]["uptake_pct"] if uptake_pct is None else uptake_pct
        for entry in [*words.chosen_entries(self._answer), *entries]:
            if entry["uptake_pct"] == uptake_pct and strategy in (None, entry["strategy"]):
                return as_plotly(upgrades_figure(self._answer, entry))
        raise InputError(
            f"There is no such entry. Choose from {', '.join(map(words.label, entries))}."
        )

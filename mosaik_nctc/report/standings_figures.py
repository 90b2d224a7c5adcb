"""The figures of a comparison's result."""

import numpy as np

from mosaik_nctc._wire import Json
from mosaik_nctc.report.charts import (
    BLUE,
    GREEN,
    GREY,
    RED,
    NothingToShowError,
    Panel,
    chart,
    literal,
    mark_x,
    numbers,
    x_axis,
)
from mosaik_nctc.results.contest import Contest, Estimate
from mosaik_nctc.results.criteria import Criteria

LOOKS = {
    "Passes": (GREEN, "circle"),
    "Fails": (RED, "x"),
    "Yardstick": (GREY, "diamond-open"),
}
LABEL_HEIGHT, LEADER_PX = 0.048, 24


def _marks(contest: Contest, points: dict[str, tuple[Estimate, Estimate | None]]) -> list[Json]:
    """A trace per kind of result. Without a second estimate, a strategy has a row of its own."""

    def kind(name: str) -> str:
        passes = "Passes" if name in contest.passing else "Fails"
        return passes if name in contest.contenders else "Yardstick"

    def whiskers(estimates: list[Estimate], colour: str) -> Json:
        margins = numbers([own.margin or 0 for own in estimates])
        return {
            "array": margins,
            "color": colour,
            "thickness": 1,
            "width": 3,
            "visible": any(margins),
        }

    traces = []
    for label, (colour, symbol) in LOOKS.items():
        if names := [name for name in points if kind(name) == label]:
            xs, ys = [points[n][0] for n in names], [y for n in names if (y := points[n][1])]
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": label,
                    "x": numbers([x.mean for x in xs]),
                    "y": numbers([y.mean for y in ys]) if ys else list(map(literal, names)),
                    "text": list(map(literal, names)),
                    "marker": {"color": colour, "symbol": symbol, "size": 9},
                    "error_x": whiskers(xs, colour),
                    "error_y": whiskers(ys, colour),
                }
            )
    return traces


def tradeoff_figure(contest: Contest) -> Json:
    points = {
        name: (steps, cost)
        for name in contest.runs
        if (steps := contest.figure(name, "violation_steps"))
        and (cost := contest.figure(name, "social_cost"))
    }
    if not points:
        raise NothingToShowError("No strategy has a social cost on every seed.")
    run = contest.runs[next(iter(points))][0]
    allowed = Criteria(**run["criteria"]).steps_allowed(run["steps"])
    low = min(cost.mean - (cost.margin or 0) for _, cost in points.values())
    high = max(cost.mean + (cost.margin or 0) for _, cost in points.values())
    span = 1.1 * (high - low) or abs(high) or 1
    bottom = (low + high - span) / 2
    most = max(1, allowed, *(steps.mean + (steps.margin or 0) for steps, _ in points.values()))
    axis = {"range": [bottom, bottom + span]}
    figure = chart(
        "Cost against violations",
        x_axis("Steps with a violation", range=[-0.04 * most, 1.05 * most]),
        [Panel(f"Social cost, {contest.currency}", _marks(contest, dict(points)), axis=axis)],
        max(380, 24 * len(points)),
    )
    spots = {name: (cost.mean - bottom) / span for name, (_, cost) in points.items()}
    for name, height in _label_heights(spots).items():
        figure["layout"]["annotations"].append(
            {"text": literal(name), "x": points[name][0].mean, "y": points[name][1].mean}
            | {"ax": LEADER_PX, "ay": bottom + height * span, "ayref": "y", "xanchor": "left"}
            | {"standoff": 6, "arrowhead": 0, "arrowwidth": 0.7, "arrowcolor": "#999"}
            | {"bgcolor": "rgba(255,255,255,0.55)", "borderpad": 0}
            | {"font": {"color": BLUE, "weight": "bold"} if name == contest.winner else {}}
        )
    figure["layout"]["margin"]["r"] = LEADER_PX + 7 * min(max(map(len, points)), 24)
    if allowed:
        mark_x(figure, "allowed", allowed)
    return figure


def _label_heights(spots: dict[str, float]) -> dict[str, float]:
    """Many strategies cost about the same, and on a phone a label is as wide as the plot. So they
    move apart, by the least squares that keep their order. Heights are shares of the axis."""
    from scipy.optimize import isotonic_regression  # a slow import, which most runs never need

    names = sorted(spots, key=lambda name: spots[name])
    rise = min(LABEL_HEIGHT, 0.94 / len(names)) * np.arange(len(names))
    level = isotonic_regression(np.array([spots[name] for name in names]) - rise).x
    return dict(zip(names, (level.clip(0.03, 0.97 - rise[-1]) + rise).tolist(), strict=True))


def extra_cost_figure(contest: Contest) -> Json:
    names = sorted(contest.runs, key=contest.order)
    extras = {name: (extra, None) for name in names if (extra := contest.extra_cost(name))}
    if not extras:
        raise NothingToShowError("No strategy passes, so there is none to measure from.")
    order = {"type": "category", "categoryarray": list(map(literal, extras))[::-1]}
    return chart(
        f"Extra cost over {contest.cheapest}, paired by seed",
        x_axis(f"Extra social cost, {contest.currency}", zerolinecolor="#444"),
        [Panel("", _marks(contest, dict(extras)), axis=order | {"categoryorder": "array"})],
        26 * len(extras) + 30,
    )

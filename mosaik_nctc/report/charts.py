"""The one look of all figures, in plotly's JSON."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json

# Okabe and Ito's colours stay apart for the colour-blind. Dashes and symbols do so in grey print.
RED, ORANGE, BLUE, GREEN, BLACK = "#D55E00", "#E69F00", "#0072B2", "#009E73", "#000000"
SKY, PURPLE, GREY = "#56B4E9", "#CC79A7", "#8a8a8a"
STYLES = [
    (RED, "square", "dot"),
    (ORANGE, "diamond", "dash"),
    (BLUE, "circle", "dashdot"),
    (GREEN, "triangle-up", "solid"),
    (BLACK, "x", "longdash"),
    (PURPLE, "cross", "solid"),
    (SKY, "triangle-down", "dash"),
    (GREY, "star", "dot"),
]
DIVERGING = [[0, "#053061"], [0.3, SKY], [0.5, "#f2f2f2"], [0.7, ORANGE], [1, "#7f2704"]]
PANEL_GAP_PX, LETTER_PX = 30, 7
ALL_ZERO = {"range": [-0.1, 1]}
"""For a y axis that would otherwise run from -1 to 1."""
TITLE = {"x": 0.01, "y": 1, "yanchor": "top", "pad": {"t": 10, "b": 10}, "automargin": True}
"""plotly keeps a legend out of the title's room only if that exceeds the top margin."""
AXIS = {
    "automargin": True,
    "exponentformat": "none",
    "gridcolor": "#e8e8e8",
    "linecolor": "#999",
    "showline": True,
    "zerolinecolor": "#bbb",
}


class NothingToShowError(InputError):
    """The results hold nothing for a figure. The message says why."""


@dataclass(frozen=True)
class Panel:
    """One y axis. Its title names the unit."""

    title: str
    traces: list[Json]
    limits: dict[str, float] = field(default_factory=dict)
    axis: Json = field(default_factory=dict)


def literal(name: object) -> str:
    """Text that plotly shows as it is, and does not read as markup."""
    return escape(str(name), quote=False)


def numbers(values: ArrayLike) -> list[Any]:
    """To six digits, with None where there is no value."""
    flat = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.6g}") if value - value == 0 else None for value in flat]


def line(name: str, points: Json, colour: str, dash: str = "solid", **more: Any) -> Json:
    """Values that hold from each x to the next."""
    style = {"color": colour, "dash": dash, "shape": "hv", "width": 1.8}
    return (
        {"type": "scatter", "mode": "lines", "name": literal(name), "line": style} | points | more
    )


def area(name: str, points: Json, colour: str, down_to: str) -> Json:
    """A line, filled down to "zero" or to the trace before it ("next")."""
    red, green, blue = bytes.fromhex(colour[1:])
    return line(
        name, points, colour, fill=f"to{down_to}y", fillcolor=f"rgba({red},{green},{blue},0.2)"
    )


def held_for(first: str, width_ms: float) -> Json:
    """Makes a point answer the pointer throughout its step, and not only where it is nearest."""
    return {"xperiod": width_ms, "xperiod0": first, "xperiodalignment": "start"}


def style_of(number: int) -> tuple[str, str, str]:
    return STYLES[number % len(STYLES)]


def series(number: int, name: str, x: Iterable[Any], y: ArrayLike, mode: str = "markers") -> Json:
    """One of several alike, in the style of its number."""
    colour, symbol, dash = style_of(number)
    return {
        "type": "scatter",
        "mode": mode,
        "name": literal(name),
        "x": list(x),
        "y": numbers(y),
        "marker": {"color": colour, "symbol": symbol, "size": 8, "opacity": 0.85},
        "line": {"color": colour, "dash": dash, "width": 1.8},
    }


def bars(labels: Iterable[str], values: ArrayLike, colours: str | list[str], style: str) -> Json:
    """Lying bars, each with its value at its end."""
    return {
        "type": "bar",
        "orientation": "h",
        "y": list(map(literal, labels)),
        "x": numbers(values),
        "text": [format(value, style) for value in np.asarray(values, dtype=float)],
        "textposition": "auto",
        "cliponaxis": False,
        "marker": {"color": colours},
        "hoverinfo": "y+text",
        "showlegend": False,
    }


def bar_chart(title: str, unit: str, trace: Json) -> Json:
    panel = Panel("", [trace], axis={"type": "category", "autorange": "reversed"})
    return chart(title, x_axis(unit), [panel], 28 * len(trace["y"]) + 10)


def x_axis(title: str, **more: Any) -> Json:
    return {"title": {"text": literal(title), "standoff": 10}, **more}


def chart(title: str, x: Json, panels: Sequence[Panel], panel_px: int = 0) -> Json:
    """Panels above each other on one x axis. Traces of one name share an entry in the legend."""
    panel_px = panel_px or (270 if len(panels) == 1 else 180)
    pitch_px = panel_px + PANEL_GAP_PX
    whole_px = pitch_px * len(panels) - PANEL_GAP_PX
    layout: Json = {
        "title": {"text": literal(title), **TITLE},
        "height": whole_px + 130,
        "margin": {"t": 35, "r": 20, "b": 55, "l": 70},
        "font": {"family": "Helvetica, Arial, sans-serif", "size": 12, "color": "#222"},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.01,
            "yanchor": "bottom",
            "traceorder": "normal",
        },
        "hovermode": "x unified" if x.get("type") == "date" else "closest",
        "hoverlabel": {"namelength": -1},
        "shapes": [],
        "annotations": [],
    }
    data: list[Json] = []
    for index, panel in enumerate(panels):
        suffix, top_px = str(index + 1) if index else "", whole_px - index * pitch_px
        domain = [(top_px - panel_px) / whole_px, top_px / whole_px]
        own = {"title": {"text": literal(panel.title), "standoff": 10}, "domain": domain}
        layout[f"yaxis{suffix}"] = AXIS | own | panel.axis
        layout["xaxis"] = AXIS | x | {"anchor": f"y{suffix}"}
        for trace in panel.traces:
            name = trace.get("name", "")
            new = all(other.get("name") != name for other in data)
            data.append({"yaxis": f"y{suffix}", "legendgroup": name, "showlegend": new} | trace)
        for label, value in panel.limits.items():
            on = {"xref": "paper", "yref": f"y{suffix}"}
            _mark(layout, label, on, (0, value), (1, value), ("left", "middle"))
            layout["margin"]["r"] = max(layout["margin"]["r"], 8 + LETTER_PX * len(label))
    return {"data": data, "layout": layout}


def mark_x(figure: Json, label: str, value: float) -> None:
    """A limit on the x axis."""
    layout, on = figure["layout"], {"xref": "x", "yref": "paper"}
    _mark(layout, label, on, (value, 0), (value, 1), ("center", "bottom"))
    layout["legend"]["y"] = 1 + 20 / (layout["height"] - 130)


def _mark(
    layout: Json,
    label: str,
    on: Json,
    start: Sequence[float],
    end: Sequence[float],
    anchors: tuple[str, str],
) -> None:
    """The label lies past the line's end, outside the plot, where no curve can be."""
    ends = {"x0": start[0], "y0": start[1], "x1": end[0], "y1": end[1]}
    stroke = {"color": "#444", "dash": "dash", "width": 1}
    layout["shapes"].append({"type": "line", "line": stroke, **on, **ends})
    text = {
        "text": literal(label),
        "showarrow": False,
        "xanchor": anchors[0],
        "yanchor": anchors[1],
    }
    layout["annotations"].append({"x": end[0], "y": end[1], **on, **text})

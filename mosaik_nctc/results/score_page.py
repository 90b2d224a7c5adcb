"""The figures of a validation, as one HTML page that opens offline."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go  # type: ignore[import-untyped, unused-ignore]

from mosaik_nctc.results.scores import Validation, score_rows

# Okabe and Ito's colours, which stay apart for the colour-blind. Each has a symbol and a dash too.
STYLES = [
    ("#D55E00", "square", "dot"),
    ("#E69F00", "diamond", "dash"),
    ("#0072B2", "circle", "dashdot"),
    ("#009E73", "triangle-up", "solid"),
    ("#000000", "x", "longdash"),
]
VOLTAGE_BANDS = 60
WORST_CONNECTIONS = 25
CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
td, th { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #ddd; }
td:first-child { text-align: left; white-space: pre; }
h2 { margin: 2rem 0 0; font-size: 1.15rem; }
"""


def page(validation: Validation) -> str:
    summary = validation.summary
    head, *rows = score_rows(summary)
    lines = [
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for tag, row in [("th", head), *(("td", row) for row in rows)]
    ]
    title = escape(f"Linear voltage estimates against OpenDSS: {summary['scenario']}")
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{CSS}</style><h1>{title}</h1>",
        f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>",
        f"<ul>{''.join(f'<li>{escape(note)}</li>' for note in summary['notes'])}</ul>",
    ]
    for number, (heading, figure) in enumerate(_figures(validation).items()):
        figure.update_layout(
            template="plotly_white",
            height=380,
            margin={"t": 40, "r": 10},
            legend={"orientation": "h", "y": 1.12},
        )
        figure.update_yaxes(exponentformat="none")
        drawn = figure.to_html(
            full_html=False,
            include_plotlyjs=number == 0,
            div_id=f"figure-{number}",
            config={"displaylogo": False, "toImageButtonOptions": {"format": "svg"}},
        )
        parts.append(f"<h2>{heading}</h2>{drawn}")
    assumed = "".join(f"<li>{escape(note)}</li>" for note in summary["assumptions"])
    return "\n".join([*parts, f"<h2>The run assumed</h2><ul>{assumed}</ul></html>"])


def _figures(validation: Validation) -> dict[str, Any]:
    by_time, by_loading = validation.by_time, validation.by_loading
    by_connection = validation.by_connection
    worst = by_connection.groupby("connection", observed=True).max_error_pu.max()
    order = worst.nlargest(WORST_CONNECTIONS).index.astype(str)
    by_connection = by_connection[by_connection.connection.isin(order)]
    middle_kw = (by_loading.source_from_kw + by_loading.source_to_kw) / 2
    connections = _errors(by_connection, by_connection.connection, "Connection", "markers")
    connections.update_xaxes(type="category", categoryorder="array", categoryarray=list(order))
    zone = validation.summary["zone"]
    return {
        "By voltage: above zero, the estimate is too high": _by_voltage(validation),
        "By time": _errors(by_time, by_time.time, f"Time, {zone}", "lines"),
        "By loading level": _errors(
            by_loading, middle_kw, "Power at the source, kW (middle of the band)", "lines+markers"
        ),
        "By phase": _errors(validation.by_phase, validation.by_phase.phase, "Phase", "markers"),
        "By connection, the worst first": connections,
    }


def _trace(number: int, model: str, x: Any, y: Any, mode: str) -> Any:
    colour, symbol, dash = STYLES[number]
    marker = {"color": colour, "symbol": symbol, "size": 8, "opacity": 0.8}
    return go.Scatter(
        x=x, y=y, name=model, mode=mode, marker=marker, line={"color": colour, "dash": dash}
    )


def _errors(table: pd.DataFrame, x: "pd.Series[Any]", title: str, mode: str) -> Any:
    figure = go.Figure()
    for number, (model, rows) in enumerate(table.groupby("model", sort=False)):
        figure.add_trace(_trace(number, str(model), x[rows.index], rows.max_error_pu, mode))
    figure.update_xaxes(title=title)
    return figure.update_yaxes(title="Largest error, pu", rangemode="tozero")


def _by_voltage(validation: Validation) -> Any:
    """Of the points in each narrow band of voltage, the two extremes stand for all."""
    points, figure = validation.points, go.Figure()
    band = pd.cut(points.opendss_pu, VOLTAGE_BANDS)
    for number, model in enumerate(validation.summary["models"]):
        error_pu = points[f"{model}_pu"] - points.opendss_pu
        bands = error_pu.groupby(band, observed=True)
        shown = np.union1d(bands.idxmin(), bands.idxmax())
        figure.add_trace(
            _trace(number, model, points.opendss_pu[shown], error_pu[shown], "markers")
        )
    for name in ("v_min_pu", "v_max_pu"):
        limit = validation.summary[name]
        if points.opendss_pu.min() - 0.02 < limit < points.opendss_pu.max() + 0.02:
            figure.add_vline(limit, line_dash="dash", line_color="grey", annotation_text=name)
    figure.update_xaxes(title="OpenDSS's voltage, pu (the extreme errors at each voltage)")
    return figure.update_yaxes(title="Estimate minus OpenDSS, pu", zerolinecolor="#444")

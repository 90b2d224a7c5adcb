"""The feeder's map, coloured by what held at each place and time."""

from base64 import b64encode
from dataclasses import dataclass

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.grid.topology import Outline
from mosaik_nctc.report.charts import (
    BLACK,
    DIVERGING,
    NothingToShowError,
    Panel,
    chart,
    literal,
    numbers,
)
from mosaik_nctc.report.periods import How
from mosaik_nctc.report.stored_map import outline_of
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.report.timelines import colour_bar, require_congestion

COLOURS = ("voltage", "highest_voltage", "loading", "price")
CUSTOMERS = "customers"
"""The colouring that covers the whole run, and so is no `Layer`."""
FEWEST_FRAMES, MOST_FRAMES, MOST_CELLS = 50, 400, 600_000
NO_VALUE = 65_535
VIRIDIS = ["#fde725", "#5ec962", "#21918c", "#3b528b", "#440154"]


@dataclass(frozen=True)
class Layer:
    title: str
    names: list[str]
    x: Vector
    y: Vector
    values: Matrix
    """Periods by places."""
    sign: int
    """Which way is worse: -1, 1, or 0 for both."""
    limit: float | None

    @property
    def severity(self) -> Matrix:
        return np.nan_to_num(
            self.sign * self.values if self.sign else abs(self.values), nan=-np.inf
        )

    @property
    def worst_period(self) -> int:
        return int(self.severity.max(axis=1).argmax())

    @property
    def span(self) -> tuple[float, float]:
        low, high = float(np.nanmin(self.values)), float(np.nanmax(self.values))
        if not self.sign:
            return -max(-low, high), max(-low, high)
        return low, max(high, low + 1e-3)

    def trace(self, period: int) -> Json:
        """The worst places are drawn last, and as crosses where they are past the limit."""
        values = self.values[period]
        shown = np.array(
            [k for k in self.severity[period].argsort() if values[k] == values[k]], int
        )
        past = [self.limit is not None and self.sign * (v - self.limit) > 0 for v in values[shown]]
        colours = VIRIDIS[:: self.sign or 1]
        marker = {
            "color": numbers(values[shown]),
            "symbol": ["x" if broken else "circle" for broken in past],
            "size": 13 if len(self.names) < 200 else 7,
            "line": {"color": "#555", "width": 0.4},
            "cmin": self.span[0],
            "cmax": self.span[1],
            "colorscale": [[k / 4, c] for k, c in enumerate(colours)] if self.sign else DIVERGING,
            "colorbar": colour_bar(
                self.title + f" (×: past {self.limit or 0:g})" * bool(self.sign)
            ),
        }
        return {
            "type": "scatter",
            "mode": "markers",
            "x": numbers(self.x[shown]),
            "y": numbers(self.y[shown]),
            "text": [literal(self.names[k]) for k in shown],
            "marker": marker,
            "hovertemplate": "%{text}: %{marker.color:.4~f}<extra></extra>",
            "showlegend": False,
        }

    def packed(self) -> Json:
        """For the slider: every value in 16 bits, and a bit for whether it is past the limit."""
        low, high = self.span
        unit = (high - low) / (NO_VALUE - 1)
        codes = np.nan_to_num(np.round((self.values - low) / unit), nan=NO_VALUE).astype("<u2")
        past = np.zeros(codes.shape, bool)
        if self.limit is not None:
            past = self.severity > self.sign * self.limit
        return {
            "title": self.title,
            "names": self.names,
            "x": numbers(self.x),
            "y": numbers(self.y),
            "low": low,
            "unit": unit,
            "codes": b64encode(codes.tobytes()).decode(),
            "past": b64encode(np.packbits(past).tobytes()).decode(),
            "sign": self.sign,
            "decimals": 1 if high > 20 else 4 if self.sign else 3,
            "worst": self.worst_period,
            "trace": self.trace(self.worst_period),
        }


class FeederMap:
    def __init__(self, subject: Subject) -> None:
        subject.require_detail()
        self._subject, self.outline = subject, (drawn := outline_of(subject))
        self._x, self._y = drawn.x - drawn.x.min(), drawn.y - drawn.y.min()
        self._bus = {name: k for k, name in enumerate(drawn.buses)}
        cells = MOST_CELLS // len(drawn.buses)
        self.periods = subject.periods(min(MOST_FRAMES, max(FEWEST_FRAMES, cells)))

    def layer(self, colour: str) -> Layer:
        grid, money = self._subject.grid, self._subject.currency
        if colour == "voltage":
            values = self._at_buses("voltages", "v_pu", "min")
            return self._on_buses("Lowest voltage, pu", values, -1, grid["v_min_pu"])
        if colour == "highest_voltage":
            values = self._at_buses("voltages", "v_max_pu", "max")
            return self._on_buses("Highest voltage, pu", values, 1, grid["v_max_pu"])
        if colour == "price":
            values = self._at_buses("schedule", "congestion_price", "extreme")
            require_congestion(self._subject, values)
            return self._on_buses(f"Congestion price, {money}/kWh", values, 0, None)
        if colour == "loading":
            return self._loading(grid["max_loading_pct"])
        known = [*COLOURS, CUSTOMERS]
        raise InputError(
            f"A map has no colour {colour!r}.{did_you_mean(str(colour), known)} "
            f"Choose from {', '.join(known)}."
        )

    def _at_buses(self, table: str, value: str, how: How) -> Matrix:
        pieces = self._subject.pieces(table, "connection", value)
        return self.periods.matrix(pieces, "connection", value, self._bus, how, bus_of)

    def _on_buses(self, title: str, values: Matrix, sign: int, limit: float | None) -> Layer:
        used = np.flatnonzero(np.isfinite(values).any(axis=0))
        names = [f"bus {self.outline.buses[k]}" for k in used]
        return Layer(title, names, self._x[used], self._y[used], values[:, used], sign, limit)

    def _loading(self, limit: float) -> Layer:
        drawn, pieces = self.outline, self._subject.pieces("loading", "element", "loading_pct")
        link = {name: k for k, name in enumerate(drawn.elements)}
        values = self.periods.matrix(pieces, "element", "loading_pct", link, "max")
        if not len(used := np.flatnonzero(np.isfinite(values).any(axis=0))):
            raise NothingToShowError("No line or transformer reached half of its limit.")
        x, y = ((v[drawn.from_bus[used]] + v[drawn.to_bus[used]]) / 2 for v in (self._x, self._y))
        names = [drawn.elements[k] for k in used]
        return Layer("Loading, %", names, x, y, values[:, used], 1, limit)

    @property
    def caption(self) -> str:
        return map_caption(self.outline)

    def figure(self, layer: Layer) -> Json:
        """At the layer's worst time."""
        period = layer.worst_period
        title = f"The feeder at {self.periods.labels[period]}"
        return map_figure(self.outline, title, [layer.trace(period)])


def map_caption(drawn: Outline) -> str:
    lacking = len(drawn.buses) - drawn.located
    if not drawn.located:
        return "A schematic: the feeder gives no coordinates, and lengths mean nothing."
    return "At the feeder's own coordinates." + (
        f" Buses without any ({lacking:,}) lie on a neighbour." if lacking else ""
    )


def segments(drawn: Outline, links: Integers) -> Json:
    """These elements as one broken line."""
    ends, gaps = (drawn.from_bus[links], drawn.to_bus[links]), np.full(len(links), np.nan)
    return {
        axis: numbers(np.column_stack([v[ends[0]], v[ends[1]], gaps]).ravel() - v.min())
        for axis, v in (("x", drawn.x), ("y", drawn.y))
    }


def map_figure(drawn: Outline, title: str, traces: list[Json]) -> Json:
    """These traces over the wires and the source. The map's corner is at (0, 0)."""
    plain: Json = {"type": "scatter", "hoverinfo": "skip"}
    wires: Json = {"mode": "lines", "line": {"color": "#999", "width": 1.2}, "showlegend": False}
    wires |= segments(drawn, np.arange(len(drawn.elements)))
    source: Json = {"mode": "markers", "name": "Source"}
    source |= {"x": [drawn.x[0] - drawn.x.min()], "y": [drawn.y[0] - drawn.y.min()]}
    source["marker"] = {"symbol": "square-open", "size": 17, "color": BLACK}
    hidden = {"visible": False}
    axis = hidden | ({"scaleanchor": "x"} if drawn.located else {})
    figure = chart(
        title, hidden, [Panel("", [plain | wires, plain | source, *traces], axis=axis)], 440
    )
    figure["layout"]["margin"] |= {"l": 10, "b": 10}
    figure["layout"]["showlegend"] = True
    return figure


def bus_of(connection: str) -> str:
    return connection.partition(".")[0]

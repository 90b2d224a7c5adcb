"""One HTML file that opens offline. All text goes in through `escape`."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterable, Sequence
from html import escape, unescape
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.listings import inert
from mosaik_nctc.report.charts import NothingToShowError

REPORT = "report.html"
POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
)
NUMBER = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?")
Rows = Sequence[Sequence[str]]


def enumerated(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def paragraph(text: str, look: str = "") -> str:
    return f'<p class="{look}">{escape(text)}</p>'


class Cell(str):
    """A table's text that links to a `path`, or has the `look` "good" or "bad"."""

    path: str
    look: str

    def __new__(cls, text: str, path: str = "", look: str = "") -> "Cell":
        cell = super().__new__(cls, text)
        cell.path, cell.look = path, look
        return cell


class KeyFigure(NamedTuple):
    label: str
    value: str
    context: str = ""


def marked(text: str, passes: bool) -> Cell:
    return Cell(text, look="good" if passes else "bad")


def run_link(text: str, folder: Path, run: str) -> Cell:
    """To the report of a run within `folder`, or else to what is left of that run."""
    paths = (f"{run}/{REPORT}", f"{run}/") if run else ()
    return Cell(text, next((path for path in paths if (folder / path).exists()), ""))


def grid(rows: Rows, left: int = 1) -> str:
    """The first row is the head. The first `left` columns hold text."""

    def cell(tag: str, column: int, text: str) -> str:
        own, inner = text if isinstance(text, Cell) else Cell(text), escape(text)
        if tag == "th":  # a scenario's key may break after its dots
            inner = re.sub(r"(?<=[a-z])\.(?=[a-z])", ".<wbr>", inner)
        if own.path:
            inner = f'<a href="{quote(own.path)}">{inner}</a>'
        looks = f"{'text' * (column < left)} {own.look}".strip()
        return f'<{tag} class="{looks}">{inner}</{tag}>' if looks else f"<{tag}>{inner}</{tag}>"

    def cells(row: Sequence[str], tag: str) -> str:
        return "".join(cell(tag, column, text) for column, text in enumerate(row))

    body = "".join(f"<tr>{cells(row, 'td')}</tr>" for row in rows[1:])
    return f"<table><thead><tr>{cells(rows[0], 'th')}</tr></thead><tbody>{body}</tbody></table>"


def scenario_name(about: Json, folder: Path) -> str:
    """The folder's name stands in where the scenario has none, as in version 0.1.0."""
    name: str = (about.get("scenario") or "scenario").removesuffix(".toml")
    return folder.name if name == "scenario" else name  # what messages call a dict


class Page:
    def __init__(
        self, title: str, about: str, verdict: Sequence[str], key: Sequence[KeyFigure] = ()
    ) -> None:
        """The verdict's first sentence is the answer. Each of its lines is a paragraph."""
        self._title = title
        self._figures: list[Json] = []
        self._map: Json | None = None
        self._left_out: list[str] = []
        lines = [*re.split(r"(?<=\.) ", verdict[0], maxsplit=1), *verdict[1:]]
        tiles = "".join(
            "<div><dt>{}</dt><dd>{}</dd><dd>{}</dd></div>".format(*map(escape, own)) for own in key
        )
        self._parts = [
            f"<h1>{escape(title)}</h1>",
            f'<div id="verdict">{" ".join(f"<p>{escape(line)}</p>" for line in lines)}</div>',
            f'<dl id="key">{tiles}</dl>' * bool(tiles),
            paragraph(about, "aside"),
        ]

    def _section(self, heading: str, content: str, caption: str = "") -> None:
        aside = paragraph(caption, "aside") if caption else ""
        self._parts.append(f"<section><h2>{escape(heading)}</h2>{aside}{content}</section>")

    def table(self, heading: str, rows: Rows, caption: str = "", left: int = 1) -> None:
        text = io.StringIO()
        csv.writer(text).writerows(
            [
                c.replace(",", "") if NUMBER.fullmatch(c) else inert(c.strip() * (c != "-"))
                for c in row
            ]
            for row in rows
        )
        name = "-".join(re.findall(r"[a-z]+", heading.lower()))
        address = f"data:text/csv;charset=utf-8,{quote(text.getvalue())}"
        link = f'<a class="save" download="{name}.csv" href="{address}">Save as CSV</a>'
        self._section(heading, f'<div class="wide">{grid(rows, left)}</div>{link}', caption)

    def notes(self, heading: str, notes: Iterable[str]) -> None:
        if items := "".join(f"<li>{escape(note)}</li>" for note in notes):
            self._section(heading, f"<ul>{items}</ul>")

    def links(self, heading: str, paths: dict[str, str]) -> None:
        items = (f'<li><a href="{quote(p)}">{escape(text)}</a></li>' for text, p in paths.items())
        self._section(heading, f'<ul class="links">{"".join(items)}</ul>')

    def figure(self, figure: Json, caption: str = "", controls: str = "") -> None:
        """Its title becomes the heading."""
        layout = figure["layout"]
        heading = unescape(layout.pop("title")["text"])
        layout["height"] -= 40
        box = f'<div class="figure" style="height:{layout["height"]}px"></div>'
        self._figures.append(figure)
        save = '<button class="save">Save as SVG</button>'
        self._section(heading, controls + box + save, caption)

    def attempt(self, name: str, draw: Callable[[], Json], caption: str = "") -> None:
        """A figure, or else a line at the end on why there is none."""
        try:
            self.figure(draw(), caption)
        except NothingToShowError as error:
            self.leave_out(name, error)

    def leave_out(self, name: str, reason: NothingToShowError) -> None:
        self._left_out.append(f"{name}: {reason}")

    def map(self, figure: Json, layers: list[Json], times: list[str], caption: str) -> None:
        """`figure` holds what all layers share. Browsers must not fill in the controls, as they
        would after Back, since they do not tell the map."""
        worst = next(layer["worst"] for layer in layers if "worst" in layer)
        options = "".join(f"<option>{escape(layer['title'])}</option>" for layer in layers)
        controls = (
            '<div id="controls">'
            f'<select id="layer" aria-label="Colour" autocomplete="off">{options}</select>'
            '<button id="worst" autocomplete="off">Worst time</button>'
            '<input id="time" type="range" aria-label="Time" autocomplete="off" '
            f'min="0" max="{len(times) - 1}" value="{worst}"></div><output id="shown"></output>'
        )
        self._map = {"figure": len(self._figures), "layers": layers, "times": times}
        self.figure(figure, caption, controls)

    def html(self) -> str:
        self.notes("Not shown", self._left_out)
        own = files(__package__)
        content = {"figures": self._figures, "map": self._map}
        data = json.dumps(content, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
        return "\n".join(
            [
                '<!doctype html><html lang="en"><meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
                '<meta name="viewport" content="width=device-width">',
                f"<title>{escape(self._title)}</title>",
                f"<style>{own.joinpath('page.css').read_text('utf-8')}</style>",
                f"<main>{''.join(self._parts)}</main>",
                f'<script id="data" type="application/json">{data}</script>',
                f"<script>{_plotly() if self._figures else ''}</script>",
                f"<script>{own.joinpath('page.js').read_text('utf-8')}</script></html>",
            ]
        )


def _plotly() -> str:
    """The script that plotly ships, found without importing the package."""
    found = find_spec("plotly")
    assert found and found.origin, "plotly is a dependency"
    return (Path(found.origin).parent / "package_data" / "plotly.min.js").read_text("utf-8")

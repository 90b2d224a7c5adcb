"""The report that sets the papers' figures beside ours."""

import json
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.charts import Panel, chart, held_for, series, x_axis
from mosaik_nctc.report.page import Page, Rows, marked

LINES = "reproduce.json"
NOTES = "notes.json"  # a note by `STUDY`, and a title by `STUDY.FIGURE`
ABOUT = (
    "The papers do not publish all their inputs, so synthetic ones stand in. A calibrated figure "
    "was fitted to the paper's, and is no evidence. A predicted one was not."
)
# By how a column's name ends, or else its figure's. The papers' studies are all in DKK.
UNITS = {"kw": "Power, kW", "kwh": "Energy, kWh", "pu": "Voltage, pu"}
PRICE = "Price, DKK/kWh"
X_TITLES = {"round": "Round", "response": "Owners' response θ"}


def shown(value: Any, sign: str = "") -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, bool):
        return "holds" if value else "does not hold"
    if isinstance(value, int | str):
        return format(value, sign)
    return format(value, f"{sign}z.{4 if abs(value) < 20 else 2}f")


def _refuted(line: Json) -> bool:
    return isinstance(line["paper"], bool) and not line["ours"]


def line_rows(lines: list[Json]) -> Rows:
    spread = any("spread" in line for line in lines)
    rows = [
        [
            line["quantity"],
            line["status"],
            shown(line["paper"]),
            marked(shown(line["ours"]), False) if _refuted(line) else shown(line["ours"]),
            shown(line["difference"], "+"),
            *[" to ".join(map(shown, line.get("spread", [])))] * spread,
        ]
        for line in lines
    ]
    return [["", "Status", "Paper", "Ours", "Difference", *["Spread"] * spread], *rows]


def turned_rows(table: pd.DataFrame) -> Rows:
    """A row for each column."""
    return [[str(name), *map(shown, values)] for name, values in table.to_dict("list").items()]


def _sentences(lines: list[Json]) -> list[str]:
    told = []
    if findings := [line["ours"] for line in lines if isinstance(line["paper"], bool)]:
        told.append(f"Our runs bear out {sum(findings)} of {counted(len(findings), 'finding')}.")
    predicted = [line for line in lines if line["status"] == "predicted"]
    if off_pct := [
        100 * abs(line["difference"] / line["paper"])
        for line in predicted
        if line["difference"] is not None and line["paper"]
    ]:
        told.append(
            f"Of {counted(len(off_pct), 'predicted figure')}, half are within "
            f"{median(off_pct):.1f}% of the paper's, and the furthest is {max(off_pct):.1f}% off."
        )
    others = [line["status"] for line in lines]
    return [
        *told,
        f"{counted(others.count('cannot be compared'), 'figure')} cannot be compared with a "
        f"paper's, and {others.count('calibrated')} served for calibration.",
    ]


def reproduction_page(folder: Path, lines: Any) -> Page:
    page = Page("The papers' figures beside ours", ABOUT, _sentences(lines))
    page.notes(
        "Findings that our runs do not bear out",
        (f"{o['study']}: {o['quantity'].removeprefix('Finding: ')}" for o in lines if _refuted(o)),
    )
    notes = json.loads((folder / NOTES).read_text("utf-8")) if (folder / NOTES).exists() else {}
    for study in dict.fromkeys(line["study"] for line in lines):
        files = {
            path.stem.partition(".")[2]: path for path in sorted(folder.glob(f"{study}.*.csv"))
        }
        if "table" in files:
            page.table(study, turned_rows(pd.read_csv(files.pop("table"))), notes.get(study, ""))
        else:
            own = [line for line in lines if line["study"] == study]
            page.table(study, line_rows(own), notes.get(study, ""), left=2)
        for name, path in files.items():
            table, title = pd.read_csv(path), f"{study}: {notes.get(path.stem, _words(name))}"
            if table.columns[0] in ("time", *X_TITLES):
                page.figure(_figure(title, name, table))
            else:
                body = ([*map(shown, row)] for row in table.to_dict("split")["data"])
                page.table(title, [list(table.columns), *body])
    return page


def _words(name: str) -> str:
    """Without its unit, which the axis names."""
    words = name.replace("_", "-").split("-")
    spelt = {"evs": "EVs,", "dso": "DSO", "rounds": "by round"}
    return " ".join(spelt.get(word, word) for word in words if word not in UNITS)


def _figure(title: str, name: str, table: pd.DataFrame) -> Json:
    across, *columns = table.columns
    x, traces = table[across].tolist(), dict[str, list[Json]]()
    if across == "time":
        axis = x_axis(f"Time, local (UTC{x[0][-6:]})", type="date")
        x = [time[:16] for time in x]
    else:
        axis = x_axis(X_TITLES[across])
    for number, column in enumerate(columns):
        unit = UNITS.get(column.rpartition("_")[2]) or UNITS.get(name.rpartition("-")[2], PRICE)
        label = _words(column) if "_" in column else column
        trace = series(number, label, x, table[column], "lines" + "+markers" * (len(x) < 10))
        trace["line"]["shape"] = "hv" if across == "time" else "linear"
        if across == "time" and len(x) > 1:
            trace |= held_for(x[0], 1000 * (pd.Timestamp(x[1]) - pd.Timestamp(x[0])).seconds)
        traces.setdefault(unit, []).append(trace)
    return chart(title, axis, [Panel(unit, own) for unit, own in traces.items()], 160)

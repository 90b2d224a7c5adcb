"""The one way from a file of any kind to its table."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables import epw, nem12
from mosaik_nctc.inputs.readers.tables.cells import Row, as_text, counted, key, listed
from mosaik_nctc.inputs.readers.tables.day_rows import by_interval
from mosaik_nctc.inputs.readers.tables.delimited import decode, delimited_rows, find_separator
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat, TableFormat
from mosaik_nctc.inputs.readers.tables.header import Vocabulary, find_header
from mosaik_nctc.inputs.readers.tables.json_tables import json_rows
from mosaik_nctc.inputs.readers.tables.margins import data_rows, facts_above, with_units
from mosaik_nctc.inputs.readers.tables.records import parquet_rows, parse_json
from mosaik_nctc.inputs.readers.tables.size_limits import (
    HEADER_SEARCH_ROWS,
    MAX_NAME_LENGTH,
    check_bytes,
)
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.workbooks import workbook_rows

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "is an old (.xls) or locked workbook. Save it as .xlsx or CSV.",
    b"\x1f\x8b": "is compressed. Unpack it.",
    b"%PDF": "is a PDF. Export the table as CSV.",
}
_JSON = re.compile(r'\s*(?:\{|\[\s*[{\[\]"]|\[\s*$)')
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html)", re.IGNORECASE)


def read_table(
    path: Path,
    layout: TableFormat,
    knows: Vocabulary,
    named: Sequence[str | None] = (),
    legend: re.Pattern[str] | None = None,
) -> Table:
    """Read a CSV, Excel, Parquet, JSON, EPW or NEM12 file, whatever its extension says.

    The header is the row with most names that the reader `knows` or that settings have `named`.
    Last rows that begin as `legend` does explain the table, and are no part of it.
    """
    keys = {key(name) for name in named if name}

    def known(name: str) -> bool:
        return key(name) in keys or knows(name)

    table, applying = _by_kind(path, _bytes(path), layout, known, legend)
    for setting in ("sheet", "encoding", "separator"):
        if getattr(layout, setting) and setting not in applying.split():
            table.idle(setting, "a file of this kind has none")
    return by_interval(table, layout, keys) if isinstance(layout, SeriesFormat) else table


def _by_kind(
    path: Path, data: bytes, layout: TableFormat, known: Vocabulary, legend: re.Pattern[str] | None
) -> tuple[Table, str]:
    """The table, and the settings that apply to its kind of file."""
    notes: list[str] = []
    if data.startswith(b"PAR1"):
        return _table(str(path), parquet_rows(path, data), 0, "row", True, notes), ""
    if data.startswith(b"PK\x03\x04"):
        sheet, rows = workbook_rows(path, data, layout.sheet, known)
        source = f"{path}, sheet {sheet!r}"
        notes.append(f"Read the sheet {sheet!r}.")
        rows = _without_legend(rows, legend)
        return _table(source, rows, _header_row(source, rows, known), "row", False, notes), "sheet"
    text = decode(path, data, layout.encoding, notes)
    if _MARKUP.match(text):
        raise InputError(f"{path}: is XML or a web page. Download the table as CSV.")
    if _JSON.match(text) or (Path(path).suffix.lower() == ".json" and re.match(r"\s*[/`]", text)):
        try:
            rows, facts = json_rows(path, parse_json(path, text), layout.sheet, known, notes)
        except RecursionError:
            raise InputError(f"{path}: is nested too deeply to be a table.") from None
        table = _table(str(path), rows, 0, "record", True, notes)
        return replace(table, facts=facts), "sheet encoding"
    head = text[:5000].replace("\r", "\n")
    if start := epw.START.match(head):
        rows, facts = epw.epw_rows(path, text, start[1])
        return replace(_table(str(path), rows, 0, "line", True, notes), facts=facts), "encoding"
    if start := nem12.START.search(head):
        rows = nem12.nem12_rows(path, delimited_rows(path, text, start[1]))
        return _table(str(path), rows, 0, "line", start[1] == ",", notes), "encoding"
    separator = layout.separator or find_separator(path, text, known)
    rows = _without_legend(delimited_rows(path, text, separator), legend)
    header = _header_row(str(path), rows, known)
    return _table(str(path), rows, header, "line", separator == ",", notes), "encoding separator"


def _bytes(path: Path) -> bytes:
    path = Path(path)
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'is not a file' if path.exists() else 'does not exist'}.")
        check_bytes(path, path.stat().st_size)
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    for signature, cause in _UNREADABLE.items():
        if data.startswith(signature):
            raise InputError(f"{path}: {cause}")
    return data


def _without_legend(rows: list[Row], legend: re.Pattern[str] | None) -> list[Row]:
    while legend and len(rows) > 1 and legend.match(as_text(rows[-1][1][0])):
        rows.pop()
    return rows


def _header_row(source: str, rows: list[Row], knows: Vocabulary) -> int:
    header = find_header(rows, knows)
    if header is None and rows:
        raise InputError(
            f"{source}: has no header in its first {HEADER_SEARCH_ROWS} rows. "
            "Add a row that names the columns."
        )
    return header.row if header else 0


def _table(
    source: str, rows: list[Row], header: int, word: str, point_is_decimal: bool, notes: list[str]
) -> Table:
    if not rows:
        raise InputError(f"{source}: is empty.")
    names = [as_text(cell) for cell in rows[header][1]]
    if max(map(len, names), default=0) > MAX_NAME_LENGTH:
        raise InputError(
            f"{source}: a column's name has over {MAX_NAME_LENGTH} characters. "
            "Shorten it, or set separator."
        )
    if header:
        notes.append(f"Skipped {counted(header, word)} above the header.")
    body = rows[header + 1 :]
    if word != "record":
        names, body = with_units(names, body, word, notes)
    body = data_rows(body, rows[header][1], word, notes)
    if not body:
        raise InputError(f"{source}: has no rows below its header ({listed(names)}).")
    if word == "line":
        _check_widths(source, body, names)
    width = max(len(names), *{len(cells) for _, cells in body})
    names += [""] * (width - len(names))
    grid = np.full((len(body), width), "", dtype=object)
    for index, (_, cells) in enumerate(body):
        grid[index, : len(cells)] = cells
    used = [column for column, name in enumerate(names) if name or (grid[:, column] != "").any()]
    return Table(
        source=source,
        names=tuple(names[column] for column in used),
        cells=grid if len(used) == width else grid[:, used],
        lines=np.array([line for line, _ in body], dtype=np.int64),
        line_word=word,
        title=" \n".join(" ".join(map(as_text, cells)) for _, cells in rows[:header]),
        point_is_decimal=point_is_decimal,
        notes=notes,
        facts=facts_above(rows[:header]),
    )


def _check_widths(source: str, body: list[Row], names: list[str]) -> None:
    """Refuse a line whose cells may have slipped into other columns, or that was cut off."""
    named = max((column + 1 for column, name in enumerate(names) if name), default=0)
    widths = Counter(min(len(cells), named) for _, cells in body)
    usual = max(widths, key=lambda width: (widths[width], width))
    for line, cells in body:
        if any(cell != "" for cell in cells[named:]):
            raise InputError(
                f"{source}, line {line}: has {len(cells)} cells, but the header names {named}. "
                "Name every column, put quotes around cells that hold the separator, such as "
                "numbers with a decimal comma, or set separator."
            )
        if len(cells) < usual:
            raise InputError(
                f"{source}, line {line}: has {counted(len(cells), 'cell')} where other lines have "
                f"{usual}. Complete the line or remove it."
            )

"""Excel workbooks: which sheet holds the table, and its rows."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables.cells import Row, clean, listed, to_cell
from mosaik_nctc.inputs.readers.tables.header import Vocabulary, find_header
from mosaik_nctc.inputs.readers.tables.size_limits import (
    HEADER_SEARCH_ROWS,
    check_bytes,
    check_shape,
)


def workbook_rows(
    path: Path, data: bytes, sheet: str | None, knows: Vocabulary
) -> tuple[str, list[Row]]:
    """The name and the rows of the sheet asked for, or of the only one with such a table."""
    import openpyxl

    try:
        _check_archive(path, data)
        with warnings.catch_warnings():
            # They concern styles and extensions, which hold no values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            with closing(book):
                sheets = {page.title: page for page in book.worksheets}
                name = _named(path, sheets, sheet) if sheet else _with_table(path, sheets, knows)
                return name, list(_rows(path, sheets[name]))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook raises whatever its ZIP or XML parser does.
        raise InputError(
            f"{path}: is a damaged workbook ({error}). Save it again as .xlsx or CSV."
        ) from error


def _check_archive(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path}: is an archive, but no Excel workbook. "
                "Unpack it, or save it as .xlsx or CSV."
            )
        check_bytes(path, sum(part.file_size for part in archive.infolist()), unpacked=True)


def _named(path: Path, sheets: dict[str, Any], wanted: str) -> str:
    for name in sheets:
        if clean(name).casefold() == clean(wanted).casefold():
            return name
    raise InputError(f"{path}: has no sheet {wanted!r}. Set sheet to one of {listed(sheets)}.")


def _with_table(path: Path, sheets: dict[str, Any], knows: Vocabulary) -> str:
    known = {}
    for name, page in sheets.items():
        rows = list(islice(_rows(path, page), HEADER_SEARCH_ROWS))
        header = find_header(rows, knows)
        if rows:
            known[name] = header.known if header else 0
    # One known word may be chance in a sheet of notes; two make a rival table.
    enough = min(2, max(known.values(), default=0))
    names = [name for name, count in known.items() if count >= enough]
    if len(names) > 1:
        raise InputError(f"{path}: has tables in the sheets {listed(names)}. Set sheet to one.")
    return names[0] if names else next(iter(sheets))


def _rows(path: Path, page: Any) -> Iterator[Row]:
    # Some exporters state a wrong extent, which would cut the table short.
    page.reset_dimensions()
    width = 0
    for number, values in enumerate(page.iter_rows(values_only=True), start=1):
        width = max(width, len(values), 1)
        cells = tuple(map(to_cell, values))
        check_shape(path, number, width)
        if any(cell != "" for cell in cells):
            yield number, cells

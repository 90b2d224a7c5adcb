"""Text files: their encoding, their separator and their rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables.cells import Row, clean
from mosaik_nctc.inputs.readers.tables.header import Vocabulary, find_header
from mosaik_nctc.inputs.readers.tables.size_limits import HEADER_SEARCH_ROWS, check_shape
from mosaik_nctc.inputs.readers.tables.table import WESTERN

_SEPARATORS = ",;\t|"
_SAMPLE_CHARACTERS = 1_000_000
# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class _Cleaned(dict[str, str]):
    """Cleans each distinct cell once, and lets equal cells share their memory."""

    def __missing__(self, raw: str) -> str:
        self[raw] = cleaned = clean(raw)
        return cleaned


def decode(path: Path, data: bytes, encoding: str | None, notes: list[str]) -> str:
    """The text of a file."""
    stated = encoding or _unicode_form(data)
    try:
        text = data.decode(stated or "utf-8")
    except LookupError:
        raise InputError(
            f'{path}: {encoding!r} is no text encoding. Set encoding to one such as "cp1252".'
        ) from None
    except UnicodeError as error:
        if stated:
            raise InputError(f"{path}: is not {stated} text ({error}). Set encoding.") from None
        text = data.decode("cp1252", errors="replace")
        notes.append(WESTERN)
    if len(re.findall("[\x00-\x08]", text[:1000])) > 50:
        raise InputError(f"{path}: is not a CSV, Excel (.xlsx), Parquet or JSON file.")
    return text.lstrip("\ufeff")


def _unicode_form(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return None


def find_separator(path: Path, text: str, knows: Vocabulary) -> str:
    """The separator under which the header is best understood and the rows fit it."""

    def merit(separator: str) -> tuple[int, int, int]:
        try:
            sample = _rows(path, text[:_SAMPLE_CHARACTERS], separator, strict=False)
            rows = list(islice(sample, HEADER_SEARCH_ROWS))
        except InputError:
            return 0, 0, 0
        header = find_header(rows, knows)
        if header is None:
            # Every row has a date, so this separator is right and the header is missing.
            return 0, HEADER_SEARCH_ROWS + 1, 0
        width = len(rows[header.row][1])
        return header.known, sum(1 < len(cells) == width for _, cells in rows), header.names

    return max(_SEPARATORS, key=merit)


def delimited_rows(path: Path, text: str, separator: str) -> list[Row]:
    """The rows that hold anything, each with the line on which it starts."""
    # Counting is far quicker than splitting, so most oversized tables end here.
    check_shape(path, text.count(separator), 1)
    rows: list[Row] = []
    width = 0
    for row in _rows(path, text, separator, strict=True):
        rows.append(row)
        width = max(width, len(row[1]))
        check_shape(path, len(rows), width)
    return rows


def _rows(path: Path, text: str, separator: str, *, strict: bool) -> Iterator[Row]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    cleaned = _Cleaned().__getitem__
    line = 1
    try:
        for fields in reader:
            cells = tuple(map(cleaned, fields))
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: cannot be split into columns at {separator!r} ({error}). "
            "Mend its quotation marks, or set separator."
        ) from None

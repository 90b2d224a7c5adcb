"""JSON and Parquet files, which name their own columns. Row 0 holds the names."""

import json
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables.cells import Row, clean, listed, to_cell
from mosaik_nctc.inputs.readers.tables.size_limits import check_bytes, check_shape

_RECORD_KEYS = ("records", "_items", "data", "hourly", "tmy_hourly")


def json_rows(path: Path, text: str) -> tuple[list[Row], str]:
    """The rows of a list of objects, alone, under a key or one to a line, and their title."""
    document, title = _parse(path, text), ""
    if isinstance(document, dict) and isinstance(document.get("outputs"), dict):  # PVGIS
        document, title = document["outputs"], json.dumps(document.get("inputs"))
    records = _records(path, document)
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise InputError(f"{path}, record {number}: is not an object with named values.")
    names = list(dict.fromkeys(name for record in records for name in record))
    check_shape(path, len(records), len(names))
    rows: list[Row] = [(0, tuple(map(clean, names)))] if names else []
    for number, record in enumerate(records, start=1):
        if record:
            rows.append((number, tuple(to_cell(record.get(name)) for name in names)))
    return rows, title


def _parse(path: Path, text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return _parse_lines(path, text)
    except json.JSONDecodeError as error:
        raise _invalid(path, error.lineno, error) from None
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: is no JSON table ({error}).") from None


def _parse_lines(path: Path, text: str) -> list[Any]:
    records = []
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            records += [json.loads(line)] if line.strip() else []
        except json.JSONDecodeError as error:
            raise _invalid(path, number, error) from None
    return records


def _invalid(path: Path, line: int, error: json.JSONDecodeError) -> InputError:
    return InputError(
        f"{path}, line {line}, column {error.colno}: is not valid JSON ({error.msg}). "
        "Mend it there, or download it again if it was cut short."
    )


def _records(path: Path, document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    lists = {
        name: value
        for name, value in document.items()
        if isinstance(value, list) and (name in _RECORD_KEYS or dict in map(type, value[:1]))
    }
    names = [name for name in lists if name in _RECORD_KEYS] or list(lists)
    if len(names) != 1:
        raise InputError(
            f"{path}: needs one list of records, with an object for each row. "
            f"Its keys are {listed(document) or 'none'}."
        )
    return lists[names[0]]


def parquet_rows(path: Path, data: bytes) -> list[Row]:
    """The rows of a Parquet file."""
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        check_shape(path, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        check_bytes(path, sum(group.total_byte_size for group in groups), unpacked=True)
        table = file.read(use_threads=False)
        columns = [list(map(to_cell, column.to_pylist())) for column in table.columns]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, OverflowError, ValueError) as error:
        raise InputError(f"{path}: is a damaged Parquet file ({error}). Write it again.") from None
    names = tuple(map(clean, table.column_names))
    return [(0, names), *enumerate(zip(*columns, strict=True), start=1)]

"""JSON and Parquet files, which name their own columns. Row 0 holds the names."""

import json
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.readers.tables.cells import Row, clean, to_cell
from mosaik_nctc.inputs.readers.tables.size_limits import check_bytes, check_shape


def parse_json(path: Path, text: str) -> Any:
    """One document, or a list of those that stand one to a line."""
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

"""A Series or DataFrame as a Parquet file, for the readers to take as they take any other."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet
from pandas.api.types import is_float_dtype, is_integer_dtype

from mosaik_nctc.inputs.readers.tables.cells import as_text, to_cell


def as_parquet(data: "pd.Series[Any] | pd.DataFrame") -> bytes:
    """The index becomes columns. No unit, currency or zone is added, and none is lost."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    columns = [*_index_columns(data), *data.items()]
    table = pa.Table.from_arrays(
        [_array(values) for _, values in columns], [_heading(label) for label, _ in columns]
    )
    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink, compression="zstd")
    return bytes(sink.getvalue())


def _index_columns(frame: pd.DataFrame) -> Iterator[tuple[Any, "pd.Series[Any]"]]:
    """Row numbers are left out, and so is a level that only repeats a column."""
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        values = pd.Series(index)
        if name is None and is_integer_dtype(index):
            continue
        if any(label == name and own.array.equals(values.array) for label, own in frame.items()):
            continue
        timed = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
        yield ("time" if timed else "index") if name is None else name, values


def _heading(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _array(values: "pd.Series[Any]") -> pa.Array:
    """All but numbers become text, since Arrow would take a naive time among aware ones as UTC."""
    if is_integer_dtype(values) or is_float_dtype(values):
        return pa.array(
            values.to_numpy() if isinstance(values.dtype, pd.SparseDtype) else values,
            from_pandas=True,
        )
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    cells = zip(values, values.isna(), strict=True)
    return pa.array([None if gap else as_text(to_cell(cell)) for cell, gap in cells], pa.string())

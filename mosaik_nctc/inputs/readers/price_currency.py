"""Prices that a file gives in only one of its two currencies, converted at its own rate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.readers.price_columns import PriceColumn
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table

# Prices are rounded to a hundredth, so a pair nearer to zero gives no usable rate.
_SMALLEST_PER_MWH = 1.0


def fill_from_twin(
    table: Table,
    prices: Vector,
    column: PriceColumn,
    columns: Sequence[PriceColumn],
    decimal: str | None,
) -> Vector:
    """Energinet's prices in DKK or EUR, with empty cells converted from the other currency."""
    source, target = ("EUR", "DKK") if column.currencies == {"DKK"} else ("DKK", "EUR")
    other = _same_price_in(column, columns, source)
    if other is None or column.currencies != {target} or not np.isnan(prices).any():
        return prices
    given = read_numbers(table, [other.index], decimal)[:, 0]
    filled = np.where(
        np.isnan(prices), given * _rates(table, columns, source, target, decimal), prices
    )
    name = repr(table.names[column.index])
    table.note(
        "Converted",
        np.isnan(prices) & ~np.isnan(filled),
        f"of {name} from {source}, at the rate of another price in the file",
    )
    table.note(
        "Could not convert",
        np.isnan(filled) & ~np.isnan(given),
        f"of {name} from {source}, for want of a rate; set currency to {source} to read them",
    )
    return filled


def _same_price_in(
    column: PriceColumn, columns: Sequence[PriceColumn], currency: str
) -> PriceColumn | None:
    """The column with the same price in this currency."""
    twins = [
        other
        for other in columns
        if other.currencies == {currency}
        and (other.market, other.direction, other.area, other.unit)
        == (column.market, column.direction, column.area, column.unit)
    ]
    return twins[0] if len(twins) == 1 else None


def _rates(
    table: Table, columns: Sequence[PriceColumn], source: str, target: str, decimal: str | None
) -> Vector:
    """Each row's `target` money per `source` money, from a price that it gives in both.

    A row whose pairs are all near zero takes the rate of the last row with a usable pair.
    """
    pairs = [
        (column.index, other.index)
        for column in columns
        if column.currencies == {source} and (other := _same_price_in(column, columns, target))
    ]
    if not pairs:
        return np.full(len(table), np.nan)
    numbers = read_numbers(table, [index for pair in pairs for index in pair], decimal)
    given, converted = numbers[:, 0::2], numbers[:, 1::2]
    size = np.where(np.isnan(given + converted), -1.0, np.abs(given))
    best = np.arange(len(table)), size.argmax(axis=1)
    rate = converted[best] / np.where(size[best] >= _SMALLEST_PER_MWH, given[best], np.nan)
    nearby = pd.Series(rate).ffill().bfill().to_numpy()
    return np.where(size[best] >= 0, nearby, np.nan)

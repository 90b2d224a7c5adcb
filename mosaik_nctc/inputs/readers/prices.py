"""Price files, as one series per kWh on the UTC clock."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector
from mosaik_nctc._settings import Whole
from mosaik_nctc.inputs.readers import price_currency
from mosaik_nctc.inputs.readers.price_areas import area_code, area_in_header, is_area
from mosaik_nctc.inputs.readers.price_columns import (
    AREA_KEYS,
    Market,
    PriceColumn,
    choose_area,
    find_price_columns,
    is_price_name,
    of_market,
    with_stated_units,
)
from mosaik_nctc.inputs.readers.price_units import DIVISORS
from mosaik_nctc.inputs.readers.tables.cells import key, listed, quoted
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.gaps import fill_gaps
from mosaik_nctc.inputs.readers.tables.intervals import describe, read_intervals
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.publishers import publisher_of
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_columns import find_time_columns
from mosaik_nctc.inputs.readers.tables.time_names import is_time_name


@dataclass(frozen=True)
class PriceSeries:
    """Prices over intervals that are sorted and do not overlap, but may leave gaps."""

    start_s: Integers
    """UTC, in seconds since 1970."""
    end_s: Integers
    price_per_kwh: Vector
    currency: str
    area: str | None
    """None if the file names no area."""
    notes: tuple[str, ...]
    """What was understood, and each kind of row that was dropped or changed."""
    up_price_per_kwh: Vector | None = None
    """The regulating price of a shortage, if the file has one; NaN where it is unpublished."""
    down_price_per_kwh: Vector | None = None
    """The same for a surplus."""


class PriceFormat(SeriesFormat):
    """What a price file leaves open. The publishers' own exports rarely need any of it."""

    price_column: str | None = None
    """The column to read, where several hold prices."""

    unit: Literal["per_kwh", "per_mwh", "cents_per_kwh"] | None = None
    """The unit of prices whose header gives none. Cents are hundredths of any currency."""

    area_column: str | None = None
    """The column that names each row's area."""

    sequence: Whole | str | None = None
    """The auction to read, in an ENTSO-E export with several: its number, or its whole name."""


def read_prices(
    path: Path,
    *,
    market: Market | None = None,
    area: str | None = None,
    currency: str | None = None,
    layout: PriceFormat | None = None,
) -> PriceSeries:
    """Read the prices of one market and area in one currency.

    Each of the three may be None where the file holds only one and names it.
    """
    layout = layout or PriceFormat()
    named = (layout.time_column, layout.end_column, layout.price_column, layout.area_column)
    table = read_table(path, layout, _is_known, named)
    table, row_area = _rows_of_area(table, area, layout)
    table = _rows_of_sequence(table, layout.sequence)
    times = find_time_columns(table, layout)
    wanted = table.named(layout.price_column, "price_column") if layout.price_column else None
    every = find_price_columns(table, times.used_columns, wanted, area)
    every = with_stated_units(table, every, layout.unit)
    offered = [column for column in every if wanted in (None, column.index)]
    offered = of_market(table, offered, market)
    unplaced = [column for column in offered if column.filled and not column.area]
    offered, column_area = _columns_of_area(table, offered, area)
    offered, currency = _columns_of_currency(table, offered, currency)
    main = _main_column(table, offered)
    name = table.names[main.index]
    by_name = is_price_name(name) or is_area(name) or key(name) in ("value", key(area or ""))
    if wanted is None and (not by_name or (unplaced and main.area and not area)):
        table.assume(f"{quoted(name)} is the price to read", "set price_column")
    sides = {side: _side(main, every, side, currency) for side in ("up", "down")}
    columns = list(dict.fromkeys([main, *filter(None, sides.values())]))
    prices = _per_kwh(table, columns, every, currency, layout)
    if np.isnan(prices[:, 0]).all():
        raise table.fault("holds no prices.", column=main.index)
    found = read_intervals(table, times, prices[:, :1], layout, series_setting="area_column")
    start_s, end_s, prices = fill_gaps(
        found.start_s, found.end_s, prices[found.rows], layout.fill_gaps_minutes, table.notes
    )
    series = dict(zip(columns, prices.T.copy(), strict=True))
    if area and not (row_area or column_area):
        table.notes.append(f"The file names no area, so nothing confirms that it is for {area}.")
    return PriceSeries(
        start_s=start_s,
        end_s=end_s,
        price_per_kwh=series[main],
        currency=currency,
        area=row_area or column_area,
        notes=tuple(dict.fromkeys([*table.notes, describe(start_s, end_s)])),
        up_price_per_kwh=_published(series[sides["up"]]) if sides["up"] else None,
        down_price_per_kwh=_published(series[sides["down"]]) if sides["down"] else None,
    )


def _is_known(name: str) -> bool:
    placed = key(name) in AREA_KEYS or (len(name) < 9 and area_in_header(name))
    return is_time_name(name) or is_price_name(name) or bool(placed)


def _published(prices: Vector) -> Vector | None:
    return None if np.isnan(prices).all() else prices


def _rows_of_area(table: Table, area: str | None, layout: PriceFormat) -> tuple[Table, str | None]:
    column = table.optional(AREA_KEYS, "the area", "area_column", layout.area_column)
    codes = {} if column is None else {name: area_code(name) for name in table.values(column)}
    if column is None or not codes:
        # ENTSO-E's older export names its area in the heading of an empty column.
        headings = [name for name in table.names if re.match(r"(?i)BZN\|", name)]
        return table, choose_area(table, [area_code(name) for name in headings], area)
    chosen = choose_area(table, list(dict.fromkeys(codes.values())), area)
    names = table.texts(column)
    own = {name for name, code in codes.items() if key(code) == key(chosen or "")}
    rows = np.array([name in own for name in names])
    table.note("Dropped", names == "", "without an area")
    table.note("Left out", ~rows & (names != ""), f"for other areas than {chosen}")
    return table.take(rows), chosen


def _rows_of_sequence(table: Table, sequence: int | str | None) -> Table:
    column = table.optional(["sequence"], "the sequence")
    held = [] if column is None else table.values(column)
    if sequence is not None and not held:
        table.idle("sequence", "the file names no auctions")
    if column is None or not held or (sequence is None and len(set(map(key, held))) == 1):
        return table

    def short(name: str) -> str:
        return key(name).replace("sequence", "")

    own = {name for name in held if sequence is not None and short(name) == short(str(sequence))}
    if not own:
        raise table.fault(
            f"holds the auctions {listed(held)}. Set sequence to the number or name of one.",
            column=column,
        )
    rows = np.array([name in own for name in table.texts(column)])
    table.note("Left out", ~rows, f"of other sequences than {sequence}")
    return table.take(rows)


def _columns_of_area(
    table: Table, columns: list[PriceColumn], area: str | None
) -> tuple[list[PriceColumn], str | None]:
    filled = [column for column in columns if column.filled or area] or columns
    held = list(dict.fromkeys(column.area for column in filled if column.area))
    chosen = choose_area(table, held, area)
    return [column for column in columns if column.area == chosen], chosen


def _columns_of_currency(
    table: Table, columns: list[PriceColumn], currency: str | None
) -> tuple[list[PriceColumn], str]:
    held = sorted({code for column in columns for code in column.currencies})
    if currency is None:
        if len(held) == 1 and all(column.currencies for column in columns):
            return columns, held[0]
        cause = f"may be read in {' or '.join(held)}" if len(held) > 1 else "names no currency"
        raise table.fault(f"{cause}. Set currency.")
    currency = currency.strip().upper()
    chosen = [c for c in columns if currency in c.currencies or not c.currencies]
    if not chosen:
        raise table.fault(
            f"has prices in {' or '.join(held)}, not in {currency}, and no rate is assumed. "
            "Change currency, or convert the file."
        )
    return chosen, currency


def _main_column(table: Table, columns: list[PriceColumn]) -> PriceColumn:
    columns = [column for column in columns if column.direction is None] or columns
    columns = [column for column in columns if column.filled] or columns
    # Under single pricing, the prices of a surplus and of a shortage are one.
    cells = table.cells[:, [column.index for column in columns]]
    if len({column.unit for column in columns}) == 1 and (cells == cells[:, :1]).all():
        columns = columns[:1]
    table.only([column.index for column in columns], "the price", "price_column")
    return columns[0]


def _side(
    main: PriceColumn, every: list[PriceColumn], direction: str, currency: str
) -> PriceColumn | None:
    """The one column with the up- or down-regulating price that goes with the main one."""
    sides = [
        column
        for column in every
        if column.market == main.market == "regulating"
        and (column.direction, column.area, column.unit) == (direction, main.area, main.unit)
        and (currency in column.currencies or not column.currencies)
    ]
    return sides[0] if len(sides) == 1 else None


def _per_kwh(
    table: Table,
    columns: list[PriceColumn],
    every: list[PriceColumn],
    currency: str,
    layout: PriceFormat,
) -> Matrix:
    """The prices in columns that share the first one's unit."""
    main = columns[0]
    unit = main.unit or layout.unit
    if unit is None:
        raise table.fault(
            'does not say what a price is for. Set unit to "per_kwh", "per_mwh" or '
            '"cents_per_kwh", or write the unit in the header, like "price [EUR/MWh]".',
            column=main.index,
        )
    if layout.unit not in (None, unit):
        raise table.fault(
            f'is "{unit}" by its header, but unit is "{layout.unit}". Remove unit.',
            column=main.index,
        )
    spelt = unit.replace("_", " ").replace("kwh", "kWh").replace("mwh", "MWh")
    table.notes.insert(0, f"Read {quoted(table.names[main.index])} as {currency} {spelt}.")
    prices = read_numbers(table, [column.index for column in columns], layout.decimal)
    if publisher_of(table).name == "Energinet":
        for index, column in enumerate(columns):
            prices[:, index] = price_currency.fill_from_twin(
                table, prices[:, index], column, every, layout.decimal
            )
    return prices / DIVISORS[unit]

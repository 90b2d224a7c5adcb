"""Which columns of a meter file hold which load's power or energy."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from mosaik_nctc.inputs.readers.tables.cells import distinct, key, listed
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.units import Quantity, split_unit

LOAD_KEYS = (
    *("load", "loadname", "loadid", "meter", "meterid", "meteringpoint", "meteringpointid"),
    *("customer", "customerid", "household", "householdid", "house", "name", "id"),
)
_VALUE_KEYS = ("p", "power", "activepower", "energy", "consumption", "demand", "value", "quantity")


@dataclass(frozen=True)
class MeterColumn:
    """A column of readings. `load` is empty where another column names each row's load."""

    index: int
    load: str
    quantity: Quantity


def load_name(label: str) -> str:
    """A load's name as OpenDSS reports it."""
    return label.lower().removeprefix("load.")


def long_columns(
    table: Table,
    used_columns: Collection[int],
    value: str | None,
    reactive: str | None,
    unit: str | None,
) -> tuple[list[MeterColumn], list[MeterColumn]]:
    """The active and the reactive column of a file with a row per load and time."""
    free = [column for column in range(len(table.names)) if column not in used_columns]
    stated = {column: split_unit(table.names[column])[1] for column in free}
    reactives = [column for column, own in stated.items() if own and own.is_reactive]
    if reactive:
        reactives = [table.named(reactive, "reactive_column")]
    free = [column for column in free if column not in reactives]
    if value:
        column = table.named(value, "value_column")
    else:
        actives = (
            [column for column in free if stated[column]]
            or [column for column in free if key(table.names[column]) in _VALUE_KEYS]
            or [column for column in free if looks_like_number(table.first(column))]
        )
        column = table.only(actives, "the power or energy", "value_column")
    active = MeterColumn(column, "", _quantity(table, column, _common_unit(table, unit)))
    if active.quantity.is_reactive:
        raise table.fault("is not active power or energy. Change value_column.", column=column)
    if not reactives:
        unused = [table.names[c] for c in free if re.match("q$|reactive", key(table.names[c]))]
        if unused:
            raise table.fault(f"{listed(unused)} has no unit. Add one, like 'q [kvar]'.")
        return [active], []
    column = table.only(reactives, "the reactive power", "reactive_column")
    quantity = split_unit(table.names[column])[1]
    if quantity is None or not quantity.is_reactive:
        raise table.fault("needs a reactive unit in its name, like 'q [kvar]'.", column=column)
    return [active], [MeterColumn(column, "", quantity)]


def wide_columns(
    table: Table, used_columns: Collection[int], unit: str | None
) -> tuple[list[MeterColumn], list[MeterColumn]]:
    """The active columns of a file with a column per load, and the reactive ones in that order."""
    unit = _common_unit(table, unit)
    columns, unused = [], []
    for index, name in enumerate(table.names):
        if index in used_columns:
            continue
        label, stated = split_unit(name)
        cells = distinct(table.cells[:, index])[1]
        if table.first(index) == "" or not (stated or any(map(looks_like_number, cells))):
            unused.append(name)
            continue
        if not name and _counts_rows(table, index):
            continue
        if not label:
            raise table.fault(
                "names no load. Head it like 'house1 [kW]', or set load_column.", column=index
            )
        load = load_name(re.sub(r"(?i)[ _][pq]$", "", label) if stated else label)
        columns.append(MeterColumn(index, load, _quantity(table, index, unit)))
    if unused:
        table.notes.append(f"Left out columns without numbers: {listed(unused)}.")
    active = [column for column in columns if not column.quantity.is_reactive]
    reactive = [column for column in columns if column.quantity.is_reactive]
    if not active:
        raise table.fault(f"has no column of power or energy among {listed(table.names)}.")
    for kind in (active, reactive):
        if twice := [load for load, n in Counter(c.load for c in kind).items() if n > 1]:
            raise table.fault(f"has more than one column for {listed(twice)}. Keep one of each.")
    by_load = {column.load: column for column in reactive}
    if by_load and (odd := sorted(by_load.keys() ^ {column.load for column in active})):
        raise table.fault(
            f"lacks the active or the reactive column of {listed(odd)}. "
            "Give reactive power for every load or for none."
        )
    return active, [by_load[column.load] for column in active if by_load]


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column is the row numbers that pandas and R write."""
    texts = list(table.texts(column))
    return any(texts == list(map(str, range(first, first + len(table)))) for first in (0, 1))


def _common_unit(table: Table, unit: str | None) -> str | None:
    """The unit that a column of units gives, or else the setting. The two must agree."""
    column = table.optional(["unit"], "the unit")
    units = [] if column is None else table.values(column)
    if not any(map(_as_quantity, units)):
        return unit
    if len(set(map(_as_quantity, units))) > 1:
        raise table.fault(f"mixes {listed(units)}. Give each a column of its own.", column=column)
    if unit and _as_quantity(unit) != _as_quantity(units[0]):
        raise table.fault(f"says {units[0]!r}, but unit is {unit!r}. Remove unit.", column=column)
    return units[0]


def _as_quantity(unit: str) -> Quantity | None:
    return split_unit(f"[{unit}]")[1]


def _quantity(table: Table, column: int, unit: str | None) -> Quantity:
    stated = split_unit(table.names[column])[1]
    wanted = _as_quantity(unit) if unit else None
    if stated and wanted and not stated.is_reactive and stated != wanted:
        raise table.fault(f"is in {stated}, but unit is {unit!r}. Remove unit.", column=column)
    quantity = stated or wanted
    if quantity is None:
        raise table.fault(
            'has no unit. Set unit to "kW" for mean power or "kWh" for energy per interval, or '
            "remove the column if it is no load's.",
            column=column,
        )
    return quantity

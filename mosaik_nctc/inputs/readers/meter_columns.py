"""Which columns of a meter file hold which load's power or energy."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

from mosaik_nctc._settings import Flag
from mosaik_nctc.inputs.readers.meter_registers import NAMELESS, paired_columns, split_direction
from mosaik_nctc.inputs.readers.tables.cells import distinct, key, listed, quoted, words
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.numbers import holds_numbers, looks_like_number
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_names import PARTS
from mosaik_nctc.inputs.readers.tables.units import Quantity, split_unit

LOAD_KEYS = (
    *("load", "loadname", "loadid", "meter", "meterid", "meteringpoint", "meteringpointid"),
    *("customer", "customerid", "household", "householdid", "house", "name", "id"),
)
_VALUE_KEYS = (
    *("p", "power", "activepower", "energy", "consumption", "demand", "value", "quantity"),
    *("usage", "volume"),
)
_READING = re.compile("value|valeur|wert|messwert|waarde|verdi|värde|valor|valore|mængde|määrä")
_METER_NUMBER = re.compile(r"[A-Z]{0,3}\d{10,}[A-Z\d]*")
_CODE = re.compile(r"[\w-]*[1-9][\w-]*")
_UNIT_CELL = re.compile("[kKM]W[hH]?|Wh")
_UNIT_KEYS = ("unit", "units", "uom", "eenheid", "einheit", "enhed", "måleenhed", "unité", "unite")
_NO_LOAD = re.compile(
    r"blo[ck]k?|tariff?|status|quality|flag|code|index|week(?:day)?|dayofweek|dst|duration|season"
    r"|(?:meter|account|serial|site|service)(?:id|no|nr|number)|ean(?:code)?|mpan|nmi|gsrn.*|gas"
)
_OTHER_QUANTITY = re.compile(
    r"\b(?:costs?|price|temp(?:erature)?|voltage|current|frequency|humidity|power factor|co2|eur)\b"
)
_OTHER_UNIT = re.compile(r"[°%€£$]|[\[(](?:k?V|A|Hz|k?VAh?|m3)[\])]| k?V$")


class MeterFormat(SeriesFormat):
    """What a meter file leaves open."""

    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    """The unit of columns whose header gives none: mean power, or energy per interval."""

    load_column: str | None = None
    """The column that names the load, in a file with a row per load and time."""

    value_column: str | None = None
    """The one column of active power or energy to read."""

    export_column: str | None = None
    """The column with what is fed in, which is taken off that."""

    reactive_column: str | None = None
    """The column of reactive power or energy that goes with it."""

    cumulative: Flag | None = None
    """Whether energies are a register's running total. Needed where they only ever rise."""

    rename: dict[str, str] = {}
    """By a meter's name in the file, the name of its load. Meters of one load add up."""


@dataclass(frozen=True)
class MeterColumn:
    """A column of readings. `load` is empty where another column names each row's load."""

    index: int
    load: str
    quantity: Quantity
    sign: int = 1
    """-1 for what is fed in."""


def load_name(label: str) -> str:
    """A load's name as OpenDSS reports it."""
    return label.lower().removeprefix("load.")


def finest_columns(table: Table) -> Table:
    """Of columns with one heading, as for hours and for quarters, the one with most values."""
    coarse = []
    for name in (name for name, count in Counter(table.names).items() if name and count > 1):
        given = {c: table.texts(c) != "" for c, own in enumerate(table.names) if own == name}
        most = max(own.sum() for own in given.values())
        coarse += [column for column, own in given.items() if own.sum() < 0.6 * most]
    if not coarse:
        return table
    labels = listed(table.labels()[column] for column in coarse)
    table.notes.append(f"Left out {labels}: a column of the same name has more values.")
    kept = [column for column in range(len(table.names)) if column not in coarse]
    return replace(table, names=tuple(table.names[c] for c in kept), cells=table.cells[:, kept])


def long_columns(
    table: Table, used_columns: Collection[int], layout: MeterFormat
) -> list[MeterColumn]:
    """The columns of one load, or of a file in which each row names its load."""
    free = [column for column in range(len(table.names)) if column not in used_columns]
    stated = {column: split_unit(table.names[column])[1] for column in free}
    reactives = [column for column, own in stated.items() if own and own.is_reactive]
    free = [column for column in free if column not in reactives]
    if layout.reactive_column:
        reactives = [table.named(layout.reactive_column, "reactive_column")]
    signs = {table.named(layout.export_column, "export_column"): -1} if layout.export_column else {}
    free = [column for column in free if column not in reactives and column not in signs]
    numeric = [column for column in free if holds_numbers(table, column)]
    if layout.value_column:
        signs[table.named(layout.value_column, "value_column")] = 1
    elif pairs := {} if signs else paired_columns(table, numeric):
        drawn = {load: column for column, (sign, load) in pairs.items() if sign > 0}
        table.only(list(drawn.values()), "the power or energy", "value_column")
        signs = {column: sign for column, (sign, _) in pairs.items()}
    else:
        actives = (
            [column for column in free if stated[column]]
            or [column for column in free if key(table.names[column]) in _VALUE_KEYS]
            or _readings(table, numeric)
        )
        signs[table.only(actives, "the power or energy", "value_column")] = 1
    if layout.export_column and len(signs) < 2:
        raise table.fault("value_column and export_column name one column. Remove export_column.")
    unit = _common_unit(table, layout.unit)
    columns = [MeterColumn(c, "", _quantity(table, c, unit), sign) for c, sign in signs.items()]
    for own in (column for column in columns if column.quantity.is_reactive):
        raise table.fault("is not active power or energy. Change value_column.", column=own.index)
    _note_left_out(table, [column for column in numeric if column not in signs])
    if not reactives:
        unused = [table.names[c] for c in free if re.match("q$|reactive", key(table.names[c]))]
        if unused:
            raise table.fault(f"{listed(unused)} has no unit. Add one, like 'q [kvar]'.")
        return columns
    column = table.only(reactives, "the reactive power", "reactive_column")
    quantity = split_unit(table.names[column])[1]
    if quantity is None or not quantity.is_reactive:
        raise table.fault("needs a reactive unit in its name, like 'q [kvar]'.", column=column)
    return [*columns, MeterColumn(column, "", quantity)]


def wide_columns(
    table: Table, used_columns: Collection[int], unit: str | None, *, matched: bool
) -> list[MeterColumn]:
    """The columns of a file whose headings name the loads, which may be `matched` to others."""
    unit = _common_unit(table, unit)
    units = dict(enumerate(split_unit(name)[1] for name in table.names))
    free = [column for column in units if column not in used_columns]
    numeric = [
        column
        for column in free
        if table.first(column) != ""
        and (units[column] or any(map(looks_like_number, distinct(table.cells[:, column])[1])))
    ]
    if unused := [table.names[column] for column in free if column not in numeric]:
        table.notes.append(f"Left out columns without numbers: {listed(unused)}.")
    numeric = [c for c in numeric if table.names[c] or not _counts_rows(table, c)]
    unitless = _readings(table, [column for column in numeric if not units[column]])
    kept = [column for column in numeric if units[column] or column in unitless]
    actives = [c for c in kept if not ((own := units[c]) and own.is_reactive)]
    pairs = paired_columns(table, actives)
    if pairs:
        alone = NAMELESS in {load for _, load in pairs.values()}
        kept = [column for column in kept if column in pairs or (units[column] and not alone)]
    elif len(actives) > 1 and not matched:
        _refuse_parts(table, actives)
    _note_left_out(table, [column for column in numeric if column not in kept])
    columns = []
    for index in kept:
        label = split_unit(table.names[index])[0]
        label = re.sub(r"(?i)[ _][pq]$", "", label) if units[index] else label
        if len(kept) > 1 and (not label or re.fullmatch(r"(?i)(?:hour|hora) ?\d+\w?", label)):
            raise table.fault(
                "names no load. Head it like 'house1 [kW]', or set value_column.", column=index
            )
        sign, label = pairs.get(index, (1, label or NAMELESS))
        quantity = _quantity(table, index, unit, rivals=len(kept) > 1 and not pairs)
        columns.append(MeterColumn(index, load_name(label), quantity, sign))
    _check_one_each(table, columns, pairs)
    loads = list(dict.fromkeys(column.load for column in columns))
    if not matched and len({re.sub(r"\d+", "", load) for load in loads}) > 1:
        table.assume(f"each of {listed(loads)} is a load of its own", "set value_column")
    return columns


def _refuse_parts(table: Table, columns: list[int]) -> None:
    """One meter's columns show by its number, by a bare "Consumption" or by what is fed in."""
    directions = [split_direction(table.names[column]) for column in columns]
    codes = [c for c in table.saying(_CODE) if key(table.names[c]).endswith("id")]
    numbered = any(len(table.values(c)) == 1 for c in codes + table.saying(_METER_NUMBER))
    if numbered or (1, "") in directions or any(sign < 0 for sign, _ in directions):
        raise table.fault(
            f"seems to be of one meter, with {listed(table.names[c] for c in columns)}. Set "
            "value_column to what it draws, and export_column to what it feeds in, if anything. If "
            "each is a load's, set rename to give any of them its load."
        )


def _check_one_each(table: Table, columns: list[MeterColumn], registers: Collection[int]) -> None:
    active = [column for column in columns if not column.quantity.is_reactive]
    reactive = [column for column in columns if column.quantity.is_reactive]
    if not active:
        raise table.fault(f"has no column of power or energy among {listed(table.names)}.")
    for kind in (active, reactive):
        counts = Counter(column.load for column in kind if column.index not in registers)
        if twice := [load for load, count in counts.items() if count > 1]:
            raise table.fault(
                f"has more than one column for {listed(twice)}. Keep one of each, or set "
                "value_column to the one to read."
            )
    if reactive and (odd := sorted({c.load for c in reactive} ^ {c.load for c in active})):
        raise table.fault(
            f"lacks the active or the reactive column of {listed(odd)}. Give reactive power for "
            "every load or for none, or set value_column if the file is of one load."
        )


def _readings(table: Table, columns: list[int]) -> list[int]:
    """Of columns of numbers without a unit, those that may be a load's."""
    codes = table.saying(_METER_NUMBER)
    columns = [c for c in columns if not _is_no_load(table.names[c]) and c not in codes]
    return [c for c in columns if _READING.fullmatch(key(table.names[c]))] or columns


def _is_no_load(name: str) -> bool:
    """Whether a heading without a unit of power or energy is of a code or another quantity."""
    coded = any(form.fullmatch(key(name)) for form in (_NO_LOAD, *PARTS.values()))
    return coded or bool(_OTHER_UNIT.search(name) or _OTHER_QUANTITY.search(" ".join(words(name))))


def _note_left_out(table: Table, columns: list[int]) -> None:
    if columns:
        table.notes.append(f"Left out the numbers in {listed(table.names[c] for c in columns)}.")


def _counts_rows(table: Table, column: int) -> bool:
    """Whether a column is the row numbers that pandas and R write."""
    texts = list(table.texts(column))
    return any(texts == list(map(str, range(first, first + len(table)))) for first in (0, 1))


def _common_unit(table: Table, unit: str | None) -> str | None:
    """The unit that a column of units gives, or the setting, or else the text above the header."""
    unsaid = not unit and not any(split_unit(name)[1] for name in table.names)
    columns = table.called(_UNIT_KEYS) or (table.saying(_UNIT_CELL) if unsaid else [])
    units = {text: c for c in columns for text in table.values(c)}
    if not any(map(_as_quantity, units)):
        above = (table.facts[name] for name in _UNIT_KEYS if name in table.facts and table.title)
        return next(above, None) if unsaid else unit
    text, column = next(iter(units.items()))
    if len(set(map(_as_quantity, units))) > 1:
        raise table.fault(f"mixes {listed(units)}. Keep the rows of one.", column=column)
    if unit and _as_quantity(unit) != _as_quantity(text):
        raise table.fault(f"says {quoted(text)}, but unit is {unit!r}. Remove unit.", column=column)
    return text


def _as_quantity(unit: str) -> Quantity | None:
    return split_unit(f"[{unit}]")[1]


def _quantity(table: Table, column: int, unit: str | None, *, rivals: bool = False) -> Quantity:
    """With `rivals`, other columns are taken for loads too."""
    stated = split_unit(table.names[column])[1]
    wanted = _as_quantity(unit) if unit else None
    if stated and wanted and not stated.is_reactive and stated != wanted:
        cure = "Remove unit, and put each unit in its heading."
        if _common_unit(table, None):
            cure = "Mend the heading or the column of units."
        raise table.fault(f"is in {stated}, but unit is {unit!r}. {cure}", column=column)
    quantity = stated or wanted
    if quantity is None:
        other = " If only one column is a load's, set value_column." * rivals
        raise table.fault(
            'has no unit. Set unit to "kW" for mean power or "kWh" for energy per interval.'
            + other,
            column=column,
        )
    return quantity

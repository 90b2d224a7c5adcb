"""Tables with a column per interval of the day, laid out again with a row per interval."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from mosaik_nctc.inputs.readers.tables.cells import Cells, key, listed
from mosaik_nctc.inputs.readers.tables.date_cells import holds_clocks, holds_days
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date, parse_date
from mosaik_nctc.inputs.readers.tables.formats import SeriesFormat
from mosaik_nctc.inputs.readers.tables.header import day_slots
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number
from mosaik_nctc.inputs.readers.tables.size_limits import check_shape
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_names import PARTS, is_time_name, stem

_IDENTIFIER = re.compile(".*(?:id|no|nr|number)|customer|meter|load|house(?:hold)?|name|zone|area")


def by_interval(table: Table, layout: SeriesFormat, kept: set[str]) -> Table:
    """The table with a row per interval, or as it is. `kept` has the keys that settings name."""
    slots = day_slots(table.names)
    if not slots or (layout.step_minutes or 0) >= 1440:
        return table
    rest = [column for column in range(len(table.names)) if column not in slots]
    named = [column for column in rest if _is_about_time(table.names[column], layout)]
    dates = [c for c in rest if looks_like_date(table.first(c))]
    dates += [c for c in named if parse_date(table.first(c))]
    hours = [c for c in rest if PARTS["hour"].fullmatch(stem(table.names[c])) and c not in dates]
    timed = any(holds_clocks(table, c) or (c in dates and not holds_days(table, c)) for c in rest)
    if hours or timed:  # Then the numbers name loads.
        return table
    labels = np.array(list(slots.values()), dtype=object)
    slot_name = "period" if labels[-1].isdigit() else "time of day"
    values = table.cells[:, list(slots)]
    table.notes.append(f"Read {len(slots)} columns as the intervals of a day.")
    if not dates and not named:
        return _transposed(table, rest, slot_name, labels, values)
    # A day's total or peak would pass for a second series.
    numeric = [c for c in rest if looks_like_number(table.first(c)) and c not in dates + named]
    sums = [c for c in numeric if not _IDENTIFIER.fullmatch(key(table.names[c]))]
    sums = [c for c in sums if key(table.names[c]) not in kept]
    if sums:
        table.notes.append(f"Left out the columns {listed(table.names[c] for c in sums)}.")
    rest = [column for column in rest if column not in sums]
    # A short day leaves its last numbers empty, and they stand for no time.
    row, slot = np.nonzero((values != "") | (slot_name != "period"))
    check_shape(Path(table.source), len(row), len(rest) + 2)
    return replace(
        table,
        names=(*(table.names[column] for column in rest), slot_name, "value"),
        cells=np.column_stack([table.cells[:, rest][row], labels[slot], values[row, slot]]),
        lines=table.lines[row],
    )


def _is_about_time(name: str, layout: SeriesFormat) -> bool:
    chosen = layout.time_column is not None and key(name) == key(layout.time_column)
    return chosen or is_time_name(name) or bool(PARTS["day"].fullmatch(key(name)))


def _transposed(
    table: Table, rest: list[int], slot_name: str, labels: Cells, values: Cells
) -> Table:
    """One day, whose date stands above the header, with a named series in each row."""
    if "date" not in table.facts or not rest:
        raise table.fault("has a column per interval of a day, but no date. Add a column of dates.")
    day = np.full(len(labels), table.facts["date"], dtype=object)
    return replace(
        table,
        names=("date", slot_name, *table.texts(rest[0])),
        cells=np.column_stack([day, labels, values.T]),
        lines=np.arange(1, len(labels) + 1),
        line_word="interval",
    )

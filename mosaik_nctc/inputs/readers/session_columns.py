"""Which columns of a charging log hold the car, its times and its energy."""

import re

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc.inputs.readers.tables.cells import as_text, distinct, key, listed, words
from mosaik_nctc.inputs.readers.tables.date_cells import (
    TimeColumn,
    ends_after,
    holds_clocks,
    with_clocks,
)
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date, parse_date
from mosaik_nctc.inputs.readers.tables.numbers import looks_like_number, read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.time_names import stem
from mosaik_nctc.inputs.readers.tables.units import Quantity, split_unit

# In order of preference.
EV_KEYS = (
    *("ev", "evid", "vehicle", "vehicleid", "car", "carid", "userid", "user", "driver"),
    *("driverid", "device", "name", "customerid", "customer", "rfid", "idtag", "cardid"),
    *("card", "startcard", "fahrzeug", "voertuig", "véhicule", "kjøretøy", "køretøj"),
)
CHARGER_KEYS = (
    *("stationid", "station", "stationname", "evseid", "evse", "chargerid", "charger"),
    *("chargepointid", "chargepoint", "cpid"),
)
_WHEN = "(?:date|time|stamp|at|zeit|datum|tid|tijd){0,3}"
_OF = "(?:session|transaction|charge|charging|time|date)?"
# Being plugged in comes before the start and end of charging, which a log may give as well.
_TIMES = {
    "arrival": (
        re.compile(
            f"{_OF}(?:arrival|arrive|arrived|(?:start)?plug(?:ged)?in|connect(?:ion|ed)?(?:start)?){_WHEN}"
        ),
        re.compile(f"{_OF}(?:start|started|begin|from){_WHEN}"),
    ),
    "departure": (
        re.compile(
            f"{_OF}(?:departure|depart|departed|(?:end)?plug(?:ged)?out|unplug(?:ged)?|disconnect(?:ion|ed)?|connectionend){_WHEN}"
        ),
        re.compile(f"{_OF}(?:end|ended|stop|stopped|to){_WHEN}"),
    ),
}
_DURATION = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d))?")
_UNIT_S = {"h|hrs?|hours?|std": 3600, "mins?|minutes?": 60, "s|secs?|seconds?": 1}
_ENERGY = re.compile(
    "(?:total|el|charged?|charging|session)?(?:energy|consumption|consumed|delivered|total)?"
    "(?:delivered|charged|consumed)?"
)


def is_session_name(name: str) -> bool:
    """Whether a charging log may have a column of this name."""
    timed = any(form.fullmatch(stem(name)) for forms in _TIMES.values() for form in forms)
    return timed or _is_energy(name) or key(name) in EV_KEYS + CHARGER_KEYS


def find_time(
    table: Table, event: str, named: str | None, arrival: TimeColumn | None = None
) -> TimeColumn:
    """The times of the "arrival" or the "departure", from one column or from a date and a clock."""
    setting = f"{event}_column"
    stems = [stem(name) for name in table.names]
    by_form = [[c for c, own in enumerate(stems) if form.fullmatch(own)] for form in _TIMES[event]]
    timed = [[column for column in own if not _holds_amounts(table, column)] for own in by_form]
    columns = timed[0] or timed[1]
    clocks = [column for column in columns if holds_clocks(table, column)]
    dates = [column for column in columns if column not in clocks]
    if len(clocks) == len(dates) == 1:
        columns = dates if _has_clocks(table, dates[0]) else clocks
    if arrival and not columns and not named:
        raise table.fault(
            f"found no column for the departure among {listed(table.names)}. Set departure_column, "
            "or set duration_column to how long each car stayed."
        )
    column = table.only(columns, f"the {event}", setting, named)
    if not holds_clocks(table, column):
        if len(table) > 1 and parse_date(table.first(column)) and not _has_clocks(table, column):
            raise table.fault(
                f"holds dates without times of day. Add them, or set {setting}.", column=column
            )
        return TimeColumn.of(table, column)
    if arrival and not dates and column in clocks:
        table.note("Changed", table.texts(column) != "", "to end within a day, for want of a date")
        return ends_after(table, arrival, column, table.cells[:, column])
    if not arrival and not dates:
        dates = [c for c in range(len(stems)) if looks_like_date(table.first(c))]
    if len(dates) != 1:
        other = ", or set duration_column if they are lengths of stay" if arrival else ""
        raise table.fault(
            f'holds times of day without dates. Add a column "{event} date"{other}.', column=column
        )
    return with_clocks(table, TimeColumn.of(table, dates[0]), column, table.cells[:, column])


def read_durations_s(table: Table, column: int, decimal: str | None) -> Vector:
    """Lengths of stay, as in 47:09:45 or in the unit of their heading; NaN where blank."""
    texts = table.texts(column)
    if ":" in as_text(table.first(column)):
        found = [_DURATION.fullmatch(text) for text in texts]
        table.refuse(
            (texts != "") & [not own for own in found], column, "is not like 9:30 or 9:30:00."
        )
        parts = [own.groups("0") if own else ("nan",) * 3 for own in found]
        return np.asarray(np.array(parts, dtype=float) @ (3600, 60, 1))
    said = words(table.names[column])
    unit_s = [s for names, s in _UNIT_S.items() if any(re.fullmatch(names, own) for own in said)]
    if len(unit_s) != 1:
        raise table.fault("has no unit. Put [h], [min] or [s] in its heading.", column=column)
    seconds: Vector = unit_s[0] * read_numbers(table, [column], decimal)[:, 0]
    table.refuse(np.abs(seconds) > 1e9, column, "is no length of stay. Mend it.")
    return seconds


def find_energy(table: Table, named: str | None, unit: str | None) -> tuple[int, Quantity]:
    """The column of energies, and their unit."""
    columns = [c for c, name in enumerate(table.names) if _is_energy(name)]
    measured = [c for c, name in enumerate(table.names) if _may_be_energy(name)]
    column = table.only(columns or measured, "the energy", "energy_column", named)
    stated = _split(table.names[column])[1]
    wanted = split_unit(unit)[1] if unit else None
    quantity = stated or wanted
    if quantity is None:
        raise table.fault('has no unit. Set unit to "kWh" or "Wh".', column=column)
    if not _is_energy_unit(quantity):
        raise table.fault(f"is in {quantity}, not an energy. Set energy_column.", column=column)
    if wanted not in (None, quantity):
        raise table.fault(f"is in {quantity}, but unit is {unit!r}. Remove unit.", column=column)
    return column, quantity


def _holds_amounts(table: Table, column: int) -> bool:
    """Whether a column named like a time, such as "ConnectedTime", holds numbers of hours."""
    return looks_like_number(table.first(column)) and parse_date(table.first(column)) is None


def _has_clocks(table: Table, column: int) -> bool:
    spellings = map(parse_date, distinct(table.cells[:, column])[1])
    return any(spelling and (spelling.second or spelling.zone) for spelling in spellings)


def _split(name: str) -> tuple[str, Quantity | None]:
    """Also finds the unit in "kWhDelivered" and "TotalkWh"."""
    label, quantity = split_unit(name)
    if quantity is None and not re.search("/|per", name.lower()) and "kwh" in key(name):
        return key(name).replace("kwh", ""), split_unit("kWh")[1]
    return label, quantity


def _is_energy_unit(quantity: Quantity | None) -> bool:
    return quantity is not None and quantity.is_energy and not quantity.is_reactive


def _is_energy(name: str) -> bool:
    label, quantity = _split(name)
    if quantity is None:
        return bool(_ENERGY.fullmatch(key(label))) and bool(re.search("energy|consum", key(label)))
    return _is_energy_unit(quantity) and bool(_ENERGY.fullmatch(key(label)))


def _may_be_energy(name: str) -> bool:
    """Whether a column is in kWh, and is not the battery's size."""
    label, quantity = _split(name)
    return _is_energy_unit(quantity) and not re.search("^battery(?:size)?$|capacity", key(label))

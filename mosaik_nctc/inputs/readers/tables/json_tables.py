"""The table in a JSON document, wherever it lies: a list of records, or a list per column."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

from mosaik_nctc._errors import InputError
from mosaik_nctc.inputs.notes import IDLE
from mosaik_nctc.inputs.readers.tables.cells import Row, as_text, clean, key, listed, to_cell
from mosaik_nctc.inputs.readers.tables.dates import looks_like_date, parse_date
from mosaik_nctc.inputs.readers.tables.header import Vocabulary
from mosaik_nctc.inputs.readers.tables.size_limits import check_shape

Place: TypeAlias = tuple[str, ...]
Record: TypeAlias = dict[Place, Any]

_USUAL_LISTS = ("records", "_items", "data", "hourly", "tmy_hourly")
# What a document says once of all its rows.
_SHARED = ("unit", "units", "currency")


def json_rows(
    path: Path, document: Any, wanted: str | None, knows: Vocabulary, notes: list[str]
) -> tuple[list[Row], dict[str, str]]:
    """The rows of the list asked for or of the only likely one, and what stands beside it."""
    tables: dict[str, list[Record]] = {}
    for place, records in _tables(path, document, (), {}, knows):
        tables.setdefault(".".join(place), []).extend(records)
    name = _chosen(path, tables, wanted, knows)
    if len(tables) > 1:
        notes.append(f"Read the list {name!r}.")
    elif wanted and key(wanted) != key(name):
        notes.append(f"{IDLE} sheet, since the file has one list.")
    records, top = tables[name], document if isinstance(document, dict) else {}
    facts: dict[str, str] = {key(own): "" for own in top}
    # A short list, such as of the stations that measured, may say where.
    heads = {k: v[0] if v and isinstance(v, list) else v for k, v in top.items() if k != name}
    for place, value in sorted(_flat(heads).items(), key=lambda fact: -len(fact[0])):
        facts[key(place[-2] if place[1:] and place[-1] == "value" else place[-1])] = as_text(
            to_cell(value)
        )
    places = list(dict.fromkeys(place for record in records for place in record))
    check_shape(path, len(records), len(places))
    units = top.get(f"{name}_units")
    units = units if isinstance(units, dict) else {}
    names = [f"{n} [{units[n]}]" if n in units and n != "time" else n for n in _names(places)]
    shared = {k: to_cell(v) for k, v in top.items() if key(k) in _SHARED and k not in names}
    rows: list[Row] = [(0, (*map(clean, names), *shared))] if places else []
    for number, record in enumerate(records, start=1):
        if record:
            rows.append((number, (*(to_cell(record.get(p)) for p in places), *shared.values())))
    return rows, facts


def _flat(entry: dict[str, Any], place: Place = ()) -> Record:
    record: Record = {}
    for name, value in entry.items():
        if isinstance(value, dict):
            record |= _flat(value, (*place, name))
        else:
            record[*place, name] = value
    return record


def _names(places: list[Place]) -> list[str]:
    """A nested value goes by its own key, unless that says too little."""
    uses = Counter(place[-1] for place in places)
    return [p[-1] if uses[p[-1]] == 1 and p[-1] != "value" else " ".join(p) for p in places]


def _known(records: list[Record], knows: Vocabulary) -> int:
    return sum(map(knows, _names(list(next(filter(None, records), {})))))


def _tables(
    path: Path, node: Any, place: Place, above: Record, knows: Vocabulary
) -> Iterator[tuple[Place, list[Record]]]:
    """Every table under a node. `above` holds the values of the entries that it lies in."""
    if isinstance(node, dict):
        lists = {k: v for k, v in node.items() if isinstance(v, list) and _is_column(v)}
        longest = max(map(len, lists.values()), default=0)
        columns = {(k,): v for k, v in lists.items() if len(v) == longest}
        series = {(k,): v for k, v in node.items() if isinstance(v, dict) and _is_keyed_by_time(v)}
        if len(columns) > 1:
            rows = zip(*columns.values(), strict=True)
            yield place, [above | dict(zip(columns, row, strict=True)) for row in rows]
        elif series:
            times = dict.fromkeys(time for own in series.values() for time in own)
            yield place, [{("time",): t} | {k: v.get(t) for k, v in series.items()} for t in times]
        for name, value in node.items():
            yield from _tables(path, value, (*place, name), above, knows)
    elif isinstance(node, list) and node and isinstance(node[0], list):
        if all(isinstance(pair, list) and len(pair) == 2 for pair in node):
            yield place, [above | {("time",): time, ("value",): value} for time, value in node]
    elif isinstance(node, list) and (dict in map(type, node[:1]) or not place):
        for number, entry in enumerate(node, start=1):
            if not isinstance(entry, dict):
                raise InputError(f"{path}, record {number}: is not an object with named values.")
        records = [above | _flat(entry) for entry in node]
        yield place, records
        if _known(records, knows) < 2:
            for entry, record in zip(node, records, strict=True):
                values = {k: v for k, v in record.items() if not isinstance(v, list)}
                yield from _tables(path, entry, place, values, knows)


def _is_column(values: list[Any]) -> bool:
    return bool(values) and not isinstance(values[0], dict | list)


def _is_keyed_by_time(entry: dict[str, Any]) -> bool:
    return parse_date(next(iter(entry), "")) is not None


def _has_time(records: list[Record]) -> bool:
    cells = map(to_cell, next(filter(None, records), {}).values())
    return any(looks_like_date(c) or bool((own := parse_date(c)) and own.zone) for c in cells)


def _chosen(
    path: Path, tables: dict[str, list[Record]], wanted: str | None, knows: Vocabulary
) -> str:
    if not tables:
        raise InputError(
            f"{path}: holds no table. It needs a list with an object per row, or a list per column."
        )
    if wanted and len(tables) > 1:
        names = [name for name in tables if key(name) == key(wanted)]
        names = names or [name for name in tables if name.endswith(f".{wanted}")]
    else:
        merit = {
            name: (
                min(_known(records, knows), 2),
                name.removeprefix("outputs.") in _USUAL_LISTS,
                _has_time(records),
            )
            for name, records in tables.items()
        }
        names = [name for name in tables if merit[name] == max(merit.values())]
        # A far shorter list sums the long one up, as by blocks or days.
        longest = max(len(tables[name]) for name in names)
        names = [name for name in names if 3 * len(tables[name]) >= longest]
    if len(names) != 1:
        raise InputError(f"{path}: has the lists {listed(names or tables)}. Set sheet to one.")
    return names[0]

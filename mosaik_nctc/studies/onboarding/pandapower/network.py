"""The tables of a file that `pandapower.to_json` wrote. No class that it names is loaded."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from os.path import isfile
from pathlib import Path
from typing import Any

from mosaik_nctc._errors import InputError, abridged
from mosaik_nctc.grid.opendss.script.diagnosis import ScriptError
from mosaik_nctc.grid.opendss.script.text import read_bytes
from mosaik_nctc.inputs.text import plain_text

SAVE_AGAIN = 'Save the network with pandapower.to_json(net, "net.json"), in version 2 or 3.'
# No quantity of a network comes near these, and their squares and quotients stay finite.
SMALLEST, LARGEST = 1e-30, 1e30


@dataclass(frozen=True, eq=False)
class Row:
    """One element. An empty cell, which pandas writes for NaN and infinity, is None."""

    table: str
    index: int
    cells: dict[str, Any]

    def __str__(self) -> str:
        name = self.text("name")
        return f"{self.table} {self.index}" + (f" ({abridged(name, 60)!r})" if name else "")

    def text(self, key: str) -> str:
        return str(self.cells[key]) if self.has(key) else ""

    def has(self, key: str) -> bool:
        value = self.cells.get(key)
        return value is not None and value == value

    def number(self, key: str, default: float | None = None) -> float:
        if default is not None and not self.has(key):
            return default
        value = self.cells.get(key)
        if not isinstance(value, int | float) or not abs(value) < LARGEST:
            raise self.fault(key, "a number")
        return float(value)

    def positive(self, key: str, default: float | None = None) -> float:
        if (value := self.number(key, default)) < SMALLEST:
            raise self.fault(key, "a number above 0")
        return value

    def flag(self, key: str, default: bool | None = None) -> bool:
        if default is not None and not self.has(key):
            return default
        if self.cells.get(key) not in (True, False):
            raise self.fault(key, "True or False")
        return bool(self.cells[key])

    def fault(self, key: str, wanted: str) -> InputError:
        if key not in self.cells:
            return InputError(f"net.{self.table} has no column {key}. {SAVE_AGAIN}")
        found = abridged(repr(self.cells[key]), 40) if self.has(key) else "empty"
        return InputError(f"{self}: {key} is {found}. Make it {wanted}, and save the file again.")


class Network:
    def __init__(self, path: Path) -> None:
        if not isfile(path):  # noqa: PTH113 (`Path.is_file` raises on a name that is too long)
            raise InputError("There is no such file. Check its name and its folder.")
        try:
            document = json.loads(plain_text(read_bytes(path)))
            self._entries = _content(document)
        except ScriptError as error:
            raise InputError(error) from None
        except json.JSONDecodeError as error:
            raise InputError(
                f"line {error.lineno}, column {error.colno} is not JSON. The file may be cut "
                f"short or encrypted. {SAVE_AGAIN}"
            ) from None
        except (RecursionError, ValueError):
            self._entries = None
        if not isinstance(self._entries, dict) or not _is_table(self._entries.get("bus")):
            raise InputError(f"This is no pandapower network: it has no table bus. {SAVE_AGAIN}")
        self.tables = sorted(name for name, entry in self._entries.items() if _is_table(entry))
        self._rows: dict[str, dict[int, Row]] = {}

    def entry(self, key: str) -> dict[str, Any]:
        """One of the network's dicts. It is empty if it is absent."""
        found = self._entries.get(key)
        return found if isinstance(found, dict) else {}

    @property
    def frequency_hz(self) -> float:
        try:
            hz = float(_content(self._entries.get("f_hz")))
        except (TypeError, ValueError):
            hz = 0.0
        if not (isfinite(hz) and hz > 0):
            raise InputError("net.f_hz is no frequency. Set it to 50 or 60, and save it again.")
        return hz

    def rows(self, table: str) -> dict[int, Row]:
        """By index."""
        if table not in self._rows:
            index, columns = read_table(table, self._entries.get(table))
            if not all(isinstance(i, int) for i in index) or len(set(index)) < len(index):
                raise InputError(
                    f"The index of net.{table} does not hold distinct whole numbers. Renumber it."
                )
            self._rows[table] = {
                number: Row(table, number, {key: cells[k] for key, cells in columns.items()})
                for k, number in enumerate(index)
            }
        return self._rows[table]

    def columns(self, table: str) -> list[str]:
        return list(read_table(table, self._entries[table])[1])

    def in_service(self, table: str) -> Iterator[Row]:
        return (row for row in self.rows(table).values() if row.flag("in_service"))

    def target(self, row: Row, key: str, table: str = "bus") -> Row:
        """The row whose index a cell holds."""
        number = row.number(key)
        if not number.is_integer() or int(number) not in self.rows(table):
            raise row.fault(key, f"an index of net.{table}")
        return self.rows(table)[int(number)]


def read_table(name: str, entry: Any) -> tuple[list[Any], dict[str, tuple[Any, ...]]]:
    """A DataFrame's index, and its cells by column. An absent one is empty."""
    if entry is None:
        return [], {}
    try:
        table = _content(entry)
        if entry.get("orient") == "columns":
            index = list(next(iter(table.values()), {}))
            columns = {key: tuple(cells[i] for i in index) for key, cells in table.items()}
            return [int(i) if i.isdecimal() else i for i in index], columns
        records = [*zip(table["index"], table["data"], strict=True)]
        cells = zip(*(record for _, record in records), strict=True)
        columns = dict(zip(map(str, table["columns"]), cells, strict=bool(records)))
        return list(table["index"]), columns
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        raise InputError(f"net.{name} is not a whole table. {SAVE_AGAIN}") from None


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame")


def _content(entry: Any) -> Any:
    """pandapower wraps each object in a dict that names its class, often as JSON within JSON."""
    if isinstance(entry, dict) and "_object" in entry:
        entry = entry["_object"]
    return json.loads(entry) if isinstance(entry, str) else entry

"""The rows that a party has for the results in one step."""

from typing import Any

from mosaik_nctc.devices.protocols import Tables


class Records:
    """`tables` is replaced, never changed, since it may have been sent already."""

    def __init__(self) -> None:
        self.tables: Tables = {}

    def clear(self) -> None:
        self.tables = {}

    def add(self, tables: Tables) -> None:
        merged = dict(self.tables)
        for name, columns in tables.items():
            known = merged.get(name, {})
            merged[name] = {key: known.get(key, []) + values for key, values in columns.items()}
        self.tables = merged

    def add_rows(self, table: str, columns: str, rows: list[tuple[Any, ...]]) -> None:
        if rows:
            values = map(list, zip(*rows, strict=True))
            self.add({table: dict(zip(columns.split(), values, strict=True))})

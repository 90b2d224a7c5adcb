"""The rows that a party has for the results in one step."""

from typing import Any

from mosaik_nctc.devices.protocols import Tables


class Records:
    """`tables` is replaced, never changed, since it may have been sent already."""

    def __init__(self) -> None:
        self.tables: Tables = {}

    def clear(self) -> None:
        self.tables = {}

    def add(self, table: str, **columns: list[Any]) -> None:
        if len(next(iter(columns.values()))):
            known = self.tables.get(table, {})
            longer = {name: known.get(name, []) + values for name, values in columns.items()}
            self.tables = self.tables | {table: longer}

    def add_row(self, table: str, **cells: Any) -> None:
        self.add(table, **{name: [value] for name, value in cells.items()})

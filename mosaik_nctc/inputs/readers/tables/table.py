"""A table of cells that knows where each came from, so that every fault has a place."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mosaik_nctc._arrays import Integers, Mask
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.inputs.notes import ASSUMED, IDLE
from mosaik_nctc.inputs.readers.tables.cells import (
    Cell,
    Cells,
    as_text,
    clean,
    counted,
    distinct,
    is_blank,
    key,
    listed,
    quoted,
)

WESTERN = "Read the text as Windows-1252. Set encoding if names look wrong."


@dataclass(frozen=True)
class Table:
    """Named columns of cells. Selections of its rows share one list of notes."""

    source: str
    """The file, and the sheet of a workbook."""
    names: tuple[str, ...]
    cells: Cells
    """Rows by columns."""
    lines: Integers
    """The number of each row in the file."""
    line_word: str
    """What those numbers count: lines, rows or records."""
    title: str
    """The text above the header."""
    point_is_decimal: bool
    """Whether the kind of file rules out a point between thousands."""
    notes: list[str]
    facts: dict[str, str] = field(default_factory=dict)
    """By key: the named values that stand beside the table, such as its zone or latitude."""

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Mask | Integers) -> Self:
        """The table with only these rows."""
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def place(self, row: int | np.integer) -> str:
        """Where a row stands in the file."""
        return f"{self.line_word} {self.lines[row]}"

    def fault(
        self, message: str, row: int | np.integer | None = None, column: int | None = None
    ) -> InputError:
        """The error for a fault of the file, or of one row, column or cell."""
        where = [self.source]
        if row is not None:
            where.append(self.place(row))
        if column is not None:
            name = self.names[column]
            where.append(f"column {quoted(name) if name else column + 1}")
        # Western words seldom have three such letters in a row, but other scripts do.
        garbled = WESTERN in self.notes and re.search(r"[^\x00-\x7f]{3}", " ".join(self.names))
        first = " The names look garbled, so first set encoding." if garbled else ""
        return InputError(f"{', '.join(where)}: {message}{first}")

    def refuse(self, rows: Mask, column: int, cause: str, cells: Cells | None = None) -> None:
        """Raise for the first of these rows, if any, with its cell in front of the cause."""
        if rows.any():
            row, others = rows.argmax(), int(rows.sum()) - 1
            more = f" The same goes for {counted(others, 'more row')}." if others else ""
            cell = self.cells[row, column] if cells is None else cells[row]
            raise self.fault(f"{quoted(cell)} {cause}{more}", row, column)

    def note(self, verb: str, rows: Mask, reason: str) -> None:
        """Record what was done with these rows, if any."""
        if rows.any():
            first = self.place(rows.argmax())
            self.notes.append(f"{verb} {counted(int(rows.sum()))} {reason} (first at {first}).")

    def idle(self, setting: str, reason: str) -> None:
        """Record that a setting changes nothing."""
        self.notes.append(f"{IDLE} {setting}, since {reason}.")

    def assume(self, guess: str, cure: str) -> None:
        """Record a guess that the file does not settle, and what to do if it is wrong."""
        self.notes.append(f"{ASSUMED} {guess}. If not, {cure}.")

    def retract(self, setting: str) -> bool:
        """Take back the guess that this setting settles, and say whether there was one."""
        guesses = [n for n in self.notes if n.startswith(ASSUMED) and f"not, set {setting}" in n]
        self.notes[:] = [note for note in self.notes if note not in guesses]
        return bool(guesses)

    def labels(self) -> list[str]:
        """The names by which a setting tells the columns apart: "a#2" is the second "a"."""
        names = [name.casefold() for name in self.names]
        total, seen = Counter(names), Counter[str]()
        labels = []
        for name, folded in zip(self.names, names, strict=True):
            seen[folded] += 1
            labels.append(name if name and total[folded] == 1 else f"{name}#{seen[folded]}")
        return labels

    def texts(self, column: int) -> Cells:
        """A column as names, with "" where it has none."""
        codes, values = distinct(self.cells[:, column])
        return np.array(["" if is_blank(v) else as_text(v) for v in values], dtype=object)[codes]

    def values(self, column: int) -> list[str]:
        """The distinct names in a column."""
        return [text for text in dict.fromkeys(self.texts(column)) if text]

    def first(self, column: int) -> Cell:
        """The first value in a column, or "" if it has none."""
        return next((cell for cell in self.cells[:, column] if not is_blank(cell)), "")

    def saying(self, form: re.Pattern[str]) -> list[int]:
        """The columns in which every value has this form, whatever they are called."""
        likely = (c for c in range(len(self.names)) if form.fullmatch(as_text(self.first(c))))
        return [column for column in likely if all(map(form.fullmatch, self.values(column)))]

    def explained(self, column: int) -> str:
        """A column's name, with what a line above the header says of it in brackets."""
        name = self.names[column]
        line = re.search(rf"(?im)^[# ]*{re.escape(name)}(?: *[=:]|  |\t).*", self.title)
        return " ".join([name, *re.findall(r"[\[(].*?[\])]", line[0] if line and name else "")])

    def called(self, keys: Iterable[str]) -> list[int]:
        """The columns that bear the first of these keys that any bears."""
        own = [key(name) for name in self.names]
        wanted = next((candidate for candidate in keys if candidate in own), None)
        return [column for column, candidate in enumerate(own) if candidate == wanted]

    def named(self, name: str, setting: str) -> int:
        """The column that a setting names."""
        text = clean(name).casefold()
        exact = [column for column, own in enumerate(self.labels()) if own.casefold() == text]
        bare = [c for c, own in enumerate(self.names) if own.casefold().startswith(f"{text} [")]
        columns = exact or self.called([key(name)]) or bare
        if not columns:
            raise self.fault(
                f"has no column {name!r}.{did_you_mean(name, map(str.lower, self.names))} "
                f"Set {setting} to one of {listed(self.labels())}."
            )
        return self.only(columns, f"what {name!r} names", setting)

    def only(
        self, columns: Sequence[int], what: str, setting: str | None, named: str | None = None
    ) -> int:
        """The column that the setting has `named`, or the one that may hold something."""
        if setting and named:
            return self.named(named, setting)
        if len(columns) == 1:
            return columns[0]
        if columns:
            names = map(self.labels().__getitem__, columns)
            remedy = f"Set {setting} to one of them." if setting else "Keep one of them."
            raise self.fault(f"the columns {listed(names)} could each hold {what}. {remedy}")
        remedy = f" Set {setting} to the right one." if setting else ""
        raise self.fault(f"found no column for {what} among {listed(self.names)}.{remedy}")

    def optional(
        self, keys: Iterable[str], what: str, setting: str | None = None, named: str | None = None
    ) -> int | None:
        """The same for a column with one of these keys, which may be absent."""
        columns = self.called(keys)
        return self.only(columns, what, setting, named) if columns or named else None

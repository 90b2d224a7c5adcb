"""Progress bars, tables and JSON on the terminal."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error. Where that is no terminal, a long run prints a line per tenth."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(escape(label), total=None)

        def advance(done: int, total: int) -> None:
            bar.update(task, completed=done, total=total)
            if (
                not console.is_terminal
                and total > 500
                and 10 * done // total > 10 * (done - 1) // total
            ):
                print(f"{label}: {done} of {total} steps", file=sys.stderr)

        yield advance


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Aligned columns that are never cut to the terminal's width. The first `left` hold text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            c.ljust(w) if k < left else c.rjust(w)
            for k, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def print_notes(heading: str, notes: Sequence[str]) -> None:
    if notes:
        print(f"\n{heading}:", *(f"- {note}" for note in notes), sep="\n")


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False, ensure_ascii=False))

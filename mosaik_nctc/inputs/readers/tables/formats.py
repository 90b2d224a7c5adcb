"""The settings for what a file leaves ambiguous, as far as the readers share them."""

from typing import Annotated, Literal

from pydantic import Field

from mosaik_nctc._settings import Flag, Positive, Settings

LONGEST_FILL_MINUTES = 1440


class TableFormat(Settings):
    """How a table is written, where the file does not show it."""

    sheet: str | None = None
    """The sheet to read, in a workbook that has several with data; in JSON, the list."""

    encoding: str | None = None
    """The text encoding, such as "cp1251". Default: Unicode, or else Windows-1252."""

    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    """The character between columns. Default: the comma, semicolon, tab or bar of the header."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark. Needed where every number could be read both ways, as 1,234 can."""


class DatedFormat(TableFormat):
    """How a table with dates is written, where the file does not show it."""

    zone: str | None = None
    """The clock of times whose zone the file does not state, such as "Europe/Oslo" or "UTC"."""

    day_first: Flag | None = None
    """Whether 01/02/2024 is 1 February. Needed where no date in the file shows the order."""

    swapped_dates: Flag | None = None
    """Whether day and month are swapped up to the 12th. Needed where the dates look so."""


class SeriesFormat(DatedFormat):
    """How a table of values over time is written, where the file does not show it."""

    time_column: str | None = None
    """The column with each row's time, or with its range of times."""

    end_column: str | None = None
    """The column with the end of each row's interval."""

    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a lone time marks. Default: as the file shows, or the start."""

    step_minutes: Annotated[Positive, Field(ge=1 / 60, le=1e6)] | None = None
    """How long a row holds, in a file without ends. Default: the rows' spacing, up to an hour."""

    fill_gaps_minutes: Annotated[Positive, Field(le=LONGEST_FILL_MINUTES)] | None = None
    """Gaps up to this long are filled by interpolation, and counted. Default: none is."""

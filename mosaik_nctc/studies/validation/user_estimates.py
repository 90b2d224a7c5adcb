"""A user's own voltage estimates: `time, connection, v_pu`, and optionally `phase`."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.inputs.readers.tables.cells import key, to_cell
from mosaik_nctc.inputs.readers.tables.date_cells import TimeColumn
from mosaik_nctc.inputs.readers.tables.files import read_table
from mosaik_nctc.inputs.readers.tables.formats import DatedFormat
from mosaik_nctc.inputs.readers.tables.numbers import read_numbers
from mosaik_nctc.inputs.readers.tables.table import Table
from mosaik_nctc.inputs.readers.tables.timestamps import read_instants

MODEL = "estimates"
COLUMNS = ("time", "connection", "v_pu")
PLAUSIBLE_PU = (0.3, 2.0)


@dataclass(frozen=True)
class UserEstimates:
    table: Table
    time_s: Integers
    v_pu: Vector

    @classmethod
    def read(cls, source: object, zone: str) -> "UserEstimates":
        """Times without an offset are on the scenario's clock."""
        layout = DatedFormat()
        table = _table(source, layout)
        for name in COLUMNS:
            if len(table.called([key(name)])) != 1:
                raise table.fault(
                    f"needs one column {name!r}. Write the columns {', '.join(COLUMNS)}, as in a "
                    "run's voltages.parquet."
                )
        time, _, value = (_column(table, name) for name in COLUMNS)
        [moments] = read_instants(table, [TimeColumn(time, table.cells[:, time])], layout, zone)
        table.refuse(~moments.given, time, "is no time. Write one such as 2024-10-15T18:00+02:00.")
        table.refuse(
            moments.repeated | moments.skipped,
            time,
            f"is repeated or skipped by the clock of {zone}. Add its offset, such as +01:00.",
        )
        v_pu = read_numbers(table, [value], None if table.point_is_decimal else _mark(table))[:, 0]
        plausible = (v_pu > PLAUSIBLE_PU[0]) & (v_pu < PLAUSIBLE_PU[1])
        table.refuse(~plausible, value, "is no voltage in per unit. Correct it, or remove the row.")
        return cls(table, moments.first_s, v_pu)

    def joined(self, points: pd.DataFrame) -> pd.DataFrame:
        """The points that have an estimate, with it. Without a phase, it is the lowest branch's."""
        table = self.table
        time, connection = _column(table, "time"), _column(table, "connection")
        ours = points[["connection", "phase"]].astype(str)
        ours["time"] = pd.DatetimeIndex(points.time).as_unit("s").astype(np.int64)
        theirs = pd.DataFrame({"time": self.time_s, "connection": table.texts(connection)})
        theirs["connection"] = theirs.connection.str.lower()
        table.refuse(
            ~theirs.time.isin(ours.time).to_numpy(),
            time,
            f"starts no step of the run, whose steps start from {points.time.min()} to "
            f"{points.time.max()}. Check the time zone, or remove the row.",
        )
        names = ours.connection.unique().tolist()
        if (unknown := ~theirs.connection.isin(names)).any():
            hint = did_you_mean(theirs.connection[unknown].iloc[0], names)
            cause = f"is no connection.{hint} Name a bus with its conductors, such as {names[0]}."
            table.refuse(unknown.to_numpy(), connection, cause)
        if table.called(["phase"]):
            theirs["phase"] = [phase.lower() for phase in table.texts(_column(table, "phase"))]
        twice = theirs.duplicated().to_numpy()
        table.refuse(twice, connection, "has an earlier estimate for this time. Remove one.")
        keys = list(theirs.columns)
        lowest = ours.loc[points.opendss_pu.sort_values().index, keys].drop_duplicates()
        found = theirs.merge(lowest.reset_index(names="point"), how="left", on=keys).point
        table.refuse(
            found.isna().to_numpy(),
            connection,
            "has no such phase. Write a, b or c, or ab, ac or bc for a branch between phases.",
        )
        scored = points.loc[found].assign(**{f"{MODEL}_pu": self.v_pu})
        return scored.sort_index().reset_index(drop=True)


def _table(source: object, layout: DatedFormat) -> Table:
    known = [key(name) for name in (*COLUMNS, "phase")]
    if isinstance(source, str | PathLike):
        return read_table(Path(source), layout, lambda name: key(name) in known)
    if not isinstance(source, pd.DataFrame | pd.Series) or source.empty:
        raise InputError(
            f"estimates: give a file's path, or a DataFrame with rows of {', '.join(COLUMNS)}."
        )
    frame = pd.DataFrame(source)
    levels = [name for name in frame.index.names if key(str(name)) in known and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    cells = frame.astype(object).where(frame.notna(), None).map(to_cell).to_numpy(object)
    names = tuple(map(str, frame))
    return Table("estimates", names, cells, np.arange(len(frame)), "position", "", True, [])


def _column(table: Table, name: str) -> int:
    return table.called([key(name)])[0]


def _mark(table: Table) -> str:
    """A voltage in per unit has no thousands, so 1,012 is not in doubt."""
    return "," if any("," in text for text in table.values(_column(table, "v_pu"))) else "."

"""Opens a results folder."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as parquet

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.results import accounts
from mosaik_nctc.results.tables import FORMAT, TABLES
from mosaik_nctc.results.writer import SUMMARY, part_path, parts


class Results:
    """A run's `summary`, and its tables as DataFrames: `results.feeder`, `results.ledger`, …

    A table is read from the folder when it is first used.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder = folder
        self.summary = summary

    @property
    def tables(self) -> list[str]:
        """The names of the tables in the folder, which another version may have written."""
        return sorted(path.stem for path in self.folder.glob("*.parquet"))

    @property
    def statements(self) -> pd.DataFrame:
        """What each aggregator, the DSO and each owner received under each item of the ledger."""
        return accounts.statements(self.ledger, self.devices, list(self.summary["aggregators"]))

    @property
    def fairness(self) -> pd.DataFrame:
        """Each EV's cost, delay and shortfall, in order of its electrical distance."""
        return accounts.fairness(
            self.devices,
            self.connections,
            self.sessions,
            self.statements,
            self.dispatch,
            self.schedule,
        )

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name in ("folder", "summary"):  # as while being unpickled
            raise AttributeError(name)
        path = self.folder / f"{name}.parquet"
        if name not in TABLES and not path.exists():
            raise AttributeError(f"Results have no table {name!r}.{did_you_mean(name, TABLES)}")
        try:
            table = self._read(name, path)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} is missing or damaged ({error}). Run the study again."
            ) from None
        setattr(self, name, table)
        return table

    def _read(self, name: str, path: Path) -> pd.DataFrame:
        """Only the days that the summary counts, whatever else a killed or running study wrote."""
        summary = self.summary
        if name not in summary.get("tables", TABLES) and not path.exists():
            # An earlier version wrote the folder, and recorded nothing of this kind.
            table = TABLES[name].schema(str(self.feeder.time.dt.tz)).empty_table()
        elif summary["complete"] or path.is_file() or "finished_days" not in summary:
            table = parquet.read_table(path)
        elif found := parts(
            self.folder, name, summary["finished_days"] + (not summary["converged"])
        ):
            table = parquet.read_table(found)
        else:
            table = parquet.read_schema(part_path(self.folder, name, 0)).empty_table()
        frame: pd.DataFrame = table.to_pandas()
        return frame

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), *TABLES, *self.tables})

    def __repr__(self) -> str:
        state = "complete" if self.summary["complete"] else "incomplete"
        return f"<Results in {self.folder}: {self.summary['steps']} steps, {state}>"


def open_results(folder: str | PathLike[str]) -> Results:
    """The results that a run wrote to this folder, finished or not."""
    path = Path(folder).resolve() / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
        version = summary["format"]
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} holds no {SUMMARY}. Name the folder that a run wrote."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not a run's summary. Run the study again."
        ) from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, not {FORMAT}. Upgrade mosaik-nctc.")
    return Results(path.parent, summary)

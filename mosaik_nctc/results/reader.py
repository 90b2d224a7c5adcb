"""Opens a results folder."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.results.tables import FORMAT, TABLES
from mosaik_nctc.results.writer import SUMMARY


class Results:
    """A run's `summary`, and its tables as DataFrames: `results.feeder`, `results.ledger`, …

    A table is read from the folder when it is first used.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder = folder
        self.summary = summary

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name not in TABLES:
            raise AttributeError(f"Results have no table {name!r}.{did_you_mean(name, TABLES)}")
        path = self.folder / f"{name}.parquet"
        try:
            table = pd.read_parquet(path)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} is missing or damaged ({error}). Run the study again."
            ) from None
        setattr(self, name, table)
        return table

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in TABLES if name not in vars(self))]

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

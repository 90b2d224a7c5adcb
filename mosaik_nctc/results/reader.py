"""Opens a results folder."""

import json
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.parts import SUMMARY
from mosaik_nctc.results.stored_run import StoredRun
from mosaik_nctc.results.tables import FORMAT

if TYPE_CHECKING:
    from mosaik_nctc.report.plots import Plots


class Results(StoredRun):
    """A run's `summary`, and its tables as DataFrames: `results.feeder`, `results.ledger`, …

    A table is read from the folder, and checked again, when it is first used. Pickled, the results
    of a run without `out` carry their tables with them. Others carry their folder's path.
    """

    @property
    def plot(self) -> "Plots":
        """The report's figures: `results.plot.voltage()`, `results.plot.map()`, …"""
        from mosaik_nctc.report.plots import Plots

        return Plots(self)

    def _repr_html_(self) -> str:
        return self.plot._summary_html()


def open_results(folder: str | PathLike[str]) -> Results:
    """The results that a run wrote to this folder, finished or not.

    Raises `InputError` if a part of any table is missing, changed or not the run's own.
    """
    return Results(Path(folder).resolve(), read_summary(folder))


def read_summary(folder: str | PathLike[str]) -> Json:
    """The summary alone, with no look at the tables."""
    path = Path(folder).resolve() / SUMMARY
    try:
        summary: Json = json.loads(path.read_text(encoding="utf-8"))
        version = summary["format"]
    except (FileNotFoundError, NotADirectoryError):
        runs = (run for depth in ("*", "*/*") for run in Path(folder).glob(f"{depth}/{SUMMARY}"))
        inner = min(runs, key=lambda run: (len(run.parts), run), default=None)
        such = f", such as {inner.parent}" if inner else ""
        raise InputError(
            f"{folder} holds no {SUMMARY}. Name the folder that a run wrote{such}."
        ) from None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not a run's summary. Run the study again."
        ) from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, not {FORMAT}. Upgrade mosaik-nctc.")
    return summary

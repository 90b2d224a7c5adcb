"""A run's summary and tables, read from its folder and checked against their checksums."""

import sys
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet
from pandas.api.types import is_string_dtype

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.listings import inert
from mosaik_nctc.results import accounts, customers, legacy, parts
from mosaik_nctc.results.parts import SCENARIO, SUMMARY, DamageError
from mosaik_nctc.results.scratch import ScratchFolder, is_scratch, read_files, write_files
from mosaik_nctc.results.tables import TABLES


class StoredRun:
    """`Results` without its figures, which are drawn from this.

    A table is read from the folder, and checked again, when it is first used.
    """

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self.folder = folder
        self.summary = summary
        self._opened_as = _identity(folder, summary)
        self._checksums = _require_whole(folder, summary)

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
        table = accounts.fairness(
            self.summary, self.devices, self.connections, self.sessions, self.statements
        )
        return accounts.with_network_price(table, self.dispatch, self.schedule)

    @property
    def customers(self) -> pd.DataFrame:
        """Each household's bill, waiting, unmet energy, cold, curtailed PV and worst voltages."""
        return customers.customers(self, lambda name: pieces(self, name, TABLES[name].names))

    def to_csv(self, folder: str | PathLike[str], *, force: bool = False) -> None:
        """Write each table, `statements` and `fairness` as a CSV file. `force` overwrites."""
        paths = [Path(folder) / f"{name}.csv" for name in (*self.tables, "statements", "fairness")]
        if not force and (taken := next(filter(Path.exists, paths), None)):
            raise InputError(f"{taken} exists. Choose another folder, or force it.")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path in paths:
            without_formulas(getattr(self, path.stem)).to_csv(path, index=False)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("_") or name in ("folder", "summary"):  # as while being unpickled
            raise AttributeError(name)
        if name not in TABLES and not (self.folder / f"{name}.parquet").exists():
            raise AttributeError(f"Results have no table {name!r}.{did_you_mean(name, TABLES)}")
        whole = pa.concat_tables(_read(self, name), promote_options="default")
        table: pd.DataFrame = whole.to_pandas()
        setattr(self, name, table)
        return table

    def __getstate__(self) -> dict[str, Any]:
        """A temporary folder ends with its process, so its files travel with the object."""
        return vars(self) | ({"_files": read_files(self.folder)} if is_scratch(self.folder) else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        if files := state.pop("_files", None):
            scratch = ScratchFolder()
            write_files(scratch.path, files)
            scratch.kept_by(self)
            state["folder"] = scratch.path
        vars(self).update(state)

    def __dir__(self) -> list[str]:
        return list({*super().__dir__(), *TABLES, *self.tables})

    def __repr__(self) -> str:
        state = "complete" if self.summary["complete"] else "incomplete"
        return f"<Results in {self.folder}: {self.summary['steps']} steps, {state}>"


def without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """For CSV: no name in it is one that a spreadsheet would run."""
    texts = {str(n): c.map(inert, "ignore") for n, c in table.items() if is_string_dtype(c)}
    return table.assign(**texts)


def _identity(folder: Path, summary: Json) -> bytes | None:
    """What tells this run from another. An unfinished one's summary changes as it goes on."""
    names = (SCENARIO, SUMMARY) if summary.get("complete") else (SCENARIO,)
    try:
        return b"".join((folder / name).read_bytes() for name in names)
    except OSError:
        return None


def require_same_run(results: StoredRun) -> None:
    """Tables are read late, and must not come from a run that has since taken the folder."""
    if _identity(results.folder, results.summary) not in (results._opened_as, None):
        raise InputError(
            f"{results.folder} holds another run than when these results were opened. Give each "
            "run a folder of its own, or open this one again with open_results."
        )


def pieces(results: StoredRun, name: str, columns: list[str]) -> Iterator[pd.DataFrame]:
    """Some columns of a table a day at a time, so that a long run need not fit in memory."""
    return (table.to_pandas() for table in _read(results, name, columns))


def _read(results: StoredRun, name: str, columns: list[str] | None = None) -> Iterator[pa.Table]:
    """Only the days that the summary counts, whatever else a killed or running study wrote."""
    require_same_run(results)
    summary, folder, path = results.summary, results.folder, results.folder / f"{name}.parquet"
    if name not in summary.get("tables", TABLES) and not path.exists():
        # An earlier version wrote the folder, and recorded nothing of this kind.
        yield TABLES[name].schema(str(results.feeder.time.dt.tz)).empty_table()
        return
    found: dict[Path, str | None]
    if name in results._checksums:
        found = dict(parts.listed_parts(folder, name, results._checksums[name]))
    else:  # a table of another version, or the user's own
        found = dict.fromkeys([path] if path.is_file() else sorted(path.glob("[!._]*.parquet")))
    try:
        for part, expected in found.items():
            content = pa.BufferReader(parts.read_file(part, expected))
            yield parquet.ParquetFile(content).read(columns, use_threads=False)
        if not found:
            yield parquet.read_schema(parts.part_path(folder, name, 0)).empty_table()
    except DamageError:
        raise
    except (OSError, ValueError) as error:
        raise DamageError(path, f"is missing or damaged ({error})") from None


def _require_whole(folder: Path, summary: Json) -> dict[str, str]:
    """Gives the tables' checksums. Where the summary has none, they are taken now."""
    try:
        days = parts.stored_days(summary)
        open_days = range(0) if summary["complete"] else range(days, sys.maxsize)
        if "checksums" in summary:
            checksums = {name: summary["checksums"][name] for name in summary["tables"]}
            if any(len(own.split()) != days for own in checksums.values()):
                raise DamageError(folder / SUMMARY, "is damaged: its checksums miss its days")
            parts.require_whole(folder, checksums, open_days)
            return checksums
        legacy.require_plausible(folder, summary, open_days)
    except DamageError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        fault = f"is damaged, or a table beside it is ({error!r})"
        raise DamageError(folder / SUMMARY, fault) from None
    known = [name for name in summary.get("tables", TABLES) if name in TABLES]
    return {name: parts.checksums_as_found(folder, name, days) for name in known}

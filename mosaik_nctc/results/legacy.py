"""Folders of version 0.1.0, which have no checksums and did not count the network's state."""

import tomllib
from collections.abc import Collection, Iterator
from math import isclose
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as parquet

from mosaik_nctc._wire import Json
from mosaik_nctc.results.network_state import NetworkState, limits_in
from mosaik_nctc.results.parts import (
    SCENARIO,
    SUMMARY,
    DamageError,
    part_path,
    read_file,
    require_no_other_parts,
    stored_days,
)
from mosaik_nctc.results.tables import TABLES
from mosaik_nctc.results.tally import Tally, add_by_role

Day = dict[str, pd.DataFrame]
# Once they have rows, they have some in every step.
EVERY_STEP = ("feeder", "market", "voltages", "base_load", "schedule")
TOTALS = {
    "feeder": "steps violation_steps loss_kwh v_min_pu v_max_pu max_loading_pct peak_flexible_kw",
    "sessions": "delivered_kwh requested_kwh unmet_kwh open_kwh",
    "market": "energy_cost",
    "plans": "objective",
    "rounds": "rounds",
    "caps": "capped_kwh",
    "states": "discomfort_kh curtailed_kwh",
    "ledger": "aggregator_profit owners_paid reimbursement network_charges compensation",
}


def stored_settings(folder: Path) -> Json:
    try:
        scenario = tomllib.loads(read_file(folder / SCENARIO).decode())
        return {**scenario["time"], **scenario["output"], "limits": limits_in(scenario["grid"])}
    except (UnicodeError, tomllib.TOMLDecodeError, KeyError):
        raise DamageError(folder / SCENARIO, "is damaged") from None


def _days(folder: Path, days: int, tables: Collection[str], zone: str) -> Iterator[Day]:
    """Each of `tables` has a part for the first day, even without rows."""

    def read(name: str, day: int) -> pd.DataFrame:
        path, schema = part_path(folder, name, day), TABLES[name].schema(zone)
        if not path.exists() and (day or name not in tables):
            return pd.DataFrame(schema.empty_table().to_pandas())
        content = pa.BufferReader(read_file(path))
        try:
            table = parquet.ParquetFile(content).read(use_threads=False)
            table.validate(full=True)
        except (OSError, ValueError, pa.ArrowException):
            raise DamageError(path, "is damaged: it cannot be read as Parquet") from None
        if table.schema.names[:2] != schema.names[:2]:
            raise DamageError(path, "has the columns of another table")
        return pd.DataFrame(table.to_pandas()).reindex(columns=schema.names)

    return ({name: read(name, day) for name in TABLES} for day in range(days))


def _inconsistent_tables(day: Day, first: Day, settings: Json) -> Iterator[str]:
    """The tables whose rows are not those of the steps in this day's `feeder`."""
    feeder = day["feeder"].set_index("time")
    steps = set(feeder.index)
    for name, rows in day.items():
        times = set(rows.time.unique()) if "time" in rows else set()
        if name in EVERY_STEP and len(first[name]) and not times >= steps:
            yield name
        if times and not steps:
            yield "feeder"
        if not times <= steps:
            yield name
    broke = day["limits"].time[day["limits"].stage == "violation"]
    if set(broke) != set(feeder.index[feeder.violation]):
        yield "limits"
    if settings["detailed"]:
        busy = feeder.max_loading_pct.where(feeder.max_loading_pct >= 50)
        for name, found, expected in (
            ("voltages", day["voltages"].groupby("time").v_pu.min(), feeder.v_min_pu),
            ("dispatch", day["dispatch"].groupby("time").p_kw.sum(), feeder.flexible_kw),
            ("loading", day["loading"].groupby("time").loading_pct.max(), busy.dropna()),
        ):
            if not np.allclose(found.reindex(expected.index, fill_value=0), expected, 1e-6, 1e-3):
                yield name


def require_plausible(folder: Path, summary: Json, open_days: range) -> None:
    """Every part can be read and holds its own day, and the tables add up to the summary."""
    settings, days = stored_settings(folder), stored_days(summary)
    tables = [name for name in summary.get("tables", TABLES) if name in TABLES]
    for name in tables:
        own = {part_path(folder, name, day) for day in range(days)}
        require_no_other_parts(folder, name, own, open_days)
    tally = Tally(list(summary["aggregators"]), [], settings["step_minutes"] / 60, None)
    first: Day = {}
    ends: list[pd.Timestamp] = []
    for number, day in enumerate(_days(folder, days, tables, settings["zone"])):
        first = first or day
        if number < summary["finished_days"]:  # a failed day's plans reach past its steps
            times = day["feeder"].time
            in_order = len(times) and not (ends and times.min() <= ends[-1])
            if (
                name := next(_inconsistent_tables(day, first, settings), "")
                if in_order
                else "feeder"
            ):
                path = part_path(folder, name, number)
                fault = "does not hold the steps of its day" if path.exists() else "is missing"
                raise DamageError(path, fault)
            ends.append(times.max())
        tally.add(day)
    found = tally.figures()
    for name, keys in TOTALS.items():
        for key in keys.split():
            if key in summary and not isclose(
                found[key] or 0, summary[key] or 0, rel_tol=1e-9, abs_tol=1e-9
            ):
                raise DamageError(
                    folder / f"{name}.parquet",
                    f"has a part that is missing or damaged: it gives {key} = {found[key]}, and "
                    f"{SUMMARY} has {summary[key]}",
                )


def recount(folder: Path, days: int, default_rated: Collection[str]) -> NetworkState:
    """The network's state in the first days, as far as their tables show it."""
    settings, network = stored_settings(folder), NetworkState(default_rated)
    network.describe({"limits": settings["limits"]})
    for day in _days(folder, days, (), settings["zone"]):
        network.add_readings(day)
        network.add_day(day["feeder"], day["limits"])
        network.state["earlier_version_steps"] += len(day["feeder"])
    network.state["every_place_seen"] = (
        settings["detailed"] or not network.state["outside_steps"]["any"]
    )
    return network


def completed_tally(saved: Json, folder: Path, days: int, default_rated: Collection[str]) -> Json:
    """A checkpoint's tally, with what an earlier version did not count taken from the tables."""
    if "network" not in saved:
        saved = saved | {"network": recount(folder, days, default_rated).state}
    if "paid" not in saved:
        saved = saved | {"paid": {}}
        for day in _days(folder, days, (), stored_settings(folder)["zone"]):
            add_by_role(saved["paid"], day["ledger"], list(saved["income"]))
    return saved


def with_network_state(folder: Path, summary: Json) -> Json:
    """A summary with the keys that a verdict opens with, whichever version wrote it."""
    if "wholesale_cost" not in summary:
        books = summary["aggregators"].values()
        paid = sum(own.get(item, 0.0) for own in books for item in ("day_ahead", "imbalance"))
        summary = summary | {"wholesale_cost": 0.0 - paid}
    if "outside" in summary:
        return summary
    listed = [*summary["binding"], *summary["violated"]]
    default_rated = [entry["element"] for entry in listed if entry["default_rating"]]
    summary = {"fallback_days": 0} | summary
    return summary | recount(folder, stored_days(summary), default_rated).figures(summary)

"""The real runs of a plan. What each showed is kept, so that a stopped plan goes on."""

import json
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from shutil import rmtree
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.parts import json_checksum
from mosaik_nctc.results.reader import open_results
from mosaik_nctc.results.scratch import write_files
from mosaik_nctc.results.writer import draft_path, write_whole
from mosaik_nctc.studies.batch.job import Job, Outcome
from mosaik_nctc.studies.batch.workers import Workers

RUNS = "runs"
PEAKS = 3
FIGURES = (
    "steps social_cost unmet_kwh unreachable_kwh requested_kwh discomfort_kh curtailed_kwh kinds "
    "outside_steps violation_steps v_min_pu v_max_pu max_loading_pct outside violated binding "
    "assumptions fallback_days"
)


@dataclass(frozen=True)
class Order:
    job: Job
    folder: Path | None = None
    """Where its results are to be kept."""


class Runs:
    """A record is a run's figures, and the injections of its hardest steps."""

    def __init__(self, workers: Workers, out: Path | None, force: bool) -> None:
        self._workers, self._root, self._force = workers, out and out / RUNS, force

    def record(self, order: Order) -> Json:
        """Any thread may call this."""
        path = self._root and self._root / f"{order.job.fingerprint}.json"
        if path and not self._force and (kept := _kept(path, order.folder)):
            return kept
        outcome = self._workers.run(order.job)
        if outcome.status == "crashed":
            raise InputError(f"A run crashed: {outcome.failure} Start the plan again to go on.")
        if outcome.status == "bad_input":
            raise InputError(outcome.failure)
        record = _record(outcome)
        if order.folder and outcome.folder:
            rmtree(draft := draft_path(order.folder), ignore_errors=True)
            write_files(draft, outcome.folder)
            rmtree(order.folder, ignore_errors=True)
            draft.rename(order.folder)
        if path:
            path.parent.mkdir(exist_ok=True)
            text = json.dumps({"record": record, "checksum": json_checksum(record)})
            write_whole(path, lambda draft: draft.write_text(text, encoding="utf-8"))
        return record


def _kept(path: Path, folder: Path | None) -> Json | None:
    with suppress(OSError, ValueError, LookupError, TypeError, InputError):
        stored = json.loads(path.read_text(encoding="utf-8"))
        if folder:
            open_results(folder)
        if stored["checksum"] == json_checksum(stored["record"]):
            return dict(stored["record"])
    return None


def _record(outcome: Outcome) -> Json:
    if outcome.status != "done" or not (summary := outcome.summary):
        return {"failure": outcome.failure or "It did not converge.", "peaks": {}}
    files = outcome.folder or {}

    def table(name: str) -> pd.DataFrame:
        parts = [key for key in sorted(files) if key.startswith(f"{name}.parquet/")]
        tables = [pq.ParquetFile(BytesIO(files[key])).read(use_threads=False) for key in parts]
        frame: pd.DataFrame = pa.concat_tables(tables).to_pandas(use_threads=False)
        return frame

    feeder, dispatch, devices = table("feeder"), table("dispatch"), table("devices")
    peaks = _peaks(feeder, table("schedule"))
    base_load, steps = table("base_load"), {}
    for step in sorted({step for own in peaks.values() for step in own}):
        time = feeder.time[step]
        steps[str(step)] = {
            "loads": _powers(base_load[base_load.time == time], "load"),
            "devices": _powers(dispatch[dispatch.time == time], "device"),
            **{
                key: float(feeder[key][step]) for key in ("v_min_pu", "v_max_pu", "max_loading_pct")
            },
        }
    roofs = dispatch.device.isin(devices.device[devices.kind == "pv"])
    hours = (feeder.time[1] - feeder.time[0]).total_seconds() / 3600
    return {
        "failure": "",
        **{key: summary[key] for key in FIGURES.split()},
        "pv_kwh": summary["curtailed_kwh"] - float(dispatch.p_kw[roofs].sum()) * hours,
        "peaks": peaks,
        "injections": steps,
    }


def _powers(rows: pd.DataFrame, key: str) -> dict[str, Any]:
    return dict(zip(rows[key], rows[["p_kw", "q_kvar"]].to_numpy(float).tolist(), strict=True))


def _peaks(feeder: pd.DataFrame, schedule: pd.DataFrame) -> dict[str, list[int]]:
    """The steps nearest each limit, and those in which the network held the devices back most,
    each way: by the congestion price where there is one, and else by the flow."""
    prices = schedule.groupby("time").congestion_price.agg(["max", "min"])
    prices = prices.reindex(feeder.time).fillna(0).set_axis(feeder.index)
    scores = {
        "limits": -feeder.v_min_pu,
        "high": feeder.v_max_pu,
        "loading": feeder.max_loading_pct,
    }
    limits = {int(step) for score in scores.values() for step in score.nlargest(PEAKS).index}
    peaks = {"limits": sorted(limits)}
    for way, sign, price in (("import", 1, prices["max"]), ("export", -1, -prices["min"])):
        order = pd.DataFrame(
            {"price": price.clip(lower=0).round(3), "flow": sign * feeder.source_kw}
        )
        order = order[sign * feeder.flexible_kw > 0]
        peaks[way] = [int(step) for step in order.nlargest(PEAKS, ["price", "flow"]).index]
    return peaks

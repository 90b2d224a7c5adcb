"""What a plan keeps of a run: its figures, and the injections of its hardest steps."""

from io import BytesIO
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from mosaik_nctc._wire import Json
from mosaik_nctc.results.network_state import BOUNDS
from mosaik_nctc.studies.batch.job import Outcome

PEAKS = 3
FIGURES = (
    "steps social_cost unmet_kwh unreachable_kwh requested_kwh discomfort_kh curtailed_kwh kinds "
    "outside_steps violation_steps v_min_pu v_max_pu max_loading_pct outside violated binding "
    "assumptions finished_days pv_available_kwh"
)


def record_of(outcome: Outcome) -> Json:
    if outcome.status != "done" or not (summary := outcome.summary):
        return {"failure": outcome.failure or "It did not converge.", "peaks": {}}
    figures = {"failure": "", **{key: summary[key] for key in FIGURES.split()}}
    return figures | {"peaks": _peaks(outcome.folder) if outcome.folder else {}}


def _peaks(files: dict[str, bytes]) -> dict[str, list[Json]]:
    def table(name: str) -> pd.DataFrame:
        parts = [key for key in sorted(files) if key.startswith(f"{name}.parquet/")]
        tables = [pq.ParquetFile(BytesIO(files[key])).read(use_threads=False) for key in parts]
        frame: pd.DataFrame = pa.concat_tables(tables).to_pandas(use_threads=False)
        return frame

    feeder, dispatch, base_load = table("feeder"), table("dispatch"), table("base_load")

    def snapshot(step: int, devices: pd.DataFrame) -> Json:
        time = feeder.time[step]
        return {
            "step": int(step),
            "loads": _powers(base_load[base_load.time == time], "load"),
            "devices": _powers(devices[devices.time == time], "device"),
            **{key: float(feeder[key][step]) for key, _, _ in BOUNDS.values()},
        }

    nearest = (side * feeder[key] for key, side, _ in BOUNDS.values())
    steps = sorted({step for score in nearest for step in score.nlargest(PEAKS).index})
    peaks = {"limits": [snapshot(step, dispatch) for step in steps]}
    terms, devices, schedule = table("terms"), table("devices"), table("schedule")
    for way, sign in (("import", 1), ("export", -1)):
        if len(full := _envelopes_in_full(terms, devices, way, sign)):
            total_kw = full.groupby("time").p_kw.sum().reindex(feeder.time).set_axis(feeder.index)
            steps = list((sign * total_kw)[sign * feeder.flexible_kw > 0].nsmallest(PEAKS).index)
            peaks[way] = [snapshot(step, full) for step in steps]
        else:
            peaks[way] = [snapshot(step, dispatch) for step in _congested(feeder, schedule, sign)]
    return peaks


def _powers(rows: pd.DataFrame, key: str) -> dict[str, Any]:
    return dict(zip(rows[key], rows[["p_kw", "q_kvar"]].to_numpy(float).tolist(), strict=True))


def _envelopes_in_full(
    terms: pd.DataFrame, devices: pd.DataFrame, way: str, sign: int
) -> pd.DataFrame:
    """As rows of `dispatch`. Envelopes must hold if all use them, whatever was really drawn."""
    keys = ["aggregator", "connection"]
    names = devices.assign(connection=devices.connection_name)[[*keys, "device"]].astype(str)
    given = terms[np.isfinite(terms[f"{way}_kw"])].astype(dict.fromkeys(keys, str))
    rows: pd.DataFrame = given.merge(names.drop_duplicates(keys), on=keys)
    return rows.assign(p_kw=sign * rows[f"{way}_kw"], q_kvar=0.0)


def _congested(feeder: pd.DataFrame, schedule: pd.DataFrame, sign: int) -> list[int]:
    """Where the network held the devices back most: by the congestion price, and then the flow."""
    price = (sign * schedule.congestion_price).groupby(schedule.time).max()
    price = price.reindex(feeder.time).fillna(0).set_axis(feeder.index).clip(lower=0).round(3)
    order = pd.DataFrame({"price": price, "flow": sign * feeder.source_kw})
    return list(order[sign * feeder.flexible_kw > 0].nlargest(PEAKS, ["price", "flow"]).index)

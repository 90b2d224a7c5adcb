"""Scores voltage estimates against OpenDSS. An error is the estimate minus OpenDSS's voltage."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.results.parts import FILE_CHECKSUMS, checksum
from mosaik_nctc.results.writer import write_json

# The margin must cover the overestimate of headroom at every point this near to a limit.
NEAR_PU = 0.01
LOADING_LEVELS = 5
TABLES = ("by_connection", "by_phase", "by_time", "by_loading", "points")
SUMMARY = "validation.json"


@dataclass(frozen=True)
class Validation:
    """Linear voltage estimates against OpenDSS. The `by_` tables have a row per model and group."""

    summary: dict[str, Any]
    """Each model's figures under `models`, and what they were taken on."""
    by_connection: pd.DataFrame
    by_phase: pd.DataFrame
    by_time: pd.DataFrame
    by_loading: pd.DataFrame
    """By the power at the source, in five equal bands."""
    points: pd.DataFrame
    """A row per step and customer branch, with OpenDSS's voltage and each model's."""

    def __repr__(self) -> str:
        return f"<Validation of {', '.join(self.summary['models'])} on {len(self.points)} points>"


def score(points: pd.DataFrame, models: list[str], about: Json) -> Validation:
    """`points` holds each model's voltage in a column `<model>_pu`."""
    low_kw, high_kw = points.source_kw.min(), points.source_kw.max()
    edges_kw = np.linspace(low_kw, high_kw, LOADING_LEVELS + 1)
    level = np.searchsorted(edges_kw[1:-1], points.source_kw)
    groups: dict[str, list[pd.Series[Any]]] = {
        "by_connection": [points.connection],
        "by_phase": [points.phase],
        "by_time": [points.time],
        "by_loading": [
            pd.Series(edges_kw[level], points.index, name="source_from_kw"),
            pd.Series(edges_kw[level + 1], points.index, name="source_to_kw"),
        ],
    }
    figures: Json = {}
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in groups}
    for model in models:
        judged = _judged(points, points[f"{model}_pu"])
        figures[model] = _figures(points, judged)
        for name, keys in groups.items():
            tables[name].append(_grouped(judged, keys, model))
    broken = _headroom_pu(points, points.opendss_pu) < 0
    summary = {
        "models": figures,
        "points": len(points),
        "violating_points": int(broken.sum()),
        "violating_steps": points.time[broken].nunique(),
        "binding_points": int(points.binds.sum()),
        **about,
    }
    joined = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    return Validation(summary, points=points, **joined)


def _headroom_pu(points: pd.DataFrame, v_pu: "pd.Series[float]") -> "pd.Series[float]":
    """How far a voltage is inside the limit that OpenDSS's voltage is nearer to."""
    under = points.opendss_pu - points.floor_pu < points.ceiling_pu - points.opendss_pu
    return (v_pu - points.floor_pu).where(under, points.ceiling_pu - v_pu)


def _judged(points: pd.DataFrame, v_pu: "pd.Series[float]") -> pd.DataFrame:
    headroom, estimated = _headroom_pu(points, points.opendss_pu), _headroom_pu(points, v_pu)
    error, alarm = v_pu - points.opendss_pu, ~v_pu.between(points.floor_pu, points.ceiling_pu)
    return pd.DataFrame(
        {
            "error": error,
            "size": error.abs(),
            "square": error**2,
            "optimism": (estimated - headroom).clip(lower=0),
            "broken": headroom < 0,
            "alarm": alarm,
            "missed": (headroom < 0) & (estimated >= 0),
            "margin": (estimated - headroom.clip(lower=0)).clip(lower=0).where(headroom < NEAR_PU),
        }
    )


def _figures(points: pd.DataFrame, judged: pd.DataFrame) -> Json:
    def largest(values: "pd.Series[float]") -> float | None:
        return None if values.isna().all() else float(values.max())

    steps = judged[["broken", "alarm"]].groupby(points.time).any()
    return {
        "max_error_pu": largest(judged["size"]),
        "rms_error_pu": float(np.sqrt(judged.square.mean())),
        "worst_optimism_pu": largest(judged.optimism),
        "missed_violations": int(judged.missed.sum()),
        "missed_steps": int((steps.broken & ~steps.alarm).sum()),
        "false_alarms": int((judged.alarm & ~judged.broken).sum()),
        "margin_pu": largest(judged.margin),
        "max_error_at_binding_pu": largest(judged["size"][points.binds]),
        "max_error_at_capped_pu": largest(judged["size"][points.capped]),
    }


def _grouped(judged: pd.DataFrame, keys: "list[pd.Series[Any]]", model: str) -> pd.DataFrame:
    table = judged.groupby(keys, observed=True).agg(
        points=("error", "size"),
        max_error_pu=("size", "max"),
        rms_error_pu=("square", "mean"),
        mean_error_pu=("error", "mean"),
        worst_optimism_pu=("optimism", "max"),
        missed_violations=("missed", "sum"),
    )
    table["rms_error_pu"] **= 0.5
    table = table.reset_index()
    table.insert(0, "model", model)
    return table


def write_tables(validation: Validation, folder: Path) -> None:
    checksums = {}
    for name in TABLES:
        getattr(validation, name).to_parquet(path := folder / f"{name}.parquet", index=False)
        checksums[path.name] = checksum(path.read_bytes())
    write_json(folder / SUMMARY, validation.summary | {FILE_CHECKSUMS: checksums})

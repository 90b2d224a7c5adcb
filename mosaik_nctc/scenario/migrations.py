"""The defaults that differ between scenario formats."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from mosaik_nctc.scenario.nesting import table_model

LATEST_FORMAT = 2
# By key and format. "aggregator.evs.x" stands for that key in each aggregator that has EVs. A new
# key's value in format 1 must be the behaviour from before the key existed.
MIGRATIONS: dict[str, dict[int, Any]] = {
    "placement": {1: "by_kw", 2: "households"},
    "grid.seasons": {1: False, 2: True},
    "aggregator.evs.behaviour": {1: "daily", 2: "typical"},
    "forecast.recorded_evs": {1: "mean_day", 2: "past_days"},
    "prices.regulating_known": {1: "now", 2: "after"},
    "day_ahead.on_no_agreement": {1: "stop", 2: "fall_back"},
    "real_time.may_follow_plan": {1: False, 2: True},
    "real_time.learn_cuts": {1: False, 2: True},
}


def with_defaults(
    document: Any,
    format_number: int,
    schema: type[BaseModel],
    migrations: Mapping[str, Mapping[int, Any]] = MIGRATIONS,
) -> Any:
    """A copy in which each absent key of the migrations has this format's default."""
    for key, by_format in migrations.items():
        document = _filled(document, key.split("."), by_format[format_number], schema)
    return document


def _filled(table: Any, path: list[str], value: Any, model: type[BaseModel] | None) -> Any:
    """An absent table is added only if the schema would add it, so that no device appears."""
    if isinstance(table, list):
        return [_filled(entry, path, value, model) for entry in table]
    if not isinstance(table, dict) or model is None:
        return table
    name, *rest = path
    field = model.model_fields[name]
    if not rest:
        return {name: value} | table
    if name not in table and not isinstance(field.default, BaseModel):
        return table
    return table | {name: _filled(table.get(name, {}), rest, value, table_model(field.annotation))}

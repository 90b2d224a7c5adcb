"""Refuses a study that would fill the memory, or take hours to check."""

from typing import Any

from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.placement import MAX_DEVICES
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.scenario.schema import MAX_AGGREGATORS, Scenario

# A plan holds several arrays of devices by slots. This admits MAX_DEVICES in quarter hours.
MAX_DEVICE_SLOTS = 30_000_000
# The most entries of a list, by its key. Any other list or table may have one for each device.
MAX_ENTRIES = {
    "aggregator": MAX_AGGREGATORS,
    "voltage_bases_kv": 100,
    "loads": 20_000,
    "ignore_meters": 20_000,
}
MAX_NESTING = 32


def require_short_lists(value: Any, path: tuple[str, ...] = (), depth: int = 0) -> None:
    """Called on a scenario's document before the schema, whose errors grow with the input."""
    if not isinstance(value, dict | list):
        return
    key = ".".join(path) or "the top level"
    if depth > MAX_NESTING:
        raise InputError(f"{key}: this is nested more than {MAX_NESTING} deep. Remove it.")
    # A policy's options mean what their author likes.
    named = isinstance(value, list) and "options" not in path
    if len(value) > (most := MAX_ENTRIES.get(path[-1], MAX_DEVICES) if named else MAX_DEVICES):
        raise InputError(
            f"{key}: {len(value):,} entries are more than the limit of {most:,}. Use fewer."
        )
    if isinstance(value, dict):
        for name, entry in value.items():
            require_short_lists(entry, (*path, str(name)), depth + 1)
    else:
        for entry in value:
            require_short_lists(entry, path, depth + 1)


def counted_devices(scenario: Scenario) -> int:
    """Those that the scenario itself counts or places, before any file is read."""
    tables = (getattr(own, kind.key) for own in scenario.aggregator for kind in KINDS.values())
    return sum(table.count or len(table.at or ()) for table in tables if table)


def require_room(devices: int, axis: TimeAxis) -> None:
    if devices > MAX_DEVICES:
        raise InputError(
            f"aggregator: {devices:,} devices in all are more than the limit of {MAX_DEVICES:,}. "
            "Use fewer, or split the study by feeder."
        )
    if devices > (most := MAX_DEVICE_SLOTS // axis.day(0).slots):
        raise InputError(
            f"time.step_minutes: with steps of {axis.step_s // 60} min, the limit is {most:,} "
            f"devices, and there are {devices:,}. Use longer steps, or fewer devices."
        )

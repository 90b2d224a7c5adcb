"""Refuses a study whose devices would fill the memory."""

from mosaik_nctc._errors import InputError
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.placement import MAX_DEVICES
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.study.scenario import Scenario

# A plan holds several arrays of devices by slots. This admits MAX_DEVICES in quarter hours.
MAX_DEVICE_SLOTS = 30_000_000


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

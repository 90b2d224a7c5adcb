"""The scenario's `[grid]` table."""

from typing import Literal, Self

from pydantic import model_validator

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings
from mosaik_nctc.grid.edits import Edit
from mosaik_nctc.inputs.readers.meters import MeterFormat
from mosaik_nctc.inputs.replay import ReplayDate

BUILT_IN_BASE_LOADS = ("feeder", "residential")
METER_KEYS = ("base_load_format", "base_load_replay_from", "unmetered_loads", "ignore_meters")


class GridSettings(Settings):
    feeder: str
    """The OpenDSS master file."""
    base_load: str = "feeder"
    """"feeder" follows the loads' own shapes. "residential" is synthetic households whose
    common peak is the loads' kW. Anything else is a file of meter data."""
    seasons: Flag = False
    """Whether "residential" load follows the season and the weekday. The loads' kW are then the
    common peak of mid-January."""
    base_load_format: MeterFormat = MeterFormat()
    """Settles what the meter file leaves open."""
    base_load_replay_from: ReplayDate | None = None
    """This date of the meter file plays on the run's first date, by the local clock. Absent:
    the readings hold when they were taken."""
    unmetered_loads: Literal["feeder", "residential", "zero"] | None = None
    """What the loads draw that the meter file lacks. Absent: it must hold every load."""
    ignore_meters: list[str] = []
    """Names or patterns of meters in the file that are to be left out, such as "total"."""
    load_scale: NonNegative = 1.0
    """Multiplies the base load."""
    v_min_pu: Positive = 0.95
    """The lowest customer voltage allowed."""
    v_max_pu: Positive = 1.10
    """The highest customer voltage allowed."""
    max_loading_pct: Positive = 100.0
    """The highest loading of a line or transformer, in per cent of its normal rating."""
    flexible_cap_kw: Positive | None = None
    """A limit on the sum of all devices. Absent: none."""
    voltage_bases_kv: list[Positive] | None = None
    """Line-to-line voltage bases, for a feeder that sets none or wrong ones."""
    unrated: list[str] = []
    """Elements whose rating means nothing, such as "line.l115"."""
    ratings_a: dict[str, Positive] = {}
    """Normal ratings that replace the feeder's, such as `{ "line.l1" = 240 }`. A transformer's
    is that of its first winding. `"linecode.al95" = 215` rates every line of that code."""
    edit: list[Edit] = []
    """Changes to the feeder, each as a table `[[grid.edit]]`. They apply in order."""
    controls: Literal["active", "locked"] = "active"
    """Whether regulators and switched capacitors act, or stay as the feeder leaves them."""

    @property
    def is_metered(self) -> bool:
        return self.base_load not in BUILT_IN_BASE_LOADS

    @model_validator(mode="after")
    def _meter_keys_have_a_file(self) -> Self:
        for key in () if self.is_metered else METER_KEYS:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"`{key}` has no effect unless base_load is a file. Remove it")
        return self

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if not 0.5 < self.v_min_pu < self.v_max_pu < 2:
            raise ValueError(
                f"v_min_pu ({self.v_min_pu:g}) must be below v_max_pu ({self.v_max_pu:g}), and "
                "both between 0.5 and 2: they are per unit, not volts or per cent"
            )
        return self

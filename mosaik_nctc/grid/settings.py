"""The scenario's `[grid]` table."""

from typing import Literal, Self

from pydantic import model_validator

from mosaik_nctc._settings import NonNegative, Positive, Settings


class GridSettings(Settings):
    feeder: str
    """The OpenDSS master file."""
    base_load: Literal["feeder", "residential"] = "feeder"
    """"feeder" follows the loads' own shapes. "residential" is synthetic households whose
    common peak is the loads' kW."""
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
    """Normal ratings that replace the feeder's, such as `{ "line.l1" = 240 }`."""
    controls: Literal["active", "locked"] = "active"
    """Whether regulators and switched capacitors act, or stay as the feeder leaves them."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if not 0.5 < self.v_min_pu < self.v_max_pu < 2:
            raise ValueError(
                f"v_min_pu ({self.v_min_pu:g}) must be below v_max_pu ({self.v_max_pu:g}), and "
                "both between 0.5 and 2: they are per unit, not volts or per cent"
            )
        return self

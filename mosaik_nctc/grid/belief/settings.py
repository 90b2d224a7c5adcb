"""The scenario's `[dso]` table."""

from math import ceil
from typing import Annotated

from pydantic import Field

from mosaik_nctc._settings import Flag, Percent, Settings


class DsoSettings(Settings):
    feeder: str | None = None
    """The OpenDSS master file that the DSO believes. It needs the real feeder's loads and
    controls, by name, and `grid.edit` does not apply to it. Absent: `grid.feeder`."""
    impedance_bias_pct: Annotated[float, Field(strict=True, gt=-100, le=10_000)] = 0.0
    """The error of all lines in its model. At -10 it takes them to be a tenth shorter."""
    impedance_error_pct: Percent = 0.0
    """Standard deviation of a further error of each line."""
    source_error_pu: Annotated[float, Field(strict=True, ge=-0.5, le=0.5)] = 0.0
    """By how much its model's source voltage is too high."""
    wrong_phase_pct: Percent = 0.0
    """The share of single-phase customers that it has on another phase, with their devices."""
    metered_share_pct: Percent = 100.0
    """The share of loads whose power and voltage it reads. The substation is always metered."""
    meter_delay_minutes: Annotated[float, Field(strict=True, ge=0, le=2880)] = 0.0
    """How late the readings are, rounded up to whole steps. At 0 it knows the metered loads' power
    as a step starts. Voltages and currents come a step late at best."""
    meter_error_pct: Annotated[float, Field(strict=True, ge=0, le=20)] = 0.0
    """Standard deviation of each reading of power or current."""
    meter_error_pu: Annotated[float, Field(strict=True, ge=0, le=0.02)] = 0.0
    """Standard deviation of each reading of voltage."""
    risk_pct: Annotated[float, Field(strict=True, gt=0, lt=100)] | None = None
    """The share of steps that may break a limit. It tunes its margins to that, on top of the fixed
    ones of `day_ahead` and `real_time`. Absent: those alone."""
    fit_model: Flag = True
    """Whether it fits its model's phases, impedance and source to each day's readings."""

    def delay_steps(self, step_s: int) -> int:
        return ceil(60 * self.meter_delay_minutes / step_s)

    def metered(self, loads: int) -> int:
        return round(self.metered_share_pct / 100 * loads)

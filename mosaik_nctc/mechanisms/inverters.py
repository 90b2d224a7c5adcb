"""The rule `inverters`: volt-var, volt-watt and an export limit on PV systems and batteries."""

from dataclasses import replace
from itertools import pairwise
from math import sqrt
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from mosaik_nctc._errors import InputError
from mosaik_nctc._settings import Number, Percent, Settings
from mosaik_nctc.devices.contracts import Contracts
from mosaik_nctc.devices.inverter import Curve, InverterCurves
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.grid.connections import Connection
from mosaik_nctc.grid.inverter_flow import nominal_v
from mosaik_nctc.mechanisms.rule import Mechanism, NetworkRule

SIN_AT_COS_90, SIN_AT_COS_95 = sqrt(1 - 0.90**2), sqrt(1 - 0.95**2)
PRESETS = {
    "as4777_a": InverterCurves(
        Curve((207, 220, 240, 258), (0.44, 0, 0, -0.60)), Curve((253, 260), (1, 0.2))
    ),
    "ieee1547_b": InverterCurves(
        Curve((0.92, 0.98, 1.02, 1.08), (0.44, 0, 0, -0.44)), Curve((1.06, 1.10), (1, 0))
    ),
    "vde4105": InverterCurves(
        Curve((0.93, 0.97, 1.03, 1.07), (SIN_AT_COS_90, 0, 0, -SIN_AT_COS_90)),
        None,
        small_kva=4.6,
        small_var_scale=SIN_AT_COS_95 / SIN_AT_COS_90,
    ),
}
# A curve in volts is meant for another network if 1 pu lies further than this from its points.
NOMINAL_RANGE = (0.8, 1.2)
Points = list[Annotated[list[Number], Field(min_length=2, max_length=2)]]


class InverterSettings(Settings):
    preset: Literal["as4777_a", "ieee1547_b", "vde4105"] | None = None
    """The curves of AS/NZS 4777.2:2020 region A, IEEE 1547-2018 category B, or
    VDE-AR-N 4105:2018."""
    volt_var: Points | None = None
    """Points of a voltage, in volts or per unit, and the kvar fed in as a share of the rated kVA,
    such as `[[240, 0], [258, -0.6]]`. They replace the preset's, and `[]` switches those off."""
    volt_watt: Points | None = None
    """The same for the most that is fed in, as a share of the rated kW."""
    export_limit_pct: Percent | None = None
    """The most that each inverter feeds in, in per cent of its rated kW. Absent: all."""
    kva_per_kw: Annotated[float, Field(strict=True, ge=1, le=2)] = 1.0
    """An inverter's rated kVA over its device's rated kW."""
    priority: Literal["reactive", "active"] = "reactive"
    """Which power keeps its value where both together would pass the rated kVA."""
    full_var_from_pct: Percent = 20.0
    """Under this per cent of its rated kW, an inverter's most kvar fall in proportion. With 0,
    it follows `volt_var` even when idle, as at night."""

    @field_validator("volt_var", "volt_watt")
    @classmethod
    def _a_falling_curve(cls, points: Points | None, info: ValidationInfo) -> Points | None:
        if not points:
            return points
        voltages, shares = zip(*points, strict=True)
        least = -1 if info.field_name == "volt_var" else 0
        if len(points) < 2 or any(a >= b for a, b in pairwise(voltages)):
            raise ValueError("give two or more points [voltage, share], by rising voltage")
        if voltages[0] < 0.5 or (voltages[-1] > 2 and voltages[0] <= 50):
            raise ValueError("give all voltages in volts, or all in per unit")
        if not least <= min(shares) <= max(shares) <= 1:
            raise ValueError(f"a share of the rating is from {least} to 1, and not in per cent")
        if any(a < b for a, b in pairwise(shares)):
            raise ValueError(
                "the share must not rise with the voltage, which would drive it further. Count "
                "what is fed in as positive"
            )
        return points

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        curves = self.curves
        if not curves and self.export_limit_pct is None:
            raise ValueError("give a `preset`, `volt_var`, `volt_watt` or `export_limit_pct`")
        for key in ("kva_per_kw", "priority", "full_var_from_pct"):
            changed = getattr(self, key) != type(self).model_fields[key].default
            if changed and not (curves and curves.volt_var):
                raise ValueError(f"`{key}` has no effect without volt-var. Remove it")
        return self

    @property
    def curves(self) -> InverterCurves | None:
        """None where no inverter depends on its voltage."""
        curves = PRESETS[self.preset] if self.preset else InverterCurves(None, None)
        if self.volt_var is not None:
            curves = InverterCurves(_curve(self.volt_var), curves.volt_watt)
        curves = replace(
            curves,
            volt_watt=curves.volt_watt if self.volt_watt is None else _curve(self.volt_watt),
            kva_per_kw=self.kva_per_kw,
            reactive_first=self.priority == "reactive",
            full_var_share=self.full_var_from_pct / 100,
        )
        return curves if curves.volt_var or curves.volt_watt else None


def _curve(points: Points) -> Curve | None:
    return Curve(*zip(*points, strict=True)) if points else None


def inverter_settings(mechanism: Mechanism) -> InverterSettings | None:
    table = mechanism.rules.get("inverters")
    return None if table is None else InverterSettings.model_validate(table)


def inverter_rows(contracts: Contracts) -> list[int]:
    """The devices that the rule covers: every PV system and battery."""
    rows = [rows for kind, rows in contracts.rows.items() if KINDS[kind].feeds]
    return [device for own in rows for device in range(own.start, own.stop)]


class InverterRule(NetworkRule):
    """The devices keep it themselves: each Fleet the export limit, and the Feeder the curves."""

    Table = InverterSettings
    table: InverterSettings

    def assumptions(self) -> list[str]:
        if not self.table.curves:
            return []
        return [
            "Plans, envelopes and the linear models do not foresee the inverters' curves. A DSO "
            "that checks each step does, except on independent customers' devices. What it does "
            "not check, the inverters' kvar can push past a limit."
        ]


def fit_notes(
    mechanism: Mechanism, fleets: list[Contracts], connections: dict[str, Connection]
) -> list[str]:
    """Sentences on how the rule meets these devices. Raises `InputError` where it cannot."""
    if not (settings := inverter_settings(mechanism)):
        return []
    placed = {
        own.names[row]: connections[own.connections[own.connection[row]]]
        for own in fleets
        for row in inverter_rows(own)
    }
    if not placed:
        return ["Set, but of no effect without PV or batteries: rules.inverters."]
    if not (curves := settings.curves):
        return []
    in_use = [curve for curve in (curves.volt_var, curves.volt_watt) if curve]
    for device, at in placed.items():
        if curves.volt_var and at.kvar_per_kw:
            raise InputError(
                f"rules.inverters: volt-var contradicts the power_factor of {device}. Remove "
                "that, or set rules.inverters.volt_var = []."
            )
        for volts in (curve.voltage for curve in in_use if curve.in_volts):
            if not NOMINAL_RANGE[0] * volts[0] < nominal_v(at) < NOMINAL_RANGE[1] * volts[-1]:
                raise InputError(
                    f"rules.inverters: a curve from {volts[0]:g} to {volts[-1]:g} V does not fit "
                    f"{device}, whose nominal voltage is {nominal_v(at):.0f} V. Give the curves in "
                    'per unit, as the preset "ieee1547_b" does.'
                )
    if all(curve.in_volts for curve in in_use):
        return []
    levels = np.unique(np.round([nominal_v(at) for at in placed.values()]))
    listed = " or ".join(f"{volts:.0f}" for volts in levels)
    return [f"In the inverters' curves, 1 pu is the feeder's own base: {listed} V to neutral."]

"""The scenario's `[real_time]` table."""

from typing import Literal

from mosaik_nctc._settings import Flag, NonNegative, Settings


class RealTimeSettings(Settings):
    method: Literal["market", "schedule", "uncontrolled"] = "market"
    """"market" clears owners' bids. "schedule" follows the plan. "uncontrolled" charges on
    arrival."""
    dso_check: Flag | None = None
    """Whether the DSO checks each step in AC, and caps. Absent: under "market", and under
    "schedule" after a negotiation."""
    spare_hours: NonNegative = 1.0
    """An EV waits only while its need still fits under its envelope with this much to spare."""

    def checks(self, negotiated: bool) -> bool:
        if self.dso_check is not None:
            return self.dso_check
        return self.method == "market" or (negotiated and self.method != "uncontrolled")

"""The scenario's `[real_time]` table."""

from dataclasses import dataclass
from typing import Literal

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings


@dataclass(frozen=True)
class DispatchMethod:
    """How an aggregator treats its devices in real time."""

    steers: bool = True
    pays_for_waiting: bool = False
    clears_market: bool = False
    knows_trips: bool = False


DISPATCH_METHODS = {
    "market": DispatchMethod(pays_for_waiting=True, clears_market=True),
    "schedule": DispatchMethod(),
    "direct": DispatchMethod(pays_for_waiting=True, knows_trips=True),
    "uncontrolled": DispatchMethod(steers=False),
}


class RealTimeSettings(Settings):
    method: Literal["market", "schedule", "direct", "uncontrolled"] = "market"
    """"market" clears owners' bids. "schedule" follows the plan. "direct" follows a plan that
    knew the trips exactly, and pays owners for waiting. "uncontrolled" charges on arrival."""
    dso_check: Flag | None = None
    """Whether the DSO checks each step in AC, and caps. Absent: under "market", and under
    "schedule" or "direct" after a negotiation, unless `[rules.dimming]` takes its place."""
    dso_metering: Literal["now", "last_step"] = "now"
    """The base load that the DSO checks with. With "last_step", limits can break."""
    dso_margin_pu: NonNegative = 0.0
    """The DSO caps to stay this far inside the voltage limits."""
    dso_margin_pct: NonNegative = 0.0
    """The DSO caps to stay this many points under the loading limit."""
    spare_hours: NonNegative = 1.0
    """An EV waits only while its need still fits under its envelope with this much to spare."""
    learn_cuts: Flag = False
    """Where the DSO cuts plans that were not negotiated: whether aggregators
    [learn how much it lets through](rules.md#learning-from-cuts), and plan on that."""
    target: Literal["charger", "battery"] = "charger"
    """What an owner is paid to give up: what the charger could draw in this step or, as Liu et
    al. print it, the whole gap to a full battery."""
    may_follow_plan: Flag = False
    """Lets the market do as "schedule" would: a car may count on its planned power within
    `spare_hours`, and is not paid to wait for dearer energy. Without it, every owner answers the
    one clearing price, as in Liu et al."""
    price_cap_per_kwh: NonNegative | None = None
    """The highest clearing price, and the most that an owner is paid per kWh given up.
    Absent: none."""
    horizon_hours: Positive | None = None
    """How far the MPC predicts. Absent: until every plugged-in car has left."""
    terminal_penalty: Positive = 1.0
    """With a horizon: the price, in price levels per kWh, of leaving an hour of all chargers'
    power more or less than the day-ahead plan did. It falls in proportion with the gap."""
    prior_response: Positive = 1000.0
    """The `response` that an aggregator expects of an owner before its first clearing."""
    learn: Flag = True
    """Whether aggregators learn their owners' response from their own clearings, day by day."""
    solver: Literal["fast", "integer"] = "fast"
    """"integer" is the paper's integer program in SCIP: a slow reference for up to 50 EVs."""

    @property
    def dispatch(self) -> DispatchMethod:
        return DISPATCH_METHODS[self.method]

    def checks(self, negotiated: bool) -> bool:
        if self.dso_check is not None:
            return self.dso_check
        return self.dispatch.clears_market or (negotiated and self.dispatch.steers)

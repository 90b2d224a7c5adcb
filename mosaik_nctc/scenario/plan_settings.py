"""The scenario's `[plan]` table."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mosaik_nctc._errors import did_you_mean
from mosaik_nctc._settings import Flag, NonNegative, Percent, Positive, Settings
from mosaik_nctc.grid.edits import CABLES
from mosaik_nctc.inputs.replay import ReplayDate
from mosaik_nctc.results.criteria import Criteria


class CableOffer(Settings):
    name: str
    """One of [our cables](feeders.md#edits), or any name with the next two keys."""
    r_ohm_per_km: Positive | None = None
    """The resistance of one core."""
    rating_a: Positive | None = None
    """Its normal rating."""
    x_ohm_per_km: Positive | None = None
    """Its positive-sequence reactance. Absent: 0.08."""
    cost_per_km: NonNegative
    """Laid, with the trench."""

    @model_validator(mode="after")
    def _is_described(self) -> Self:
        own = self.r_ohm_per_km or self.x_ohm_per_km or self.name not in CABLES
        if own and not (self.r_ohm_per_km and self.rating_a):
            raise ValueError(
                f"give {self.name!r} its `r_ohm_per_km` and `rating_a`, or name one of "
                f"{', '.join(CABLES)}.{did_you_mean(self.name, CABLES)}"
            )
        return self


class TransformerOffer(Settings):
    kva: Positive
    """Its size."""
    cost: NonNegative
    """Installed."""
    load_loss_kw: Positive | None = None
    """Absent: the same per cent as the transformer that it replaces."""
    impedance_pct: Positive | None = None
    """Absent: the same as the transformer that it replaces."""


class PlanSettings(Settings):
    until: ReplayDate | None = None
    """The end of the year that begins at `time.start`. Absent: 365 days later."""
    uptake_pct: Annotated[list[Annotated[Positive, Field(le=1000)]], Field(min_length=1)] = [100]
    """Shares of each fleet's `count`."""
    strategies: Annotated[list[str], Field(min_length=1)] = [
        "uncontrolled",
        "dimming",
        "envelopes",
        "transactive",
    ]
    """Those to weigh against each other."""
    placements: Annotated[int, Field(strict=True, ge=1, le=1000)] = 3
    """Draws of who has the devices and how they use them. The upgrades must serve each."""
    typical_periods: Annotated[int, Field(strict=True, ge=1)] = 16
    """How many periods stand for the year, beside its extreme ones."""
    period_days: Annotated[int, Field(strict=True, ge=1, le=31)] = 2
    """The length of each."""
    whole_year: Literal["contenders", "all", "none"] = "contenders"
    """The entries whose whole year is run, in place of the periods' estimate. "contenders" are
    those that may be the cheapest of their uptake."""
    max_unmet_pct: Percent = Criteria.max_unmet_pct
    """In a period, the share of the cars' energy that the network may leave unmet."""
    max_cold_kh: NonNegative = Criteria.max_cold_kh
    """The kelvin-hours under the comfort band that it may add, per house and day."""
    max_curtailed_pct: Percent = Criteria.max_curtailed_pct
    """The share of a period's PV energy that it may curtail."""
    cable: list[CableOffer] | None = None
    """The cables on offer, each as `[[plan.cable]]`. Absent: [ours](plan.md#the-catalogue)."""
    transformer: list[TransformerOffer] | None = None
    """The transformers on offer, each as `[[plan.transformer]]`. Absent: ours."""
    max_parallel: Annotated[int, Field(strict=True, ge=1, le=6)] = 2
    """The most cables side by side."""
    section_cost: NonNegative | None = None
    """Joints and site work, for each section that gets a cable. Absent: ours."""
    taps: list[Annotated[float, Field(strict=True, ge=0.8, le=1.2)]] = [
        0.95,
        0.975,
        1.0,
        1.025,
        1.05,
    ]
    """The positions of transformers without a regulator, as a factor on the voltage."""
    tap_cost: NonNegative | None = None
    """For changing one. Absent: ours."""
    move_phases: Flag = True
    """Whether customers may be moved to another phase."""
    phase_cost: NonNegative | None = None
    """For moving one service. Absent: ours."""
    running_cost: dict[str, NonNegative] = {}
    """By strategy: its meters, links and staff, per steered device and year. Absent: ours."""
    interest_pct: Percent = 4.0
    """The real rate of the annuity."""
    lifetime_years: Annotated[float, Field(strict=True, ge=1, le=200)] = 40.0
    """Over which the upgrades are paid off."""

    @field_validator("uptake_pct", "taps")
    @classmethod
    def _each_once(cls, values: list[float]) -> list[float]:
        return sorted(set(values))

    @property
    def annuity(self) -> float:
        """The yearly payment per unit invested."""
        rate, years = self.interest_pct / 100, self.lifetime_years
        return float(rate / (1 - (1 + rate) ** -years)) if rate > 1e-9 else 1 / years

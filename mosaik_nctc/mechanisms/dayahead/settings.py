"""The scenario's `[day_ahead]` table."""

from typing import Annotated, Literal

from pydantic import Field

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings
from mosaik_nctc.mechanisms.dayahead.published.settings import (
    OneStageSettings,
    SubgradientSettings,
    UniformSettings,
)

Method = Literal["admm", "price_only", "subgradient", "uniform", "one_stage", "central"]


class DayAheadSettings(Settings):
    method: str = "admm"
    """"admm" negotiates. "price_only" is blind to the network. "subgradient", "uniform" and
    "one_stage" are the published negotiations, each with a table of its name. "central" is a
    benchmark that sees every party's data. Or the name of [your own rule](own-rules.md), if that
    negotiates."""
    central_problem: Literal["admm", "subgradient", "uniform", "one_stage"] = "admm"
    """The method whose problem "central" solves."""
    losses: Flag = True
    """Whether the DSO prices the losses that devices cause, at the day-ahead price or by a
    published method's `loss_weight`. "uniform" never does."""
    voltage_margin_pu: Annotated[float, Field(strict=True, ge=1e-5, le=0.1)] = 0.002
    """The agreed plan stays this far inside the voltage limits."""
    loading_margin_pct: Annotated[float, Field(strict=True, ge=0.01, le=50)] = 2.0
    """The agreed plan stays this many points under the loading limit."""
    scenarios: Annotated[int, Field(strict=True, ge=1, le=50)] = 4
    """Under the market: how many scenarios of driving the purchase and the MPC weigh."""
    risk_penalty: NonNegative = 0.1
    """Liu's η: the price, in price levels per kWh, of deviating from the purchase by the whole
    fleet's rating. It falls in proportion with the deviation."""
    smoothing: Positive = 0.01
    """A device's marginal cost rises by this many price levels from idle to full power. It makes
    the plan unique where prices tie."""
    unserved_price: Positive = 20.0
    """The first unserved kWh of a session costs this many price levels above the day's highest
    price. The last costs ten times as much."""
    tolerance: Annotated[float, Field(strict=True, gt=0, lt=1)] = 0.0001
    """Under "admm", both sides agree once what they differ by is worth less than this share of
    the plan, and the plan holds in AC. After 100 rounds it doubles every 25, up to 100 times."""
    max_rounds: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 500
    """A negotiation that needs more has found no agreement."""
    on_no_agreement: Literal["stop", "fall_back"] = "stop"
    """"stop" ends the run with exit status 3. With "fall_back", the DSO cuts the last plans until
    they hold, no network price is paid, and the day counts in `fallback_days`.
    A day on which `[links]` left an aggregator unheard falls back in either case."""
    subgradient: SubgradientSettings = SubgradientSettings()
    """Dalsgaard 2016 and Hu et al. 2017 (TSTE): two stages, a price per connection and slot."""
    uniform: UniformSettings = UniformSettings()
    """The IIT Madras thesis of 2017: two stages, one price per slot."""
    one_stage: OneStageSettings = OneStageSettings()
    """Hu et al. 2017 (Energies): retailers whose own demand moves their price."""

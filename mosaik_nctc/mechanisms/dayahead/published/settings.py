"""The tables of the published methods, under `[day_ahead]`. The defaults are the papers'."""

from importlib.util import find_spec
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from mosaik_nctc._settings import Flag, NonNegative, Positive, Settings


class _Published(Settings):
    voltage: Flag = True
    """Whether the DSO holds the voltage floor as well as `grid.flexible_cap_kw`. The papers know
    no other limit."""
    refresh: Flag = False
    """False keeps the papers' one linearisation at the base load, which AC power flow then
    misses. True linearises again, with the margins, until every limit holds in AC."""
    stop_change: Positive = 0.001
    """The papers' γ: the rounds end once no price moves by as much. The DSO's limits may then
    still be passed by `stop_change / step` kW on each connection, or in all under "uniform"."""

    @model_validator(mode="after")
    def _refresh_holds_all(self) -> Self:
        if self.refresh and not self.voltage:
            raise ValueError("`refresh` holds every limit, so remove it or `voltage = false`")
        return self


class TwoStageSettings(_Published):
    shift_weight: Positive = 0.5
    """The papers' C: an aggregator's cost per kW² of leaving its own plan, on one connection in
    one slot. It is not money."""
    shift_weights: dict[str, Positive] = {}
    """C for single aggregators, by name, such as `{ north = 0.1 }`."""
    bounded: Flag = True
    """False is stage II as printed: within the planning day it keeps only each connection's
    energy, whatever the devices can do. They then get the nearest plan that they can follow."""


class SubgradientSettings(TwoStageSettings):
    step: Positive = 0.1
    """The papers' α: how far a price moves per kW of mismatch."""
    tracking_weight: Positive = 0.1
    """The papers' a: the DSO's cost per kW² of leaving the aggregators' own plans."""
    loss_weight: NonNegative = 300.0
    """The papers' b: the DSO's cost per MW of losses in one slot, if `day_ahead.losses`."""
    negative_prices: Flag = True
    """False clips prices at zero. The DSO's power is then an allowance, and may go unused."""


class UniformSettings(TwoStageSettings):
    step: Positive = 0.005
    """The thesis's α: how far a slot's price moves per kW of mismatch over all connections."""
    solver: Literal["exact", "swarm"] = "exact"
    """How an aggregator answers a price. "swarm" is particle swarm optimisation: slow and
    inexact. It needs the extra `swarm`."""
    swarm_generations: Annotated[int, Field(strict=True, ge=2, le=10_000)] = 10
    """How long the swarm searches in each round."""

    @field_validator("solver")
    @classmethod
    def _installed(cls, solver: str) -> str:
        if solver == "swarm" and find_spec("pymoo") is None:
            raise ValueError(
                '"swarm" needs pymoo. Install it with: pip install "mosaik-nctc[swarm]"'
            )
        return solver


class OneStageSettings(_Published):
    price_unit: Positive | None = None
    """The price per kWh that this table counts in. The paper's is 1 DKK. Absent: the price
    level, so that the currency does not change the plan."""
    price_impact: Positive = 0.1
    """The paper's β: how far a device expects its price to rise per kW that it draws. The paper
    gives no value."""
    step: Positive = 0.05
    """The paper's α: how far a price moves per kW of mismatch."""
    tracking_weight: Positive = 0.1
    """The paper's a: the DSO's cost per kW² and hour of leaving the retailers' own plans."""
    loss_weight: NonNegative = 300.0
    """The paper's d: the DSO's cost per MWh of losses, if `day_ahead.losses`."""
    negative_prices: Flag = False
    """True lets prices fall below zero (eq. 6). The paper recommends false (eq. 5)."""

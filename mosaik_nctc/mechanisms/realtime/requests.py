"""What aggregators ask to draw in one step, and what a rule allows."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from mosaik_nctc._arrays import Integers, Matrix, Vector, sum_by
from mosaik_nctc.mechanisms.customers import Customers, shares
from mosaik_nctc.mechanisms.realtime.minimum_current import Chargers
from mosaik_nctc.mechanisms.urgency import cuts_kw


@dataclass(frozen=True)
class PooledRequests:
    """All aggregators' `Request` messages, end to end: one entry per aggregator and connection."""

    connection: Integers
    """Its place among the grid's connections."""
    power_kw: Vector
    firm_kw: Vector
    """The part that cannot wait."""
    agreed_kw: Vector
    chargers: Chargers | None = None
    step: int = 0
    own_kw: Vector = field(default_factory=lambda: np.zeros(0))
    """Per household: its own load, as its own meter shows it."""
    parts: Matrix | None = None
    """The power and its firm part, by devices, as far as aggregators state them. Or else NaN."""
    floor_kw: Vector | None = None
    """What the DSO's check must leave of each request, even if a limit then breaks."""

    def within(self, sign: int, limit_kw: Vector) -> Self:
        """Cut to a limit per connection on what is drawn (1) or fed in (-1). Power that can wait
        gives way first."""
        adds_kw = np.maximum(sign * self.power_kw, 0)
        firm_kw = np.clip(sign * self.firm_kw, 0, adds_kw)
        excess_kw = sum_by(self.connection, sign * self.power_kw, len(limit_kw)) - limit_kw
        excess_kw[excess_kw < 1e-9] = 0
        cut_kw = cuts_kw([adds_kw - firm_kw, firm_kw], self.connection, excess_kw).sum(0)
        return replace(self, power_kw=self.power_kw - sign * cut_kw)

    def by_device(self, customers: Customers) -> tuple[Vector, Vector]:
        """The power and its firm part, scaled to what earlier rules have left. A request that
        states no parts is split by the devices' ratings."""
        entry = customers.entry
        guess_kw = np.array([self.power_kw, self.firm_kw])[:, entry]
        guess_kw *= shares(entry, customers.draw_kw)
        stated_kw = guess_kw if self.parts is None else self.parts
        power_kw, firm_kw = np.where(np.isnan(stated_kw), guess_kw, stated_kw)
        cut_kw = np.maximum(np.bincount(entry, power_kw) - self.power_kw, 0)
        return power_kw - cut_kw[entry] * shares(entry, power_kw.clip(0)), firm_kw


@dataclass(frozen=True)
class Caps:
    allowed_kw: Vector
    """Per entry of the `PooledRequests`."""
    binding: list[tuple[str, str]] = field(default_factory=list)
    """The kind and place of each limit that called for a cap."""
    kept_kw: Vector | None = None
    """Per device: what the aggregator must leave it of its power, as it keeps to the cap."""

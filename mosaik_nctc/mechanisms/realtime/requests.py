"""What aggregators ask to draw in one step, and what a rule allows."""

from dataclasses import dataclass, field

from mosaik_nctc._arrays import Integers, Vector
from mosaik_nctc.mechanisms.realtime.minimum_current import Chargers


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


@dataclass(frozen=True)
class Caps:
    allowed_kw: Vector
    """Per entry of the `PooledRequests`."""
    binding: list[tuple[str, str]] = field(default_factory=list)
    """The kind and place of each limit that called for a cap."""

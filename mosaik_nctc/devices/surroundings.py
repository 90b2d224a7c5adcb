"""What a fleet is made from, and what comes of it."""

from dataclasses import dataclass, field

import numpy as np

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.placement import PlacementSettings, Spot
from mosaik_nctc.inputs.forecast import ForecastSettings
from mosaik_nctc.inputs.streams import stream
from mosaik_nctc.inputs.timeaxis import TimeAxis


@dataclass(frozen=True)
class Surroundings:
    aggregator: str
    seed: int
    axis: TimeAxis
    forecast: ForecastSettings
    base_price: float

    def stream(self, *purpose: str | int) -> np.random.Generator:
        return stream(self.seed, self.aggregator, *purpose)


@dataclass(frozen=True)
class Roster:
    """One aggregator's devices of one kind."""

    names: list[str]
    max_kw: Vector
    placement: PlacementSettings
    private: Json
    notes: list[str] = field(default_factory=list)
    spots: list[Spot] | None = None
    """Each device's place by a fleet table, which then stands in for `placement`."""
    read: dict[str, list[str]] = field(default_factory=dict)
    """By file: how it was understood."""
    account: Json | None = None
    """Of recorded sessions: the energy in the file, and how much of it the run replays."""

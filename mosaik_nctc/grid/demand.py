"""The base load of one step: the feeder's own loads and generation."""

from mosaik_nctc._wire import Wire, WireVector


class Demand(Wire):
    clock_hour: float
    """The local time of day at the step's start."""
    p_kw: WireVector
    """Per enabled load, in OpenDSS's order."""
    q_kvar: WireVector
    """Per enabled load, in OpenDSS's order."""
    generation: WireVector
    """Set points of the feeder's own generators, PV systems and storage."""
    unsteered_kw: float = 0.0
    """How much of the loads is devices that no aggregator steers. They count towards the cap."""

"""The seven parties as mosaik simulators. They translate; the mathematics is elsewhere."""

from mosaik_nctc.simulators.aggregator import Aggregator
from mosaik_nctc.simulators.baseload import BaseLoad
from mosaik_nctc.simulators.coordinator import Coordinator
from mosaik_nctc.simulators.dso import DSO
from mosaik_nctc.simulators.feeder import Feeder
from mosaik_nctc.simulators.fleet import Fleet
from mosaik_nctc.simulators.recorder import Recorder

__all__ = ["DSO", "Aggregator", "BaseLoad", "Coordinator", "Feeder", "Fleet", "Recorder"]

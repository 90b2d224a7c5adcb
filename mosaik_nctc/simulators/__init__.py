"""The seven parties as mosaik simulators. They translate; the mathematics is elsewhere.

`Feeder` can be used alone in any world. `mosaik_nctc.add_to_world` starts and connects them all,
and `mosaik_nctc.add_party` starts one.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mosaik_nctc.simulators.aggregator import Aggregator
    from mosaik_nctc.simulators.base_load import BaseLoad
    from mosaik_nctc.simulators.coordinator import Coordinator
    from mosaik_nctc.simulators.dso import DSO
    from mosaik_nctc.simulators.feeder import Feeder
    from mosaik_nctc.simulators.fleet import Fleet
    from mosaik_nctc.simulators.recorder import Recorder

__all__ = ["DSO", "Aggregator", "BaseLoad", "Coordinator", "Feeder", "Fleet", "Recorder"]


def __getattr__(name: str) -> Any:
    """A party in its own process imports only itself."""
    if name in __all__:
        module = "base_load" if name == "BaseLoad" else name.lower()
        return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

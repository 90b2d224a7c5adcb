"""Network-constrained transactive energy for mosaik, on OpenDSS feeders.

The names in `__all__`, and those in `mosaik_nctc.simulators` and `mosaik_nctc.gym`, are the public
interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mosaik_nctc._errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from mosaik_nctc.mechanisms.own.public import Rule
    from mosaik_nctc.results.reader import Results, open_results
    from mosaik_nctc.scenario.load import load_scenario
    from mosaik_nctc.scenario.schema import Scenario
    from mosaik_nctc.simulation.add_party import add_party
    from mosaik_nctc.simulation.add_to_world import add_to_world
    from mosaik_nctc.simulation.run import run
    from mosaik_nctc.simulation.stepping import Simulation
    from mosaik_nctc.studies.compare import compare
    from mosaik_nctc.studies.hosting_capacity import capacity
    from mosaik_nctc.studies.onboarding.check import check
    from mosaik_nctc.studies.open_feeder import open_feeder
    from mosaik_nctc.studies.plan.study import plan
    from mosaik_nctc.studies.quality.quality import quality
    from mosaik_nctc.studies.sweep import sweep
    from mosaik_nctc.studies.validation.validate import validate

__all__ = [
    "ConvergenceError",
    "InputError",
    "Results",
    "Rule",
    "Scenario",
    "Simulation",
    "add_party",
    "add_to_world",
    "capacity",
    "check",
    "compare",
    "load_scenario",
    "open_feeder",
    "open_results",
    "plan",
    "quality",
    "run",
    "sweep",
    "validate",
]

# Imported on first use, so that `mosaik-nctc --help` does not wait for OpenDSS.
_HOMES = {
    "Results": "results.reader",
    "Rule": "mechanisms.own.public",
    "Scenario": "scenario.schema",
    "Simulation": "simulation.stepping",
    "add_party": "simulation.add_party",
    "add_to_world": "simulation.add_to_world",
    "capacity": "studies.hosting_capacity",
    "check": "studies.onboarding.check",
    "compare": "studies.compare",
    "load_scenario": "scenario.load",
    "open_feeder": "studies.open_feeder",
    "open_results": "results.reader",
    "plan": "studies.plan.study",
    "quality": "studies.quality.quality",
    "run": "simulation.run",
    "sweep": "studies.sweep",
    "validate": "studies.validation.validate",
}


def __getattr__(name: str) -> Any:
    if name == "gym":  # not in `__all__`, since it needs an extra
        return import_module(f"{__name__}.gym")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

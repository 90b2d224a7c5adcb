"""`Simulation`: a scenario that its caller steps, and may steer."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from typing import Any

from mosaik_nctc._arrays import Vector
from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.parties.policy import DispatchView, checked_power_kw
from mosaik_nctc.results.reader import Results
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.simulation.loop import Loop
from mosaik_nctc.simulation.stepped_run import SteppedRun, income


@dataclass(frozen=True)
class Observation:
    """A step before it is dispatched."""

    step: int
    time: datetime
    aggregators: dict[str, DispatchView]
    """By name: the bids, the prices, and as `default_kw` what the aggregator would award."""


@dataclass(frozen=True)
class StepResult:
    """A step after its power flow and its settlement."""

    step: int
    time: datetime
    feeder: dict[str, Any]
    """Its row of the table `feeder`, such as `v_min_pu` and `violation`."""
    power_kw: dict[str, float]
    """What each device drew, by name."""
    profit: dict[str, float]
    """What each aggregator received less what it paid, by name."""


class Simulation:
    """A scenario's parties in one process, without mosaik. Left alone, it gives `run`'s tables.

    ```
    simulation = Simulation("danish-lv")
    while not simulation.done:
        view = simulation.observe().aggregators["fo1"]
        simulation.step({"fo1": 0.9 * view.default_kw})
    print(simulation.results().summary["unmet_kwh"])
    ```

    The results go to `out`, or else to a folder that lasts as long as they are used. `force`
    overwrites earlier results. Raises `InputError` or `ConvergenceError`, after which only
    `results` and `reset` work.
    """

    def __init__(
        self, scenario: ScenarioLike, out: str | PathLike[str] | None = None, *, force: bool = False
    ) -> None:
        self._scenario = load_scenario(scenario)
        self._run = SteppedRun(self._scenario, out, force)

    @property
    def _loop(self) -> Loop:
        return self._run.loop

    @property
    def done(self) -> bool:
        return self._run.done

    def observe(self) -> Observation:
        """The coming step's bids and prices. As a day begins, it is negotiated first."""
        self._run.open_step()
        views = {name: deepcopy(own.view()) for name, own in self._loop.aggregators.items()}
        return Observation(self._loop.step, self._time(), views)

    def step(self, actions: Mapping[str, Any] | None = None) -> StepResult:
        """Dispatch the coming step. `actions` holds, by aggregator, the kW for each of its bids,
        in place of `default_kw`. The DSO may cap them, and devices draw what they can of them."""
        if not isinstance(actions, Mapping | None):
            raise InputError(
                f"actions: give a dict of kW by aggregator, not a {type(actions).__name__}."
            )
        self._run.open_step()
        loop, step, time = self._loop, self._loop.step, self._time()
        instead_kw = {name: self._checked(name, action) for name, action in (actions or {}).items()}
        records = self._run.close_step(instead_kw)
        return StepResult(
            step=step,
            time=time,
            feeder={key: cells[0] for key, cells in records["Feeder"]["tables"]["feeder"].items()},
            power_kw={
                name: power_kw
                for own in loop.fleets.values()
                for name, power_kw in zip(
                    own.setup.contracts.names, own.device_kw.tolist(), strict=True
                )
            },
            profit=income(records, list(loop.aggregators)),
        )

    def reset(self, seed: int | None = None) -> None:
        """Start again, with this `seed` in place of the scenario's or else with the last one.

        What was written to `out` is overwritten.
        """
        run = self._run
        if seed is None:
            run.restart(run.prepared)
        else:
            run.restart(run.prepare(load_scenario(self._scenario, {"seed": seed})))

    def results(self) -> Results:
        """Those of the finished planning days."""
        return self._run.results()

    def _time(self) -> datetime:
        axis = self._run.prepared.axis
        return datetime.fromtimestamp(axis.time_s(self._loop.step), axis.zone)

    def _checked(self, name: str, action: Any) -> Vector:
        steered = {n: a for n, a in self._loop.aggregators.items() if not a.setup.independent}
        if name not in steered:
            raise InputError(
                f"actions: there is no aggregator {name!r} to steer."
                f"{did_you_mean(str(name), steered)} Name one of: {', '.join(steered)}."
            )
        own = steered[name]
        return checked_power_kw(f"actions[{name!r}] holds", action, own.view(), own.rating_kw)

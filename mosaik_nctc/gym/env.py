"""`AggregatorEnv`: a `Simulation` in which an agent dispatches one aggregator's devices."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.envs.registration import EnvSpec

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc.gym import observations, rewards
from mosaik_nctc.gym.actions import Floats, StepBids
from mosaik_nctc.gym.observations import Observation, Observer
from mosaik_nctc.results.reader import Results
from mosaik_nctc.scenario.load import ScenarioLike, load_scenario
from mosaik_nctc.scenario.schema import Scenario, source_of
from mosaik_nctc.simulation.prepare import PreparedRun
from mosaik_nctc.simulation.stepped_run import SteppedRun, income

Info = dict[str, Any]


class AggregatorEnv(gymnasium.Env[Observation, Floats]):
    """An episode is one run of the scenario. docs/learning.md describes the spaces and the reward.

    ```
    env = AggregatorEnv("four-wire", "north")
    observation, info = env.reset(seed=1)
    observation, reward, terminated, truncated, info = env.step(info["baseline_action"])
    ```

    An action holds a share of its rating for each of `devices`, from -1 to 1. Raises `InputError`
    for a bad one, and the step can then be taken again.
    """

    def __init__(self, scenario: ScenarioLike, aggregator: str) -> None:
        self._scenario, self._name = load_scenario(scenario), aggregator
        _require_steerable(self._scenario, aggregator)
        self._run = SteppedRun(self._scenario, None, force=False)
        self.devices, self._step_hours = self._layout(self._run.prepared)
        if not self.devices:
            raise InputError(
                f"{source_of(self._scenario)}: aggregator {aggregator} has no devices to steer. "
                "Give it some, or name another."
            )
        self.action_space = spaces.Box(-1, 1, (len(self.devices),))
        self._shapes = observations.shapes(len(self.devices), self._step_hours)
        self.observation_space = observations.space(self._shapes)
        arguments = {"scenario": self._scenario, "aggregator": aggregator}
        self.spec = EnvSpec("AggregatorEnv-v0", "mosaik_nctc.gym:AggregatorEnv", kwargs=arguments)
        self._bids: StepBids | None = None
        self._was_reset = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        """Start the scenario with this `seed`, and with the overrides in `options`.

        Without a seed, the first episode has the scenario's, and each later one a new one that
        follows from the last that was given.
        """
        if not isinstance(options, Mapping | None) or "seed" in (options or {}):
            raise InputError(
                'options: give overrides in a dict, as in {"time.start": "2024-10-16T12:00:00"}. '
                "The seed is an argument of its own."
            )
        drawn = seed is None and self._was_reset
        if seed is None:
            seed = int(self.np_random.integers(2**31)) if drawn else self._scenario.seed
        scenario = load_scenario(self._scenario, {**(options or {}), "seed": seed})
        _require_steerable(scenario, self._name)
        prepared = self._run.prepare(scenario)
        if self._layout(prepared) != (self.devices, self._step_hours):
            raise InputError(
                f"reset: this seed and these options give aggregator {self._name} other devices "
                "or another length of step, but the spaces are fixed. Make a new AggregatorEnv, "
                "or set seeds.behaviour if the seed chooses the devices."
            )
        super().reset(seed=None if drawn else scenario.seed)
        self._was_reset, self._bids = True, None
        self._run.restart(prepared)
        self._aggregator = self._run.loop.aggregators[self._name]
        self._observer = Observer(self._aggregator)
        uncut = {"cap_kw": self._aggregator.setup.contracts.max_kw}
        return self._observe(uncut, {"seed": scenario.seed})

    def step(self, action: Floats) -> tuple[Observation, float, bool, bool, Info]:
        """The reward is `profit` less `shortfall_cost` and `closing_cost`, which `info` holds."""
        if (bids := self._bids) is None:
            raise InputError("No episode is under way. Call reset().")
        run, name, power_kw = self._run, self._name, bids.power_kw(action)
        self._bids = None
        records = run.close_step({name: power_kw})
        rows = records[f"Fleet-{name}"]["tables"]
        parts = {
            "profit": income(records, [name])[name],
            "shortfall_cost": rewards.shortfall_cost(rows, run.prepared),
            "closing_cost": rewards.closing_cost(rows, run.prepared, name) if run.done else 0.0,
        }
        reward = parts["profit"] - parts["shortfall_cost"] - parts["closing_cost"]
        drawn_kw = run.loop.fleets[name].device_kw
        last = observations.of_last_step(self._aggregator, bids.per_device(power_kw), drawn_kw)
        observation, info = self._observe(last, parts)
        return observation, reward, run.done, False, info

    def results(self) -> Results:
        """Those of this episode's finished planning days. They outlast a `reset`."""
        return self._run.results()

    def close(self) -> None:
        """Free the power-flow engines. `results` and `reset` still work."""
        self._bids = None
        self._run.close()

    def _layout(self, prepared: PreparedRun) -> tuple[list[str], float]:
        return list(prepared.devices[self._name].contracts.names), prepared.axis.step_hours

    def _observe(self, last_step: dict[str, Any], info: Info) -> tuple[Observation, Info]:
        known, baseline = self._observer.fixed | last_step, np.zeros(len(self.devices), np.float32)
        if not self._run.done:
            self._run.open_step()
            self._bids = StepBids(self._aggregator)
            known |= self._observer.of_open_step(self._bids)
            baseline = self._bids.baseline.copy()
        observation = observations.in_shapes(self._shapes, known)
        return observation, info | {"baseline_action": baseline}


def _require_steerable(scenario: Scenario, name: str) -> None:
    names = [own.name for own in scenario.aggregator if not own.independent]
    if name not in names:
        cure = f"Name one of: {', '.join(names)}." if names else "Add one that is not independent."
        raise InputError(
            f"{source_of(scenario)}: there is no aggregator {name!r} to steer."
            f"{did_you_mean(str(name), names)} {cure}"
        )

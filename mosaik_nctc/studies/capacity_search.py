"""The search for hosting capacity: over the count of one kind, per strategy and placement."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import asdict, dataclass, replace
from statistics import median

from mosaik_nctc._errors import InputError, did_you_mean
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.kinds import KINDS
from mosaik_nctc.devices.placement import MAX_DEVICES
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.report.capacity import DEVICES
from mosaik_nctc.results.criteria import Criteria
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.schema import Scenario, name_of
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.studies.batch.job import JobPacker
from mosaik_nctc.studies.batch.workers import Workers
from mosaik_nctc.studies.bisection import Bisection
from mosaik_nctc.studies.capacity_trials import (
    Hopeless,
    apportion,
    counted_fleets,
    judged,
    onset,
    require_telling,
)
from mosaik_nctc.studies.entrants import noting_fixed_seeds, traits

DEFAULT_REACH = 32
"""Without `most`, the search ends at this many times the scenario's devices (100 or more)."""
CHECKS_IF_RESHUFFLED = 2
OnTrial = Callable[[str, int, Json], None]


@dataclass(frozen=True)
class SearchSettings:
    strategies: Sequence[str]
    device: str
    placements: int
    criteria: Criteria
    checks: int | None
    most: int | None

    def __post_init__(self) -> None:
        if not isinstance(self.device, str) or self.device not in DEVICES:
            raise InputError(
                f"--device {self.device!r}:{did_you_mean(str(self.device), DEVICES)} "
                f"Choose from {', '.join(DEVICES)}."
            )


class CapacitySearch:
    def __init__(self, scenario: Scenario, settings: SearchSettings) -> None:
        self._device, self._criteria = settings.device, settings.criteria
        self._weights = counted_fleets(scenario, settings.device)
        own = sum(self._weights.values())
        self._most = settings.most or min(DEFAULT_REACH * max(own, 100), MAX_DEVICES)
        self._start = min(own, self._most)
        self._nested = scenario.placement == "households"
        default_checks = 0 if self._nested else CHECKS_IF_RESHUFFLED
        self._checks = default_checks if settings.checks is None else settings.checks
        self._seeds = range(scenario.seed, scenario.seed + settings.placements)
        lean = load_scenario(scenario, {"output.detailed": False})
        lean = noting_fixed_seeds(lean) if settings.placements > 1 else lean
        self._scenarios = {name: with_strategy(lean, name) for name in settings.strategies}
        self._traits = {name: traits(lean, name, own) for name, own in self._scenarios.items()}
        kinds = [
            k for k, kind in KINDS.items() if any(getattr(a, kind.key) for a in lean.aggregator)
        ]
        self._name = name_of(scenario)
        self._serves = self._criteria.describe(kinds, TimeAxis(scenario.time).steps)
        self._packer = JobPacker()
        for preset in self._scenarios.values():  # so that only this thread compiles
            self._packer.pack(preset, returns_folder=False)
        self._assumed: dict[tuple[str, int], list[str]] = {}
        self._trials: dict[tuple[str, int], dict[int, Json]] = {}

    def find(self, workers: Workers, on_trial: OnTrial) -> dict[str, Json]:
        """`on_trial` gets each run's strategy, seed and entry, in any thread."""

        def bisection(strategy: str, seed: int) -> Bisection:
            trials = self._trials[strategy, seed] = {}

            def serves(count: int) -> bool:
                trials[count] = self._trial(workers, strategy, seed, count)
                on_trial(strategy, seed, trials[count])
                return bool(trials[count]["served"])

            def guess(failed: int) -> float | None:
                return onset(trials, failed, self._criteria)

            return Bisection(serves, self._most, self._checks, guess if self._nested else None)

        searches = {
            name: [bisection(name, seed) for seed in self._seeds] for name in self._scenarios
        }
        self._search(workers, searches)
        return {name: self._answer(name, own) for name, own in searches.items()}

    def _trial(self, workers: Workers, strategy: str, seed: int, count: int) -> Json:
        scenario = load_scenario(self._scenarios[strategy], self._placed(seed, count))
        hopeless = Hopeless.of(scenario, self._criteria)
        job = self._packer.pack(scenario, returns_folder=False)
        outcome = workers.run(replace(job, give_up=hopeless))
        trial = f"{strategy}, seed {seed}, {count} {DEVICES[self._device]}s"
        if outcome.summary:
            self._assumed[strategy, seed] = outcome.summary["assumptions"]
            if outcome.status == "done" and count >= self._start:
                require_telling(outcome.summary, self._device, trial)
        return {self._device: count} | judged(outcome, hopeless, trial)

    def _placed(self, seed: int, count: int) -> Json:
        counts = apportion(count, self._weights).items()
        return {"seed": seed} | {f"aggregator.{a}.{self._device}.count": n for a, n in counts}

    def _leaders(self) -> dict[str, str]:
        """By strategy, the first one that is as negotiated and as checked. They host about as many.

        Where each count is placed anew, the answer depends on the start, so each leads itself.
        """
        first: dict[object, str] = {}
        return {
            name: first.setdefault(
                (own["negotiated"], own["checked"]) if self._nested else name, name
            )
            for name, own in self._traits.items()
        }

    def _search(self, workers: Workers, searches: dict[str, list[Bisection]]) -> None:
        """A leader's first placement tells its followers where to start, and a strategy's first
        placement tells its others. Then all of those run its lowest count, until that is served
        in each. No trial depends on which worker is faster."""
        leaders = self._leaders()
        waiting = [name for name in searches if leaders[name] != name]
        running: dict[Future[None], str] = {
            workers.start(own[0].search, self._start, False): name
            for name, own in searches.items()
            if name not in waiting
        }
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                future.result()
                if (name := running.pop(future)) in running.values():
                    continue
                lowest = min(one.last_pass or 0 for one in searches[name] if one.passed)
                for one in searches[name]:
                    if lowest not in one.passed:
                        running[workers.start(one.search, lowest, True)] = name
                for follower in [other for other in waiting if leaders[other] == name]:
                    waiting.remove(follower)
                    running[workers.start(searches[follower][0].search, lowest, True)] = follower

    def _answer(self, strategy: str, searches: list[Bisection]) -> Json:
        device, placements = self._device, list[Json]()
        for seed, search in zip(self._seeds, searches, strict=True):
            trials, end = self._trials[strategy, seed], search.first_failure
            placements.append(
                {
                    "seed": seed,
                    device: search.last_pass or 0,
                    "first_failure": None if end is None else trials[end],
                    "monotone": search.monotone,
                    "trials": [trials[count] for count in sorted(trials)],
                }
            )
        counts = [placement[device] for placement in placements]
        worst = min(placements, key=lambda one: (one[device], not one["first_failure"]))
        failure, failing = worst["first_failure"] or {}, None
        if failure:
            failing = {"strategy": strategy} | self._placed(worst["seed"], failure[device])
            own = self._scenarios[strategy]  # programs for version 0.1.0 read the methods here
            failing |= {
                f"{key}.method": getattr(own, key).method for key in ("day_ahead", "real_time")
            }
        return {
            "device": device,
            device: worst[device],
            f"median_{device}": median(counts),
            f"highest_{device}": max(counts),
            "at_least": not failure,
            "seed": worst["seed"],
            "counts": apportion(worst[device], self._weights),
            "failing": failing,
            **{key: failure.get(key) for key in ("reason", "limit", "element", "default_rating")},
            "nested": self._nested,
            "monotone": all(search.monotone for search in searches),
            "scenario": self._name,
            "serves": self._serves,
            **asdict(self._criteria),
            "checks": self._checks,
            **self._traits[strategy],
            "assumptions": self._assumed.get((strategy, worst["seed"]), []),
            "placements": placements,
        }

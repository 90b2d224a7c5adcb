"""The search for hosting capacity: a bisection over EV counts, per strategy and placement."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from statistics import median

import numpy as np

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.devices.placement import MAX_DEVICES
from mosaik_nctc.scenario.load import load_scenario
from mosaik_nctc.scenario.schema import Scenario, source_of
from mosaik_nctc.scenario.strategies import with_strategy
from mosaik_nctc.studies.batch.job import JobPacker, Outcome
from mosaik_nctc.studies.batch.workers import Workers
from mosaik_nctc.studies.bisection import Bisection

DEFAULT_REACH = 32
"""Without `max_evs`, the search ends at this many times the scenario's EVs (100 or more)."""
FIGURES = (
    "steps",
    "outside_steps",
    "customers_outside_limits",
    "violation_steps",
    "inherited_violation_steps",
    "v_min_pu",
    "max_loading_pct",
    "discomfort_kh",
    "curtailed_kwh",
)


@dataclass(frozen=True)
class SearchSettings:
    strategies: Sequence[str]
    placements: int
    max_unmet_pct: float
    checks: int
    max_evs: int | None

    def __post_init__(self) -> None:
        share = self.max_unmet_pct
        if isinstance(share, bool) or not isinstance(share, int | float) or not 0 <= share < 100:
            raise InputError(f"--max-unmet-pct {share!r}: give a share from 0 to under 100.")

    @property
    def serves(self) -> str:
        return (
            "A count is served if its run converges, no step has a violation, and the charging "
            f"sessions that end within the run lack at most {self.max_unmet_pct:g}% of the energy "
            "that they ask for."
        )


def apportion(evs: int, weights: dict[str, int]) -> dict[str, int]:
    """In proportion, by Sainte-Laguë's rule, under which no share shrinks as the total grows."""
    claims = np.array(list(weights.values()))[:, None] / (2 * np.arange(evs) + 1)
    winners = np.argsort(-claims.ravel(), kind="stable")[:evs] // max(evs, 1)
    return dict(zip(weights, np.bincount(winners, minlength=len(weights)).tolist(), strict=True))


def _counted_fleets(scenario: Scenario) -> dict[str, int]:
    counts = {}
    for own in scenario.aggregator:
        if not own.evs:
            continue
        if given := [
            key for key in ("at", "sessions", "file") if getattr(own.evs, key) is not None
        ]:
            raise InputError(
                f"{source_of(scenario)}: aggregator.{own.name}.evs.{given[0]} fixes its EVs, and "
                "capacity must choose their number and places. Give `count` in its place."
            )
        counts[own.name] = own.evs.count or 0
    if not counts:
        raise InputError(
            f"{source_of(scenario)}: no aggregator has EVs. Give one `evs = {{ count = 10 }}`."
        )
    return counts if any(counts.values()) else dict.fromkeys(counts, 1)


class CapacitySearch:
    def __init__(self, scenario: Scenario, settings: SearchSettings) -> None:
        self._settings, self._weights = settings, _counted_fleets(scenario)
        own = sum(self._weights.values())
        self._most = settings.max_evs or min(DEFAULT_REACH * max(own, 100), MAX_DEVICES)
        self._start = min(own, self._most)
        self._seeds = range(scenario.seed, scenario.seed + settings.placements)
        lean = load_scenario(scenario, {"output.detailed": False})
        self._scenarios = {name: with_strategy(lean, name) for name in settings.strategies}
        self._dso_check = scenario.real_time.dso_check
        self._packer = JobPacker()
        self._packer.pack(scenario, returns_folder=False)  # so that only this thread compiles
        self._assumed: dict[tuple[str, int], list[str]] = {}
        self._trials: dict[tuple[str, int], dict[int, Json]] = {}

    def find(self, workers: Workers, on_trial: Callable[[str, int, Json], None]) -> dict[str, Json]:
        """`on_trial` gets each run's strategy, seed and entry, in any thread."""

        def bisection(strategy: str, seed: int) -> Bisection:
            trials = self._trials[strategy, seed] = {}

            def serves(evs: int) -> bool:
                scenario = load_scenario(self._scenarios[strategy], self._placed(seed, evs))
                outcome = workers.run(self._packer.pack(scenario, returns_folder=False))
                trials[evs] = self._judge(outcome, evs, f"{strategy}, seed {seed}, {evs} EVs")
                if outcome.summary:
                    self._assumed[strategy, seed] = outcome.summary["assumptions"]
                on_trial(strategy, seed, trials[evs])
                return bool(trials[evs]["served"])

            return Bisection(serves, self._most, self._settings.checks)

        searches = {
            name: [bisection(name, seed) for seed in self._seeds] for name in self._scenarios
        }
        self._search(workers, searches)
        return {name: self._answer(name, own) for name, own in searches.items()}

    def _placed(self, seed: int, evs: int) -> Json:
        counts = apportion(evs, self._weights)
        return {"seed": seed} | {f"aggregator.{a}.evs.count": n for a, n in counts.items()}

    def _overrides(self, strategy: str, seed: int, evs: int) -> Json:
        """What `--set` must add to the scenario to repeat this trial."""
        own = self._scenarios[strategy]
        methods = {
            "day_ahead.method": own.day_ahead.method,
            "real_time.method": own.real_time.method,
        }
        unchecked = own.real_time.dso_check != self._dso_check
        return (
            self._placed(seed, evs) | methods | ({"real_time.dso_check": ""} if unchecked else {})
        )

    def _search(self, workers: Workers, searches: dict[str, list[Bisection]]) -> None:
        """A strategy's first placement tells the others where to start. Then all run its lowest
        count, until that is served in each. No trial depends on which worker is faster."""
        running: dict[Future[None], str] = {
            workers.start(own[0].search, self._start, False): name for name, own in searches.items()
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

    def _judge(self, outcome: Outcome, evs: int, trial: str) -> Json:
        entry = {"evs": evs, "served": False, "reason": "not_converged"}
        if outcome.status == "not_converged":
            return entry | {"failure": outcome.failure}
        if not (summary := outcome.summary):  # neither served nor not, so there is no answer
            error = InputError if outcome.status == "bad_input" else ConvergenceError
            raise error(f"{outcome.failure}\nThat stopped the search, at {trial}.")
        asked_kwh = summary["requested_kwh"]
        if (
            evs >= self._start
            and asked_kwh <= summary["delivered_kwh"] / 2
            and (evs > 9 or not asked_kwh)
        ):
            raise InputError(
                f"time: most charging sessions are still open when the run ends ({trial}), so it "
                "cannot tell whether they are served. Start at noon, or run for more days."
            )
        unmet_pct = 100 * summary["unmet_kwh"] / asked_kwh if asked_kwh else 0.0
        reason, limits = None, []
        if summary["violation_steps"]:
            reason, limits = "violation", summary["violated"]
        elif unmet_pct > self._settings.max_unmet_pct:
            reason, limits = "unmet", summary["binding"]
            if 100 * summary["unreachable_kwh"] > self._settings.max_unmet_pct * asked_kwh:
                reason, limits = "chargers", []
        return (
            entry
            | {"served": not reason, "reason": reason, "unmet_pct": unmet_pct}
            | {key: summary[key] for key in FIGURES}
            | {
                key: one[key]
                for one in limits[:1]
                for key in ("limit", "element", "default_rating")
            }
        )

    def _answer(self, strategy: str, searches: list[Bisection]) -> Json:
        placements: list[Json] = []
        for seed, search in zip(self._seeds, searches, strict=True):
            trials, end = self._trials[strategy, seed], search.first_failure
            placements.append(
                {
                    "seed": seed,
                    "evs": search.last_pass or 0,
                    "first_failure": None if end is None else trials[end],
                    "monotone": search.monotone,
                    "trials": [trials[evs] for evs in sorted(trials)],
                }
            )
        counts = [placement["evs"] for placement in placements]
        worst = min(placements, key=lambda one: (one["evs"], not one["first_failure"]))
        failure = worst["first_failure"] or {}
        return {
            "evs": worst["evs"],
            "median_evs": median(counts),
            "highest_evs": max(counts),
            "at_least": not failure,
            "seed": worst["seed"],
            "counts": apportion(worst["evs"], self._weights),
            "failing": self._overrides(strategy, worst["seed"], failure["evs"])
            if failure
            else None,
            **{key: failure.get(key) for key in ("reason", "limit", "element", "default_rating")},
            "monotone": all(search.monotone for search in searches),
            "serves": self._settings.serves,
            "max_unmet_pct": self._settings.max_unmet_pct,
            "checks": self._settings.checks,
            "assumptions": self._assumed.get((strategy, worst["seed"]), []),
            "placements": placements,
        }

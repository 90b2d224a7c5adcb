"""One run of a search for hosting capacity: its fleets, its verdict, and what it suggests next."""

from dataclasses import dataclass

import numpy as np

from mosaik_nctc._errors import ConvergenceError, InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.timeaxis import TimeAxis
from mosaik_nctc.report.capacity import DEVICES
from mosaik_nctc.results.criteria import Criteria, shortfalls
from mosaik_nctc.scenario.schema import Scenario, source_of
from mosaik_nctc.studies.batch.job import Outcome

FIGURES = (
    "steps",
    "outside_steps",
    "customers",
    "customers_outside_limits",
    "violation_steps",
    "inherited_violation_steps",
    "v_min_pu",
    "v_max_pu",
    "max_loading_pct",
    "discomfort_kh",
    "curtailed_kwh",
)
MEASURES = {"unmet": "unmet_pct", "cold": "cold_kh", "curtailed": "curtailed_pct"}


def apportion(count: int, weights: dict[str, int]) -> dict[str, int]:
    """In proportion, by Sainte-Laguë's rule, under which no share shrinks as the total grows."""
    claims = np.array(list(weights.values()))[:, None] / (2 * np.arange(count) + 1)
    winners = np.argsort(-claims.ravel(), kind="stable")[:count] // max(count, 1)
    return dict(zip(weights, np.bincount(winners, minlength=len(weights)).tolist(), strict=True))


def counted_fleets(scenario: Scenario, device: str) -> dict[str, int]:
    """By aggregator. Where all have none, each has one."""
    counts, name = {}, DEVICES[device]
    for own in scenario.aggregator:
        if not (fleet := getattr(own, device)):
            continue
        key = f"{source_of(scenario)}: aggregator.{own.name}.{device}"
        if given := [field for field in ("at", "file") if getattr(fleet, field, None) is not None]:
            raise InputError(
                f"{key}.{given[0]} fixes its {name}s, and capacity must choose their number and "
                "places. Give `count` in its place."
            )
        if fleet.count is None and any(
            other is not own and getattr(other, device) for other in scenario.aggregator
        ):
            raise InputError(
                f"{key}.sessions is resampled, and capacity needs its share of the EVs. Give "
                "`count` beside it."
            )
        counts[own.name] = fleet.count or 0
    if not counts:
        raise InputError(
            f"{source_of(scenario)}: no aggregator has {name}s. Give one "
            f"`{device} = {{ count = 10 }}`, or search for another kind with --device."
        )
    return counts if any(counts.values()) else dict.fromkeys(counts, 1)


@dataclass(frozen=True)
class Hopeless:
    """Tells from a run's first days what it has failed on for good."""

    criteria: Criteria
    steps: int
    days: int
    most_kwh: float

    @classmethod
    def of(cls, scenario: Scenario, criteria: Criteria) -> "Hopeless":
        axis, fleets = TimeAxis(scenario.time), [own.evs for own in scenario.aggregator if own.evs]
        unknown = any(evs.count is None or evs.sessions for evs in fleets)
        rating_kw = np.inf if unknown else sum((evs.count or 0) * evs.charger_kw for evs in fleets)
        return cls(criteria, axis.steps, axis.days, rating_kw * axis.steps * axis.step_hours)

    def __call__(self, so_far: Json) -> list[str]:
        return self.criteria.certain_faults(so_far, self.steps, self.days, self.most_kwh)


def judged(outcome: Outcome, hopeless: Hopeless, trial: str) -> Json:
    """A trial's entry in `capacity.json`. One that was given up has its first days' figures."""
    if outcome.status == "not_converged":
        return {"served": False, "reason": "not_converged", "failure": outcome.failure}
    if not (summary := outcome.summary):  # neither served nor not, so there is no answer
        error = InputError if outcome.status == "bad_input" else ConvergenceError
        raise error(f"{outcome.failure}\nThat stopped the search, at {trial}.")
    given_up = outcome.status == "given_up"
    reason = next(iter(hopeless(summary) if given_up else hopeless.criteria.faults(summary)), None)
    listed = "violated" if reason == "violation" else "binding"
    limits = [] if reason in (None, "chargers") else summary[listed]
    return (
        {"served": not reason, "reason": reason, "given_up": given_up, **shortfalls(summary)}
        | {key: summary[key] for key in FIGURES}
        | {key: one[key] for one in limits[:1] for key in ("limit", "element", "default_rating")}
    )


def require_telling(summary: Json, device: str, trial: str) -> None:
    """A run in which the devices are never put to the test would serve any count."""
    asked_kwh, evs = summary["requested_kwh"], summary["kinds"].get("ev", 0)
    open_at_end = asked_kwh <= summary["delivered_kwh"] / 2 and (evs > 9 or not asked_kwh)
    if device == "evs" and open_at_end and (summary["open_kwh"] or summary["delivered_kwh"]):
        raise InputError(
            f"time: most charging sessions are still open when the run ends ({trial}), so it "
            "cannot tell whether they are served. Start at noon, or run for more days."
        )
    if device == "pv" and not summary["pv_available_kwh"]:
        raise InputError("time: the sun never shines in this run. Choose a sunny day.")


def onset(trials: dict[int, Json], failed: int, criteria: Criteria) -> float | None:
    """The count at which the shortfall that `failed` has would just be allowed.

    Once the network is full, what is short grows about linearly with the count. So this is the
    secant through the two nearest counts that were short, or else as if all of the added devices'
    energy were.
    """
    if not (measure := MEASURES.get(trials[failed]["reason"])):
        return None
    allowed: float = getattr(criteria, f"max_{measure}")
    short = {n: own[measure] for n, own in trials.items() if own.get(measure, 0) > allowed / 10}
    other = min(short.keys() - {failed}, key=lambda n: (abs(n - failed), n), default=None)
    if other is None:
        return failed * (100 - short[failed]) / (100 - allowed) if "pct" in measure else None
    excess, other_excess = (n * (short[n] - allowed) for n in (failed, other))
    slope = (excess - other_excess) / (failed - other)
    return float(failed - excess / slope) if slope > 0 else None

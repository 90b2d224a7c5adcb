"""Which strategy is the cheapest of those that pass, and whether the seeds can tell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from mosaik_nctc._arrays import Vector
from mosaik_nctc._wire import Json

CONFIDENCE = 0.95
# Costs closer than this share are the same: the negotiation's tolerance moves them as much.
SAME_SHARE, SAME_MONEY = 0.001, 0.005

Finding = Literal["decided", "none_passes", "no_cost", "one_seed", "same_seeds", "tie", "overlap"]


@dataclass(frozen=True)
class Estimate:
    mean: float
    margin: float | None
    """Half the width of its confidence interval. None for a single value."""

    @classmethod
    def of(cls, values: Vector, claims: int = 1) -> "Estimate":
        """Student's interval. By Bonferroni's bound, this many hold at once at `CONFIDENCE`."""
        if len(values) < 2:
            return cls(float(values.mean()), None)
        t = stdtrit(len(values) - 1, 1 - (1 - CONFIDENCE) / (2 * claims))
        return cls(float(values.mean()), float(t * values.std(ddof=1) / np.sqrt(len(values))))


class Contest:
    """Of `compare`'s entries: each a run's summary with its `strategy`, `seed`, `faults` and
    whether it is a `yardstick`. Every strategy has run the same seeds, in the same order."""

    def __init__(self, entries: list[Json]) -> None:
        self.runs: dict[str, list[Json]] = {}
        for entry in entries:
            self.runs.setdefault(entry["strategy"], []).append(entry)
        self.currency: str = entries[0]["currency"]
        self.seeds = list(dict.fromkeys(entry["seed"] for entry in entries))
        self.contenders = [name for name, own in self.runs.items() if not own[0]["yardstick"]]
        self.passing = [name for name in self.contenders if self.passed(name) == len(self.seeds)]
        self._costs = {
            name: costs
            for name in self.runs
            if (costs := self._values(name, "social_cost")) is not None
        }
        self._varied = any(np.ptp(costs) > 1e-9 * abs(costs[0]) for costs in self._costs.values())
        priced = [name for name in self.passing if name in self._costs]
        self.cheapest = min(priced, key=lambda name: self._costs[name].mean(), default=None)
        self.rivals = sorted(set(priced) - {self.cheapest}, key=self.order)
        """The others that pass, from the cheapest."""

    def passed(self, name: str) -> int:
        return sum(not entry["faults"] for entry in self.runs[name])

    def order(self, name: str) -> tuple[bool, bool, float, int]:
        """Those that pass, those that do not, and the yardsticks: each from the cheapest."""
        cost = float(self._costs[name].mean()) if name in self._costs else np.inf
        place = list(self.runs).index(name)
        return name not in self.contenders, name not in self.passing, cost, place

    def _values(self, name: str, key: str) -> Vector | None:
        """None unless every run has it: a mean over the seeds that finished would flatter."""
        values = [entry.get(key) if entry["complete"] else None for entry in self.runs[name]]
        return None if None in values else np.array(values, float)

    def _estimate(self, values: Vector, claims: int = 1) -> Estimate:
        """Seeds that change nothing are one sample, and not a certainty."""
        return Estimate.of(values if self._varied else values[:1], claims)

    def figure(self, name: str, key: str) -> Estimate | None:
        values = self._values(name, key)
        return None if values is None else self._estimate(values)

    def extra_cost(self, name: str) -> Estimate | None:
        """Over the cheapest that passes, seed by seed.

        A wrong winner must beat the true one, which has as many rivals as there are claims here.
        So the chance of naming one stays below 1 − `CONFIDENCE`, though the data choose it.
        """
        if self.cheapest is None or name not in self._costs:
            return None
        claims = max(len(self.contenders) - 1, 1)
        return self._estimate(self._costs[name] - self._costs[self.cheapest], claims)

    @property
    def tied(self) -> list[str]:
        """The rivals that cost the same as the cheapest on every seed."""
        if self.cheapest is None:
            return []
        least = self._costs[self.cheapest]
        same = SAME_SHARE * np.abs(least) + SAME_MONEY
        return [name for name in self.rivals if (abs(self._costs[name] - least) <= same).all()]

    @property
    def too_close(self) -> list[str]:
        """The other rivals that may be as cheap."""
        extras = {name: self.extra_cost(name) for name in self.rivals if name not in self.tied}
        return [n for n, e in extras.items() if e and (e.margin is None or e.mean <= e.margin)]

    @property
    def beaten_by_imbalance(self) -> list[str]:
        """The rivals that would cost no more than the cheapest at day-ahead prices alone."""

        def at_day_ahead_prices(name: str) -> float | None:
            paid, energy = (self._values(name, key) for key in ("wholesale_cost", "energy_cost"))
            if paid is None or energy is None:
                return None
            return float((self._costs[name] - paid + energy).mean())

        if self.cheapest is None or (least := at_day_ahead_prices(self.cheapest)) is None:
            return []
        costs = {name: at_day_ahead_prices(name) for name in self.rivals if name not in self.tied}
        return [name for name, cost in costs.items() if cost is not None and cost <= least]

    @property
    def finding(self) -> Finding:
        cases: dict[Finding, object] = {
            "none_passes": not self.passing,
            "no_cost": any(name not in self._costs for name in self.passing),
            "one_seed": len(self.seeds) == 1,
            "same_seeds": not self._varied,
            "overlap": self.too_close,
            "tie": self.tied,
            "decided": True,
        }
        return next(finding for finding, holds in cases.items() if holds)

    @property
    def winner(self) -> str | None:
        return self.cheapest if self.finding == "decided" else None

    def result(self, name: str) -> Literal["wins", "passes", "fails", "yardstick"]:
        if name not in self.contenders:
            return "yardstick"
        return "wins" if name == self.winner else "passes" if name in self.passing else "fails"

    def standing(self, name: str) -> Json:
        """A strategy's row. Its `finding` is of the whole comparison, and the same in every row."""
        row: Json = {"result": self.result(name), "winner": name == self.winner}
        row["seeds_passed"] = self.passed(name)
        for key, own in (
            ("social_cost", self.figure(name, "social_cost")),
            ("extra_cost", self.extra_cost(name)),
        ):
            row |= {key: own and own.mean, f"{key}_low": None, f"{key}_high": None}
            if own and own.margin is not None:
                row |= {f"{key}_low": own.mean - own.margin, f"{key}_high": own.mean + own.margin}
        return row | {"finding": self.finding}

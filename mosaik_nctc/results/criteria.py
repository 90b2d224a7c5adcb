"""When a run holds the limits and serves everyone. Every study of many runs judges by this."""

from collections.abc import Collection
from dataclasses import dataclass, fields
from math import floor, inf
from typing import Self

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.results.verdict import COLD_KH, CURTAILED_KWH, UNMET_KWH

FAULTS = {
    "not_converged": "a run that does not converge",
    "violation": "broken limits",
    "unmet": "unmet energy",
    "chargers": "needs that the chargers cannot meet",
    "cold": "cold rooms",
    "curtailed": "curtailed PV",
}


def shortfalls(summary: Json) -> dict[str, float]:
    """How far the owners were not served, in the units of the criteria."""

    def per(amount: float, whole: float | None) -> float:
        return amount / whole if whole else 0.0

    house_days = summary["kinds"].get("heat_pump", 0) * summary["finished_days"]
    return {
        "unmet_pct": per(100 * summary["unmet_kwh"], summary["requested_kwh"]),
        "cold_kh": per(summary["discomfort_kh"], house_days),
        "curtailed_pct": per(100 * summary["curtailed_kwh"], summary.get("pv_available_kwh")),
    }


@dataclass(frozen=True)
class Criteria:
    max_violation_pct: float = 0.0
    """Of the steps."""
    max_unmet_pct: float = 0.5
    """Of the energy that the charging sessions which ended had asked for."""
    max_cold_kh: float = 0.5
    """Kelvin-hours under the comfort band, per house with a heat pump and day."""
    max_curtailed_pct: float = 5.0
    """Of what the PV could have fed in."""
    from_risk: bool = False
    """Whether `max_violation_pct` is the scenario's `dso.risk_pct`."""

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self) if field.name.startswith("max_")):
            value, share = getattr(self, name), name.endswith("_pct")
            number = isinstance(value, int | float) and not isinstance(value, bool)
            if not (number and 0 <= value < (100 if share else inf)):
                cure = "a share from 0 to under 100" if share else "a number, 0 or more"
                raise InputError(f"--{name.replace('_', '-')} {value!r}: give {cure}.")

    @classmethod
    def of(cls, document: Json, *limits: float | None) -> Self:
        """For a scenario's tables, with the limits in the order above and None for a default.

        Its DSO may break as many steps as it is told to risk.
        """
        pairs = zip(fields(cls), limits, strict=False)
        given: Json = {field.name: limit for field, limit in pairs if limit is not None}
        risk_pct = document.get("dso", {}).get("risk_pct")
        if risk_pct is not None and "max_violation_pct" not in given:
            given |= {"max_violation_pct": risk_pct, "from_risk": True}
        return cls(**given)

    def steps_allowed(self, steps: int) -> int:
        return floor(self.max_violation_pct * steps / 100 + 1e-9)

    def faults(self, summary: Json) -> list[str]:
        """The keys of `FAULTS` that this run has. With none, it passes."""
        if not summary["complete"]:
            return ["not_converged"]
        short = shortfalls(summary)
        beyond_reach = (
            100 * summary["unreachable_kwh"] > self.max_unmet_pct * summary["requested_kwh"]
        )
        found = {
            "violation": summary["violation_steps"] > self.steps_allowed(summary["steps"]),
            "chargers" if beyond_reach else "unmet": short["unmet_pct"] > self.max_unmet_pct,
            "cold": short["cold_kh"] > self.max_cold_kh,
            "curtailed": short["curtailed_pct"] > self.max_curtailed_pct,
        }
        noise = {
            "cold": summary["discomfort_kh"] <= COLD_KH,
            "curtailed": summary["curtailed_kwh"] <= CURTAILED_KWH,
        }
        noise["unmet"] = summary["unmet_kwh"] <= UNMET_KWH
        return [fault for fault, holds in found.items() if holds and not noise.get(fault)]

    def certain_faults(self, so_far: Json, steps: int, days: int, most_kwh: float) -> list[str]:
        """The faults of an unfinished run that its other days cannot undo.

        It would have these `steps` and `days`, and its chargers can give `most_kwh` in all.
        """
        at_best = {
            "complete": True,
            "steps": steps,
            "finished_days": days,
            "requested_kwh": most_kwh + so_far["unreachable_kwh"],
        }
        return self.faults(so_far | at_best)

    def describe(self, kinds: Collection[str], steps: int) -> str:
        """For runs of this many steps, with these kinds of device."""
        share = f"{self.max_violation_pct:g}%{' (dso.risk_pct)' * self.from_risk}"
        terms = {
            "no step has a violation": not self.max_violation_pct,
            f"at most {share} of its steps have a violation, which is "
            f"{self.steps_allowed(steps):,} of {steps:,}": self.max_violation_pct,
            f"the charging sessions that end lack at most {self.max_unmet_pct:g}% of the energy "
            "that they ask for": "ev" in kinds,
            f"rooms are too cold by at most {self.max_cold_kh:g} K·h per house and day": (
                "heat_pump" in kinds
            ),
            f"at most {self.max_curtailed_pct:g}% of the PV's energy is curtailed": "pv" in kinds,
        }
        *first, last = ["it converges", *(term for term, applies in terms.items() if applies)]
        return f"A run passes if {'; '.join(first)}; and {last}."

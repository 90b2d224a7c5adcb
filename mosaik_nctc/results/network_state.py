"""Counts where, how often and for whom a run's limits were violated or binding."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.grid.limits import ROUNDING_PCT, ROUNDING_PU

# Each limit's key in the scenario, which is also its column in the table `feeder`; the side on
# which it breaks; and the rounding that does not count.
BOUNDS = {
    "under_voltage": ("v_min_pu", -1, ROUNDING_PU),
    "over_voltage": ("v_max_pu", 1, ROUNDING_PU),
    "loading": ("max_loading_pct", 1, ROUNDING_PCT),
}
# The table that has each limit's places, and its columns of place and value.
READINGS = {
    "under_voltage": ("voltages", "connection", "v_pu"),
    "over_voltage": ("voltages", "connection", "v_max_pu"),
    "loading": ("loading", "element", "loading_pct"),
}


def limits_in(grid: Json) -> dict[str, float]:
    return {key: grid[key] for key, _, _ in BOUNDS.values()}


class NetworkState:
    """The running counts. Its `state` is plain JSON, so that a run can resume from a saved day."""

    def __init__(self, default_rated: Collection[str], state: Json | None = None) -> None:
        self._default_rated = set(default_rated)
        self.state: Json = state or {
            "feeder": {},
            "outside_steps": dict.fromkeys(["any", *BOUNDS], 0),
            "outside": {limit: {} for limit in BOUNDS},
            "extremes": {},
            "violated": {},
            "binding": {},
            "peak_export_kw": None,
            "every_place_seen": True,
            "earlier_version_steps": 0,
        }

    def describe(self, feeder: Json) -> None:
        """The `limits`, the `frequency_hz`, and by connection its `nominal_v` and `customers`."""
        self.state["feeder"] = feeder

    def _beyond(self, limit: str, values: Any) -> Any:
        key, side, rounding = BOUNDS[limit]
        return side * (values - self.state["feeder"]["limits"][key]) > rounding

    def add_readings(self, tables: Mapping[str, Any]) -> None:
        """Rows of `voltages` and `loading`, which are counted whether or not they are stored."""
        for limit, (table, place, column) in READINGS.items():
            if table not in tables or not self.state["feeder"] or not len(tables[table][place]):
                continue
            places, values = list(tables[table][place]), np.asarray(tables[table][column], float)
            side, outside = BOUNDS[limit][1], self.state["outside"][limit]
            worst = int((side * values).argmax())
            known = self.state["extremes"].get(limit)
            if known is None or side * values[worst] > side * known[1]:
                self.state["extremes"][limit] = [places[worst], float(values[worst])]
            for row in np.flatnonzero(self._beyond(limit, values)):
                steps, value = outside.get(places[row], (0, float(values[row])))
                outside[places[row]] = [steps + 1, side * max(side * value, side * values[row])]

    def add_day(self, feeder: pd.DataFrame, limits: pd.DataFrame) -> None:
        if feeder.empty:
            return
        state = self.state
        state["peak_export_kw"] = max(
            state["peak_export_kw"] or 0.0, -float(feeder.flexible_kw.min())
        )
        if state["feeder"]:
            beyond = pd.DataFrame({k: self._beyond(k, feeder[b[0]]) for k, b in BOUNDS.items()})
            for limit, steps in beyond.assign(any=beyond.any(axis=1)).items():
                state["outside_steps"][limit] += int(steps.sum())
        limits = limits[limits.time <= feeder.time.max()]  # a plan reaches past a failure
        broke = limits.stage == "violation"
        for key, rows in (("violated", limits[broke]), ("binding", limits[~broke])):
            once = rows.drop_duplicates(["time", "limit", "element"])
            state[key] = dict(Counter(state[key]) + Counter(once.limit + "\t" + once.element))

    def _ranked(self, steps: dict[str, int]) -> list[Json]:
        """The most steps first, and among equals the place that went furthest past its limit."""

        def rank(entry: Json) -> tuple[int, float, str, str]:
            limit, element, excess = entry["limit"], entry["element"], 0.0
            if known := self.state["outside"].get(limit, {}).get(element):
                excess = abs(known[1] / self.state["feeder"]["limits"][BOUNDS[limit][0]] - 1)
            return -entry["steps"], -round(excess, 9), limit, element

        entries = [
            {
                "limit": limit,
                "element": element,
                "steps": count,
                "default_rating": element in self._default_rated,
            }
            for key, count in steps.items()
            for limit, element in [key.split("\t")]
        ]
        return sorted(entries, key=rank)

    def _customers(self) -> tuple[int | None, int | None]:
        """How many there are, and how many were outside a voltage limit. None if unknown."""
        if not (at := self.state["feeder"].get("customers")):
            return None, None
        outside = self.state["outside"]
        places = {*outside["under_voltage"], *outside["over_voltage"]}
        affected = {customer for place in places for customer in at.get(place, ())}
        everyone = {customer for own in at.values() for customer in own}
        return len(everyone), len(affected) if self.state["every_place_seen"] else None

    def _customers_outside(self) -> list[Json]:
        """A row per customer and voltage limit, over all the customer's connections."""
        feeder, rows = self.state["feeder"], dict[tuple[str, str], Json]()
        for limit in ("under_voltage", "over_voltage"):
            for place, (steps, v_pu) in self.state["outside"][limit].items():
                excess_pu = abs(v_pu - feeder["limits"][BOUNDS[limit][0]])
                found = {"excess_pu": excess_pu, "v_v": v_pu * feeder["nominal_v"].get(place, 0)}
                for name in feeder["customers"].get(place, ()):
                    first = {"customer": name.removeprefix("load."), "limit": limit, "steps": 0}
                    row = rows.setdefault((name, limit), first | found)
                    row["steps"] = max(row["steps"], steps)
                    row |= found if excess_pu > row["excess_pu"] else {}
        return [rows[key] for key in sorted(rows)]

    def figures(self, extremes: Json) -> Json:
        """`extremes` has the run's `v_min_pu` and `v_max_pu`, which may predate the readings."""
        state, feeder = self.state, self.state["feeder"]
        voltages: Json = {}
        for limit, name in (("under_voltage", "v_min"), ("over_voltage", "v_max")):
            place, v_pu = state["extremes"].get(limit, (None, None))
            place = place if v_pu == extremes[f"{name}_pu"] else None
            nominal_v = feeder.get("nominal_v", {}).get(place)
            voltages |= {f"{name}_at": place, f"{name}_v": nominal_v and nominal_v * v_pu}
        outside = {
            f"{limit}\t{place}": steps
            for limit, places in state["outside"].items()
            for place, (steps, _) in places.items()
        }
        customers, affected = self._customers()
        return {
            **voltages,
            "frequency_hz": feeder.get("frequency_hz"),
            "peak_export_kw": state["peak_export_kw"],
            "network_limits": feeder.get("limits"),
            "outside_steps": state["outside_steps"]["any"] if feeder else None,
            "outside_steps_by_limit": {limit: state["outside_steps"][limit] for limit in BOUNDS},
            "customers": customers,
            "customers_outside_limits": affected,
            "customers_outside": None if affected is None else self._customers_outside(),
            "earlier_version_steps": state["earlier_version_steps"],
            "outside": self._ranked(outside) if state["every_place_seen"] else [],
            "binding": self._ranked(state["binding"]),
            "violated": self._ranked(state["violated"]),
        }

"""What a run's report opens with: whether the network held, where it was tightest, and for whom."""

from contextlib import suppress

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.readers.tables.cells import counted
from mosaik_nctc.report.affected import Customers
from mosaik_nctc.report.charts import NothingToShowError
from mosaik_nctc.report.maps import bus_of
from mosaik_nctc.report.page import KeyFigure, enumerated
from mosaik_nctc.report.stored_map import outline_of
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.report.sweep import NEAR_CEILING_PU
from mosaik_nctc.results.network_verdict import OUTSIDE
from mosaik_nctc.results.verdict import much_outstanding


def _at(time: pd.Timestamp) -> str:
    return f"on {time:%Y-%m-%d} at {time:%H:%M}"


class Brief:
    def __init__(self, subject: Subject, summary: Json, customers: Customers) -> None:
        """`summary` has the network's state, whichever version wrote it."""
        self._subject, self._summary, self._customers = subject, summary, customers
        self._peaks = pd.DataFrame(columns=["time", "loading_pct"])
        self._lines_a: dict[str, float] = {}
        self._default_lines: list[str] = []
        self._transformers_kva: dict[str, tuple[float, float]] = {}
        self._sole_transformer: str | None = None
        with suppress(NothingToShowError):
            days = subject.pieces("loading", "element", "loading_pct")
            self._peaks = _highest(pd.concat(map(_highest, days))).set_index("element")
            drawn = outline_of(subject)
            self._lines_a, self._transformers_kva = drawn.lines_a, drawn.transformers_kva
            self._default_lines = drawn.default_lines
            if drawn.buses[0] not in {bus_of(bus) for bus in subject.results.devices.bus}:
                self._sole_transformer = drawn.sole_transformer
        steps = subject.steps.reindex(columns=["time", "source_kw", "source_kvar"])
        kva = (steps.source_kw**2 + steps.source_kvar**2) ** 0.5
        self._peak = None if kva.isna().any() else (kva.max(), steps.time.iloc[kva.argmax()])
        """The source's kVA, and when. Version 0.1.0 stored no kvar."""

    def verdict(self) -> list[str]:
        summary = self._summary
        stopped = [f"The run stopped. {summary['failure']}"] if summary.get("failure") else []
        if not summary["complete"]:
            stopped.append(f"The run is incomplete: it has {counted(summary['steps'], 'step')}.")
        voltages = [self._voltage("v_min", "lowest", "floor")]
        if summary["v_max_pu"] > self._subject.grid["v_max_pu"] - NEAR_CEILING_PU:
            voltages.append(self._voltage("v_max", "highest", "ceiling"))
        lines = [
            *stopped,
            self._answer(),
            " ".join([*voltages, *self._loading()]),
            " ".join([*self._customers.sentence(), *self._doubts()]),
        ]
        if summary["violation_steps"] or summary["short_sessions"]:
            lines.append(
                "Next: a comparison tests the rules that might cure this, and "
                "a plan weighs them against upgrades."
            )
        return [line for line in lines if line]

    def _answer(self) -> str:
        summary = self._summary
        steps, broken = counted(summary["steps"], "step"), summary["violation_steps"]
        if not summary["outside_steps"]:
            held = "The network stayed within its voltage limits and ratings"
            if broken:
                return f"{held}, but the devices passed their cap in {broken:,} of {steps}."
            short = counted(summary["short_sessions"], "charging session")
            return held + f", but {short} ended short" * bool(summary["short_sessions"]) + "."
        by_limit = summary["outside_steps_by_limit"]
        ways = [f"{OUTSIDE[limit]} in {counted(n, 'step')}" for limit, n in by_limit.items() if n]
        cause = (
            f"The devices broke a limit in {counted(broken, 'step')}."
            if broken
            else "The devices did not cause that."
        )
        return (
            f"The network did not hold: it was outside its limits in {summary['outside_steps']:,} "
            f"of {steps}. It was {enumerated(ways)}. {cause}"
        )

    def _doubts(self) -> list[str]:
        """What would make the answer misleading if it stood alone."""
        summary = self._summary
        places = [*summary["outside"], *summary["binding"]]
        doubts = {
            "days without agreement": summary.get("fallback_days"),
            "controls that did not come to rest": summary["unsettled_steps"],
            "energy outstanding at the end": much_outstanding(
                summary.get("open_kwh", 0), summary["delivered_kwh"]
            ),
            "ratings that are only OpenDSS's default": any(p["default_rating"] for p in places),
        }
        found = [text for text, holds in doubts.items() if holds]
        return [f"See the verdict in full on {enumerated(found)}."] if found else []

    def _level(self, extreme: str, v_pu: float) -> str:
        """In volts on the base of the place with the extreme, if that is known."""
        volts = self._summary[f"{extreme}_v"]
        if not volts:
            return f"{round(v_pu, 4):g} pu"
        return f"{v_pu * volts / self._summary[f'{extreme}_pu']:,.1f} V"

    def _voltage(self, extreme: str, word: str, limit: str) -> str:
        key, steps, place = f"{extreme}_pu", self._subject.steps, self._summary[f"{extreme}_at"]
        time = steps.time.iloc[(steps[key] - self._summary[key]).abs().argmin()]
        where = f" at {self._customers.named_at(place)}" if place else ""
        level, bound = (self._level(extreme, of[key]) for of in (self._summary, self._subject.grid))
        return f"The voltage was {word}{where}, {_at(time)}: {level} against a {limit} of {bound}."

    def _loading(self) -> list[str]:
        """The most loaded element, and the most loaded transformer if that is another."""
        if self._peaks.empty:
            steps = self._subject.steps
            time = steps.time.iloc[steps.max_loading_pct.argmax()]
            return [f"Loading was highest {_at(time)}: {self._summary['max_loading_pct']:.1f}%."]
        told = []
        transformers = [name for name in self._peaks.index if name in self._transformers_kva]
        for name in dict.fromkeys([self._peaks.index[0], *transformers[:1]]):
            pct, time = self._peaks.loading_pct[name], self._peaks.time[name]
            text = f"{pct:.1f}% of its rating"
            if rated_a := self._lines_a.get(name):
                text = f"{pct * rated_a / 100:,.0f} A, or {pct:.1f}% of its {rated_a:,.0f} A"
                text += " (only OpenDSS's default rating)" * (name in self._default_lines)
            elif name in self._transformers_kva:
                rated_kva, nameplate_kva = self._transformers_kva[name]
                text = (
                    f"{pct:.1f}% of its {round(rated_kva, 1):,g} kVA"
                    + f" (nameplate {nameplate_kva:,g})" * (abs(rated_kva - nameplate_kva) > 0.5)
                    + " on its busiest phase"
                )
            text = f"{name} carried {text}, {_at(time)}."
            if self._peak and name == self._sole_transformer:
                kva, then = self._peak
                when = "then" if then == time else _at(then)
                text += f" Over all its phases, it peaked {when} at {kva:,.0f} kVA."
            told.append(text)
        return [
            f"Loading was highest where {told[0]}",
            *(f"Of the transformers, {t}" for t in told[1:]),
        ]

    def _peak_figure(self) -> KeyFigure:
        if not self._peak:
            peak_kw = self._subject.steps.source_kw.max()
            return KeyFigure("Peak load", f"{peak_kw:z,.0f} kW", "at the source")
        kva, time = self._peak
        label, context = "Peak load", "at the source"
        if self._sole_transformer:
            nameplate_kva = self._transformers_kva[self._sole_transformer][1]
            label, context = "Transformer", f"at its peak; nameplate {nameplate_kva:,g}"
        exports = (self._subject.steps.source_kw[self._subject.steps.time == time] < 0).any()
        return KeyFigure(label, f"{kva:,.0f} kVA", context + ", feeding back" * bool(exports))

    def key_figures(self) -> list[KeyFigure]:
        summary, grid = self._summary, self._subject.grid
        figures = [
            KeyFigure(
                f"{word} voltage",
                self._level(extreme, summary[f"{extreme}_pu"]),
                f"{limit} {self._level(extreme, grid[f'{extreme}_pu'])}",
            )
            for extreme, word, limit in (
                ("v_min", "Lowest", "floor"),
                ("v_max", "Highest", "ceiling"),
            )
        ]
        rating = f"limit {grid['max_loading_pct']:g}%"
        figures.append(KeyFigure("Highest loading", f"{summary['max_loading_pct']:.1f}%", rating))
        figures.append(self._peak_figure())
        if self._customers.known:
            affected = f"{len(self._customers.affected):,}"
            figures.append(
                KeyFigure("Affected", affected, f"of {counted(summary['customers'], 'customer')}")
            )
        if (cost := summary.get("social_cost")) is not None:
            context = f"{summary['currency']} {self._subject.span}"
            figures.append(KeyFigure("Social cost", f"{cost:z,.2f}", context))
        return figures


def _highest(loading: pd.DataFrame) -> pd.DataFrame:
    """Each element's highest row, the most loaded first."""
    ranked = loading.sort_values("loading_pct", ascending=False, kind="stable")
    return ranked.drop_duplicates("element")

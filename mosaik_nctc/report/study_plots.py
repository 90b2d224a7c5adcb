"""The figures of studies of many runs, for Python. Each method gives a plotly `Figure`."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.report import capacity, comparison, standings_figures, sweep
from mosaik_nctc.report.charts import NothingToShowError
from mosaik_nctc.report.comparison_seeds import KEYS
from mosaik_nctc.report.plots import as_plotly
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.report.sweep_figure import outcomes
from mosaik_nctc.results.contest import Contest
from mosaik_nctc.results.stored_run import StoredRun


def _with_subtitle(figure: Json, text: str) -> Any:
    figure["layout"]["title"]["text"] += f"<br><sup>{text}</sup>"
    return as_plotly(figure)


class SweepPlots:
    def __init__(self, table: pd.DataFrame, keys: list[str]) -> None:
        self._cases, self._keys = sweep.as_cases(table, keys), keys

    def outcomes(self) -> Any:
        """The main figures against what was varied: the mean over the seeds, and their range."""
        if not (self._cases.status == "done").any():
            raise NothingToShowError("No run finished. The table's column `failure` says why.")
        return _with_subtitle(*outcomes(self._cases, self._keys))


class ComparisonPlots(SweepPlots):
    """Those that take a `seed` show that one alone, or else the first, and name it."""

    def __init__(
        self, table: pd.DataFrame, runs: Mapping[tuple[str, int], StoredRun], contest: Contest
    ) -> None:
        super().__init__(table, KEYS)
        self._runs, self._contest = runs, contest

    def tradeoff(self) -> Any:
        """Each strategy's social cost against its violations, with confidence intervals."""
        return as_plotly(standings_figures.tradeoff_figure(self._contest))

    def extra_cost(self) -> Any:
        """What each costs more than the cheapest that passes, paired by seed."""
        return as_plotly(standings_figures.extra_cost_figure(self._contest))

    def limits(self, seed: int | None = None) -> Any:
        """Each strategy's voltages and loading against their limits."""
        return self._of_seed(comparison.limits_figure, seed)

    def load(self, seed: int | None = None) -> Any:
        """Each strategy's flexible load against the price."""
        return self._of_seed(comparison.load_figure, seed)

    def cost(self, seed: int | None = None) -> Any:
        """The social cost under each strategy."""
        return self._of_seed(comparison.cost_figure, seed)

    def _of_seed(self, draw: Callable[[dict[str, Subject]], Json], seed: int | None) -> Any:
        seeds = list(dict.fromkeys(own for _, own in self._runs))
        seed = seeds[0] if seed is None else seed
        if seed not in seeds:
            raise InputError(f"seed={seed!r} was not run. Choose from {seeds[0]} to {seeds[-1]}.")
        runs = {name: Subject(run) for (name, own), run in self._runs.items() if own == seed}
        if not any(run.summary["complete"] for run in runs.values()):
            raise NothingToShowError(f"No run of seed {seed} finished.")
        return _with_subtitle(draw(runs), f"Seed {seed} alone.")


class CapacityPlots:
    def __init__(self, answers: dict[str, Json]) -> None:
        self._answers = answers

    def hosted(self) -> Any:
        """The devices that each strategy serves in its worst placement."""
        return as_plotly(capacity.hosted_figure(self._answers))

    def trials(self) -> Any:
        """Every count that was run, and whether it was served."""
        return as_plotly(capacity.trials_figure(self._answers))

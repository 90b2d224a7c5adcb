"""The report's figures for Python: `results.plot`."""

from datetime import timedelta
from typing import Any, Literal

from mosaik_nctc._errors import InputError
from mosaik_nctc._wire import Json
from mosaik_nctc.report import dso, outcomes, timelines
from mosaik_nctc.report.affected import Customers
from mosaik_nctc.report.maps import CUSTOMERS, FeederMap, map_figure
from mosaik_nctc.report.run import notebook_html
from mosaik_nctc.report.subject import Moment, Subject
from mosaik_nctc.results.legacy import with_network_state
from mosaik_nctc.results.stored_run import StoredRun


def as_plotly(content: Json) -> Any:
    from plotly.graph_objects import Figure  # type: ignore[import-untyped, unused-ignore]

    return Figure(content["data"], content["layout"] | {"template": "none"})


class Plots:
    """Each method gives a plotly `Figure`, or an `InputError` that says why there is none.

    `start` and `end` narrow the time, on the scenario's clock. `write_image("a.svg")` saves a
    figure, given the extra `images` and Chrome or Chromium.
    """

    def __init__(self, results: StoredRun) -> None:
        self._results = results

    def _summary_html(self) -> str:
        """What a notebook shows for the results."""
        return notebook_html(with_network_state(self._results.folder, self._results.summary))

    def map(
        self,
        colour: Literal["voltage", "highest_voltage", "loading", "price", "customers"] = "voltage",
        time: Moment = None,
    ) -> Any:
        """The feeder in the step that holds `time`, or in its worst step by that colour.

        "customers" shows who was affected, in the whole run.
        """
        whole = Subject(self._results)
        if colour == CUSTOMERS:
            if time is not None:
                raise InputError("The map of customers covers the whole run. Leave out `time`.")
            drawn = FeederMap(whole).outline
            layer = Customers(whole).layer(drawn)
            return as_plotly(map_figure(drawn, layer["title"], layer["traces"]))
        if time is None:
            feeder = FeederMap(whole)
            while feeder.periods.merges:
                span = feeder.periods.span(feeder.layer(colour).worst_period)
                feeder = FeederMap(Subject(self._results, *span))
        else:
            end = whole.instant(time) + timedelta(microseconds=1)
            feeder = FeederMap(Subject(self._results, end - timedelta(seconds=whole.step_s), end))
        return as_plotly(feeder.figure(feeder.layer(colour)))

    def voltage(self, start: Moment = None, end: Moment = None) -> Any:
        """The lowest and highest customer voltage against their limits."""
        return as_plotly(timelines.voltage(Subject(self._results, start, end)))

    def loading(self, start: Moment = None, end: Moment = None) -> Any:
        """The most loaded line or transformer against its limit."""
        return as_plotly(timelines.loading(Subject(self._results, start, end)))

    def load(self, start: Moment = None, end: Moment = None) -> Any:
        """Base and flexible load against the market's prices."""
        return as_plotly(timelines.load(Subject(self._results, start, end)))

    def power(self, start: Moment = None, end: Moment = None) -> Any:
        """The aggregators' own, agreed and real power."""
        return as_plotly(timelines.power(Subject(self._results, start, end)))

    def devices(self, start: Moment = None, end: Moment = None) -> Any:
        """The power of each kind of device."""
        return as_plotly(timelines.devices(Subject(self._results, start, end)))

    def states(self, start: Moment = None, end: Moment = None) -> Any:
        """Indoor temperatures, states of charge and curtailment."""
        return as_plotly(timelines.states(Subject(self._results, start, end)))

    def prices(self, start: Moment = None, end: Moment = None) -> Any:
        """Congestion prices by connection and time."""
        return as_plotly(timelines.prices(Subject(self._results, start, end)))

    def margins(self, start: Moment = None, end: Moment = None) -> Any:
        """An unsure DSO's margins, and its model's error."""
        return as_plotly(dso.margins(Subject(self._results, start, end)))

    def convergence(self) -> Any:
        """The mismatch and the change of price in each round."""
        return as_plotly(outcomes.convergence(Subject(self._results)))

    def payments(self) -> Any:
        """Who paid whom."""
        return as_plotly(outcomes.payments(Subject(self._results)))

    def owners(self) -> Any:
        """Each EV's cost, delay and shortfall by its electrical distance."""
        return as_plotly(outcomes.owners(Subject(self._results)))

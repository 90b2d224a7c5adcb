"""The figure of a DSO that is unsure."""

from mosaik_nctc._wire import Json
from mosaik_nctc.report.charts import (
    BLUE,
    GREY,
    ORANGE,
    NothingToShowError,
    Panel,
    chart,
    line,
)
from mosaik_nctc.report.subject import Subject


def margins(subject: Subject) -> Json:
    periods, table = subject.periods(), subject.results.dso
    if table.empty:
        raise NothingToShowError("The DSO knew the truth: no table [dso] acted in this run.")

    def trace(name: str, column: str, colour: str, dash: str = "solid") -> Json:
        return line(name, periods.points(table, table[column].abs(), "max"), colour, dash)

    voltage = [
        trace("Largest error of the model", "error_pu", GREY),
        trace("Margin on the floor", "floor_margin_pu", BLUE),
        trace("The same in the day's plan", "plan_floor_margin_pu", BLUE, "dash"),
        trace("Margin on the ceiling", "ceiling_margin_pu", ORANGE),
    ]
    loading = [
        trace("Error at the substation", "error_pct", GREY, "dot"),
        trace("Margin on the loading", "loading_margin_pct", ORANGE, "dot"),
    ]
    panels = [Panel("Voltage, pu", voltage), Panel("Loading, points", loading)]
    return chart("The DSO's margins and its model's error", periods.axis("extremes"), panels)

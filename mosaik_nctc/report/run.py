"""The report of one run."""

from contextlib import suppress
from datetime import timedelta
from functools import partial

import pandas as pd

from mosaik_nctc._wire import Json
from mosaik_nctc.inputs.notes import alterations
from mosaik_nctc.report import outcomes, timelines
from mosaik_nctc.report.affected import Customers
from mosaik_nctc.report.charts import NothingToShowError
from mosaik_nctc.report.dso import margins
from mosaik_nctc.report.maps import COLOURS, FeederMap, map_figure
from mosaik_nctc.report.page import Page, Rows, enumerated, grid, paragraph, scenario_name
from mosaik_nctc.report.run_brief import Brief
from mosaik_nctc.report.stored_map import keep_outline
from mosaik_nctc.report.subject import Subject
from mosaik_nctc.results import session_account
from mosaik_nctc.results.accounts import by_distance, by_side
from mosaik_nctc.results.legacy import with_network_state
from mosaik_nctc.results.network_verdict import LIMITS
from mosaik_nctc.results.stored_run import StoredRun
from mosaik_nctc.results.verdict import cost_verdict, figures, verdict

MOST_PLACES = 30


def sentences(summary: Json) -> list[str]:
    """The verdict, with why the run stopped and what it cost."""
    stopped = [f"The run stopped. {summary['failure']}"] if summary.get("failure") else []
    if not summary["steps"]:
        return [*stopped, "The run finished no step, so there is no verdict."]
    return [*stopped, *verdict(summary), cost_verdict(summary)]


def headline(summary: Json) -> Rows:
    return [("Figure", "Value"), *figures(summary).items()]


def notebook_html(summary: Json) -> str:
    table = grid(headline(summary)) if summary["steps"] else ""
    return f"<div>{paragraph(' '.join(sentences(summary)))}{table}</div>"


def provenance(page: Page, summary: Json) -> None:
    page.notes("Assumed", summary["assumptions"])
    page.notes(
        "In the input files",
        [*alterations(summary["files_read"]), *session_account.sentences(summary)],
    )
    page.notes("Made with", [", ".join(map(" ".join, summary["versions"].items()))])


def methods_in_brief(settings: Json) -> str:
    """Uncontrolled devices follow no plan, so none is named for them."""
    ahead, now = (settings[stage]["method"] for stage in ("day_ahead", "real_time"))
    planned = f"{ahead} a day ahead, " * ((ahead, now) != ("price_only", "uncontrolled"))
    more = [f"the rule {name}" for name in settings.get("rules", ())]
    more += ["the DSO's check"] * bool(settings["real_time"].get("dso_check"))
    return f"{planned}{now} in real time" + (f", with {enumerated(more)}" if more else "")


def run_page(results: StoredRun) -> Page:
    subject, summary = Subject(results), with_network_state(results.folder, results.summary)
    title = f"Run: {scenario_name(summary, results.folder)}"
    how = f"Methods: {methods_in_brief(subject.settings)}."
    if strategy := summary.get("named_strategy"):
        title += f", under {strategy['name']}"
        how = f"Strategy {strategy['name']}: {strategy['about']} {how}"
    about = f"{how} {subject.about} Folder: {results.folder.name}."
    if not summary["steps"]:
        page = Page(title, about, sentences(summary))
    else:
        keep_outline(subject)
        customers = Customers(subject)
        brief = Brief(subject, summary, customers)
        page = Page(title, about, brief.verdict(), brief.key_figures())
        _add_map(page, subject, customers)
        customers.add_table(page)
        page.notes("The verdict in full", sentences(summary))
        _add_timelines(page, subject)
        page.table("All figures", headline(summary))
    page.attempt("Convergence", partial(outcomes.convergence, subject))
    if summary["steps"]:
        _add_money(page, subject)
        _add_places(page, summary)
    provenance(page, summary)
    return page


def _add_places(page: Page, summary: Json) -> None:
    columns = {"outside": "Outside", "violated": "Broken by the devices", "binding": "Binding"}
    steps: dict[str, dict[str, int]] = {}
    for key in columns:
        for entry in summary[key]:
            place = LIMITS[entry["limit"]].format(entry["element"])
            steps.setdefault(place, dict.fromkeys(columns, 0))[key] = entry["steps"]
    if steps:
        rows = [[place, *(f"{n:,}" for n in own.values())] for place, own in steps.items()]
        some = f"The first {MOST_PLACES} of {len(rows):,} in summary.json. "
        caption = some * (len(rows) > MOST_PLACES) + "Outside: past the limit, whoever caused it."
        page.table("Steps by place", [["Limit", *columns.values()], *rows[:MOST_PLACES]], caption)


def _add_map(page: Page, subject: Subject, customers: Customers) -> None:
    try:
        feeder = FeederMap(subject)
    except NothingToShowError as error:
        return page.leave_out("Map", error)
    layers = []
    for colour in COLOURS:
        try:
            layers.append(feeder.layer(colour))
        except NothingToShowError as error:
            page.leave_out(f"Map by {colour}", error)
    if subject.summary["violated"] or subject.summary["binding"]:
        first = [*subject.summary["violated"], *subject.summary["binding"]][0]["limit"]
        lead = {"over_voltage": "Highest voltage", "loading": "Loading"}.get(first, "Lowest")
        layers.sort(key=lambda layer: not layer.title.startswith(lead))
    periods = feeder.periods
    packed = [layer.packed() for layer in layers]
    with suppress(NothingToShowError):
        packed.insert(
            0 if len(customers.affected) else len(packed), customers.layer(feeder.outline)
        )
    caption = f"{feeder.caption} Loading shows from half of the limit."
    times = periods.labels
    if periods.merges:
        times = [f"Extremes over {periods.length} from {time}" for time in times]
    return page.map(map_figure(feeder.outline, "The feeder", []), packed, times, caption)


def _add_timelines(page: Page, subject: Subject) -> None:
    page.figure(timelines.voltage(subject))
    page.figure(timelines.loading(subject))
    page.figure(timelines.load(subject))
    if subject.periods().merges:
        steps = subject.steps
        middle = steps.time.iloc[steps.v_min_pu.argmin()]
        day = Subject(subject.results, middle - timedelta(hours=12), middle + timedelta(hours=12))
        for figure in (timelines.voltage(day), timelines.load(day)):
            figure["layout"]["title"]["text"] += ", in the day around the lowest voltage"
            page.figure(figure)
    power = timelines.power(subject)
    if subject.settings["day_ahead"]["method"] == "price_only":  # so nobody agreed to anything
        power["layout"]["title"]["text"] = "Own, bought and real power"
        power["data"][1]["name"] = "Bought a day ahead"
    page.figure(power)
    if set(subject.results.devices.kind) - {"ev"}:
        page.attempt("Kinds of device", partial(timelines.devices, subject))
    with suppress(NothingToShowError):
        page.figure(timelines.states(subject))
    with suppress(NothingToShowError):
        page.figure(margins(subject))
    page.attempt("Prices by place", partial(timelines.prices, subject))


def _add_money(page: Page, subject: Subject) -> None:
    money = subject.currency
    page.attempt("Payments", partial(outcomes.payments, subject))
    sums = by_side(subject.statements, "all owners").rename(
        columns=lambda item: item.replace("_", " ")
    )
    rows = _rows(sums, "Party") if len(sums) > len(sums.columns) else _rows(sums.T, "Item")
    page.table(f"What each party received, {money}", rows, "Negative: it paid.")
    delay = "Delay: how much later the average kWh came than it would have on arrival."
    page.attempt("Owners", partial(outcomes.owners, subject), delay)
    with suppress(NothingToShowError):
        columns = {
            "evs": "EVs",
            "delivered_kwh": "Delivered, kWh",
            "paid_per_kwh": f"Paid, {money}/kWh",
            "delay_hours": "Delay, hours",
            "unmet_kwh": "Unmet, kWh",
        }
        thirds = by_distance(subject.fairness)[list(columns)].rename(columns=columns)
        page.table("The mean EV owner by distance", _rows(thirds, "Distance"))


def _rows(table: pd.DataFrame, corner: str) -> Rows:
    def text(name: str, value: float) -> str:
        places = 0 if name == "EVs" else 3 if name.endswith("/kWh") else 2
        return "-" if pd.isna(value) else f"{value:z,.{places}f}"

    body = (
        [str(index), *(text(str(n), v) for n, v in row.items())] for index, row in table.iterrows()
    )
    return [[corner, *table.columns], *body]

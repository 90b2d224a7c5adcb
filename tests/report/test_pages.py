"""Each kind of report in Chromium, with no network."""

import io
import json
from urllib.parse import unquote

import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, load_scenario, run, validate
from mosaik_nctc.results.reader import open_results

HEADLINES = {
    "Steps with a violation": ("violation_steps", 0),
    "Lowest voltage, pu": ("v_min_pu", 4),
    "Highest loading, %": ("max_loading_pct", 1),
    "Delivered to EVs, kWh": ("delivered_kwh", 1),
    "Unmet, kWh": ("unmet_kwh", 1),
    "Wholesale cost, EUR": ("wholesale_cost", 2),
    "Social cost, EUR": ("social_cost", 2),
    "Aggregators' profit, EUR": ("aggregator_profit", 2),
}


def table(page, number=0):
    """As shown, by each row's first cell."""
    rows = page.locator("table").nth(number).locator("tr").all_inner_texts()
    return {label: cells for label, *cells in (row.split("\t") for row in rows)}


def assert_headlines(shown, column, folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    for label, (key, places) in HEADLINES.items():
        assert float(shown[label][column].replace(",", "")) == round(summary[key], places), label


def coloured(page):
    """The map's values by place, as plotly has them."""
    trace = page.evaluate("document.querySelector('.figure').data.at(-1)")
    return dict(zip(trace["text"], trace["marker"]["color"], strict=True))


@pytest.mark.slow
def test_a_runs_report_matches_its_folder_and_its_slider_moves(opened, compared):
    folder = compared / "transactive"
    page, results = opened(folder), open_results(folder)
    assert page.inner_text("#verdict").startswith("The network stayed within its voltage limits")
    assert "The devices broke no limit in 24 steps" in page.inner_text("#verdict")
    assert f"{results.summary['social_cost']:.2f} EUR" in page.inner_text("#verdict")
    assert_headlines(table(page), 0, folder)
    assert f"{results.summary['v_min_pu']:.4f} at bus" in page.inner_text("#shown")

    page.locator("#time").press("Home")
    page.locator("#time").press("ArrowRight")
    assert page.inner_text("#shown").startswith("2024-10-15 13:00.")
    then = results.voltages[results.voltages.time == "2024-10-15 13:00+02:00"]
    by_bus = then.groupby("bus " + then.connection.str.split(".").str[0]).v_pu.min()
    assert coloured(page) == pytest.approx(dict(by_bus), abs=1e-5)

    page.select_option("#layer", "Loading, %")
    assert max(coloured(page).values()) == pytest.approx(
        results.summary["max_loading_pct"], abs=0.01
    )
    page.select_option("#layer", "Congestion price, EUR/kWh")
    dearest = results.schedule.congestion_price.max()
    assert max(coloured(page).values()) == pytest.approx(dearest, rel=1e-3)

    address = page.locator("a[download]").first.get_attribute("href")
    saved = pd.read_csv(io.StringIO(unquote(address.partition(",")[2])), index_col=0).Value
    assert saved["Lowest voltage, pu"] == round(results.summary["v_min_pu"], 4)


@pytest.mark.slow
def test_a_comparison_has_every_strategy_on_shared_axes(opened, compared):
    page = opened(compared)
    shown = table(page, 2)
    assert shown[""] == ["uncontrolled", "price_only", "day_ahead", "transactive"]
    traces = page.evaluate(
        "document.querySelectorAll('.figure')[1].data.filter(t => t.yaxis == 'y2')"
    )
    for column, (name, trace) in enumerate(zip(shown[""], traces, strict=True)):
        assert_headlines(shown, column, compared / name)
        lowest = list(open_results(compared / name).feeder.v_min_pu)
        assert (trace["name"], trace["y"][:-1]) == (name, pytest.approx(lowest, abs=1e-5))
    best = min(shown[""][2:], key=lambda name: open_results(compared / name).summary["social_cost"])
    assert f"On this one, {best} is the cheapest" in page.inner_text("#verdict")
    assert [row[0] for row in table(page).values()][1:3] == ["passes", "passes"]


@pytest.mark.slow
def test_a_validation_shows_its_scores(opened, compared, tmp_path):
    models = validate(open_results(compared / "price_only"), tmp_path).summary["models"]
    page = opened(tmp_path)
    errors = [round(own["max_error_pu"], 5) for own in models.values()]
    assert list(map(float, table(page)["Largest error, pu"])) == errors
    assert f"off by at most {min(errors):.5f} pu" in page.inner_text("#verdict")


@pytest.mark.slow
def test_names_that_are_markup_show_as_text(opened, forked, tmp_path):
    results = forked(
        tmp_path / "<script>", {"aggregator.north.evs.at": ["b"], "aggregator.south.evs.at": ["b"]}
    )
    page = opened(results.folder)
    assert "the voltage floor at </script><script>.1" in page.inner_text("#verdict")
    assert "Feeder <script>/Master.dss" in page.inner_text("main")
    page.select_option("#layer", "Loading, %")
    assert " at line.<i>" in page.inner_text("#shown")
    page.select_option("#layer", "Lowest voltage, pu")
    assert page.inner_text("#shown").endswith("at bus </script><script>")
    worst = page.locator(".figure").first.locator(".scatterlayer .point").last
    worst.hover(force=True)
    assert page.text_content(".hovertext").startswith("bus </script><script>: 0.9")
    assert page.locator("main b, main i, main script").count() == 0


@pytest.mark.slow
def test_a_failed_run_says_so_first_and_shows_its_rounds(opened, street, tmp_path):
    with pytest.raises(ConvergenceError):
        run(load_scenario(street, {"day_ahead.max_rounds": 3}), tmp_path)
    page = opened(tmp_path)
    assert "no agreement in 3 rounds" in page.inner_text("#verdict")
    assert "no limit" not in page.inner_text("#verdict")
    assert "<table" not in open_results(tmp_path)._repr_html_(), "no step gives no figures"
    assert page.evaluate("document.querySelector('.figure').data[0].x") == [1, 2, 3]


@pytest.mark.slow
def test_a_sweep_shows_its_cases_and_those_that_failed(opened, command, street, tmp_path):
    cases = ["--vary", "aggregator.north.evs.count=2,20,<script>", "--seeds", 2, "--workers", 1]
    command("sweep", street, "--out", tmp_path, *cases, "--vary", "strategy=uncontrolled")
    assert command("report", tmp_path)[0] == 0
    page, cases = opened(tmp_path), pd.read_csv(tmp_path / "sweep.csv")
    assert page.inner_text("#verdict").startswith("4 of 6 cases finished.")
    assert (
        "count=<script>, strategy=uncontrolled, seed=1: " in page.locator("ul").first.inner_text()
    )
    last = json.loads((tmp_path / cases.folder[3] / "summary.json").read_text(encoding="utf-8"))
    assert table(page)["20"][-1] == f"{last['social_cost']:,.2f}"
    cost = page.evaluate("document.querySelector('.figure').data.at(-1)")
    assert cost["y"] == pytest.approx(
        [cases.social_cost[k : k + 2].mean() for k in (0, 2)], rel=1e-5
    )


@pytest.mark.slow
def test_a_capacity_report_shows_the_count_and_its_trials(opened, command, street, tmp_path):
    search = ["--strategy", "uncontrolled", "--placements", 1, "--checks", 0, "--workers", 1]
    search += [f"--set=aggregator.{name}.evs.count=4" for name in ("north", "south")]
    printed = command("capacity", street, "--out", tmp_path, "--json", *search)[1]
    assert command("report", tmp_path)[0] == 0
    page, evs = opened(tmp_path), json.loads(printed)["uncontrolled"]["evs"]
    assert page.inner_text("#verdict").startswith(f"The feeder hosts {evs} EVs under uncontrolled.")
    served, failed = page.evaluate("document.querySelectorAll('.figure')[1].data.map(t => t.x)")
    assert (evs in served, min(failed)) == (True, evs + 1)


@pytest.mark.slow
def test_a_reproduction_shows_each_line_and_series(opened, command, tmp_path):
    printed = command("reproduce", "dalsgaard-2016-cases", "--out", tmp_path, "--json")[1]
    assert command("report", tmp_path)[0] == 0
    page, lines = opened(tmp_path), json.loads(printed)
    shown = table(page)
    findings = [line["ours"] for line in lines if line["paper"] is True]
    assert f"bear out {sum(findings)} of {len(findings)} findings" in page.inner_text("#verdict")
    for line in (line for line in lines if isinstance(line["ours"], float)):
        assert float(shown[line["quantity"]][2]) == pytest.approx(line["ours"], rel=1e-4, abs=1e-4)
    assert page.locator(".figure").count() == len(list(tmp_path.glob("*.csv")))
    assert "Negotiating 02:00 at bus 9 (case 2)" in page.inner_text("body")

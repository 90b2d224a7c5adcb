"""Each kind of report in Chromium, with no network."""

import io
import json
import shutil
from collections import Counter
from urllib.parse import unquote

import pandas as pd
import pytest

from mosaik_nctc import ConvergenceError, compare, load_scenario, plan, run, sweep, validate
from mosaik_nctc.results.reader import open_results
from tests.report.reading import figure, key_figures, numbers, said, table, unread, verdict
from tests.small_plans import small_street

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


def assert_headlines(shown, folder):
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    for label, (key, places) in HEADLINES.items():
        assert numbers(shown)[label] == round(summary[key], places), label


def coloured(page):
    """The map's values by place, as plotly has them."""
    trace = page.evaluate("document.querySelector('.figure').data.at(-1)")
    return dict(zip(trace["text"], trace["marker"]["color"], strict=True))


@pytest.mark.slow
def test_a_runs_report_matches_its_folder_and_its_slider_moves(opened, compared):
    folder = compared / "transactive"
    page, results = opened(folder), open_results(folder)
    assert page.inner_text("#verdict").startswith("The network stayed within its voltage limits")
    assert said(page, "None of the # customers") == [results.households.household.nunique()]
    assert page.title() == "Run: street, under transactive"
    assert key_figures(page)["Social cost"] == f"{results.summary['social_cost']:.2f}"
    assert_headlines(table(page, "All figures").Value, folder)
    assert f"{results.summary['v_min_pu']:.4f} at bus" in page.inner_text("#shown")

    page.locator("#time").press("Home")
    page.locator("#time").press("ArrowRight")
    assert page.inner_text("#shown").startswith("2024-10-15 13:00.")
    then = results.voltages[results.voltages.time == "2024-10-15 13:00+02:00"]
    by_bus = then.groupby("bus " + then.connection.str.split(".").str[0]).v_pu.min()
    assert coloured(page) == pytest.approx(dict(by_bus), abs=1e-5)

    page.select_option("#layer", "Loading, %")
    assert page.inner_text("#shown").startswith("2024-10-15 13:00. Loading")
    page.click("#worst")
    assert max(coloured(page).values()) == pytest.approx(
        results.summary["max_loading_pct"], abs=0.01
    )
    page.select_option("#layer", "Congestion price, EUR/kWh")
    page.click("#worst")
    dearest = results.schedule.congestion_price.max()
    assert max(coloured(page).values()) == pytest.approx(dearest, rel=1e-3)

    address = page.locator("a[download]").first.get_attribute("href")
    saved = pd.read_csv(io.StringIO(unquote(address.partition(",")[2])), index_col=0).Value
    assert saved["Lowest voltage, pu"] == round(results.summary["v_min_pu"], 4)


@pytest.mark.slow
def test_a_comparison_has_every_strategy_on_shared_axes(opened, compared):
    page = opened(compared)
    shown = table(page, "All figures")
    assert list(shown) == ["uncontrolled", "price_only", "day_ahead", "transactive"]
    traces = page.evaluate(
        "document.querySelectorAll('.figure')[1].data.filter(t => t.yaxis == 'y2')"
    )
    for name, trace in zip(shown, traces, strict=True):
        assert_headlines(shown[name], compared / name)
        lowest = list(open_results(compared / name).feeder.v_min_pu)
        assert (trace["name"], trace["y"][:-1]) == (name, pytest.approx(lowest, abs=1e-5))
    best = min(
        list(shown)[2:], key=lambda name: open_results(compared / name).summary["social_cost"]
    )
    assert f"On this one, {best} is the cheapest" in page.inner_text("#verdict")
    standings = table(page, "Standings")
    assert list(standings.Result[:2]) == ["passes", "passes"]
    assert said(page, "at a social cost of #") == [numbers(standings["Social cost, EUR"])[best]]
    assert [text[:3] for text in unread(page)] == ["5. "], "of --seeds 5"
    assert (page.title(), key_figures(page)["Strategies that pass"]) == (
        "Strategies compared: street",
        "2 of 4",
    )


@pytest.mark.slow
def test_a_validation_shows_its_scores(opened, compared, tmp_path):
    models = validate(open_results(compared / "price_only"), tmp_path).summary["models"]
    page = opened(tmp_path)
    errors = [round(own["max_error_pu"], 5) for own in models.values()]
    shown = table(page, "The models\\' scores").apply(numbers)
    assert list(shown.loc["Largest error, pu"]) == errors
    (margin,) = said(
        page, "A margin of # pu would have been enough. Its key is day_ahead.voltage_m"
    )
    assert 0 <= margin - models["refreshed"]["margin_pu"] <= 1e-4
    (broken,) = said(page, "Of # points that broke")
    for name, missed in shown.loc[f"Violations missed, of {broken:.0f} points"].items():
        assert said(page, f"{name} missed #") == [missed]
    assert said(page, "off by at most # pu") + said(page, "up to # pu") == sorted(errors)[::3]
    assert said(page, "The scenario has #: enough") == [0.002]
    for name, needed in shown.loc["Margin that would have been enough, pu"][:-1].items():
        assert said(page, f"# pu for {name}") == pytest.approx([needed], abs=1.1e-4)
    assert unread(page) == []


@pytest.mark.slow
def test_names_that_are_markup_show_as_text(opened, forked, tmp_path):
    results = forked(
        tmp_path / "<script>", {"aggregator.north.evs.at": ["b"], "aggregator.south.evs.at": ["b"]}
    )
    page = opened(results.folder)
    assert "the voltage floor at </script><script>.1" in page.inner_text("main")
    assert "line.<i>" in verdict(page)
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
def test_a_sweep_marks_its_cases_draws_the_limits_and_links(opened, command, street, tmp_path):
    cases = ["--vary", "aggregator.north.evs.count=2,20,<script>", "--seeds", 2, "--workers", 1]
    command("sweep", street, "--out", tmp_path, *cases, "--vary", "strategy=uncontrolled")
    cases = pd.read_csv(tmp_path / "sweep.csv")
    for folder in (tmp_path / cases.folder[0], tmp_path):
        assert command("report", folder)[0] == 0
    assert "Run: street, under uncontrolled" in (
        tmp_path / cases.folder[0] / "report.html"
    ).read_text("utf-8")
    page = opened(tmp_path)
    shown = table(page, "Cases")
    runs = [open_results(tmp_path / folder) for folder in cases.folder.dropna()]
    held = [not run.feeder.violation.any() for run in runs]
    assert list(shown.Result == "passes") == [*held, False, False] and 0 < sum(held) < 4
    assert said(page, "# of # cases passed.") == [sum(held), len(shown)]
    assert said(page, "# failed, with broken limits in # cases") == [4 - sum(held)] * 2
    assert said(page, "# did not finish") == [sum(shown.Result == "bad input")]
    broke = Counter(k for run in runs for k in set(run.limits.query("stage == 'violation'").limit))
    assert broke["under_voltage"] > broke["loading"], "though the worst place differs by case"
    assert said(page, "broke the voltage floor in # cases and a rating in # cases") == [
        broke["under_voltage"],
        broke["loading"],
    ]
    steps, customers = numbers(shown["Outside limits, steps"]), numbers(shown["Customers outside"])
    assert said(page, "limits in # of # finished cases: in up to # steps, with up to # cus") == [
        sum(steps > 0),
        steps.count(),
        steps.max(),
        customers.max(),
    ]
    assert unread(page) == []
    assert (
        "count=<script>, strategy=uncontrolled, seed=1: " in page.locator("ul").first.inner_text()
    )
    links = page.locator("td a").evaluate_all("links => links.map(link => link.href)")
    assert links == [f"{run.folder.as_uri()}/{'report.html' * (run is runs[0])}" for run in runs]
    network, cost = (page.locator(".figure").nth(k) for k in (0, 1))
    assert network.evaluate("f => f.layout.shapes.map(line => line.y0)") == [0.95, 100]
    assert cost.evaluate("f => f.data.at(-1).y") == pytest.approx(
        [cases.social_cost[k : k + 2].mean() for k in (0, 2)], rel=1e-5
    )


@pytest.mark.slow
def test_a_sweep_of_the_release_is_judged_from_its_folders(street, command, tmp_path):
    floors = {"grid.v_min_pu": [0.8, 0.98], "strategy": ["uncontrolled"]}
    found = sweep(street, floors, out=tmp_path, workers=1)
    assert list(found.table.passes) == [True, False]
    drawn = next(t for t in found.plot.outcomes().data if t.name == "Each case's limit")
    assert list(drawn.y) == [0.8, 0.98]
    table = pd.read_csv(tmp_path / "sweep.csv")
    table.drop(columns=table.loc[:, "passes":"loading_limit_pct"].columns).to_csv(
        tmp_path / "sweep.csv"
    )
    about = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(
        json.dumps({k: about[k] for k in ("scenario", "set", "varied")})
    )
    assert "Reports of runs: 2" in command("report", tmp_path, "--runs")[1]
    assert all((tmp_path / folder / "report.html").is_file() for folder in table.folder)
    for told in ("1 of 2 cases passed.", "2 cannot be judged"):
        assert command("report", tmp_path)[0] == 0
        assert told in (tmp_path / "report.html").read_text(encoding="utf-8")
        shutil.rmtree(tmp_path / "cases", ignore_errors=True)


@pytest.mark.slow
def test_a_comparison_over_seeds_counts_as_its_tables_do(opened, street, tmp_path):
    compare(street, ["price_only", "capped", "price_capped"], seeds=2, out=tmp_path, workers=1)
    page = opened(tmp_path, phone=True)
    standings, runs = table(page, "Standings"), table(page, "Runs")
    passes = (runs.Result == "passes").groupby(level=0).all()
    costs = numbers(runs["Social cost, EUR"]).groupby(level=0).mean()
    assert key_figures(page)["Strategies that pass"] == f"{passes.sum()} of 3" == "2 of 3"
    assert said(page, "# seeds") == [runs.seed.nunique()]
    best = costs[passes].idxmin()
    cost = said(
        page,
        f"{best} is the cheapest strategy that holds the limits and serves everyone, "
        "at a social cost of #",
    )
    assert (
        cost
        == [numbers(standings["Social cost, EUR"])[best]]
        == [pytest.approx(costs[best], abs=0.011)]
    )
    said(page, f"social cost of {standings['Social cost, EUR'][best]} EUR")
    said(page, f"capped costs {standings[f'Extra over {best}']['capped']} EUR more")
    assert unread(page) == []
    assert "with 22 EVs. 24 steps" in page.inner_text("main > .aside")
    assert "prices are synthetic" in page.inner_text("main > .aside")
    assert page.locator("table.cards").count() > 0
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("table.cards").count() == 0, "on paper, each run is one row"
    page.evaluate("dispatchEvent(new Event('afterprint'))")


@pytest.mark.slow
def test_a_plan_opens_with_the_cheapest_row_of_its_table(opened, tmp_path):
    few = {"taps": [1], "cable": [{"name": "NAYY 4x240", "cost_per_km": 80_000}]}
    few["transformer"] = [{"kva": 250, "cost": 12_000}]
    street = small_street(tmp_path, 1, strategies=["uncontrolled", "price_only"], **few)
    plan(street, tmp_path / "plan", workers=1)
    page = opened(tmp_path / "plan")
    costs, works = table(page, "Yearly cost in figures").apply(numbers), table(page, "The upgrades")
    (best, least), (runner_up, second) = costs["Total"].sort_values().items()
    uptake, strategy, star = best.split()
    assert verdict(page).startswith(f"At {uptake} uptake, choose {strategy} with") and star == "*"
    own = works.loc[[f"{uptake} {strategy}"]]
    for lead, row in ((f"At {uptake} uptake, choose", own.index[0]), ("less than", runner_up)):
        cables = works.Upgrade[row].str.contains("NAYY")
        told = said(page, f"{lead} {row.split()[1]} with # new transformer and # cable sections")
        assert told == [sum(~cables), sum(cables)]
    invested, total, saved = said(page, "for # EUR. It costs # EUR a year in all, # less")
    assert (total, unread(page)) == (least, [])
    assert (invested, saved) == pytest.approx((numbers(own.EUR).sum(), second - least), abs=2)
    assert figure(page, f"Upgrades for {uptake} {strategy}").evaluate(
        "f => f.data.length"
    ) == 2 + len(own)


@pytest.mark.slow
def test_a_capacity_report_shows_the_count_and_its_trials(opened, command, street, tmp_path):
    search = ["--strategy", "uncontrolled", "--placements", 1, "--checks", 0, "--workers", 1]
    search += [f"--set=aggregator.{name}.evs.count=4" for name in ("north", "south")]
    printed = command("capacity", street, "--out", tmp_path, "--json", *search)[1]
    assert command("report", tmp_path)[0] == 0
    page, evs = opened(tmp_path), json.loads(printed)["uncontrolled"]["evs"]
    assert (said(page, "The feeder hosts # EVs under uncontrolled."), unread(page)) == ([evs], [])
    assert numbers(table(page, "What each strategy hosts").EVs)["uncontrolled"] == evs
    assert page.title() == "Hosting capacity: street"
    served, failed = page.evaluate("document.querySelectorAll('.figure')[1].data.map(t => t.x)")
    assert (evs in served, min(failed)) == (True, evs + 1)


@pytest.mark.slow
def test_a_reproduction_shows_each_line_and_series(opened, command, tmp_path):
    printed = command("reproduce", "dalsgaard-2016-cases", "--out", tmp_path, "--json")[1]
    assert command("report", tmp_path)[0] == 0
    page, lines = opened(tmp_path), json.loads(printed)
    shown = table(page, "dalsgaard-2016-cases")
    findings = [line["ours"] for line in lines if line["paper"] is True]
    assert f"bear out {sum(findings)} of {len(findings)} findings" in page.inner_text("#verdict")
    ours = shown.Ours[shown.Paper == "holds"]
    assert said(page, "bear out # of # findings") == [sum(ours == "holds"), len(ours)]
    refuted = page.locator("section:has(h2:has-text('do not bear out')) li").all_inner_texts()
    assert [line.partition(": ")[2] for line in refuted] == [
        name.partition(": ")[2] for name in ours.index[ours != "holds"]
    ]
    assert said(page, "be compared with a paper's, and # served") == [
        sum(shown.Status == "calibrated")
    ]
    assert said(page, "# figures cannot be") == [sum(shown.Status == "cannot be compared")]
    predicted = shown[shown.Status == "predicted"]
    off_pct = (100 * numbers(predicted.Ours) / numbers(predicted.Paper) - 100).abs().dropna()
    assert said(
        page, "Of # predicted figures, half are within #% of the paper's, and the furthest is #%"
    ) == pytest.approx([len(off_pct), off_pct.median(), off_pct.max()], abs=0.1)
    assert unread(page) == []
    for line in (line for line in lines if isinstance(line["ours"], float)):
        assert float(shown.Ours[line["quantity"]]) == pytest.approx(
            line["ours"], rel=1e-4, abs=1e-4
        )
    assert page.locator(".figure").count() == len(list(tmp_path.glob("*.csv")))
    assert "Negotiating 02:00 at bus 9 (case 2)" in page.inner_text("body")

"""The report of a street that does not hold: who was affected, and how the page handles."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from mosaik_nctc import InputError, load_scenario, quality, run
from tests.report.reading import figure, key_figures, numbers, said, table, unread, verdict
from tests.small_plans import small_street

PHASE_V = 400 / 3**0.5


@pytest.fixture(scope="module")
def overloaded(street, tmp_path_factory):
    changes = {"strategy": "uncontrolled", "aggregator.north.evs.count": 40}
    changes["aggregator.south.evs.charger_kw"] = 0.7  # too slow for some
    return run(load_scenario(street, changes), tmp_path_factory.mktemp("overloaded"))


def assert_the_verdict_is_that_of_the_tables(page, results):
    steps, customers = results.feeder, results.customers.set_index("household")
    low, over = steps.v_min_pu < 0.95, steps.max_loading_pct > 100
    assert verdict(page).startswith("The network did not hold")
    assert said(page, "outside its limits in # of # steps") == [sum(low | over), len(steps)]
    assert said(page, "floor in # steps and overloaded in # steps") == [sum(low), sum(over)]
    assert said(page, "broke a limit in # steps") == [steps.violation.sum()]

    shown = table(page, "Affected customers")
    sagged, short = customers.query("v_min_pu < 0.95"), customers.query("unmet_kwh > 0.01")
    assert sorted(shown.index) == sorted(sagged.index.union(short.index))
    assert said(page, "# of # customers were affected: # by low voltage and # by unmet") == [
        len(shown),
        len(customers),
        len(sagged),
        len(short),
    ]
    for column, expected in (
        ("Lowest, V", PHASE_V * sagged.v_min_pu),
        ("Unmet, kWh", short.unmet_kwh),
    ):
        assert dict(numbers(shown[column]).dropna()) == pytest.approx(dict(expected), abs=0.051)
    worst, time = sagged.v_min_pu.idxmin(), steps.time[steps.v_min_pu.idxmin()]
    assert said(
        page, f"lowest at {worst}, on {time:%Y-%m-%d at %H:%M}: # V against a floor of #"
    ) == (pytest.approx([PHASE_V * steps.v_min_pu.min(), PHASE_V * 0.95], abs=0.051))
    station = results.loading.query("element == 'transformer.station'").set_index("time")
    pct, time = station.loading_pct.max(), station.loading_pct.idxmax()
    assert said(
        page, f"station carried #% of its # kVA on its busiest phase, on {time:%Y-%m-%d at %H:%M}"
    ) == [round(pct, 1), 250]
    peak_kva = quality(results)["transformers"]["transformer.station"]["peak_kva"]
    assert said(page, "it peaked then at # kVA") == [round(peak_kva)] and peak_kva < 2 * pct
    assert key_figures(page)["Transformer"] == f"{peak_kva:.0f} kVA"
    assert unread(page) == []
    marks = figure(page, "The feeder").evaluate("f => f.data.at(-1).text")
    assert sorted(text.partition(":")[0] for text in marks) == sorted(sagged.index)


def assert_a_swipe_scrolls(page):
    band = figure(page, "Voltage band against its limits")
    band.scroll_into_view_if_needed()
    plot, before = band.locator(".nsewdrag").bounding_box(), page.evaluate("scrollY")
    touch = page.context.new_cdp_session(page)
    for k, kind in enumerate(["touchStart", *["touchMove"] * 5, "touchEnd"]):
        points = [{"x": plot["x"] + 60 + 3 * k, "y": plot["y"] + 200 - 20 * k}] * (k < 6)
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for_function("before => scrollY > before + 50", arg=before)
    assert band.evaluate("f => f.layout.yaxis.autorange")


def assert_a_tooltip_is_of_its_step(page, results):
    loading = figure(page, "Loading against its limit")
    plot = loading.locator(".nsewdrag")
    plot.hover(position={"x": plot.bounding_box()["width"] * 2.8 / 24, "y": 50}, force=True)
    told = loading.locator(".hoverlayer .legend").text_content()
    assert "14:00" in told and "15:00" not in told, "the pointer is at 14:48"
    assert f"Most loaded line or transformer : {results.feeder.max_loading_pct[2]:.6g}" in told


def assert_the_saved_map_has_its_title_and_time(page):
    page.select_option("#layer", "Highest voltage, pu")
    page.locator("#time").press("Home")
    with page.expect_download() as saved:
        page.locator("button.save").first.click()
    texts = " ".join(ElementTree.parse(Path(saved.value.path())).getroot().itertext())
    assert all(
        t in texts for t in ("The feeder", "Run: street, under unc", "2024-10-15 12:00. Highest")
    )


def assert_the_map_fits_its_controls_after_back(page):
    page.goto("about:blank")
    page.go_back()
    page.wait_for_selector("body[data-drawn]")
    assert page.input_value("#layer") == "Affected customers" and page.is_disabled("#time")
    assert "customers were affected" in page.inner_text("#shown")


def assert_the_measure_notices_faults(page, cut_off):
    figure(page, "Voltage band against its limits").evaluate(
        """f => Plotly.relayout(f, {"xaxis.title.text": "long ".repeat(20),
        "annotations[0].xanchor": "right", "annotations[1].y": f.layout.annotations[0].y,
        "annotations[1].xanchor": "right"})"""
    )
    page.add_style_tag(
        content="table { min-width: 500px } th { max-width: 1em; word-break: break-all }"
    )
    found = {fault.partition(":")[0] for fault in cut_off(page)}
    assert found == {"cut", "covered", "on the data", "hidden columns", "broken word"}


@pytest.mark.slow
def test_the_report_on_a_phone(opened, cut_off, overloaded):
    """In one page, since each takes seconds to draw."""
    page = opened(overloaded.folder, phone=True)
    assert_the_verdict_is_that_of_the_tables(page, overloaded)
    assert_a_tooltip_is_of_its_step(page, overloaded)
    assert_a_swipe_scrolls(page)
    assert_the_saved_map_has_its_title_and_time(page)
    assert_the_map_fits_its_controls_after_back(page)
    assert_the_measure_notices_faults(page, cut_off)
    page.close()


def test_the_map_of_customers_is_a_figure_too(overloaded):
    marks = overloaded.plot.map("customers").data[2:]
    assert sum(len(own.x) for own in marks) == overloaded.summary["customers"]
    assert len(marks[-1].x) == overloaded.summary["customers_outside_limits"]
    with pytest.raises(InputError, match="covers the whole run"):
        overloaded.plot.map("customers", "2024-10-15 18:00")


def test_ratings_are_those_that_the_run_was_judged_by(street, tmp_path):
    stated = {"transformer.station": 125 / 3**0.5 / 10, "line.street1": 50}
    changes = {"strategy": "uncontrolled", "grid.ratings_a": stated, "time.hours": 8}
    results = run(load_scenario(street, changes), tmp_path)
    page, pct = (tmp_path / "report.html").read_text("utf-8"), results.summary["max_loading_pct"]
    assert f"line.street1 carried {pct / 2:.0f} A, or {pct:.1f}% of its 50 A, on" in page
    assert "of its 125 kVA (nameplate 250)" in page


def test_the_sources_peak_is_the_transformers_only_if_nothing_else_hangs_on_it(tmp_path):
    street = small_street(tmp_path, 1) | {"strategy": "uncontrolled"}
    master = tmp_path / "Master.dss"
    mill = "new load.mill bus1=mv kv=10 kw=900 kvar=1200\nset voltagebases"
    master.write_text(master.read_text().replace("set voltagebases", mill))
    changes = {"time.days": None, "time.hours": 3}
    steps = run(load_scenario(street, changes), tmp_path / "run").feeder
    page = (tmp_path / "run/report.html").read_text("utf-8")
    peak_kva = max(abs(steps.source_kw + 1j * steps.source_kvar))
    assert f"Peak load</dt><dd>{peak_kva:,.0f} kVA</dd><dd>at the source" in page
    assert peak_kva > 500 and "it peaked" not in page


def test_a_rating_that_the_feeder_does_not_give_is_called_a_default(tmp_path):
    street = small_street(tmp_path, 1) | {"strategy": "uncontrolled"}
    master = tmp_path / "Master.dss"
    master.write_text(master.read_text().replace(" normamps=100", ""))
    changes = {"grid.unrated": ["transformer.t"], "grid.max_loading_pct": 20, "time.days": None}
    run(load_scenario(street, changes | {"time.hours": 8}), tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text("utf-8")
    assert "of its 400 A (only OpenDSS" in page
